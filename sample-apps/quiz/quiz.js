// Shows each question that the stage hands over, and then marks its answer.

/** @typedef {{event: "question", position: number, text: string, choices: string[]}} Question */
/** @typedef {{event: "answer", position: number, text: string, correct: number}} Answer */

/** @param {string} id */
const part = (id) => /** @type {HTMLElement} */ (document.getElementById(id));

/** The position of the question on show. @type {number | null} */
let asked = null;

/** @param {Question} question */
function ask({ position, text, choices }) {
  asked = position;
  part("round").textContent = `Question ${position}`;
  part("question").textContent = text;
  part("choices").replaceChildren(
    ...choices.map((choice) => Object.assign(document.createElement("li"), { textContent: choice })),
  );
  part("verdict").textContent = "Answer on your phone.";
}

/** @param {Answer} answer */
function reveal({ position, text, correct }) {
  // A viewer who joined after the question has nothing to mark.
  if (position !== asked) return;
  for (const [index, choice] of [...part("choices").children].entries()) {
    choice.className = index === correct ? "right" : "wrong";
  }
  part("verdict").textContent = `The answer: ${text}`;
}

semcast.addTriggerEventListener(({ subject, data }) => {
  if (subject === "question") ask(/** @type {Question} */ (data));
  if (subject === "answer") reveal(/** @type {Answer} */ (data));
});
