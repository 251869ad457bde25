//! Text as it is really written: in any of the usual encodings, and padded.

use std::borrow::Cow;

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{EUC_JP, Encoding, SHIFT_JIS, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

/// What fills a fixed-size field after its text, and the end-of-file mark of old editors.
const PADDING: [u8; 3] = [0x00, 0xFF, 0x1A];

/// Decodes bytes that are expected to be text. `declared` is a server's `charset`, which counts only where the
/// bytes are not UTF-8. `None` if no encoding fits.
pub fn decode<'a>(bytes: &'a [u8], declared: Option<&str>) -> Option<Cow<'a, str>> {
    if let Some((encoding, mark)) = utf_16(bytes) {
        return decode_utf_16(&bytes[mark..], encoding).map(Cow::Owned);
    }
    let (bytes, declared) = bytes.strip_prefix(b"\xEF\xBB\xBF").map_or((bytes, declared), |rest| (rest, Some("utf-8")));
    let end = bytes.iter().rposition(|byte| !PADDING.contains(byte)).map_or(0, |last| last + 1);
    let bytes = &bytes[..end];
    // Servers call anything Latin-1, and every byte is valid in it.
    let declared = declared.and_then(|label| Encoding::for_label(label.as_bytes())).filter(|&one| one != WINDOWS_1252);
    match strictly(bytes, UTF_8) {
        Some(text) if declared != Some(UTF_8) && is_gibberish(&text) => strictly(bytes, EUC_JP).or(Some(text)),
        Some(text) => Some(text),
        None if is_damaged_utf_8(bytes) => None,
        None => declared.and_then(|declared| strictly(bytes, declared)).or_else(|| decode_legacy(bytes)),
    }
}

/// Words for a file that [`decode`] refused.
pub fn why_not(bytes: &[u8]) -> String {
    let line = bytes.utf8_chunks().next().map_or(0, |start| start.valid().matches('\n').count()) + 1;
    format!("the file is not text in UTF-8, UTF-16, Shift_JIS or EUC-JP; as UTF-8, it breaks by line {line}")
}

/// The text of bytes that may as well be binary.
pub fn readable(bytes: &[u8]) -> Option<Cow<'_, str>> {
    let printable = |character: char| !character.is_control() || matches!(character, '\t' | '\r' | '\n');
    decode(bytes, None).filter(|text| text.chars().all(printable) && (bytes.is_empty() || !text.is_empty()))
}

/// The byte order of UTF-16 text, and the length of its mark. Without a mark it must start with two ASCII characters.
pub fn utf_16(start: &[u8]) -> Option<(&'static Encoding, usize)> {
    let ascii = |byte: &u8| byte.is_ascii_graphic() || byte.is_ascii_whitespace();
    match start {
        [0xFF, 0xFE, ..] => Some((UTF_16LE, 2)),
        [0xFE, 0xFF, ..] => Some((UTF_16BE, 2)),
        [a, 0, b, 0, ..] if ascii(a) && ascii(b) => Some((UTF_16LE, 0)),
        [0, a, 0, b, ..] if ascii(a) && ascii(b) => Some((UTF_16BE, 0)),
        _ => None,
    }
}

/// A few kanji in EUC-JP can be valid UTF-8 too. They then read as two-byte characters that mix scripts in one word,
/// or as a word of phonetic signs.
fn is_gibberish(text: &str) -> bool {
    let script = |character: char| match character {
        '\u{370}'..='\u{3FF}' => Some("Greek"),
        '\u{400}'..='\u{52F}' => Some("Cyrillic"),
        '\u{100}'..='\u{24F}' => Some("Latin"),
        '\u{530}'..='\u{7FF}' => Some("other"),
        _ => None,
    };
    let mixes = |(a, b)| script(a).zip(script(b)).is_some_and(|(a, b)| a != b);
    let is_odd = |word: &str| {
        let is_phonetic = |one| ('\u{180}'..='\u{36F}').contains(&one);
        !word.is_empty() && (word.chars().all(is_phonetic) || word.chars().zip(word.chars().skip(1)).any(mixes))
    };
    let separates = |one: char| one.is_ascii() && !one.is_ascii_alphabetic();
    !text.is_ascii() && text.chars().all(|one| one.len_utf8() <= 2) && text.split(separates).any(is_odd)
}

/// UTF-8 with a stray byte would otherwise be read, wrongly and silently, in another encoding.
fn is_damaged_utf_8(bytes: &[u8]) -> bool {
    let good: usize =
        bytes.utf8_chunks().map(|chunk| chunk.valid().chars().filter(|one| !one.is_ascii()).count()).sum();
    let bad: usize = bytes.utf8_chunks().map(|chunk| chunk.invalid().len()).sum();
    let is_accented = |(a, b): (char, char)| a.is_ascii_alphabetic() && ('À'..='ÿ').contains(&b);
    let has_accent = |text: &str| text.chars().zip(text.chars().skip(1)).any(is_accented);
    good >= 3 * bad || (good >= bad && bytes.utf8_chunks().any(|chunk| has_accent(chunk.valid())))
}

fn decode_utf_16(bytes: &[u8], encoding: &'static Encoding) -> Option<String> {
    let whole_units = match bytes.split_last() {
        Some((last, rest)) if bytes.len() % 2 == 1 && PADDING.contains(last) => rest,
        _ => bytes,
    };
    Some(strictly(whole_units, encoding)?.trim_end_matches(['\0', '\u{FFFF}', '\u{1A}']).to_owned())
}

fn decode_legacy(bytes: &[u8]) -> Option<Cow<'_, str>> {
    if let Some(text) = western(bytes).filter(|text| reads_as_western(text)) {
        return Some(text);
    }
    match (strictly(bytes, SHIFT_JIS), strictly(bytes, EUC_JP)) {
        (Some(shift_jis), Some(euc_jp)) => {
            let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
            detector.feed(bytes, true);
            Some(if detector.guess(Some(b"jp"), Utf8Detection::Deny) == SHIFT_JIS { shift_jis } else { euc_jp })
        }
        (Some(text), None) | (None, Some(text)) => Some(text),
        (None, None) => western(bytes),
    }
}

/// `’s`, `án` and `çã` are valid kanji too, and `°` and `£` are katakana. In Western text, each stands where it belongs.
fn reads_as_western(text: &str) -> bool {
    let is_letter = |one: char| matches!(one, 'À'..='ÿ' | 'œ' | 'š' | 'ž');
    let letters = |side: &mut dyn Iterator<Item = char>| side.take(3).take_while(char::is_ascii_alphabetic).collect();
    let mut start = 0;
    text.as_bytes().chunk_by(|a, b| a.is_ascii() == b.is_ascii()).all(|run| {
        let (before, rest) = text.split_at(start);
        let (run, after) = rest.split_at(run.len());
        start += run.len();
        let (before, after): (String, String) = (letters(&mut before.chars().rev()), letters(&mut after.chars()));
        let is_inside = !before.is_empty() && !after.is_empty();
        match run.chars().take(3).collect::<Vec<_>>()[..] {
            _ if run.is_ascii() => true,
            ['€' | '¡'..='ß'] => true,
            ['’'] if after == "s" => true,
            ['’' | '–' | '—' | '…'] => is_inside,
            [_, _, _] => false,
            _ if run.chars().all(|one| is_letter(one) && one.is_lowercase()) => {
                (before + &after).contains(char::is_lowercase)
            }
            _ => run.chars().all(|one| is_letter(one) || one == '’') && is_inside,
        }
    })
}

/// Every byte string is valid Windows-1252, so it counts only where most of it is ASCII, as Western text is.
fn western(bytes: &[u8]) -> Option<Cow<'_, str>> {
    let longest_run = bytes.split(u8::is_ascii).map(<[u8]>::len).max().unwrap_or(0);
    let mostly_ascii = bytes.iter().filter(|byte| !byte.is_ascii()).count() * 4 <= bytes.len();
    strictly(bytes, WINDOWS_1252).filter(|_| mostly_ascii && longest_run <= 3)
}

fn strictly<'a>(bytes: &'a [u8], encoding: &'static Encoding) -> Option<Cow<'a, str>> {
    encoding.decode_without_bom_handling_and_without_replacement(bytes)
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    const WORDS: [&str; 12] =
        ["小川 花子", "ゴール", "得点", "表", "ソフト", "世田谷", "大雨警報", "はなこ", "田中", "太郎", "予熱", "砧"];

    fn saved_as(text: &str, form: usize) -> Vec<u8> {
        let units =
            |mark: &str, order: fn(u16) -> [u8; 2]| format!("{mark}{text}").encode_utf16().flat_map(order).collect();
        match form {
            0 => text.into(),
            1 => format!("\u{FEFF}{text}").into(),
            2 => units("\u{FEFF}", u16::to_le_bytes),
            3 => units("\u{FEFF}", u16::to_be_bytes),
            4 => units("", u16::to_le_bytes),
            5 => units("", u16::to_be_bytes),
            6 => SHIFT_JIS.encode(text).0.into(),
            _ => EUC_JP.encode(text).0.into(),
        }
    }

    #[test]
    fn western_text_is_not_taken_for_kanji() {
        for text in ["var name = \"Sébastien\";", "{\"name\": \"Müller\"}", "café au lait"] {
            assert_eq!(decode(&WINDOWS_1252.encode(text).0, None).unwrap(), text);
        }
        let cells = "It’s|O’Neil|the 90’s|l’équipe|180°C|£5|€5|½ cup|¡Gol|«Salut»|Paris–Lyon|Hernández|Ibáñez|\
                     Conceição e João|AÇÃO|Größe|élève|cœur|Det är";
        for text in cells.split('|').map(|cell| format!("time,note\r\n1,{cell}\r\n")) {
            assert_eq!(decode(&WINDOWS_1252.encode(&text).0, None).unwrap(), text);
        }
    }

    #[test]
    fn a_lone_kanji_is_not_taken_for_western_text() {
        for cell in "林|森|翔|颯|23分|1段|A組|A対B|100m走|iPhone版|Jリーグ|○".split('|') {
            let text = format!("time,note\r\n1,{cell}\r\n");
            assert_eq!(decode(&saved_as(&text, 6), None).unwrap(), text);
        }
    }

    #[test]
    fn european_utf_8_is_not_taken_for_euc_jp() {
        for text in ["Müller", "Łódź", "гол", "γκολ", "180°C", "Şükür"] {
            assert_eq!(decode(text.as_bytes(), None).unwrap(), text);
        }
    }

    #[test]
    fn a_byte_order_mark_settles_that_text_is_utf_8() {
        assert_eq!(decode("\u{FEFF}ȡ".as_bytes(), None).unwrap(), "ȡ");
    }

    #[test]
    fn utf_8_with_a_stray_byte_is_not_misread() {
        assert_eq!(decode(&["var names = ['São Paulo'] // caf".as_bytes(), b"\xE9"].concat(), None), None);
    }

    #[test]
    fn a_wrong_declaration_does_not_spoil_good_text() {
        assert_eq!(decode("ゴール".as_bytes(), Some("Shift_JIS")).unwrap(), "ゴール");
        assert_eq!(decode(&saved_as("ゴール", 6), Some("ISO-8859-1")).unwrap(), "ゴール");
        assert_eq!(decode(&saved_as("ゴール", 7), Some("utf-8")).unwrap(), "ゴール");
    }

    #[test]
    fn binary_is_not_text() {
        for bytes in [&[0x00, 0x01, 0x02][..], &[0xFF; 4], &[0x80, 0xFF, 0xFE, 0xFD], b"\x1b[2J"] {
            assert_eq!(readable(bytes), None, "{bytes:?}");
        }
        assert_eq!(readable(b"GO\0\0").unwrap(), "GO");
    }

    proptest! {
        #[test]
        fn every_encoding_and_padding_gives_the_same_text(
            words in vec(prop::sample::select(&WORDS[..]), 1..4),
            form in 0..8usize,
            fill in prop::sample::select(&[0x00, 0xFF][..]),
            padding in 0..9usize,
        ) {
            let text = format!("{{\"name\": \"{}\"}}", words.concat());
            let bytes = [saved_as(&text, form), vec![fill; padding]].concat();
            prop_assert_eq!(decode(&bytes, None).unwrap(), text);
        }

        #[test]
        fn readable_text_holds_no_escape(bytes in vec(any::<u8>(), 0..12)) {
            prop_assert!(!readable(&bytes).unwrap_or_default().contains(['\x1b', '\0', '\u{9b}']), "{:?}", bytes);
        }
    }
}
