//! Finds the arrays that a script writes out.

use std::collections::HashMap;

/// The entries of each size of array; of the longest text, where several have one size. This only aims a pointer, so it
/// knows strings and comments, and no more of the language.
pub(super) fn array_literals(text: &str) -> HashMap<usize, Vec<&str>> {
    let (mut open, mut tables) = (Vec::<(Vec<&str>, Option<usize>)>::new(), HashMap::<_, Vec<&str>>::new());
    let (mut offset, mut last_end) = (0, 0);
    while let Some(first) = text[offset..].chars().next() {
        let rest = &text[offset..];
        let is_comment = rest.starts_with("//") || rest.starts_with("/*");
        let length = match first {
            '/' if rest.starts_with("//") => rest.find(['\r', '\n']).unwrap_or(rest.len()),
            '/' if is_comment => rest.find("*/").map_or(rest.len(), |end| end + 2),
            '"' | '\'' | '`' => string_length(rest, first),
            _ => first.len_utf8(),
        };
        if !is_comment && !first.is_whitespace() {
            match (first, open.last_mut()) {
                (',', Some((entries, start))) => {
                    entries.push(start.take().map_or(&rest[..1], |start| &text[start..last_end]))
                }
                (']' | '}' | ')', Some((entries, start))) => entries.extend(start.map(|start| &text[start..last_end])),
                (_, Some((_, start))) => _ = start.get_or_insert(offset),
                _ => {}
            }
            if matches!(first, '[' | '{' | '(') {
                open.push(Default::default());
            } else if matches!(first, ']' | '}' | ')')
                && let Some((entries, _)) = open.pop().filter(|_| first == ']')
            {
                let weight = |entries: &[&str]| entries.iter().map(|entry| entry.len()).sum::<usize>();
                if tables.get(&entries.len()).is_none_or(|known| weight(known) < weight(&entries)) {
                    tables.insert(entries.len(), entries);
                }
            }
            last_end = offset + length;
        }
        offset += length;
    }
    tables
}

fn string_length(text: &str, quote: char) -> usize {
    let mut is_escaped = false;
    let end = text.char_indices().skip(1).find(|&(_, one)| {
        let was_escaped = is_escaped;
        is_escaped = one == '\\' && !was_escaped;
        one == quote && !was_escaped
    });
    end.map_or(text.len(), |(end, _)| end + 1)
}
