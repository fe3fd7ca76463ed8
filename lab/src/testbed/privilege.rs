//! Getting the right to make namespaces, or saying what stands in the way.

use std::{
    fs, io,
    sync::atomic::{AtomicBool, Ordering},
};

use nix::sys::resource::{Resource, getrlimit, setrlimit};

use super::{Error, Result, error::Context, namespace::Namespace, sys::UserNamespace};

pub(super) const CAP_NET_ADMIN: u8 = 12;
pub(super) const CAP_NET_RAW: u8 = 13;
const CAP_SYS_ADMIN: u8 = 21;

/// A setting, the value with which it forbids user namespaces, and one with which it does not.
const SWITCHES: [(&str, &str, &str); 3] = [
    ("user.max_user_namespaces", "0", "10000"),
    ("kernel.unprivileged_userns_clone", "0", "1"),
    ("kernel.apparmor_restrict_unprivileged_userns", "1", "0"),
];

static MADE_USER_NAMESPACE: AtomicBool = AtomicBool::new(false);

/// What this system lacks for a testbed, and the cure.
#[derive(Debug, thiserror::Error)]
pub enum Missing {
    #[error(
        "{setting} keeps this user from making namespaces; run with sudo, or allow it with `sudo sysctl {setting}={cure}`"
    )]
    Setting { setting: &'static str, cure: &'static str },
    #[error(
        "this user may not make namespaces: {0}; run with sudo, or start the container with --privileged"
    )]
    Permission(io::Error),
    #[error(
        "the limit on network namespaces is reached; use fewer nodes, or raise user.max_net_namespaces with sysctl"
    )]
    NamespaceQuota,
    #[error(
        "/proc/sys is read-only, so the nodes cannot be set up; start the container with --privileged"
    )]
    WritableSysctls,
    #[error(
        "there is no TUN device at /dev/net/tun; run `sudo modprobe tun`, or start the container with --device /dev/net/tun"
    )]
    Tun,
    #[error(
        "this user may not open /dev/net/tun; run with sudo, or allow it with `sudo chmod 666 /dev/net/tun`"
    )]
    TunPermission,
    #[error("the kernel lacks {0}; load it with `sudo modprobe {0}`, or use a kernel that has it")]
    Module(&'static str),
    #[error("simulated radios need a guest; run this by lab/radio/run")]
    RadioGuest,
    #[error("the program {0} is not installed")]
    Program(String),
}

/// Makes sure that this process can run agents in a testbed, entering a user namespace if need be.
///
/// Call it before any thread starts. The process stays on the host's network.
pub fn gain_privileges() -> Result<()> {
    if !is_privileged() {
        UserNamespace::for_this_user().enter().map_err(explain_refusal)?;
        MADE_USER_NAMESPACE.store(true, Ordering::Relaxed);
    }
    check()
}

/// Whether [`gain_privileges`] had to enter a user namespace.
pub(crate) fn made_user_namespace() -> bool {
    MADE_USER_NAMESPACE.load(Ordering::Relaxed)
}

pub(super) fn is_privileged() -> bool {
    let wanted = 1 << CAP_NET_ADMIN | 1 << CAP_NET_RAW | 1 << CAP_SYS_ADMIN;
    let status = fs::read_to_string("/proc/self/status").unwrap_or_default();
    let held = status.lines().find_map(|line| line.strip_prefix("CapEff:"));
    let held = held.and_then(|hex| u64::from_str_radix(hex.trim(), 16).ok());
    held.is_some_and(|held| held & wanted == wanted)
}

/// Tries what a testbed needs, since capabilities alone do not show what a sandbox forbids.
pub(super) fn check() -> Result<()> {
    Namespace::new()?.set_sysctl("ipv4/ip_forward", "0")?;
    match fs::File::options().read(true).write(true).open("/dev/net/tun") {
        Ok(_) => Ok(()),
        Err(error) if error.kind() == io::ErrorKind::PermissionDenied => {
            Err(Missing::TunPermission.into())
        }
        Err(_) => Err(Missing::Tun.into()),
    }
}

/// Finds out why the system would not make a namespace.
pub(super) fn explain_refusal(cause: io::Error) -> Missing {
    let forbids = |setting: &str, value| {
        let path = format!("/proc/sys/{}", setting.replace('.', "/"));
        fs::read_to_string(path).is_ok_and(|now| now.trim() == value)
    };
    match SWITCHES.into_iter().find(|&(setting, value, _)| forbids(setting, value)) {
        Some((setting, _, cure)) => Missing::Setting { setting, cure },
        None => Missing::Permission(cause),
    }
}

/// Raises the limit on open files, which is often only 1,024.
pub fn allow_open_files(nodes: usize) -> Result<()> {
    // For each node: its namespace, a connection to a controller, and test traffic.
    let needed = 4 * nodes as u64 + 128;
    let (_, limit) = getrlimit(Resource::RLIMIT_NOFILE).context("read the open-file limit")?;
    if limit < needed {
        return Err(Error::OpenFiles { nodes, needed, limit });
    }
    setrlimit(Resource::RLIMIT_NOFILE, limit, limit).context("raise the open-file limit")
}
