use std::fs;

use proptest::prelude::*;
use tempfile::TempDir;

use super::*;

const SHEET: &str = "time,event\n1,bang\n";

struct Shelf {
    folder: TempDir,
    libraries: Libraries,
}

impl Shelf {
    /// The library is the subfolder `films`. Each sheet has one row, and any other file is empty.
    async fn of(names: &[&str]) -> Self {
        let shelf = Self { folder: TempDir::new().unwrap(), libraries: Libraries::default() };
        names.iter().for_each(|name| shelf.write(name, if name.to_lowercase().ends_with(".csv") { SHEET } else { "" }));
        shelf.libraries.set_common(&[shelf.path("")]);
        shelf.library().refresh().await;
        shelf
    }

    fn path(&self, name: &str) -> PathBuf {
        self.folder.path().canonicalize().unwrap().join("films").join(name)
    }

    fn write(&self, name: &str, text: &str) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), text).unwrap();
    }

    fn library(&self) -> Library {
        self.libraries.for_source().get()
    }

    fn found(&self, query: Query) -> Vec<String> {
        let inside = |path: PathBuf| path.strip_prefix(self.path("")).unwrap().to_str().unwrap().to_owned();
        self.library().find(&query).all.into_iter().map(|(_, path)| inside(path)).collect()
    }
}

fn path(path: &str) -> Query {
    Query { path: Some(path.into()), ..Query::default() }
}

fn title(title: &str, year: Option<u16>) -> Query {
    Query { title: Some(title.into()), year, ..Query::default() }
}

#[tokio::test]
async fn a_film_is_found_by_any_path_that_a_player_has_for_it() {
    let shelf =
        Shelf::of(&["SF/Am\u{E9}lie B.mkv", "SF/AM\u{C9}LIE B.CSV", "SF/Am\u{E9}lie B.mkv.edl", "SF/Other.csv"]).await;
    let paths = [
        "smb://nas/Films/SF/Amélie B.mkv",
        r"D:\Films\sf\amélie b.MKV",
        "http://nas:80/dav/SF/Am%C3%A9lie%20B.mkv?key=1",
        "/Volumes/moved/Ame\u{301}lie B.mp4",
        "Amélie B.strm",
    ];
    for told in paths {
        assert_eq!(shelf.found(path(told)), ["SF/Amélie B.mkv", "SF/AMÉLIE B.CSV", "SF/Amélie B.mkv.edl"], "{told}");
    }
}

#[tokio::test]
async fn a_name_that_any_film_could_have_needs_its_folders() {
    let shelf = Shelf::of(&["TV/Dark/Season 1/01.mkv", "a/Heat.mkv", "b/Heat.mkv"]).await;
    assert_eq!(shelf.found(path("/media/Dark/Season 1/01.mkv")), ["TV/Dark/Season 1/01.mkv"]);
    assert!(shelf.found(path("/media/Lost/Season 1/01.mkv")).is_empty());
    assert_eq!(shelf.found(path("/media/B/Heat.mkv")), ["b/Heat.mkv"]);
    let tied = shelf.library().find(&path("/media/Heat.mkv"));
    assert!(tied.all.is_empty() && tied.problems[0].contains("equally well"));
}

#[tokio::test]
async fn an_id_or_a_title_finds_the_one_film_that_fits() {
    let names = [
        "Dune (1984).mkv",
        "Dune.2021.2160p.mkv",
        "Alien [tmdbid-348]/movie.mkv",
        "Dark/Season 1/S01E02.mkv",
        "Blade Runner 2049 (2017).mkv",
        "sheets/youtube-dQw4w9WgXcQ.csv",
    ];
    let shelf = Shelf::of(&names).await;
    let id = |provider: &str, id: &str| Query { ids: [(provider.into(), id.into())].into(), ..Query::default() };
    assert_eq!(shelf.found(title("DUNE", Some(2021))), [names[1]]);
    assert_eq!([shelf.found(id("tmdb", "348")), shelf.found(title("Alien", None))], [[names[2]]; 2]);
    assert_eq!(shelf.found(Query { episode: Some((1, 2)), is_episode: true, ..title("Dark", Some(2019)) }), [names[3]]);
    assert_eq!(shelf.found(title("Blade Runner 2049", None)), [names[4]]);
    assert_eq!(shelf.found(id("youtube", "dQw4w9WgXcQ")), [names[5]]);
    let episode = |query| Query { is_episode: true, ..query };
    for miss in
        [title("Dune", None), title("Blade Runner", None), episode(id("tmdb", "348")), episode(title("Alien", None))]
    {
        assert_eq!(shelf.found(miss), [""; 0]);
    }
}

#[tokio::test]
async fn another_film_of_the_same_name_an_extra_and_another_edition_are_not_taken() {
    let names = [
        "Dune (1984)/Dune.mkv",
        "sheets/Dune (1984).csv",
        "Fringe/Season 1/S01E01 - Pilot.mkv",
        "Jaws.mkv",
        "01.mkv",
        "Season 1/02.mkv",
        "movie.mkv",
        "Heat/Heat (1995).mkv",
        "Heat/Heat (1995)-trailer.mkv",
        "Heat/Heat (1995) - Extended.edl",
        "Action/300.mkv",
    ];
    let shelf = Shelf::of(&names).await;
    let others = [
        "Dune (2021)/Dune.mkv",
        "Lost/Season 1/S01E01 - Pilot.mkv",
        "Lost/Season 1/01.mkv",
        "Lost/Season 1/02.mkv",
        "Tenet (2020)/movie.mkv",
    ];
    let paths = others.map(|other| path(&format!("smb://nas/{other}")));
    for miss in paths
        .into_iter()
        .chain([Query { is_music: true, ..path("Jaws.flac") }, title("Dune (1984) Official Trailer", None)])
    {
        assert_eq!(shelf.found(miss.clone()), [""; 0], "{miss:?}");
    }
    assert_eq!([shelf.found(title("Heat", None)), shelf.found(title("300", None))], [[names[7]], [names[10]]]);
    assert_eq!(shelf.found(path("smb://nas/Movies/movie.mkv")), ["movie.mkv"]);
    assert!(shelf.libraries.describe()[0].problems[0].contains("Extended.edl"));
}

#[tokio::test]
async fn a_link_and_its_film_are_one_and_a_link_out_is_not_read_for_its_faults() {
    let shelf = Shelf::of(&["a/Up (2009).mkv", "b/Up (2009).csv"]).await;
    shelf.write("a/Up (2009).edl", "bad");
    shelf.write("../outside", "private 1 3");
    std::os::unix::fs::symlink(shelf.path("a/Up (2009).mkv"), shelf.path("b/Up (2009).mkv")).unwrap();
    shelf.library().refresh().await;
    assert_eq!(shelf.found(title("Up", None)), ["a/Up (2009).mkv", "b/Up (2009).csv", "a/Up (2009).edl"]);
    assert_eq!(shelf.libraries.describe()[0].problems.len(), 1);
    fs::remove_file(shelf.path("a/Up (2009).edl")).unwrap();
    std::os::unix::fs::symlink(shelf.path("../outside"), shelf.path("a/Up (2009).edl")).unwrap();
    assert_eq!(shelf.libraries.describe()[0].problems, [""; 0]);
}

#[tokio::test]
async fn a_sheet_in_another_folder_serves_a_film_that_has_none() {
    let shelf = Shelf::of(&["nas/Heat (1995).mkv", "mine/Heat.csv", "nas/Up.mkv", "nas/Up.csv", "mine/Up.csv"]).await;
    assert_eq!(shelf.found(path("/x/nas/Heat (1995).mkv")), ["nas/Heat (1995).mkv", "mine/Heat.csv"]);
    assert_eq!(shelf.found(path("/x/nas/Up.mkv")), ["nas/Up.mkv", "nas/Up.csv"]);
}

#[tokio::test]
async fn new_and_edited_files_are_noticed_and_their_subjects_kept_up() {
    let shelf = Shelf::of(&["Up.mkv", "Up.csv"]).await;
    let files = shelf.library().find(&path("Up.mkv"));
    shelf.write("Up.csv", "time,event\n1,thunder\nsoon,rain\n");
    assert!(!shelf.library().is_current(&files));
    let reading = files.read();
    assert!(reading.film.sheet.cues.len() == 1 && reading.faults[0].contains("Up.csv, line 3"));
    shelf.write("new/Heat.mkv", "");
    shelf.library().refresh().await;
    assert_eq!(shelf.found(title("Heat", None)), ["new/Heat.mkv"]);
    assert_eq!(*shelf.libraries.subjects().borrow(), ["thunder".into()].into());
    fs::remove_dir_all(shelf.path("new")).unwrap();
    shelf.library().refresh().await;
    assert_eq!(shelf.libraries.describe()[0].films, 1);
}

#[tokio::test]
async fn faulty_and_misnamed_files_are_named() {
    let names = [
        "Alien.mkv",
        "Alein.csv",
        "Heat (1995).mkv",
        "Heat.csv",
        "Alien.xlsx",
        "tt0078748.csv",
        "own/Up.csv",
        "notes.txt",
    ];
    let shelf = Shelf::of(&names).await;
    shelf.write("Alien.edl", "1 2 3\nnonsense\n9 8 3\n");
    let problems = examine_library(&[shelf.path("")]).await.unwrap().remove(0).problems;
    let expected = [
        "Alien.edl, line 2",
        "Alein.csv has the name of no film beside it; the nearest is \"Alien.mkv\"",
        "Alien.xlsx is not read",
    ];
    assert!(
        problems.len() == 3 && problems.iter().zip(expected).all(|(told, part)| told.contains(part)),
        "{problems:?}"
    );
}

#[tokio::test]
async fn nothing_outside_the_library_is_ever_found() {
    let shelf = Shelf::of(&["Up.mkv", "../private/diary.csv", "../diary.csv", ".hidden/diary.csv"]).await;
    std::os::unix::fs::symlink(shelf.path("../private"), shelf.path("link")).unwrap();
    std::os::unix::fs::symlink(shelf.path("../diary.csv"), shelf.path("Up.csv")).unwrap();
    nix::unistd::mkfifo(&shelf.path("Up.edl"), nix::sys::stat::Mode::S_IRWXU).unwrap();
    shelf.library().refresh().await;
    assert_eq!(shelf.found(path("Up.mkv")), ["Up.mkv"]);
    assert!(shelf.libraries.subjects().borrow().is_empty());
    let start = prop::sample::select(vec![String::new(), "smb://nas/".into(), shelf.path("").display().to_string()]);
    proptest!(|(start in start, middle in r"((\.\.|\.|%2e%2e|link|private|films|\.hidden)(/|\\|%2f)){0,4}")| {
        prop_assert_eq!(shelf.found(path(&format!("{start}{middle}diary.mkv"))), [""; 0]);
    });
}
