//! Outside text, made safe to show on a terminal.

/// Writes out the characters that would move the cursor, recolour or reorder the line.
pub fn plain(text: &str) -> String {
    let is_active = |one: char| one.is_control() || matches!(one, '\u{2028}'..='\u{202E}' | '\u{2066}'..='\u{2069}');
    text.chars().map(|one| if is_active(one) { one.escape_default().to_string() } else { one.into() }).collect()
}
