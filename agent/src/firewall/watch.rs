//! Keeps an agent's warnings about the firewall up to date. The rules are listed again only when
//! they may have changed, and on a thread of their own, since that runs other programs.

use std::{
    os::fd::{AsRawFd, OwnedFd},
    sync::Arc,
    thread::JoinHandle,
    time::{Duration, Instant},
};

use nix::{
    errno::Errno,
    sys::socket::{
        AddressFamily, MsgFlags, NetlinkAddr, SockFlag, SockProtocol, SockType, bind, recv, socket,
    },
};

use super::{Detail, Launcher, Site, list, listing::legacy_programs, obstacles};
use crate::warning::{Warning, WarningKind};

/// Nothing tells of a change to legacy rules.
const LEGACY_INTERVAL: Duration = Duration::from_secs(60);
const MAX_WARNINGS: usize = 4;

pub(crate) struct FirewallWatch {
    /// Hears of each change to nftables, if the kernel has that.
    changes: Option<OwnedFd>,
    /// What the last check was of, and when it began.
    checked: Option<(Site, Instant)>,
    running: Option<JoinHandle<Vec<Warning>>>,
    launcher: Arc<Launcher>,
    warnings: Vec<Warning>,
}

impl FirewallWatch {
    pub(crate) fn new() -> Self {
        Self {
            changes: subscribe().ok(),
            checked: None,
            running: None,
            launcher: Arc::default(),
            warnings: Vec::new(),
        }
    }

    /// The warnings of the last check that has ended. It begins another if one is due.
    pub(crate) fn warnings(&mut self, site: Site) -> Vec<Warning> {
        if let Some(check) = self.running.take_if(|it| it.is_finished()) {
            self.warnings = check.join().unwrap_or_default();
        }
        if self.running.is_none() && self.is_due(&site) {
            self.checked = Some((site.clone(), Instant::now()));
            let launcher = self.launcher.clone();
            self.running = std::thread::Builder::new().spawn(move || check(&launcher, &site)).ok();
        }
        self.warnings.clone()
    }

    fn is_due(&self, site: &Site) -> bool {
        let hear = |it: &OwnedFd| match recv(it.as_raw_fd(), &mut [0], MsgFlags::MSG_DONTWAIT) {
            Ok(_) | Err(Errno::ENOBUFS) => Some(()),
            Err(_) => None,
        };
        let heard = std::iter::from_fn(|| hear(self.changes.as_ref()?)).count();
        let is_stale =
            |at: &Instant| at.elapsed() >= LEGACY_INTERVAL && legacy_programs().count() > 0;
        heard > 0 || self.checked.as_ref().is_none_or(|(old, at)| old != site || is_stale(at))
    }
}

impl Drop for FirewallWatch {
    fn drop(&mut self) {
        self.launcher.close();
    }
}

fn subscribe() -> nix::Result<OwnedFd> {
    let protocol = SockProtocol::NetlinkNetFilter;
    let socket = socket(AddressFamily::Netlink, SockType::Raw, SockFlag::SOCK_CLOEXEC, protocol)?;
    bind(socket.as_raw_fd(), &NetlinkAddr::new(0, 1 << (libc::NFNLGRP_NFTABLES - 1)))?;
    Ok(socket)
}

fn check(launcher: &Launcher, site: &Site) -> Vec<Warning> {
    let (chains, _) = list(launcher, Detail::Terse);
    let certain = obstacles(&chains, site).into_iter().filter(|it| it.is_certain);
    let texts = certain.map(|it| {
        format!("{}; {}; `odvr doctor` has commands for now", it.cause(), it.lasting_cure())
    });
    texts.take(MAX_WARNINGS).map(|text| Warning::new(WarningKind::FirewallBlocks, text)).collect()
}
