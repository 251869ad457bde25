//! Runs definitions in the worker, as a gateway would.

use std::collections::HashSet;

use jiff::ZonedDateTime;
use semcast_sem::script::{About, Script, Scripts};
use semcast_sem::{Failure, Reason, Sem};
use semcast_studio::check::definition::{Source, in_words, miss_in};
use semcast_studio::check::{Finding, Kind, Message, Severity, Spot, counted};
use serde::Deserialize;
use serde_json::json;

use super::File;

/// Past the end of any table. The failure that it gives tells the table's size and first index.
const FAR_INDEX: i64 = 10_000_000;
const MAX_INDEXES: usize = 100_000;
/// For a definition that shows no table.
const BLIND_INDEXES: i64 = 1000;

/// Each definition gets the messages that name it; a lone one that none names gets them all.
pub async fn run(files: &mut [File], given: &[String], scripts: &Scripts, now: &ZonedDateTime) {
    let definitions: Vec<_> = (0..files.len()).filter(|&at| files[at].kind == Kind::Definition).collect();
    let each = |(at, file): (usize, &mut File)| {
        std::mem::take(&mut file.checked.messages).into_iter().map(move |one| (at, one))
    };
    let messages: Vec<_> = files.iter_mut().enumerate().flat_map(each).collect();
    let mut was_run = vec![false; messages.len()];
    for &at in &definitions {
        let (name, text) = (files[at].name(), files[at].checked.text.clone());
        let takes_all = definitions.len() == 1 && !messages.iter().any(|(_, message)| message.names(&name));
        let is_its_own = |number: &usize| takes_all || messages[*number].1.names(&name);
        let own: Vec<_> = (0..messages.len()).filter(is_its_own).inspect(|&number| was_run[number] = true).collect();
        if !files[at].checked.findings.is_empty() {
            continue;
        }
        let mut trial = Trial::new(scripts, &at.to_string(), &text);
        if trial.load(now).await {
            for (number, argument) in (1..).zip(given) {
                trial.run_given(number, argument).await;
            }
            for (file, message) in own.iter().map(|&number| &messages[number]) {
                files[*file].checked.findings.extend(trial.run_message(message, &name).await);
            }
            let ran = match given.len() + own.len() {
                0 => trial.run_alone().await,
                count => format!("run on {}", counted(count, "message")),
            };
            files[at].checked.summary += &format!(", {ran}");
        }
        files[at].checked.findings = trial.findings;
    }
    for ((file, message), _) in
        messages.into_iter().zip(was_run).filter(|(_, was_run)| !was_run && !definitions.is_empty())
    {
        let what = format!("this message was not run, since its definition {:?} was not given", message.location.name);
        files[file].checked.findings.push(Finding { severity: Severity::Warning, spot: message.spot, what });
    }
}

struct Trial<'a> {
    scripts: &'a Scripts,
    script: Script,
    source: Source<'a>,
    about: About,
    findings: Vec<Finding>,
    /// Subjects and faults of the script that have been told, and are not told for each message again.
    told: HashSet<String>,
}

/// How a definition reads its messages.
#[derive(Deserialize)]
struct Habits {
    fields: Vec<String>,
    is_list: bool,
}

impl<'a> Trial<'a> {
    fn new(scripts: &'a Scripts, origin: &str, text: &'a str) -> Self {
        let (about, findings, told) = Default::default();
        Self { scripts, script: Script::new(&[origin], text), source: Source::new(text), about, findings, told }
    }

    async fn load(&mut self, now: &ZonedDateTime) -> bool {
        match self.scripts.load(&self.script).await {
            Ok(about) => {
                self.findings.extend(self.source.check_expiry(&about, now));
                self.about = about;
                true
            }
            Err(failure) => {
                self.error(self.source.place_of(&failure), in_words(&failure));
                false
            }
        }
    }

    async fn run_given(&mut self, number: usize, argument: &str) {
        if let Err(failure) = self.call(argument).await {
            self.error(self.source.place_of(&failure), format!("for --message {number}, {}", in_words(&failure)));
        }
    }

    /// Gives the finding that belongs in the message's own file.
    async fn run_message(&mut self, message: &Message, name: &str) -> Option<Finding> {
        let failure = if message.is_external {
            let afresh = Script::new(&["external"], self.script.source());
            self.scripts.run_once(&afresh, &message.argument).await.map(|(_, sem)| self.check_subject(&sem)).err()?
        } else {
            self.call(&message.argument).await.err()?
        };
        let thrown_at = self.source.thrown_at(&failure).filter(|_| failure.reason == Reason::ScriptError);
        if let Some(spot) = thrown_at.filter(|_| self.told.insert(failure.detail.clone())) {
            self.error(spot, in_words(&failure));
        }
        let what = format!("in {name}, {}", in_words(&failure));
        Some(Finding { severity: Severity::Error, spot: message.spot.clone(), what })
    }

    /// With no message given, makes up those that it can. Says what it ran.
    async fn run_alone(&mut self) -> String {
        let not_run = |why: &str| format!("loaded but not run, since {why}; name a file of EMs too, or give --message");
        let Some(Habits { fields, is_list }) = self.habits().await else {
            // A script that runs away takes the probe with it.
            let failure = self.call(&with_index(1)).await.err();
            if let Some(failure) =
                failure.filter(|one| matches!(one.reason, Reason::ScriptTimeout | Reason::ScriptMemory))
            {
                self.error(self.source.place_of(&failure), format!("for index 1, {}", in_words(&failure)));
                return "run on index 1".into();
            }
            return not_run("it is not known what it reads");
        };
        let needs = || not_run(&format!("it reads {} from its messages", fields.join(", ")));
        if fields.is_empty() {
            if let Err(failure) = self.call("{}").await {
                self.error(self.source.place_of(&failure), in_words(&failure));
            }
            return "run once".into();
        }
        if is_list || fields.iter().all(|field| field != "index") {
            return needs();
        }
        // A copy, so that the state of the one under test sees only indexes in order.
        let copy = Script::new(&["copy"], self.script.source());
        let far = self.scripts.run_once(&copy, &with_index(FAR_INDEX)).await.err();
        let table = far.as_ref().and_then(miss_in).map(|(entry, size)| (FAR_INDEX.saturating_sub(entry), size));
        let table = table.filter(|(first, _)| (0..FAR_INDEX).contains(first));
        if fields.len() > 1
            && self.scripts.run_once(&copy, &with_index(table.map_or(1, |(first, _)| first))).await.is_err()
        {
            return needs();
        }
        match table {
            Some((first, size)) => self.run_table(first, size).await,
            None => self.run_blind().await,
        }
    }

    async fn run_table(&mut self, first: i64, size: usize) -> String {
        let mut last = None;
        for (entry, index) in (0..size.min(MAX_INDEXES)).zip(first..) {
            let Err(failure) = self.call(&with_index(index)).await else {
                last = Some(index);
                continue;
            };
            if failure.reason == Reason::SetAside {
                break;
            }
            let spot = self.source.thrown_at(&failure).or_else(|| self.source.entry(entry, size));
            let spot = spot.unwrap_or_else(|| self.source.place_of(&failure));
            self.error(spot, format!("for index {index}, {}", in_words(&failure)));
            last = Some(index);
        }
        if size == 0 {
            self.error(self.source.first_of(&["get_data"]), "its table is empty, so every index fails".into());
        }
        last.map_or("not run".into(), |last| format!("run on indexes {first} to {last}"))
    }

    /// An index that gives nothing is taken to be one that is not in use.
    async fn run_blind(&mut self) -> String {
        let mut answered = 0;
        for index in 1..=BLIND_INDEXES {
            match self.call(&with_index(index)).await {
                Ok(_) => answered += 1,
                Err(Failure { reason: Reason::SetAside, .. }) => return format!("run on indexes 1 to {}", index - 1),
                Err(Failure { reason: Reason::NoResult, .. }) => {}
                Err(failure)
                    if !self.told.insert(format!("{:?}", (failure.reason, self.source.thrown_at(&failure)))) => {}
                Err(failure) => {
                    // Past the last index that is in use, a failure is only right.
                    let severity = if answered == 0 || failure.reason == Reason::SchemaMismatch {
                        Severity::Error
                    } else {
                        Severity::Warning
                    };
                    let what = format!("for index {index}, {}", in_words(&failure));
                    self.findings.push(Finding { severity, spot: self.source.place_of(&failure), what });
                }
            }
        }
        if answered == 0 && self.findings.iter().all(|finding| finding.severity == Severity::Warning) {
            let what = "no index that was tried gives a result; give a message with --message".into();
            self.findings.push(Finding {
                severity: Severity::Warning,
                spot: self.source.first_of(&["get_data"]),
                what,
            });
        }
        format!("run on indexes 1 to {BLIND_INDEXES}, of which {answered} gave a result")
    }

    async fn habits(&self) -> Option<Habits> {
        let (source, probe) = (self.script.source(), include_str!("probe.js"));
        let source = source.strip_prefix("#!").map_or(source.into(), |rest| format!("//{rest}"));
        let wrapped = format!(
            "var probed = (() => {{{source}\n;return typeof get_data === 'function' ? get_data : null}})();\n{probe}"
        );
        // A schema that it set without `var` is not the probe's.
        let script = Script::new(&["probe"], &(wrapped + "globalThis.schema = null;"));
        serde_json::from_str(self.scripts.run_once(&script, "{}").await.ok()?.1.data.get()).ok()
    }

    async fn call(&mut self, argument: &str) -> Result<(), Failure> {
        let sem = self.scripts.call(&self.script, argument).await?;
        self.check_subject(&sem);
        Ok(())
    }

    fn check_subject(&mut self, sem: &Sem) {
        // A gateway keeps only so many, so a list that is full says nothing of what it lacks.
        let listed = Some(&self.about.subjects).filter(|listed| (1..About::MAX_SUBJECTS).contains(&listed.len()));
        let unlisted = sem.subject.as_ref().filter(|subject| listed.is_some_and(|listed| !listed.contains(subject)));
        if let Some(subject) = unlisted.filter(|subject| self.told.insert((*subject).clone())) {
            let what = format!("the definition gives the subject {subject:?}, which subjects does not list for menus");
            self.findings.push(Finding {
                severity: Severity::Warning,
                spot: self.source.first_of(&["subjects"]),
                what,
            });
        }
    }

    fn error(&mut self, spot: Spot, what: String) {
        self.findings.push(Finding { severity: Severity::Error, spot, what });
    }
}

fn with_index(index: i64) -> String {
    json!({"is_transposable": true, "index": index}).to_string()
}
