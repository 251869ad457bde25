//! Tells what a file is from its content.

use semcast_signal::manifest::is_html;
use semcast_signal::ts::Framing;
use semcast_signal::{ait, xml};

use super::lines;
use crate::Sheet;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Definition,
    /// One EM, or JSON Lines of them.
    Messages,
    Tables,
    XmlAit,
    BinaryAit,
    Sheet,
    /// Why it is none of these.
    Other(&'static str),
}

impl Kind {
    /// The name's `extension` counts only for a file so broken that its content does not say.
    pub fn of(bytes: &[u8], extension: &str) -> Self {
        match bytes {
            [ait::TABLE_ID, flags, ..] if flags & 0xBC == 0xB0 => return Self::BinaryAit,
            [b'P', b'K', 3, 4, ..] | [0xD0, 0xCF, 0x11, 0xE0, ..] => {
                return Self::Other("this is a workbook or an archive; save a cue sheet as CSV");
            }
            _ => {}
        }
        let text = xml::decode(bytes);
        let by_name = || match &*extension.to_ascii_lowercase() {
            "js" => Some(Self::Definition),
            "json" | "jsonl" => Some(Self::Messages),
            "csv" | "tsv" => Some(Self::Sheet),
            _ => None,
        };
        let unknown = Self::Other("this is not a definition, an EM, a TPT, an AMT, an AIT or a cue sheet");
        if text.contains('\0') && Framing::detect(bytes, true).is_some() {
            return Self::Other("this is a broadcast; `semcast scan` and `semcast doctor` read those");
        }
        Self::of_text(text.trim(), || Sheet::parse(bytes, None).is_ok()).or_else(by_name).unwrap_or(unknown)
    }

    fn of_text(text: &str, is_good_sheet: impl Fn() -> bool) -> Option<Self> {
        let has = |words: &[&str]| words.iter().any(|word| text.contains(word));
        let has_function = has(&["get_data", "get_sEM"]);
        let has_message_key = has(&["\"is_transposable", "\"sEM", "\"private_data"]);
        let is_multipart =
            semcast_signal::mime::parts(text.as_bytes()).first().is_none_or(|part| part.body.len() < text.len());
        let is_markup = text.starts_with('<') || (is_multipart && text.contains('<'));
        if let Some(kind) = is_markup.then(|| Self::of_markup(text)).flatten() {
            return Some(kind);
        }
        Some(match text.chars().next() {
            None => Self::Other("the file is empty"),
            Some('{' | '[') if has_message_key => Self::Messages,
            _ if text.starts_with("#EXTM3U") => MANIFEST,
            _ if is_good_sheet() => Self::Sheet,
            Some('{' | '[') if !has_function && has_header(text) => Self::Sheet,
            Some('{' | '[') if !has_function => Self::Messages,
            _ if has_function => Self::Definition,
            _ if has_message_key => Self::Messages,
            _ if text.contains('\0') => return None,
            _ if has(&["function ", "function(", "=>", "var ", "const "]) => Self::Definition,
            _ if has_header(text) => Self::Sheet,
            _ if is_markup => Self::Other("this is XML, but holds no TPT, AMT or ApplicationList"),
            _ => return None,
        })
    }

    /// By the first element that belongs to one kind only.
    fn of_markup(text: &str) -> Option<Self> {
        let tags = text.split('<').skip(1).filter_map(|tag| tag.split([' ', '\t', '\r', '\n', '/', '>']).next());
        let known = tags.filter_map(|tag| tag.rsplit(':').next()).find_map(|name| match &*name.to_ascii_lowercase() {
            "tpt" | "amt" | "urllist" => Some(Self::Tables),
            "servicediscovery" | "applicationdiscovery" | "applicationlist" => Some(Self::XmlAit),
            "mpd" => Some(MANIFEST),
            _ => None,
        });
        known.or(is_html(text).then_some(Self::Other("this is an HTML page, such as a server's error page")))
    }
}

const MANIFEST: Kind = Kind::Other("this is a manifest; `semcast scan` and `semcast doctor` read those");

/// Whether an early line names one of the columns that every sheet has.
fn has_header(text: &str) -> bool {
    let mut cells = lines(text).take(20).flat_map(|line| line.split([',', ';', '\t', '"']));
    cells.any(|cell| ["event", "time"].iter().any(|name| cell.trim().eq_ignore_ascii_case(name)))
}
