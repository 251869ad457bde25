//! What the name of a file in a library says: its kind, its title, and its ids.

use icu_normalizer::{ComposingNormalizerBorrowed, DecomposingNormalizerBorrowed};

const FILMS: [&str; 17] = [
    "mkv", "mp4", "m4v", "mov", "avi", "webm", "ts", "m2ts", "mts", "mpg", "mpeg", "wmv", "ogv", "flv", "vob", "wtv",
    "iso",
];
/// What follows a title in the name of a release.
const TAGS: [&str; 23] = [
    "web", "dvd", "blu", "480p", "576p", "720p", "1080p", "1080i", "2160p", "4k", "uhd", "hdr", "bluray", "bdrip",
    "brrip", "dvdrip", "hdtv", "webdl", "webrip", "remux", "x264", "x265", "hevc",
];
/// A name of only these and numbers could be that of any film.
const GENERIC: [&str; 14] =
    ["movie", "film", "video", "main", "feature", "title", "t", "episode", "ep", "e", "part", "disc", "vts", "trailer"];
const EXTRAS: [&str; 8] =
    ["trailer", "teaser", "sample", "featurette", "interview", "behindthescenes", "deleted", "clip"];
const YEARS: std::ops::RangeInclusive<u16> = 1888..=2039;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum FileKind {
    Film,
    Sheet,
    Edl,
    /// Comskip's list or a wind track, which only its content tells apart.
    Text,
    /// It may hold a wind track.
    Zip,
    Offset,
}

/// A film's or a series' name, without what people add to it in a file's name.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Title {
    /// Its letters and digits alone, so that "Spider-Man" is "Spiderman".
    pub key: String,
    pub year: Option<u16>,
    /// The season and the episode.
    pub episode: Option<(u16, u16)>,
    /// What follows a film's year and is no tag of a release, such as `extended`.
    pub edition: String,
}

/// A file's name without its extension, and its kind. `Alien.mkv.csv` has the stem `Alien`.
pub fn split(name: &str) -> Option<(&str, FileKind)> {
    let (stem, extension) = name.rsplit_once('.')?;
    let kind = match &*extension.to_ascii_lowercase() {
        "csv" | "tsv" | "jsonl" => FileKind::Sheet,
        "edl" => FileKind::Edl,
        "txt" => FileKind::Text,
        "zip" => FileKind::Zip,
        "offset" => FileKind::Offset,
        other => return FILMS.contains(&other).then_some((stem, FileKind::Film)),
    };
    let inner = stem.rsplit_once('.').filter(|(_, inner)| FILMS.iter().any(|film| film.eq_ignore_ascii_case(inner)));
    Some((inner.map_or(stem, |(stem, _)| stem), kind))
}

/// The same for names that differ only in letter case, or in how a Mac spells an accent.
pub fn caseless(name: &str) -> String {
    if name.is_ascii() {
        return name.to_ascii_lowercase();
    }
    ComposingNormalizerBorrowed::new_nfc().normalize(name).to_lowercase()
}

/// In lower case, at the usual width, and without accents.
pub(crate) fn words(text: &str) -> Vec<String> {
    let plain = DecomposingNormalizerBorrowed::new_nfkd().normalize(text).to_lowercase();
    let plain: String = plain.chars().filter(|one| !('\u{300}'..='\u{36F}').contains(one)).collect();
    // The voicing marks of kana are no letters, and belong to their word.
    let is_letter = |one: char| one.is_alphanumeric() || matches!(one, '\u{3099}' | '\u{309A}');
    plain.split(|one| !is_letter(one)).filter(|word| !word.is_empty()).map(String::from).collect()
}

/// Whether a stem such as `01`, `movie` or `S01E02 - Pilot` says nothing without its folders.
pub fn is_generic(stem: &str) -> bool {
    let words = words(stem);
    words.first().is_some_and(|first| episode(first).is_some())
        || words.iter().all(|word| {
            let letters = word.trim_matches(|one: char| one.is_ascii_digit());
            let is_number = letters.is_empty() && !word.parse().is_ok_and(|year| YEARS.contains(&year));
            is_number || GENERIC.contains(&letters) || episode(word).is_some()
        })
}

/// Whether a folder's name is like `Season 2`, so that the series' name is one further up.
pub fn is_season(folder: &str) -> bool {
    let seasons = ["season", "series", "staffel", "saison", "temporada", "stagione", "specials", "s", ""];
    words(folder).iter().all(|word| seasons.contains(&word.trim_end_matches(|one: char| one.is_ascii_digit())))
}

/// Whether a name holds this id, as `{tmdb-348}`, `[imdbid-tt0078748]` or `tt0078748` do.
pub fn has_id(name: &str, provider: &str, id: &str) -> bool {
    let is_unique_alone = id.len() >= 9 && !id.bytes().all(|one| one.is_ascii_digit());
    !id.is_empty()
        && name.match_indices(id).any(|(at, _)| {
            let (before, after) = (&name[..at], &name[at + id.len()..]);
            let label = before.trim_end_matches(['-', '=', '_', ' ', ':']).to_ascii_lowercase();
            let is_labelled = label.strip_suffix("id").unwrap_or(&label).ends_with(provider);
            !before.ends_with(char::is_alphanumeric)
                && !after.starts_with(char::is_alphanumeric)
                && (is_unique_alone || is_labelled)
        })
}

impl Title {
    /// Reads the stem of a file's name, or a folder's name.
    pub fn of_name(name: &str) -> Self {
        let mut words = words(&without_brackets(name).replace('&', " and "));
        let numbered = words.iter().enumerate().find_map(|(at, word)| Some((at, episode(word)?)));
        words.truncate(numbered.map_or(words.len(), |(at, _)| at));
        let year_of = |(at, word): (usize, &String)| Some((at, word.parse().ok().filter(|year| YEARS.contains(year))?));
        let year = words.iter().enumerate().skip(1).rev().find_map(year_of);
        // A tag can be a word of the title too, but not after the year.
        let from = year.map_or(1, |(at, _)| at);
        let is_tag = |word: &String| TAGS.contains(&word.as_str()) && (year.is_some() || word != "web");
        words.truncate(words.iter().skip(from).position(is_tag).map_or(words.len(), |at| from + at));
        let rest = words.split_off(year.map_or(words.len(), |(at, _)| at));
        // An extra is no edition of its film, so it must not have its title.
        words.extend(rest.iter().filter(|word| EXTRAS.contains(&word.as_str())).cloned());
        let edition = rest.get(1..).filter(|_| numbered.is_none()).unwrap_or_default().concat();
        Self {
            key: words.concat(),
            year: year.map(|(_, year)| year),
            episode: numbered.map(|(_, episode)| episode),
            edition,
        }
    }

    /// Reads the last of these folders that is no season.
    pub fn of_folders<'a>(mut folders: impl DoubleEndedIterator<Item = &'a str>) -> Self {
        folders.rfind(|folder| !is_season(folder)).map(Self::of_name).unwrap_or_default()
    }

    /// Reads a file's stem, and takes from its `folder` what that leaves out.
    pub fn of_file(stem: &str, folder: &Self) -> Self {
        let own = Self::of_name(stem);
        // "300" is a film, and "03" an episode.
        let is_number = stem.len() >= 3 && !stem.starts_with('0') && stem.bytes().all(|one| one.is_ascii_digit());
        if (own.key.is_empty() || (is_generic(stem) && !is_number)) && !folder.key.is_empty() {
            return Self { episode: own.episode, ..folder.clone() };
        }
        Self { year: own.year.or(folder.year.filter(|_| folder.key == own.key)), ..own }
    }

    /// The key of a title that is known to be nothing but a title, such as "Wonder Woman 1984".
    pub fn key_of(title: &str) -> String {
        words(&title.replace('&', " and ")).concat()
    }
}

fn without_brackets(name: &str) -> String {
    let mut depth = 0usize;
    let outside = |one: char| match one {
        '[' | '{' => {
            depth += 1;
            Some(' ')
        }
        ']' | '}' => {
            depth = depth.saturating_sub(1);
            None
        }
        _ => (depth == 0).then_some(one),
    };
    name.chars().filter_map(outside).collect()
}

/// `s01e02`, also with a second episode after it, or `1x02`.
fn episode(word: &str) -> Option<(u16, u16)> {
    let (season, rest) = match word.strip_prefix('s') {
        Some(rest) => rest.split_once('e')?,
        None => word.split_once('x').filter(|(season, rest)| season.len() <= 2 && rest.len() == 2)?,
    };
    Some((season.parse().ok()?, rest.split('e').next()?.parse().ok()?))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn a_title_is_found_among_what_people_add() {
        let read = |name| {
            let Title { key, year, episode, .. } = Title::of_name(name);
            format!("{key} {} {:?}", year.unwrap_or(0), episode.unwrap_or((0, 0)))
        };
        assert_eq!(read("Alien (1979) {tmdb-348} - Director's Cut"), "alien 1979 (0, 0)");
        assert_eq!(read("Alien.1979.1080p.BluRay.x264-GROUP"), "alien 1979 (0, 0)");
        assert_eq!(read("Blade Runner 2049 (2017)"), "bladerunner2049 2017 (0, 0)");
        assert_eq!(read("Heat (1995)-trailer"), "heattrailer 1995 (0, 0)");
        assert_eq!(Title::of_name("Up (2009) - Extended Cut 1080p").edition, "extendedcut");
        assert_eq!(read("Charlotte's Web (1973) WEB-DL"), "charlottesweb 1973 (0, 0)");
        assert_eq!(read("1917"), "1917 0 (0, 0)");
        assert_eq!(read("Amélie"), "amelie 0 (0, 0)");
        assert_eq!(read("[Group] Dark (2017) - S01E02E03 - Lies"), "dark 2017 (1, 2)");
        assert_eq!(read("Law & Order 3x07"), "lawandorder 0 (3, 7)");
    }

    #[test]
    fn an_id_needs_its_label_unless_it_is_unique() {
        assert!(has_id("Alien {tmdb-348}", "tmdb", "348") && has_id("Alien [TMDBid=348]", "tmdb", "348"));
        assert!(has_id("tt0078748", "imdb", "tt0078748") && has_id("Song [dQw4w9WgXcQ]", "youtube", "dQw4w9WgXcQ"));
        for name in ["Alien {tmdb-3481}", "Alien {tmdb-1348}", "Alien {tvdb-348}", "Flight 348"] {
            assert!(!has_id(name, "tmdb", "348"), "{name}");
        }
    }

    #[test]
    fn kinds_and_generic_names() {
        assert_eq!(split("Alien.MKV.Csv"), Some(("Alien", FileKind::Sheet)));
        assert_eq!((split("a.b.M4V"), split("poster.jpg")), (Some(("a.b", FileKind::Film)), None));
        assert!(["01", "Movie", "S01E02", "Episode 3", "title_t00"].into_iter().all(is_generic));
        assert!(!["Alien", "1917", "Dark S01E02"].into_iter().any(is_generic));
        assert_eq!(caseless("AME\u{301}LIE"), "amélie");
    }

    proptest! {
        #[test]
        fn the_separator_and_the_case_change_no_title(title in prop::collection::vec("[a-dé]{1,6}", 1..4), year in 1900..2030u16, gap in "[ ._]") {
            let name = format!("{}{gap}{year}{gap}1080p", title.join(&gap)).to_uppercase();
            prop_assert_eq!(Title::of_name(&name), Title { key: Title::key_of(&title.join(" ")), year: Some(year), ..Title::default() });
        }
    }
}
