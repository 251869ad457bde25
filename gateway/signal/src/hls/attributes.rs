//! A tag's attribute list.

/// Values have no quotes. Of two with one name, the first counts.
#[derive(Debug, Default)]
pub struct Attributes<'a>(pub Vec<(&'a str, &'a str)>);

const MAX_ATTRIBUTES: usize = 256;

impl<'a> Attributes<'a> {
    pub fn parse(mut rest: &'a str) -> Self {
        let mut all = Self::default();
        while let Some((name, after)) = rest.split_once('=') {
            let (value, after) = match after.trim_start().strip_prefix('"') {
                Some(quoted) => quoted.split_once('"').unwrap_or((quoted, "")),
                None => after.split_once(',').map_or((after.trim(), ""), |(value, after)| (value.trim(), after)),
            };
            all.add(name.rsplit(',').next().unwrap_or(name).trim(), value);
            rest = after;
        }
        all
    }

    pub fn add(&mut self, name: &'a str, value: &'a str) {
        if self.0.len() < MAX_ATTRIBUTES && self.get(name).is_none() {
            self.0.push((name, value));
        }
    }

    pub fn get(&self, name: &str) -> Option<&'a str> {
        self.0.iter().find(|(known, _)| known.eq_ignore_ascii_case(name)).map(|&(_, value)| value)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn quoted_values_keep_their_commas(values in prop::collection::btree_map("[A-Z-]{1,5}", "[a-z,= ]{0,8}", 0..6), gap in " ?") {
            let list: Vec<_> = values.iter().map(|(name, value)| format!("{name}=\"{value}\",{gap}N{name}_=7")).collect();
            let list = list.join(",");
            let read = Attributes::parse(&list);
            for (name, value) in &values {
                prop_assert_eq!((read.get(name), read.get(&format!("N{name}_"))), (Some(&**value), Some("7")));
            }
        }
    }
}
