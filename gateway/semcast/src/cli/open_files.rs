//! The process's limit on open files, which decides how many connections a server can take.

use nix::sys::resource::{Resource, getrlimit, setrlimit};
use semcast_io::net;
use tracing::warn;

const MAX_CONNECTIONS: u64 = net::MAX_CONNECTIONS as u64;
/// Descriptors that connections leave for the database, sources and fetches.
const RESERVED_FILES: u64 = 256;

/// Raises the limit on open files as far as it needs to and may.
pub fn connection_limit() -> usize {
    let wanted = MAX_CONNECTIONS + RESERVED_FILES;
    let (mut files, ceiling) = getrlimit(Resource::RLIMIT_NOFILE).unwrap_or((1024, 1024));
    if files < wanted && setrlimit(Resource::RLIMIT_NOFILE, wanted.min(ceiling), ceiling).is_ok() {
        files = wanted.min(ceiling);
    }
    let limit = files.saturating_sub(RESERVED_FILES).clamp(16, MAX_CONNECTIONS);
    if limit < MAX_CONNECTIONS {
        warn!(limit, "the system's limit on open files allows only this many connections");
    }
    limit as usize
}
