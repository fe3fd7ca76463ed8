//! What a child does between `fork` and `exec`: the testbed's only unsafe code.
//!
//! Another thread may hold the allocator's lock at the fork, so these steps only make system calls.
#![allow(unsafe_code)]

use std::{ffi::CStr, io, os::fd::OwnedFd, os::unix::process::CommandExt, process::Command};

use nix::{
    errno::Errno,
    fcntl::{OFlag, open},
    sched::{CloneFlags, setns, unshare},
    sys::{prctl::set_pdeathsig, signal::Signal, stat::Mode},
    unistd::{getegid, geteuid, getpid, getppid, setsid, write},
};

use super::privilege::{CAP_NET_ADMIN, CAP_NET_RAW};

/// Keeps the child from signals meant for our terminal or process group.
pub(super) fn in_own_session(command: &mut Command) {
    // SAFETY: one system call, and no allocation.
    unsafe { command.pre_exec(|| Ok(setsid().map(drop)?)) };
}

/// Has the kernel kill the child when the *thread* that spawns it ends.
pub(super) fn tied_to_spawner(command: &mut Command) {
    let parent = getpid();
    let tie = move || {
        set_pdeathsig(Signal::SIGKILL)?;
        // A parent that died before that call sent nothing.
        if getppid() == parent { Ok(()) } else { Err(Errno::ESRCH.into()) }
    };
    // SAFETY: two system calls, and an error made from a number, which does not allocate.
    unsafe { command.pre_exec(tie) };
}

pub(super) fn in_network_namespace(command: &mut Command, namespace: OwnedFd) {
    // SAFETY: one system call, on a descriptor that the closure owns.
    unsafe { command.pre_exec(move || Ok(setns(&namespace, CloneFlags::CLONE_NEWNET)?)) };
}

pub(super) fn in_user_namespace(command: &mut Command) {
    let namespace = UserNamespace::for_this_user();
    // SAFETY: `enter` only makes system calls, with text that was formatted before the fork.
    unsafe { command.pre_exec(move || namespace.enter()) };
}

/// Keeps the program from `CAP_NET_ADMIN` and `CAP_NET_RAW`, even if root runs it.
pub fn without_network_capabilities(command: &mut Command) {
    let give_up = |capability: libc::c_ulong| {
        // SAFETY: this request takes a number, and touches no memory.
        Errno::result(unsafe { libc::prctl(libc::PR_CAPBSET_DROP, capability) }).map(drop)
    };
    let give_up_both = move || Ok(give_up(CAP_NET_ADMIN.into()).and(give_up(CAP_NET_RAW.into()))?);
    // SAFETY: two system calls, and no allocation.
    unsafe { command.pre_exec(give_up_both) };
}

/// A user namespace, yet to be made, in which the present user is root.
pub(super) struct UserNamespace {
    uid_map: String,
    gid_map: String,
}

impl UserNamespace {
    pub(super) fn for_this_user() -> Self {
        Self { uid_map: format!("0 {} 1", geteuid()), gid_map: format!("0 {} 1", getegid()) }
    }

    /// Makes the namespace and enters it. The kernel refuses a process with more than one thread.
    pub(super) fn enter(&self) -> io::Result<()> {
        unshare(CloneFlags::CLONE_NEWUSER)?;
        write_file(c"/proc/self/setgroups", "deny")?;
        write_file(c"/proc/self/uid_map", &self.uid_map)?;
        write_file(c"/proc/self/gid_map", &self.gid_map)
    }
}

fn write_file(path: &CStr, text: &str) -> io::Result<()> {
    let file = open(path, OFlag::O_WRONLY | OFlag::O_CLOEXEC, Mode::empty())?;
    write(&file, text.as_bytes())?;
    Ok(())
}
