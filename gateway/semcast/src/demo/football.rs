//! What happens in the demo's match.

use serde_json::{Value, json};

use super::recording::Show;

pub const DEFINITION: &str = include_str!("football.js");

/// Seconds on screen, the match's clock, the event and player in the definition's tables, and the score.
const PLAYS: [(u64, &str, [u8; 2], [u8; 2]); 10] = [
    (1, "00:00", [1, 0], [0, 0]),
    (3, "11:40", [2, 3], [0, 0]),
    (5, "23:05", [5, 1], [1, 0]),
    (9, "38:12", [3, 3], [1, 0]),
    (12, "45:00", [6, 0], [1, 0]),
    (16, "58:47", [5, 4], [1, 1]),
    (20, "84:30", [2, 4], [1, 1]),
    (22, "85:10", [4, 2], [1, 1]),
    (24, "85:55", [5, 2], [2, 1]),
    (28, "90:00", [7, 0], [2, 1]),
];

pub fn show() -> Show {
    let cue = |(second, time, index, score)| -> (u64, Value) {
        (second, json!({"index": index, "time": time, "score": score}))
    };
    Show { title: "Football: Kinuta v Yoga", genre: 0x12, seconds: 30, cues: PLAYS.into_iter().map(cue).collect() }
}
