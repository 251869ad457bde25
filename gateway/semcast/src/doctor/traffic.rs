//! What became of one source's messages.

use std::collections::{BTreeMap, BTreeSet};

use semcast_sdk::data::{Content, Programme};
use semcast_sdk::{Event, kind};
use semcast_studio::check::counted;

use super::{Level, Verdict, advice};

/// Of subjects, and of schemes. A source can make up any number.
const MAX_NAMES: usize = 1000;

#[derive(Debug, Default)]
pub struct Traffic {
    converted: usize,
    plain: usize,
    failures: BTreeMap<String, Failures>,
    /// What `--bind` would take for the plain ones.
    keys: BTreeSet<String>,
    /// Each type and subject that has come, to try filters on.
    pub(super) kinds: BTreeSet<(String, Option<String>)>,
    pub(super) programme: Option<Programme>,
    /// The latest word of a source that recognises what it plays.
    content: Option<Content>,
}

#[derive(Debug, Default)]
struct Failures {
    count: usize,
    latest_detail: String,
    /// How many had been converted when the latest failed.
    converted_before: usize,
}

impl Traffic {
    pub fn count(&mut self, event: &Event) {
        if self.kinds.len() < MAX_NAMES {
            self.kinds.insert((event.kind.clone(), event.subject.clone()));
        }
        match (event.kind.as_str(), &event.reason) {
            (kind::SEM, _) => self.converted += 1,
            (kind::MESSAGE, None) => {
                self.plain += 1;
                // The advice that holds it gets pasted into a shell.
                let is_tame =
                    |scheme: &&String| scheme.chars().all(|one| one.is_ascii_alphanumeric() || ":/._+-".contains(one));
                let key = event
                    .scheme
                    .as_ref()
                    .filter(is_tame)
                    .or(event.carrier.as_ref())
                    .filter(|_| self.keys.len() < MAX_NAMES);
                self.keys.extend(key.cloned());
            }
            (kind::MESSAGE, Some(reason)) => {
                let failures = self.failures.entry(reason.clone()).or_default();
                (failures.count, failures.converted_before) = (failures.count + 1, self.converted);
                failures.latest_detail = event.data["detail"].as_str().unwrap_or_default().into();
            }
            (kind::PROGRAMME, _) => self.programme = serde_json::from_value(event.data.clone()).ok(),
            (kind::CONTENT, _) => self.content = serde_json::from_value(event.data.clone()).ok(),
            _ => {}
        }
    }

    pub(super) fn messages(&self) -> usize {
        self.converted + self.plain + self.failures.values().map(|failures| failures.count).sum::<usize>()
    }

    /// Nothing if no message came, and nothing was recognised.
    pub(super) fn examine(&self, topic: &str) -> Vec<Verdict> {
        let (mut verdicts, all) = (Vec::new(), counted(self.messages(), "message"));
        verdicts.extend(self.content.iter().filter_map(|content| examine_content(topic, content)));
        if self.converted > 0 {
            verdicts.push(Level::Ok.says(topic, format!("Of {all}, {} became tv.sem.", self.converted)));
        } else if self.plain > 0 && self.failures.is_empty() {
            let keys: Vec<_> = self.keys.iter().take(3).map(String::as_str).collect();
            let what =
                format!("It gave {all} ({}), and none asks to be converted, so there is no tv.sem.", keys.join(", "));
            let advice = format!(
                "Listen for tv.message, or give them a meaning with a definition of your own: --bind {}=FILE.",
                keys.first().unwrap_or(&"KEY")
            );
            verdicts.push(Level::Warning.says(topic, what).advise(advice));
        }
        for (reason, Failures { count, latest_detail, converted_before }) in &self.failures {
            let has_recovered = *converted_before < self.converted;
            let (level, since) =
                if has_recovered { (Level::Warning, " Later ones were converted.") } else { (Level::Problem, "") };
            let what = format!("Of {all}, {count} failed as {reason}: {latest_detail}.{since}");
            verdicts.push(level.says(topic, what).advise(advice::for_failure(reason)));
        }
        verdicts
    }
}

fn examine_content(topic: &str, Content { locator, cause, .. }: &Content) -> Option<Verdict> {
    let advice = match (locator, cause.as_str()) {
        (Some(locator), _) => return Some(Level::Ok.says(topic, format!("It is recognised as {locator}."))),
        (None, "ended") => return None,
        (None, "silence") => "Check that the TV is not muted, and that this is the right sound input.",
        _ => "Check that the index, or the server of --acr-server, knows this programme.",
    };
    Some(Level::Warning.says(topic, format!("What it plays is not recognised now ({cause}).")).advise(advice))
}
