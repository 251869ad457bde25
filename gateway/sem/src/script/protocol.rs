//! What gateway and worker say to each other: one line of JSON each way.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};

use super::About;
use crate::{Failure, Sem};

#[derive(Debug, Serialize, Deserialize)]
pub(super) enum Request<'a> {
    Load {
        id: u128,
        source: Cow<'a, str>,
    },
    /// Apart from `Load`, since this work is ours and does not count against the script's time.
    CompileSchema {
        id: u128,
    },
    Call {
        id: u128,
        argument: Cow<'a, str>,
    },
    Unload {
        id: u128,
    },
}

#[derive(Debug, Serialize, Deserialize)]
pub(super) enum Reply {
    /// The first line. `weakness` names a confinement that this system refused.
    Ready {
        weakness: Option<String>,
    },
    Loaded(About),
    Converted(Sem),
    Done,
    NotLoaded,
    Failed(Failure),
}
