//! The names of sources and outlets.

use icu_normalizer::ComposingNormalizer;
use unicode_ident::is_xid_continue;

/// In characters.
pub const MAX_NAME: usize = 64;

/// In the one form that all keyboards and systems agree on.
pub fn normalised(name: &str) -> String {
    ComposingNormalizer::new_nfc().normalize(name).into_owned()
}

/// Letters and digits of any script, with their marks, and `_ . -`. Nothing that is invisible or parts a list.
pub fn is_name(name: &str) -> bool {
    let is_invisible = |one| {
        matches!(one, '\u{34F}' | '\u{115F}' | '\u{1160}' | '\u{180B}'..='\u{180F}' | '\u{3164}' | '\u{FFA0}')
            || matches!(one, '\u{FE00}'..='\u{FE0F}')
    };
    let is_allowed = |one| (is_xid_continue(one) && !is_invisible(one)) || matches!(one, '.' | '-');
    let is_visible = |one: char| one.is_alphanumeric() || matches!(one, '_' | '-');
    name.chars().count() <= MAX_NAME && name.chars().all(is_allowed) && name.chars().any(is_visible)
}

/// `stem`, or else the first of `stem-2`, `stem-3` and so on that is free.
pub fn first_free(stem: &str, is_taken: impl Fn(&str) -> bool) -> String {
    let numbered = (2..).map(|number| format!("{stem}-{number}"));
    std::iter::once(stem.into()).chain(numbered).find(|name| !is_taken(name)).unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_may_be_in_any_script() {
        for name in
            ["居間", "リビング・テレビー", "Wohnzimmer-2", "séjour", "ห้องนั่งเล่น", "बैठक_कक्ष", "غرفة", "거실", "a.b"]
        {
            assert!(is_name(name), "{name}");
        }
        for name in
            ["", "..", "a b", "a/b", "a,b", "a%41", "a\n", "a\u{202E}", "\u{200D}", "\u{3164}", "📺", &"居".repeat(65)]
        {
            assert!(!is_name(name), "{name:?}");
        }
        assert_eq!(normalised("se\u{301}jour"), "séjour");
    }
}
