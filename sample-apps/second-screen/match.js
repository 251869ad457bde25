/**
 * An sEM of the sport vocabulary.
 * @typedef {{event: string, time: string, homeTeam: string, awayTeam: string, score: {home: number, away: number},
 *   athlete?: string, team?: string}} Play
 */

const MAX_GOALS = 100;

/** Other programmes send events too. @param {any} data @returns {data is Play} */
export function isPlay(data) {
  const hasWords = [data?.event, data?.homeTeam, data?.awayTeam].every((value) => typeof value === "string");
  return hasWords && Number.isInteger(data.score?.home) && Number.isInteger(data.score?.away);
}

/** Each play carries the score, so goals beyond it belong to an earlier match. @param {Play[]} goals @param {Play} play */
export function goalsAfter(goals, play) {
  const total = play.score.home + play.score.away;
  const isGoal = play.event === "goal";
  const stands = (/** @type {Play} */ goal) =>
    goal.homeTeam === play.homeTeam &&
    goal.awayTeam === play.awayTeam &&
    goal.score.home + goal.score.away <= total - Number(isGoal);
  return [...goals.filter(stands), ...(isGoal ? [play] : [])].slice(-MAX_GOALS);
}
