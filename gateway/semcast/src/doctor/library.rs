//! The folders of films, and one film by itself.

use semcast_gateway::scan::FilmScan;
use semcast_sdk::LibraryInfo;
use semcast_studio::check::counted;

use super::{Level, Verdict};

const TOPIC: &str = "library";

pub fn examine(folder: &LibraryInfo) -> Vec<Verdict> {
    let (name, films, sheets) = (&folder.folder, counted(folder.films, "film"), counted(folder.sheets, "cue sheet"));
    let whole = match folder.films + folder.sheets {
        _ if !folder.indexed => {
            Level::Ok.says(TOPIC, format!("{name} is still being indexed, and has {films} so far."))
        }
        0 => Level::Problem
            .says(TOPIC, format!("{name} is a folder with no film and no cue sheet."))
            .advise("Check that the share is mounted, and that the gateway's user may read it."),
        _ => Level::Ok.says(TOPIC, format!("{name} has {films} and {sheets}.")),
    };
    std::iter::once(whole).chain(folder.problems.iter().map(|problem| faulty_file(TOPIC, problem))).collect()
}

/// `why_nothing` is for a film that has no moments.
pub fn examine_film(film: &FilmScan, why_nothing: &str) -> Vec<Verdict> {
    let whole = match film.moments {
        0 => Level::Warning.says("film", format!("It has no moments: {why_nothing}.")),
        count => Level::Ok.says("film", format!("It has {}, which `semcast scan` lists.", counted(count, "moment"))),
    };
    let problems = film.faults.iter().chain(&film.misnamed);
    std::iter::once(whole).chain(problems.map(|problem| faulty_file("film", problem))).collect()
}

pub fn faulty_file(topic: &str, problem: &str) -> Verdict {
    Level::Warning.says(topic, format!("{problem}."))
}
