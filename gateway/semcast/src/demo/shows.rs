//! What happens in the demo's programmes.

use serde_json::{Value, json};

use super::recording::Show;

/// The broadcaster's files, by path.
pub const FILES: [(&str, &str); 9] = [
    ("/quiz", include_str!("../../../../sample-apps/quiz/tables.xml")),
    ("/tv.html", include_str!("../../../../sample-apps/quiz/tv.html")),
    ("/phone.html", include_str!("../../../../sample-apps/quiz/phone.html")),
    ("/quiz.js", include_str!("../../../../sample-apps/quiz/quiz.js")),
    ("/quiz.css", include_str!("../../../../sample-apps/quiz/quiz.css")),
    ("/semcast-app.js", include_str!("../../../../sdk/js/app/semcast-app.js")),
    ("/football.js", include_str!("football.js")),
    ("/cooking.js", include_str!("cooking.js")),
    ("/alert.js", include_str!("alert.js")),
];

#[derive(Clone, Copy, Default, clap::ValueEnum)]
pub enum DemoKind {
    /// A live match
    #[default]
    Football,
    /// A scripted recipe, with lighting and a news flash
    Cooking,
    /// Triggers in captions, which drive an application on the stage and on phones
    Quiz,
}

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

/// The second on screen of each scene of the recipe.
const SCENES: [u64; 7] = [1, 2, 3, 5, 10, 12, 19];
const NEWS_FLASH: u64 = 15;

impl DemoKind {
    /// `server` is the URL of the broadcaster's files.
    pub fn show(self, server: &str) -> Show {
        let em = |source_type: &str, file: &str, mut fields: Value| {
            fields["is_transposable"] = true.into();
            fields["sEM_source_type"] = source_type.into();
            fields["sEM_source_file_name"] = file.into();
            fields["sEM_source_url"] = format!("{server}/{file}").into();
            fields
        };
        match self {
            Self::Football => {
                let cue = |(second, time, index, score)| {
                    (second, em("internal", "football.js", json!({"index": index, "time": time, "score": score})))
                };
                Show {
                    title: "Football: Kinuta v Yoga",
                    genre: 0x12,
                    seconds: 30,
                    cues: PLAYS.map(cue).into(),
                    locator: None,
                }
            }
            Self::Quiz => Show {
                title: "Quiz",
                genre: 0x50,
                seconds: 24,
                cues: Vec::new(),
                locator: Some(format!("{}/quiz", server.trim_start_matches("http://"))),
            },
            Self::Cooking => {
                let cue = |(second, index)| (second, em("internal", "cooking.js", json!({"index": index})));
                let mut cues: Vec<_> = SCENES.into_iter().zip(1..).map(cue).collect();
                cues.push((NEWS_FLASH, em("external", "alert.js", json!({}))));
                cues.sort_by_key(|(second, _)| *second);
                Show { title: "Cooking: Scones", genre: 0x25, seconds: 20, cues, locator: None }
            }
        }
    }
}
