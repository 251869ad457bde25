//! JSON that is safe inside a script and inside XML, whatever its strings hold.

use std::fmt::Write;

use semcast_sem::text;
use serde_json::Value;

pub(crate) fn literal(value: &Value) -> String {
    let plain = value.to_string();
    // A few short words of UTF-8 would be taken for EUC-JP.
    let is_misread = text::decode(plain.as_bytes(), None).is_none_or(|read| read != plain);
    let mut out = String::with_capacity(plain.len());
    for one in plain.chars() {
        let is_active =
            matches!(one, '<' | '>' | '&' | '\u{7F}'..='\u{9F}' | '\u{2028}' | '\u{2029}' | '\u{FFFE}' | '\u{FFFF}');
        if is_active || (is_misread && !one.is_ascii()) {
            one.encode_utf16(&mut [0; 2]).iter().for_each(|unit| _ = write!(out, "\\u{unit:04x}"));
        } else {
            out.push(one);
        }
    }
    out
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn any_text_reads_back_and_holds_no_markup(words in "(?s).{0,12}|[ƀ-ͯ]{2}|</script>&\u{2028}") {
            let written = literal(&words.as_str().into());
            prop_assert_eq!(written.find(['<', '&', '\u{2028}']), None);
            let read = text::decode(written.as_bytes(), None).unwrap();
            prop_assert_eq!(serde_json::from_str::<String>(&read).unwrap(), words);
        }
    }
}
