//! The definition file of a sheet, and the EMs that point into it.

use std::collections::{BTreeSet, HashMap};

use semcast_signal::arib::MAX_PRIVATE_DATA;
use serde_json::{Map, Value, json};
use sha2::{Digest, Sha256};
use url::Url;

use crate::Sheet;
use crate::json::literal;

/// What a gateway fetches at most.
const MAX_SCRIPT: usize = 1 << 20;

#[derive(Clone, Debug)]
pub struct Definition {
    pub script: String,
    /// The EM that has the file fetched ahead.
    pub prefetch: Vec<u8>,
    /// The EM of each cue, in the sheet's order.
    pub messages: Vec<Vec<u8>>,
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum DefinitionError {
    #[error("the definition's URL is not http or https")]
    NotHttp,
    #[error("the definition's URL has a user or password, which every viewer would receive")]
    HasPassword,
    #[error("the definition's URL is {0} bytes too long for an event message of {MAX_PRIVATE_DATA} bytes")]
    UrlTooLong(usize),
    #[error("the definition would have {0} bytes, and the limit is 1 MiB; split the sheet")]
    TooLarge(usize),
}

impl Definition {
    /// Rows with the same data share an index.
    pub fn of(sheet: &Sheet, url: &Url) -> Result<Self, DefinitionError> {
        if !matches!(url.scheme(), "http" | "https") {
            return Err(DefinitionError::NotHttp);
        }
        if !url.username().is_empty() || url.password().is_some() {
            return Err(DefinitionError::HasPassword);
        }
        let (mut rows, mut known, mut indexes) = (String::new(), HashMap::new(), Vec::new());
        for cue in &sheet.cues {
            let next = known.len() + 1;
            indexes.push(*known.entry(row(&cue.data)).or_insert_with_key(|row| {
                rows += &format!("  {row},\n");
                next
            }));
        }
        let script = script(sheet, url, &rows);
        if script.len() > MAX_SCRIPT {
            return Err(DefinitionError::TooLarge(script.len()));
        }
        // A gateway keeps a file by its name, so a changed sheet has to get a new one.
        let name = hex::encode(&Sha256::digest(&script)[..5]);
        let message = |key: &str, value: Value| {
            let em = json!({
                "is_transposable": true,
                "sEM_source_type": "internal",
                "sEM_source_file_name": name,
                "sEM_source_url": url.as_str(),
                key: value,
            });
            em.to_string().into_bytes()
        };
        // No index is as long as this.
        let prefetch = message("sEM_prefetch", true.into());
        if prefetch.len() > MAX_PRIVATE_DATA {
            return Err(DefinitionError::UrlTooLong(prefetch.len() - MAX_PRIVATE_DATA));
        }
        Ok(Self {
            messages: indexes.into_iter().map(|index| message("index", index.into())).collect(),
            script,
            prefetch,
        })
    }
}

fn row(data: &Map<String, Value>) -> String {
    let json = literal(&data.clone().into());
    // In a script's own literal, this key would set the object's prototype.
    if json.contains("\"__proto__\"") { format!("JSON.parse({})", literal(&json.into())) } else { json }
}

fn script(sheet: &Sheet, url: &Url, rows: &str) -> String {
    let file = url.path().rsplit('/').next().unwrap_or_default();
    let status = json!({"program id": file.strip_suffix(".js").unwrap_or(file)});
    let subjects: BTreeSet<_> = sheet.cues.iter().map(|cue| cue.event()).collect();
    let schema = json!({"type": "object", "required": ["event"], "properties": {"event": {"type": "string"}}});
    let [status, subjects, schema] = [status, json!(subjects), schema].map(|value| literal(&value));
    format!(
        "// Written by semcast from a cue sheet.\n\
         var file_status = {status};\n\
         var subjects = {subjects};\n\
         var schema = {schema};\n\
         var data_set = [\n{rows}];\n\
         get_data = function (EM) {{ return data_set[EM.index - 1]; }};\n"
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    fn of(csv: &str, url: &str) -> Result<Definition, DefinitionError> {
        Definition::of(&Sheet::parse(csv.as_bytes(), None).unwrap(), &url.parse().unwrap())
    }

    #[test]
    fn equal_rows_share_an_index_and_a_changed_sheet_gets_a_new_name() {
        let first = of("time,event\n1,goal\n2,foul\n3,goal", "http://tv.test/a.js").unwrap();
        assert_eq!(first.messages[0], first.messages[2]);
        assert_ne!(first.messages[0], first.messages[1]);
        assert_ne!(first.prefetch, of("time,event\n1,goal\n2,save", "http://tv.test/a.js").unwrap().prefetch);
    }

    #[test]
    fn the_longest_url_still_gives_messages_that_fit() {
        let url = |length| format!("http://tv.test/{}", "a".repeat(length));
        let Err(DefinitionError::UrlTooLong(excess)) = of("time,event\n1,a", &url(200)) else { panic!() };
        let rows: String = (0..20_000).map(|row| format!("{row},e{row}\n")).collect();
        let fitting = of(&format!("time,event\n{rows}"), &url(200 - excess)).unwrap();
        assert_eq!(fitting.prefetch.len(), 244);
        assert!(fitting.messages.iter().all(|message| message.len() <= 244));
    }
}
