//! A warm conversion: parse the message, and call its definition in the worker process.

use std::path::Path;
use std::time::Instant;

use anyhow::{bail, ensure};
use semcast_sem::Em;
use semcast_sem::script::{Launch, Script, Scripts};

use crate::{DEFINITION, GOAL, percentile};

const CALLS: usize = 20_000;

pub async fn run(binary: &Path) -> anyhow::Result<()> {
    let scripts = Scripts::new(Launch { program: binary.into(), argument: "script-worker".into() });
    let (script, mut times) = (Script::new(&[], DEFINITION), Vec::new());
    scripts.load(&script).await?;
    for _ in 0..CALLS {
        let start = Instant::now();
        let Em::Internal { argument, .. } = Em::parse(GOAL.as_bytes())? else { bail!("the message is not internal") };
        let sem = scripts.call(&script, &argument).await?;
        times.push(start.elapsed());
        ensure!(sem.subject.as_deref() == Some("goal"));
    }
    println!("warm conversion: median {:.1?}, 99% {:.1?}", percentile(&mut times, 50), percentile(&mut times, 99));
    Ok(())
}
