//! What a player is playing.

use std::collections::BTreeMap;

use jiff::SignedDuration;
use percent_encoding::percent_decode_str;
use semcast_film::{Chapter, MAX_CHAPTERS, Segment, name};
use semcast_sdk::data::{MediaKind, Programme};

use crate::library::Query;

/// Bytes of a title, an id or a channel's name.
const MAX_TEXT: usize = 512;
/// Bytes of a path, or of a programme's description.
const MAX_LONG_TEXT: usize = 4096;
const MAX_IDS: usize = 16;

/// What is `None` or empty is not known.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Item {
    /// The player's own id for it.
    pub key: Option<String>,
    /// A path or a URL. It may hold a password, so no event has it.
    pub file: Option<String>,
    pub title: Option<String>,
    pub series: Option<String>,
    pub kind: Option<MediaKind>,
    pub year: Option<u16>,
    /// The season and the episode.
    pub episode: Option<(u16, u16)>,
    pub duration: Option<SignedDuration>,
    pub ids: BTreeMap<String, String>,
    pub chapters: Vec<Chapter>,
    pub segments: Vec<Segment>,
    pub programme: Option<LiveProgramme>,
    /// Its server says that it is a trailer.
    pub is_trailer: bool,
    /// It comes from a device that the owner has not let into the library.
    pub is_barred: bool,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct LiveProgramme {
    pub channel: Option<String>,
    pub programme: Programme,
}

impl Item {
    /// Cuts what a stranger wrote to its limits, and takes what is blank for unknown.
    pub(super) fn tidied(mut self) -> Self {
        let tidy = |text: &mut Option<String>, limit| {
            *text = text.take().map(|text| cut(text.trim(), limit)).filter(|text| !text.is_empty());
        };
        [&mut self.key, &mut self.file].into_iter().for_each(|text| tidy(text, MAX_LONG_TEXT));
        [&mut self.title, &mut self.series].into_iter().for_each(|text| tidy(text, MAX_TEXT));
        if let Some(LiveProgramme { channel, programme }) = &mut self.programme {
            tidy(channel, MAX_TEXT);
            programme.title = cut(&programme.title, MAX_TEXT);
            programme.description = cut(&programme.description, MAX_LONG_TEXT);
            programme.genres = programme.genres.iter().take(MAX_IDS).map(|genre| cut(genre, MAX_TEXT)).collect();
        }
        let ids = self.ids.iter().filter(|(provider, id)| !provider.is_empty() && !id.is_empty()).take(MAX_IDS);
        self.ids = ids.map(|(provider, id)| (cut(provider, MAX_TEXT).to_lowercase(), cut(id, MAX_TEXT))).collect();
        self.duration = self.duration.filter(|duration| duration.is_positive());
        self.chapters.truncate(MAX_CHAPTERS);
        self.segments.truncate(MAX_CHAPTERS);
        self
    }

    /// Whether nothing that both say tells them apart. A title may come late, and a report may leave all of it out.
    pub(super) fn is_same(&self, other: &Self) -> bool {
        fn agree<T: PartialEq>(one: &Option<T>, other: &Option<T>) -> bool {
            one.is_none() || other.is_none() || one == other
        }
        let are_ids_same = self.ids.iter().all(|(provider, id)| other.ids.get(provider).is_none_or(|own| own == id));
        // One that is named only by its file and one that is named only by its title need have nothing in common.
        let has_common = (self.key.is_some() && other.key.is_some())
            || (self.file.is_some() && other.file.is_some())
            || self.ids.keys().any(|provider| other.ids.contains_key(provider))
            || self.shown_title().zip(other.shown_title()).is_none_or(|(own, other)| own == other);
        has_common
            && agree(&self.key, &other.key)
            && agree(&self.file, &other.file)
            && agree(&self.title, &other.title)
            && agree(&self.episode, &other.episode)
            && are_ids_same
    }

    /// The same item, with what `earlier` said of it where this says nothing.
    pub(super) fn filled_from(self, earlier: &Self) -> Self {
        fn or_earlier<T: Default + PartialEq>(own: T, earlier: T) -> T {
            if own == T::default() { earlier } else { own }
        }
        let earlier = earlier.clone();
        Self {
            // Whoever has named any of it has to be allowed, or a barred name would ride on an allowed one.
            is_barred: (self.is_barred && self.is_named())
                || (earlier.is_barred && earlier.is_named() && !self.names_all_of(&earlier)),
            key: self.key.or(earlier.key),
            file: self.file.or(earlier.file),
            title: self.title.or(earlier.title),
            series: self.series.or(earlier.series),
            kind: self.kind.or(earlier.kind),
            year: self.year.or(earlier.year),
            episode: self.episode.or(earlier.episode),
            duration: self.duration.or(earlier.duration),
            ids: or_earlier(self.ids, earlier.ids),
            chapters: or_earlier(self.chapters, earlier.chapters),
            segments: or_earlier(self.segments, earlier.segments),
            programme: self.programme.or(earlier.programme),
            is_trailer: self.is_trailer || earlier.is_trailer,
        }
    }

    /// Whether it says anything that the library could be searched for.
    pub fn is_named(&self) -> bool {
        self.file.is_some() || self.title.is_some() || !self.ids.is_empty()
    }

    pub(super) fn is_live(&self) -> bool {
        self.kind == Some(MediaKind::Live)
    }

    /// Its title, or else its file's name.
    pub(super) fn shown_title(&self) -> Option<String> {
        let from_file = |file: &String| {
            let is_url = file.contains("://");
            // All before a URL's path may hold a login, and its query a key.
            let path = if is_url { file.split(['?', '|']).next()?.splitn(4, '/').nth(3)? } else { file };
            let name = path.rsplit(['/', '\\']).find(|part| !part.is_empty())?;
            let name = if is_url { percent_decode_str(name).decode_utf8_lossy() } else { name.into() };
            Some(cut(name::split(&name).map_or(&name, |(stem, _)| stem), MAX_TEXT))
        };
        self.title.clone().or_else(|| self.file.as_ref().and_then(from_file))
    }

    /// `None` for what is not looked for in the library.
    pub(super) fn query(&self) -> Option<Query> {
        let is_episode = self.kind == Some(MediaKind::Episode);
        let title = if is_episode { self.series.as_ref().or(self.title.as_ref()) } else { self.title.as_ref() };
        (self.is_named() && !self.is_barred && !self.is_live()).then(|| Query {
            path: self.file.clone(),
            title: title.cloned(),
            year: self.year,
            episode: self.episode,
            is_episode,
            is_music: self.kind == Some(MediaKind::Music),
            ids: self.ids.clone(),
        })
    }

    fn names_all_of(&self, other: &Self) -> bool {
        (self.file.is_some() || other.file.is_none())
            && (self.title.is_some() || other.title.is_none())
            && (!self.ids.is_empty() || other.ids.is_empty())
    }
}

fn cut(text: &str, limit: usize) -> String {
    text[..text.floor_char_boundary(limit)].into()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn file(path: &str) -> Item {
        Item { file: Some(path.into()), ..Item::default() }
    }

    #[test]
    fn a_title_from_a_url_has_no_login_and_no_key() {
        let title = |path| file(path).shown_title();
        assert_eq!(title("smb://me:secret@nas/Films/Am%C3%A9lie.mkv?key=secret").as_deref(), Some("Amélie"));
        assert_eq!((title("rtsp://me:secret@camera"), title(r"D:\Films\Up.avi")), (None, Some("Up".into())));
    }

    #[test]
    fn a_title_is_the_same_item_as_a_file_only_if_that_is_its_name() {
        let titled = |title: &str| Item { title: Some(title.into()), ..Item::default() };
        assert!(file("a/Up.mkv").is_same(&titled("Up")) && file("a/Up.mkv").is_same(&Item::default()));
        assert!(!file("a/Up.mkv").is_same(&titled("Heat")) && !file("a/Up.mkv").is_same(&file("b/Up.mkv")));
    }

    #[test]
    fn a_barred_device_gets_no_name_of_its_own_looked_up() {
        let barred = |item| Item { is_barred: true, ..item };
        let titled = Item { title: Some("Up".into()), ..Item::default() };
        assert!(barred(file("diary")).filled_from(&titled).query().is_none());
        assert!(titled.clone().filled_from(&barred(file("diary"))).query().is_none());
        assert!(barred(Item::default()).filled_from(&titled).query().is_some());
        assert!(file("Up.mkv").filled_from(&barred(file("Up.mkv"))).query().is_some());
    }
}
