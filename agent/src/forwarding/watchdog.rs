//! A second process that stops the kernel from relaying while the agent is stalled, and clears up
//! after one that dies.
//!
//! Kernel routes forward whether or not the agent runs, and loop freedom allows them only a second
//! of that. A thread would not do: whatever stops the agent stops all of its threads.

use std::{
    ffi::CStr,
    io::{self, Read, Write},
    os::{fd::AsFd, unix::process::CommandExt},
    process::{Child, Command, Stdio},
    time::Duration,
};

use nix::{
    fcntl::{FcntlArg, OFlag, fcntl},
    poll::{PollFd, PollFlags, PollTimeout, poll},
    sys::{
        signal::{SigSet, Signal},
        timerfd::{ClockId, Expiration, TimerFd, TimerFlags, TimerSetTimeFlags},
    },
};
use odvr_common::process::block_on;
use odvr_routing::Instant;

use crate::linux::{self, Netlink};

/// A program that is started under this name is the watchdog. Its arguments are the interfaces.
const NAME: &CStr = c"odvr-watchdog";
/// Sent in place of a lease's end when the kernel has no route of ours.
const NO_LEASE: u64 = 0;
const EXIT_TIMEOUT: Duration = Duration::from_millis(500);

/// The agent's handle on the process, which ends when this is dropped or when the agent dies.
pub(super) struct Watchdog(Child);

impl Watchdog {
    pub(super) fn start(interfaces: &[String]) -> io::Result<Self> {
        // This path still works after an upgrade has replaced the file.
        let mut command = Command::new("/proc/self/exe");
        command.arg0(NAME.to_string_lossy().as_ref()).args(interfaces);
        // A group of its own, so that Ctrl-Z stops only the agent.
        let watchdog =
            Self(command.process_group(0).stdin(Stdio::piped()).stdout(Stdio::null()).spawn()?);
        if let Some(pipe) = &watchdog.0.stdin {
            fcntl(pipe, FcntlArg::F_SETFL(OFlag::O_NONBLOCK))?;
        }
        Ok(watchdog)
    }

    /// Lets the kernel relay until then, or with `None` for good. Fails if the watchdog is gone.
    pub(super) fn lease(&mut self, until: Option<Instant>) -> io::Result<()> {
        let pipe = self.0.stdin.as_mut().ok_or(io::ErrorKind::BrokenPipe)?;
        pipe.write_all(&until.map_or(NO_LEASE, Instant::as_micros).to_ne_bytes())
    }
}

impl Drop for Watchdog {
    fn drop(&mut self) {
        drop(self.0.stdin.take());
        let deadline = linux::now() + EXIT_TIMEOUT;
        while matches!(self.0.try_wait(), Ok(None)) && linux::now() < deadline {
            std::thread::sleep(Duration::from_millis(1));
        }
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

/// Runs the watchdog to its end, if this process was started as one.
pub(crate) fn run_if_called() -> Option<anyhow::Result<()>> {
    let mut arguments = std::env::args_os().map(|argument| argument.to_string_lossy().into_owned());
    (arguments.next()?.as_bytes() == NAME.to_bytes()).then(|| watch(&arguments.collect::<Vec<_>>()))
}

fn watch(interfaces: &[String]) -> anyhow::Result<()> {
    nix::sys::prctl::set_name(NAME)?;
    // A service manager signals both processes at once, and this one must outlast the routes.
    SigSet::from_iter([Signal::SIGTERM, Signal::SIGINT, Signal::SIGHUP, Signal::SIGABRT])
        .thread_block()?;
    let mut leases = std::fs::File::from(io::stdin().as_fd().try_clone_to_owned()?);
    let timer = TimerFd::new(ClockId::CLOCK_BOOTTIME, TimerFlags::empty())?;
    let (mut lease, mut relaying) = (NO_LEASE, true);
    loop {
        let valid = lease == NO_LEASE || linux::now().as_micros() < lease;
        if std::mem::replace(&mut relaying, valid) != valid {
            let _ = block_on(set_relaying(interfaces, valid));
        }
        // A time of zero disarms the timer.
        let wake = Duration::from_micros(if valid { lease } else { NO_LEASE });
        timer.set(Expiration::OneShot(wake.into()), TimerSetTimeFlags::TFD_TIMER_ABSTIME)?;

        let mut watched =
            [leases.as_fd(), timer.as_fd()].map(|fd| PollFd::new(fd, PollFlags::POLLIN));
        if poll(&mut watched, PollTimeout::NONE).is_ok() && watched[0].any() == Some(true) {
            let mut bytes = [0; 8];
            if leases.read_exact(&mut bytes).is_err() {
                break;
            }
            lease = u64::from_ne_bytes(bytes);
        }
    }
    // IPv4 routes go with the TUN device, unless the node's address is on another one too.
    block_on(async { Ok(Netlink::connect()?.remove_leftovers().await?) })?;
    if relaying { Ok(()) } else { block_on(set_relaying(interfaces, true)) }
}

/// Opens or shuts the kernel's way from the mesh interfaces to any other.
async fn set_relaying(interfaces: &[String], on: bool) -> anyhow::Result<()> {
    interfaces.iter().for_each(|interface| linux::set_forwarding(interface, on));
    let netlink = Netlink::connect()?;
    if on {
        netlink.unblock_ipv6().await;
    } else if netlink.block_ipv6(interfaces).await.is_err() {
        // A kernel without rules. The agent sets its routes again when their packets come to it.
        netlink.remove_leftovers().await?;
    }
    Ok(())
}
