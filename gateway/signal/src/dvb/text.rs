//! Strings in DVB tables, whose first byte picks their character table.

use std::str::FromStr;

use encoding_rs::{BIG5, EUC_KR, Encoding, GBK, UTF_8, UTF_16BE};
use unicode_normalization::UnicodeNormalization;

/// ISO 6937 from 0xA0. The row from 0xC0 is accents, which come before their letter; `�` is unassigned.
const LATIN: &str = "\u{A0}¡¢£€¥#§¤‘“«←↑→↓°±²³×µ¶·÷’”»¼½¾¿\
    �\u{300}\u{301}\u{302}\u{303}\u{304}\u{306}\u{307}\u{308}\u{308}\u{30A}\u{327}\u{332}\u{30B}\u{328}\u{30C}\
    ―¹®©™♪¬¦����⅛⅜⅝⅞ΩÆĐªĦ�ĲĿŁØŒºÞŦŊŉĸæđðħıĳŀłøœßþŧŋ\u{AD}";
const NEW_LINE: u8 = 0x8A;

/// The table for strings that name none. By default it is ISO 6937, but some broadcasters mean another.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct TextTable(Option<&'static Encoding>);

impl FromStr for TextTable {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        match Encoding::for_label(name.as_bytes()) {
            None if !name.ends_with("6937") => Err(format!("{name:?} is not a character table such as ISO-8859-2")),
            table => Ok(Self(table)),
        }
    }
}

pub(crate) fn decode(bytes: &[u8], usual: TextTable) -> String {
    let iso_8859 = |part: u8| Encoding::for_label(format!("iso-8859-{part}").as_bytes());
    let (table, text) = match bytes {
        [selector @ 0x01..=0x0B, rest @ ..] => (iso_8859(selector + 4), rest),
        [0x10, 0, part, rest @ ..] => (iso_8859(*part), rest),
        [selector @ 0x11..=0x15, rest @ ..] => {
            (Some([UTF_16BE, EUC_KR, GBK, BIG5, UTF_8][usize::from(selector - 0x11)]), rest)
        }
        // A private compression, such as the BBC's.
        [0x1F, ..] => return String::new(),
        _ => (usual.0, bytes),
    };
    let decoded: String = match table {
        Some(table) if !table.is_single_byte() => {
            table.decode_without_bom_handling(text).0.replace(['\u{8A}', '\u{E08A}'], "\n")
        }
        _ => {
            let without_codes = text.iter().filter_map(|&byte| {
                if byte == NEW_LINE { Some(b'\n') } else { Some(byte).filter(|byte| !(0x80..0xA0).contains(byte)) }
            });
            let bytes: Vec<u8> = without_codes.collect();
            table.map_or_else(|| latin(&bytes), |table| table.decode_without_bom_handling(&bytes).0.into())
        }
    };
    decoded
        .chars()
        .filter(|&one| one == '\n' || !(one.is_control() || ('\u{E080}'..='\u{E09F}').contains(&one)))
        .collect()
}

fn latin(bytes: &[u8]) -> String {
    let (mut text, mut accent) = (String::new(), None);
    for &byte in bytes {
        let character = byte.checked_sub(0xA0).map_or(Some(byte.into()), |index| LATIN.chars().nth(index.into()));
        if (0xC1..=0xCF).contains(&byte) {
            accent = character;
        } else {
            text.extend(character.into_iter().chain(accent.take()));
        }
    }
    text.nfc().collect()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn each_table_gives_its_letters() {
        assert_eq!(LATIN.chars().count(), 96);
        let cases: [(&[u8], &str); 6] = [
            (b"\x86Caf\xC2e\x87\x8A5 \xA4 \xE8\xC2od\xC2z \xFB", "Café\n5 € Łódź ß"),
            (b"\x01\xB3\xDE\xDB", "Гол"),
            (b"\x10\x00\x02\xA3", "Ł"),
            (b"\x11\x30\xB4", "ゴ"),
            (b"\x15\xC3\xA9", "é"),
            (b"\x1F\x01abc", ""),
        ];
        for (bytes, text) in cases {
            assert_eq!(decode(bytes, TextTable::default()), text);
        }
        assert_eq!(decode(b"\xE9", "ISO-8859-15".parse().unwrap()), "é");
    }

    proptest! {
        #[test]
        fn any_bytes_give_text_without_control_codes(selector in 0..0x21u8, rest: Vec<u8>) {
            let text = decode(&[&[selector], &rest[..]].concat(), TextTable::default());
            prop_assert!(text.chars().all(|one| one == '\n' || !one.is_control()));
        }
    }
}
