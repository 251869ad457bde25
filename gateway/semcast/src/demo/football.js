// A live match in the sport vocabulary. Each message has "index": [event, player], the match "time" and the "score".
var file_status = { "program id": "demo-football" };
var subjects = ["kick_off", "foul", "yellow_card", "penalty_kick", "goal", "half_time", "full_time"];
var home = "Kinuta";
var away = "Yoga";
var players = [
  { name: "小川 花子", team: home },
  { name: "Kinuta No. 9", team: home },
  { name: "Yoga No. 4", team: away },
  { name: "Yoga No. 11", team: away },
];
var schema = { type: "object", required: ["event", "time", "score"], properties: { event: { enum: subjects } } };

get_data = function (EM) {
  var data = { event: subjects[EM.index[0] - 1], time: EM.time };
  if (EM.index[1]) {
    data.athlete = players[EM.index[1] - 1].name;
    data.team = players[EM.index[1] - 1].team;
  }
  data.homeTeam = home;
  data.awayTeam = away;
  data.score = { home: EM.score[0], away: EM.score[1] };
  return data;
};
