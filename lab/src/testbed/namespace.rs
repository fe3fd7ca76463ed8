//! A network namespace that only a descriptor keeps alive.

use std::{
    fs::{self, File},
    io,
    os::fd::{AsFd, BorrowedFd},
    panic, thread,
};

use nix::{
    errno::Errno,
    sched::{CloneFlags, setns, unshare},
};

use super::{Error, Missing, Result, error::Context, privilege};

pub(super) struct Namespace(File);

impl Namespace {
    pub(super) fn new() -> Result<Self> {
        on_spare_thread(|| {
            unshare(CloneFlags::CLONE_NEWNET).map_err(|errno| match errno {
                Errno::ENOSPC => Missing::NamespaceQuota,
                _ => privilege::explain_refusal(errno.into()),
            })?;
            File::open("/proc/thread-self/ns/net").map(Self).context("hold a network namespace")
        })
    }

    /// Runs `work` inside. Sockets that it opens belong to the namespace wherever they go next.
    pub(super) fn enter<T: Send>(&self, work: impl FnOnce() -> T + Send) -> Result<T> {
        on_spare_thread(|| {
            setns(&self.0, CloneFlags::CLONE_NEWNET).context("enter a network namespace")?;
            Ok(work())
        })
    }

    /// Sets a sysctl. `key` is a path below `/proc/sys/net`.
    pub(super) fn set_sysctl(&self, key: &str, value: &str) -> Result<()> {
        match self.enter(|| fs::write(format!("/proc/sys/net/{key}"), value))? {
            Err(error) if error.kind() == io::ErrorKind::ReadOnlyFilesystem => {
                Err(Missing::WritableSysctls.into())
            }
            written => written.context(format!("set net/{key} to {value}")),
        }
    }

    /// Turns off a feature that the kernel may not have in the first place.
    pub(super) fn set_sysctl_if_present(&self, key: &str, value: &str) -> Result<()> {
        match self.set_sysctl(key, value) {
            Err(Error::System { cause, .. }) if cause.kind() == io::ErrorKind::NotFound => Ok(()),
            other => other,
        }
    }
}

impl AsFd for Namespace {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

/// Runs `work` on a new thread. Without root, one that leaves the host's namespace cannot go back.
fn on_spare_thread<T: Send>(work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
    thread::scope(|scope| {
        let thread = thread::Builder::new().spawn_scoped(scope, work).context("start a thread")?;
        thread.join().unwrap_or_else(|payload| panic::resume_unwind(payload))
    })
}
