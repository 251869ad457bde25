//! Takes from the worker every right that it does not need.

use nix::sys::resource::{Resource, setrlimit};

/// The whole worker's heap; the engine enforces the far lower limit of each script.
const DATA_LIMIT: u64 = 256 << 20;

/// Applies all that it can, and names the first thing that the system refused.
pub(super) fn enter() -> Result<(), String> {
    #[cfg(target_os = "linux")]
    // A gateway that is killed cannot stop a script that is stuck in a built-in.
    let _ = nix::sys::prctl::set_pdeathsig(nix::sys::signal::Signal::SIGKILL);
    let limits = [
        (Resource::RLIMIT_NOFILE, 0),
        (Resource::RLIMIT_FSIZE, 0),
        (Resource::RLIMIT_CORE, 0),
        (Resource::RLIMIT_DATA, DATA_LIMIT),
    ];
    let limited = limits.map(|(resource, limit)| {
        setrlimit(resource, limit as _, limit as _).map_err(|error| format!("{resource:?}: {error}"))
    });
    let filtered = filter_system_calls().map_err(|error| format!("system-call filter: {error}"));
    limited.into_iter().chain([filtered]).collect()
}

#[cfg(all(target_os = "linux", any(target_arch = "x86_64", target_arch = "aarch64")))]
fn filter_system_calls() -> Result<(), Box<dyn std::error::Error>> {
    use nix::libc;
    use seccompiler::{BpfProgram, SeccompAction, SeccompFilter};

    let allowed = [
        libc::SYS_read,
        libc::SYS_write,
        libc::SYS_writev,
        libc::SYS_brk,
        libc::SYS_mmap,
        libc::SYS_mremap,
        libc::SYS_munmap,
        libc::SYS_madvise,
        libc::SYS_clock_gettime,
        libc::SYS_gettimeofday,
        libc::SYS_getrandom,
        libc::SYS_futex,
        libc::SYS_sigaltstack,
        libc::SYS_rt_sigaction,
        libc::SYS_rt_sigprocmask,
        libc::SYS_rt_sigreturn,
        libc::SYS_restart_syscall,
        libc::SYS_exit,
        libc::SYS_exit_group,
    ];
    let rules = allowed.into_iter().map(|call| (call, Vec::new())).collect();
    let refuse = SeccompAction::Errno(libc::EPERM as u32);
    let filter = SeccompFilter::new(rules, refuse, SeccompAction::Allow, std::env::consts::ARCH.try_into()?)?;
    Ok(seccompiler::apply_filter(&BpfProgram::try_from(filter)?)?)
}

#[cfg(not(all(target_os = "linux", any(target_arch = "x86_64", target_arch = "aarch64"))))]
fn filter_system_calls() -> Result<(), &'static str> {
    Err("only built for Linux on x86-64 and ARM64")
}
