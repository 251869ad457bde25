//! The chapters of Matroska and MP4 files.
#![cfg_attr(fuzzing, no_main)]

use std::io::Cursor;
use std::process::Command;

use semcast_film::{Film, MAX_CHAPTERS, MAX_TIME, Moments, container};

semcast_fuzz::target!(run, starts);

fn run(bytes: &[u8]) {
    let Ok(Some(found)) = container::read(Cursor::new(bytes)) else { return };
    assert!(found.chapters.len() <= MAX_CHAPTERS && found.chapters.iter().all(|chapter| chapter.start <= MAX_TIME));
    let count = found.chapters.len();
    assert!(
        Moments::of(&Film { duration: found.duration, chapters: found.chapters, ..Film::default() }).len() >= count
    );
}

/// We write neither format, so ffmpeg does.
fn starts() -> Vec<Vec<u8>> {
    let chapters = "data:text/plain,;FFMETADATA1\n[CHAPTER]\nSTART=0\nEND=500000000\ntitle=Intro\n\
                    [CHAPTER]\nSTART=500000000\nEND=1000000000\ntitle=Credits\n";
    let write = |name: &str| {
        let path = std::env::temp_dir().join(format!("semcast-seed-{}-{name}", std::process::id()));
        let picture = "-v error -y -f lavfi -i color=s=16x16:r=2:d=1 -f ffmetadata -i".split(' ');
        let status = Command::new("ffmpeg")
            .args(picture)
            .args([chapters, "-map_chapters", "1", "-c:v", "mpeg4"])
            .arg(&path)
            .status();
        assert!(status.is_ok_and(|status| status.success()), "this target's seeds need ffmpeg");
        let bytes = std::fs::read(&path).unwrap();
        std::fs::remove_file(path).unwrap();
        bytes
    };
    ["a.mkv", "a.mp4", "a.mov"].map(write).into()
}
