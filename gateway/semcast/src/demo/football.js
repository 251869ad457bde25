// A live match. Each message has "index": [event, player], the match "time", and the "score".
var file_status = { "program id": "demo-football" };
var subjects = ["kick_off", "foul", "yellow_card", "penalty_kick", "goal", "half_time", "full_time"];
var teams = { home: "Kinuta", away: "Yoga" };
var players = [
  { name: "小川 花子", team: teams.home },
  { name: "Kinuta No. 9", team: teams.home },
  { name: "Yoga No. 4", team: teams.away },
  { name: "Yoga No. 11", team: teams.away },
];
var schema = { type: "object", required: ["event", "time", "score"], properties: { event: { enum: subjects } } };

get_data = function (EM) {
  var data = { event: subjects[EM.index[0] - 1], time: EM.time };
  if (EM.index[1]) {
    data.player_name = players[EM.index[1] - 1].name;
    data.belonging = players[EM.index[1] - 1].team;
  }
  data.score = { home: EM.score[0], away: EM.score[1] };
  return data;
};
