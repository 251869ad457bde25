//! What differs between broadcast systems: text, time zone and genres.

use arib::text::{Decoder, DrcsMapping};
use jiff::civil::DateTime;
use jiff::tz::{Offset, offset};
use jiff::{Timestamp, ZonedDateTime};

use crate::dvb::{self, TextTable};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Region {
    #[default]
    Japan,
    Brazil,
    Dvb(TextTable),
}

/// What the owner says about a multiplex, where it would otherwise be told from the stream.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Reading {
    pub standard: Option<Standard>,
    pub dvb_text: TextTable,
    pub tags: crate::ait::Tags,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Standard {
    Arib,
    Dvb,
}

impl std::str::FromStr for Standard {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        match &*name.to_ascii_lowercase() {
            "arib" | "isdb" => Ok(Self::Arib),
            "dvb" => Ok(Self::Dvb),
            _ => Err(format!("{name:?} is neither arib nor dvb")),
        }
    }
}

impl Region {
    /// Tells the region from a programme's language and from whether the multiplex shows other signs of ISDB.
    /// Those signs are in the PMT, so a language that both systems use has no answer until it `has_waited` for one.
    pub(crate) fn detect(language: Option<[u8; 3]>, is_isdb: bool, has_waited: bool, reading: Reading) -> Option<Self> {
        let is_isdb = is_isdb || reading.standard == Some(Standard::Arib);
        match language.map(|code| code.map(|letter| letter.to_ascii_lowercase())).as_ref() {
            _ if reading.standard == Some(Standard::Dvb) => Some(Self::Dvb(reading.dvb_text)),
            Some(b"jpn") => Some(Self::Japan),
            Some(b"por" | b"spa") if is_isdb => Some(Self::Brazil),
            _ if is_isdb => Some(Self::Japan),
            Some(b"por" | b"spa") | None if !has_waited => None,
            _ => Some(Self::Dvb(reading.dvb_text)),
        }
    }

    /// ISDB's tables give local time.
    pub fn offset(self) -> Offset {
        match self {
            Self::Japan => offset(9),
            Self::Brazil => offset(-3),
            Self::Dvb(_) => Offset::UTC,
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
            Self::Dvb(table) => dvb::decode(bytes, table),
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
            Self::Dvb(_) => [
                "", "film", "news", "variety", "sports", "children", "music", "arts",
                "society", "education", "leisure", "", "", "", "", "",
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
        let detect = |language: &[u8; 3], is_isdb, has_waited| {
            Region::detect(Some(*language), is_isdb, has_waited, Reading::default())
        };
        assert_eq!(detect(b"por", false, false), None);
        assert_eq!(detect(b"por", false, true), Some(Region::Dvb(TextTable::default())));
        assert_eq!(detect(b"por", true, false), Some(Region::Brazil));
        assert_eq!(detect(b"JPN", false, false), Some(Region::Japan));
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
