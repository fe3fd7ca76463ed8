//! One node's Linux host.

use std::{
    path::{Path, PathBuf},
    process::Command,
    sync::atomic::{AtomicUsize, Ordering},
    time::Duration,
};

use super::{Output, Process, Result, error::Context, namespace::Namespace};

pub(super) const RUN_TIMEOUT: Duration = Duration::from_secs(60);

/// A network namespace. It shares files and process ids with the real host.
pub struct Host {
    pub(super) node: usize,
    pub(super) namespace: Namespace,
    folder: PathBuf,
    programs_started: AtomicUsize,
}

impl Host {
    pub(super) fn new(node: usize, folder: &Path) -> Result<Self> {
        let namespace = Namespace::new()?;
        // IPv6 is then ready at once, and soon silent.
        namespace.set_sysctl_if_present("ipv6/conf/default/accept_dad", "0")?;
        namespace.set_sysctl_if_present("ipv6/conf/default/router_solicitations", "0")?;
        Ok(Self { node, namespace, folder: folder.into(), programs_started: AtomicUsize::new(0) })
    }

    /// Runs `work` on a thread in this host. A socket that it returns stays in the host.
    pub fn enter<T: Send>(&self, work: impl FnOnce() -> T + Send) -> Result<T> {
        self.namespace.enter(work)
    }

    /// Sets a sysctl. `key` is a path below `/proc/sys/net`, such as `ipv4/ip_forward`.
    pub fn set_sysctl(&self, key: &str, value: &str) -> Result<()> {
        self.namespace.set_sysctl(key, value)
    }

    pub fn sysctl(&self, key: &str) -> Result<String> {
        let value = self.enter(|| std::fs::read_to_string(Path::new("/proc/sys/net").join(key)))?;
        Ok(value.context(format!("read {key}"))?.trim().into())
    }

    /// Starts a program, which must stay in the foreground.
    pub fn spawn(&self, command: Command) -> Result<Process> {
        let program = Path::new(command.get_program()).file_name().unwrap_or_default().display();
        let serial = self.programs_started.fetch_add(1, Ordering::Relaxed);
        let stem = self.folder.join(format!("n{}.{serial}.{program}", self.node));
        let name = format!("{program} on node {}", self.node);
        Process::start(command, &self.namespace, name, &stem)
    }

    /// Runs a short program to its end.
    pub fn run(&self, command: Command) -> Result<Output> {
        self.spawn(command)?.wait(RUN_TIMEOUT)
    }
}
