//! What differs between the countries that use ISDB: text, time zone and genres.

use arib::text::{Decoder, DrcsMapping};
use jiff::civil::DateTime;
use jiff::tz::{Offset, offset};
use jiff::{Timestamp, ZonedDateTime};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Region {
    #[default]
    Japan,
    Brazil,
}

impl Region {
    /// Tells the region from a programme's language and from whether the multiplex shows other signs of ISDB.
    /// DVB has the same tables with other text and UTC, so without a sign there is no answer.
    pub(crate) fn detect(language: Option<[u8; 3]>, is_isdb: bool) -> Option<Self> {
        match language.map(|code| code.map(|letter| letter.to_ascii_lowercase())).as_ref() {
            Some(b"jpn") => Some(Self::Japan),
            Some(b"por" | b"spa") if is_isdb => Some(Self::Brazil),
            _ => is_isdb.then_some(Self::Japan),
        }
    }

    /// Tables give local time, not UTC as in DVB.
    pub fn offset(self) -> Offset {
        match self {
            Self::Japan => offset(9),
            Self::Brazil => offset(-3),
        }
    }

    pub(crate) fn zoned(self, time: DateTime) -> Option<ZonedDateTime> {
        time.to_zoned_datetime(self.offset().to_time_zone()).ok()
    }

    pub(crate) fn instant(self, time: DateTime) -> Option<Timestamp> {
        self.offset().to_timestamp(time).ok()
    }

    pub fn text(self, bytes: &[u8]) -> String {
        match self {
            Self::Japan => Decoder::with_drcs_mapping(DrcsMapping::Replacement).decode(bytes),
            Self::Brazil => {
                let (text, _) = encoding_rs::ISO_8859_15.decode_without_bom_handling(bytes);
                text.replace('\r', "\n").chars().filter(|&letter| letter == '\n' || !letter.is_control()).collect()
            }
        }
    }

    /// The name of a genre code's first level. Codes that are reserved or only extend another have none.
    pub(crate) fn genre(self, code: u8) -> Option<&'static str> {
        #[rustfmt::skip]
        let names = match self {
            Self::Japan => [
                "news", "sports", "information", "drama", "music", "variety", "film", "animation",
                "documentary", "theatre", "education", "welfare", "", "", "", "other",
            ],
            Self::Brazil => [
                "news", "sports", "education", "soap_opera", "miniseries", "series", "variety", "reality",
                "information", "comedy", "children", "adult", "film", "shopping", "debate", "other",
            ],
        };
        Some(names[usize::from(code >> 4)]).filter(|name| !name.is_empty())
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn text_follows_the_region() {
        assert_eq!(Region::Japan.text(b"\x0ENHK\x0F\x41\x6D\x39\x67\x0E1\xFE\x0F\x3D\x29\x45\x44"), "NHK総合1・秋田");
        assert_eq!(Region::Brazil.text(b"A\xC7\xC3O"), "AÇÃO");
    }

    #[test]
    fn a_european_language_alone_is_no_sign_of_isdb() {
        assert_eq!(Region::detect(Some(*b"por"), false), None);
        assert_eq!(Region::detect(Some(*b"por"), true), Some(Region::Brazil));
        assert_eq!(Region::detect(Some(*b"JPN"), false), Some(Region::Japan));
    }

    proptest! {
        #[test]
        fn any_bytes_give_text_without_control_codes(bytes in vec(prop_oneof![Just(0x1B), Just(0x24), any::<u8>()], 0..60)) {
            for region in [Region::Japan, Region::Brazil] {
                prop_assert!(region.text(&bytes).chars().all(|letter| letter == '\n' || !letter.is_control()));
            }
        }
    }
}
