//! Changes a table's XML in place, so that all else stays as its maker wrote it.

use std::ops::Range;

use quick_xml::escape::escape;
use semcast_signal::xml;
use semcast_studio::offset_in;

/// A document, cut around the content of its first element of some name.
#[derive(Clone)]
pub struct TableText {
    before: String,
    /// The start tag, but for its `>`.
    tag: String,
    content: String,
    after: String,
}

impl TableText {
    /// `None` if there is no such element with an end tag.
    pub fn cut(text: &str, name: &str) -> Option<Self> {
        let text = without_declaration(text);
        let roots = xml::parse_all(text).ok()?;
        let content = roots.iter().find(|root| root.name.eq_ignore_ascii_case(name))?.inner;
        let start = offset_in(content.as_bytes(), text.as_bytes())?;
        let head = text.get(..start)?.strip_suffix('>')?;
        let (before, tag) = head.split_at(head.rfind('<')?);
        let after = text.get(start + content.len()..)?;
        Some(Self { before: before.into(), tag: tag.into(), content: content.into(), after: after.into() })
    }

    pub fn set(&mut self, attribute: &str, value: &str) {
        let value = escape(value);
        match self.value_of(attribute) {
            Some(old) => self.tag.replace_range(old, &value),
            None => self.tag += &format!(r#" {attribute}="{value}""#),
        }
    }

    /// With these elements first and last in it.
    pub fn write(&self, first: &str, last: &str) -> String {
        let Self { before, tag, content, after } = self;
        format!("{before}{tag}>{first}{content}{last}{after}")
    }

    fn value_of(&self, attribute: &str) -> Option<Range<usize>> {
        let mut from = 0;
        loop {
            let open = from + self.tag[from..].find(['"', '\''])?;
            let close = open + 1 + self.tag[open + 1..].find(&self.tag[open..=open])?;
            let name = self.tag[from..open].trim_end().trim_end_matches('=').split_whitespace().next_back()?;
            if name.rsplit(':').next().is_some_and(|local| local.eq_ignore_ascii_case(attribute)) {
                return Some(open + 1..close);
            }
            from = close + 1;
        }
    }
}

/// Tables are served as UTF-8, whatever their files declare.
pub fn without_declaration(text: &str) -> &str {
    let text = text.trim_start_matches('\u{FEFF}').trim_start();
    text.strip_prefix("<?xml").and_then(|rest| rest.split_once("?>")).map_or(text, |(_, rest)| rest.trim_start())
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn one_attribute_changes_and_the_rest_stays(
            old in r#"( (x:)?(tptVersion|TPTVERSION) ?= ?('7'|"7"))?"#,
            prefix in "(t:)?",
            value in "\\PC{0,9}",
        ) {
            let text = format!(r#"<?xml version="1.0"?><!-- <TPT> --><{prefix}TPT id='a tptVersion="9" >'{old}><TDO/></{prefix}TPT><AMT/>"#);
            let mut table = TableText::cut(&text, "TPT").unwrap();
            table.set("tptVersion", &value);
            let written = table.write("<A/>", "<Z/>");
            let roots = xml::parse_all(&written)?;
            prop_assert_eq!(&*roots[0].get("tptVersion").unwrap(), &*value);
            prop_assert_eq!((&*roots[0].get("id").unwrap(), roots[0].inner, roots[1].name), (r#"a tptVersion="9" >"#, "<A/><TDO/><Z/>", "AMT"));
        }
    }
}
