// A scripted programme in the cooking and ambience vocabularies. Each message has the "index" of a scene.
var file_status = { "program id": "demo-cooking" };
var subjects = ["ambience", "preheat", "step", "timer", "done"];
var data_set = [
  { event: "ambience", color: "#ffb46b", brightness: 0.8, transition: 2 },
  { event: "preheat", name: "Heat the oven", celsius: 220 },
  { event: "step", position: 1, name: "Make the dough", text: "Rub the butter into the flour, and stir in the milk." },
  { event: "timer", name: "Rest the dough", timeRequired: "PT4S" },
  { event: "step", position: 2, name: "Cut the scones", text: "Pat the dough out, and cut rounds." },
  { event: "timer", name: "Bake", timeRequired: "PT6S" },
  { event: "done", name: "Scones" },
];

get_data = function (EM) {
  return data_set[EM.index - 1];
};
