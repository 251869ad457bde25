//! A gateway's MQTT topics.

#[derive(Clone)]
pub struct Topics {
    pub gateway_id: String,
}

#[derive(Debug, PartialEq, Eq)]
pub struct Publication {
    pub topic: String,
    pub payload: String,
    pub retain: bool,
}

impl Publication {
    /// Never retained, or it would fire again for each new subscriber.
    pub fn event(topic: String, payload: impl ToString) -> Self {
        Self { topic, payload: payload.to_string(), retain: false }
    }

    pub fn state(topic: String, payload: impl ToString) -> Self {
        Self { topic, payload: payload.to_string(), retain: true }
    }

    /// Makes the broker forget what it retains there.
    pub fn cleared(topic: String) -> Self {
        Self::state(topic, "")
    }
}

impl Topics {
    pub fn new(gateway_id: &str) -> Self {
        Self { gateway_id: gateway_id.into() }
    }

    pub fn own(&self, rest: &str) -> String {
        format!("semcast/{}/{rest}", self.gateway_id)
    }

    pub fn status(&self) -> String {
        self.own("status")
    }

    pub fn event(&self, kind: &str, subject: Option<&str>) -> String {
        match subject {
            Some(subject) => self.own(&format!("events/{kind}/{}", level(subject))),
            None => self.own(&format!("events/{kind}")),
        }
    }

    pub fn of_source(&self, name: &str, rest: &str) -> String {
        self.own(&format!("sources/{}/{rest}", level(name)))
    }
}

/// Any text as one level of a topic.
fn level(text: &str) -> String {
    let mut level = String::new();
    for character in text.chars() {
        if needs_escape(character) {
            level.extend(character.to_string().bytes().map(percent_encoding::percent_encode_byte));
        } else {
            level.push(character);
        }
    }
    level
}

/// Besides what has a meaning in a topic, brokers hang up on control characters and on Unicode's non-characters.
fn needs_escape(character: char) -> bool {
    matches!(character, '/' | '+' | '#' | '%' | '\u{FDD0}'..='\u{FDEF}')
        || character.is_control()
        || character as u32 & 0xFFFE == 0xFFFE
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn a_subject_is_one_level_that_decodes_to_itself(subject in "([/+#%\\x00\\u{FFFF}]|.){1,12}") {
            let topic = Topics::new("g").event("tv.sem", Some(&subject));
            let level = topic.strip_prefix("semcast/g/events/tv.sem/").unwrap();
            prop_assert!(!level.contains(['/', '+', '#', '\0', '\u{FFFF}']), "{}", level);
            prop_assert_eq!(percent_encoding::percent_decode_str(level).decode_utf8()?, subject);
        }
    }
}
