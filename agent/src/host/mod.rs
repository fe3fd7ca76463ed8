//! The host thread, which keeps devices, addresses, routes and sysctls as the node needs them.
//!
//! An audit lists the host's devices, and puts right whatever is missing or has been changed. One
//! runs at each netlink event that may matter, when the routing thread's [`HostNeeds`] change, and
//! every five seconds. Dumps and sysctls can wait long for the kernel, which is why the routing
//! thread leaves them to this one, and only receives an [`AuditReport`] after each audit.

mod auditor;
mod lan;
mod multicast;
mod overlap;
mod policy;
mod survey;
mod tunnel;

use std::{os::fd::OwnedFd, sync::Arc, thread::JoinHandle, time::Duration};

use anyhow::{Context, anyhow};
use auditor::Auditor;
use tokio::sync::{mpsc, oneshot, watch};

use crate::{
    config::NetworkSettings,
    gateway::{TunnelNeeds, Underlay},
    ip::Family,
    linux::{Netlink, OriginalSysctls, TunDevice},
    medium::Interface,
    multicast::PortSite,
    warning::Warning,
};

/// Not every change to the host sends an event: a sysctl's does not.
const AUDIT_INTERVAL: Duration = Duration::from_secs(5);

/// What a start does about a clash between the settings and the host.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum OnClash {
    /// The start fails. This is for settings that have not run yet.
    Fail,
    /// The node warns. This is for a return to settings that ran, when there is nothing else to try.
    Warn,
}

/// What the host thread is started with.
pub(crate) struct HostConfig {
    pub(crate) network: Arc<NetworkSettings>,
    pub(crate) on_clash: OnClash,
    /// The host's own sysctl values, from a run that could not put them back.
    pub(crate) left_over: OriginalSysctls,
    /// Where the thread publishes the host's own values of the sysctls that it changes.
    pub(crate) originals: watch::Sender<OriginalSysctls>,
}

/// What the routing thread needs of the host, beyond the settings.
#[derive(Clone, Default, PartialEq)]
pub(crate) struct HostNeeds {
    /// Whether the quarantine is over.
    pub(crate) relaying: bool,
    pub(crate) min_neighbor_mtu: Option<u32>,
    pub(crate) tunnel: Option<TunnelNeeds>,
    /// Whether a program on this host has sent multicast into the mesh.
    pub(crate) has_multicast_sender: bool,
}

/// What the host thread sets up before its first audit.
pub(crate) struct HostSetup {
    pub(crate) tun: TunDevice,
    /// The families for which the kernel takes several next hops.
    pub(crate) multipath: Vec<Family>,
}

/// What an audit found, and what it made for the routing thread.
#[derive(Default)]
pub(crate) struct AuditReport {
    /// For each interface in the settings, what it is if it can be used.
    pub(crate) interfaces: Vec<Option<Interface>>,
    pub(crate) underlay: Underlay,
    /// Whether an MTU or an address has changed under the routes in the kernel.
    pub(crate) routes_are_stale: bool,
    /// Whether the kernel has the table of nftables that offloaded routes need.
    pub(crate) has_ruleset: bool,
    /// The TUN device, if it was deleted and has been made again.
    pub(crate) new_tun: Option<TunDevice>,
    /// The needs for which the gateway tunnel is set up, if it has a device.
    pub(crate) tunnel: Option<TunnelNeeds>,
    pub(crate) new_tunnel_device: Option<TunDevice>,
    /// Where multicast may be sent and heard, if the node carries any.
    pub(crate) multicast_ports: Vec<PortSite>,
    pub(crate) new_multicast_device: Option<TunDevice>,
    /// A socket for Wi-Fi station events, in the first report after the host has one to give.
    pub(crate) station_socket: Option<OwnedFd>,
    /// What could not be put right. The next audit tries again.
    pub(crate) warnings: Vec<Warning>,
}

/// The routing thread's handle on the host thread. Dropping it puts the host back as it was.
pub(crate) struct HostThread {
    needs: watch::Sender<HostNeeds>,
    reports: mpsc::Receiver<AuditReport>,
    thread: Option<JoinHandle<anyhow::Result<()>>>,
}

impl HostThread {
    /// Starts the thread, and waits until it has made the TUN device.
    pub(crate) async fn start(config: HostConfig) -> anyhow::Result<(Self, HostSetup)> {
        let (needs, needs_receiver) = watch::channel(HostNeeds::default());
        let ((report_sender, reports), (setup_sender, setup)) =
            (mpsc::channel(1), oneshot::channel());
        let thread = std::thread::Builder::new().name("host".into()).spawn(move || {
            let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
            runtime.block_on(run(config, needs_receiver, setup_sender, report_sender))
        })?;
        let mut host = Self { needs, reports, thread: Some(thread) };
        match setup.await {
            Ok(setup) => Ok((host, setup)),
            Err(_) => Err(host.failure()),
        }
    }

    /// Starts an audit, if the needs differ from the last ones.
    pub(crate) fn set_needs(&self, new: HostNeeds) {
        self.needs.send_if_modified(|old| std::mem::replace(old, new) != *old);
    }

    /// Waits for the next report. Fails if the thread has ended.
    pub(crate) async fn next_report(&mut self) -> anyhow::Result<AuditReport> {
        self.reports.recv().await.ok_or_else(|| self.failure())
    }

    /// Ends the thread, and waits until it has removed our routes and restored the sysctls.
    pub(crate) fn stop(&mut self) -> anyhow::Result<()> {
        self.reports.close();
        let Some(thread) = self.thread.take() else { return Ok(()) };
        thread.join().map_err(|_| anyhow!("the host thread panicked"))?
    }

    fn failure(&mut self) -> anyhow::Error {
        self.stop().err().unwrap_or_else(|| anyhow!("the host thread has ended"))
    }
}

impl Drop for HostThread {
    fn drop(&mut self) {
        // The agent is already failing, for a reason that matters more.
        let _ = self.stop();
    }
}

async fn run(
    config: HostConfig,
    mut needs: watch::Receiver<HostNeeds>,
    setup_sender: oneshot::Sender<HostSetup>,
    reports: mpsc::Sender<AuditReport>,
) -> anyhow::Result<()> {
    let changes = Netlink::watch().context("cannot listen to netlink")?;
    let (mut auditor, setup) = Auditor::set_up(config).await?;
    drop(setup_sender.send(setup));
    // Room comes first, so that a report never ages while it waits to be sent.
    while let Ok(slot) = reports.reserve().await {
        let current = needs.borrow_and_update().clone();
        slot.send(auditor.audit(&current).await?);
        tokio::select! {
            () = reports.closed() => break,
            () = changes.notified() => {}
            Ok(()) = needs.changed() => {}
            () = tokio::time::sleep(AUDIT_INTERVAL) => {}
        }
    }
    let last = needs.borrow().clone();
    auditor.clean_up(&last).await
}
