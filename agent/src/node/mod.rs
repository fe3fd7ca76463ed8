//! The routing loop: the router's host on Linux. Signalling, timers and data share one thread, so
//! a route has always changed before the frame that tells of it leaves.

mod admission;
mod forward;
mod gateway;
mod handle;
mod host;
mod lobby;
mod offload;
mod packet;
mod thread;
mod warnings;

use std::{collections::BTreeSet, sync::Arc, time::Duration};

use admission::Admission;
use forward::Table;
use gateway::Gateways;
pub(crate) use gateway::offers;
pub use handle::Carried;
pub(crate) use handle::{Command, NodeHandle, View};
use handle::{HostCounters, Signals};
use host::{Host, Start};
use lobby::Lobby;
use odvr_routing::{
    Action, Config, Destination, Epoch, Event, FrameDrop, Instant, Link, Mac, Router, Snapshot,
};
use offload::Offload;
pub(crate) use packet::Packet;
pub(crate) use thread::{Memory, NodeThread};
use tokio::sync::mpsc;
use warnings::Warnings;
pub(crate) use warnings::{STRANGER, describe_stranger};

use crate::{
    kernel::{self, DataSocket, LARGEST_PARCEL, Originals, SignalSocket},
    settings::{Forwarding, Keys, Network},
};

/// Our share, at each end, of the protocol's one second of frame delay.
const LONGEST_WAIT_IN: Duration = Duration::from_millis(400);
const LONGEST_WAIT_OUT: Duration = Duration::from_millis(100);
/// Frames or packets in one turn, so that neither starves the other.
const BATCH: usize = 64;

/// Not every change to the host sends an event: a sysctl's does not.
const AUDIT_INTERVAL: Duration = Duration::from_secs(5);

struct Node {
    network: Arc<Network>,
    started: std::time::Instant,
    router: Router<Vec<u8>>,
    /// Before the host, so that the watchdog is gone when the sysctls are put back.
    offload: Option<Offload>,
    host: Host,
    signalling: SignalSocket,
    data: DataSocket,
    table: Table,
    admission: Admission,
    lobby: Lobby,
    gateways: Gateways,
    next_audit: Instant,
    /// Destinations that the raw path has carried in this turn.
    busy: BTreeSet<Destination>,
    counters: HostCounters,
    warnings: Warnings,
    signals: Signals,
}

impl Node {
    async fn new(
        network: Arc<Network>,
        config: Config,
        sysctls: Originals,
        signals: Signals,
        start: Start,
    ) -> anyhow::Result<Self> {
        let host = Host::set_up(network.clone(), sysctls, start).await?;
        let mut node = Self {
            offload: (network.forwarding == Forwarding::Offload)
                .then(|| Offload::new(network.clone())),
            busy: BTreeSet::new(),
            admission: Admission::new(),
            lobby: Lobby::default(),
            gateways: Gateways::new(network.clone()),
            next_audit: Instant::ZERO,
            network,
            started: std::time::Instant::now(),
            // Made only now: an earlier agent may have been speaking until we got the TUN device.
            router: Router::new(config, kernel::now()),
            host,
            signalling: SignalSocket::open()?,
            data: DataSocket::open()?,
            table: Table::default(),
            counters: HostCounters::default(),
            warnings: Warnings::default(),
            signals,
        };
        node.follow_host().await?;
        Ok(node)
    }

    /// Routes until a command comes that only the thread can carry out.
    async fn run(&mut self, commands: &mut mpsc::Receiver<Command>) -> anyhow::Result<Command> {
        let mut buffer = vec![0; LARGEST_PARCEL];
        loop {
            let wait = self.deadline() - kernel::now();
            tokio::select! {
                ready = self.signalling.readable() => ready?,
                ready = self.host.tun.readable() => ready?,
                () = tokio::time::sleep(wait) => {}
                () = self.host.changes.notified() => self.follow_host().await?,
                changed = self.gateways.ready() => if changed {
                    self.follow_host().await?;
                    self.signals.news.send_replace(());
                },
                (device, mac) = self.host.stations.next() => if let Some(interface) = self.host.interface_of(device) {
                    self.handle(Event::SendFailed(Link { interface, mac })).await?;
                },
                command = commands.recv() => match command.unwrap_or(Command::Stop) {
                    Command::View(answer) => drop(answer.send(self.view())),
                    Command::Demand(answer) => drop(answer.send(self.router.take_demand())),
                    other => return Ok(other),
                },
            }
            // Frames first: an answer that is waiting must be seen before its timer gives up.
            self.receive_frames(&mut buffer).await?;
            self.look_at_kernel_traffic().await?;
            self.do_chores().await?;
            self.forward_packets(&mut buffer).await?;
        }
    }

    async fn stop(mut self) -> anyhow::Result<(Snapshot, Epoch, Arc<Network>)> {
        let snapshot = self.router.stop();
        self.carry_out(kernel::now()).await?;
        self.host.netlink.remove_leftovers().await?;
        Ok((snapshot, self.router.epoch(), self.network.clone()))
    }

    fn deadline(&self) -> Instant {
        let offload = self.offload.as_ref().and_then(Offload::deadline);
        let others =
            [self.router.deadline(), offload, self.lobby.deadline(), self.gateways.deadline()];
        others.into_iter().flatten().fold(self.next_audit, Instant::min)
    }

    async fn set_keys(&mut self, Keys { signing, accepted }: Keys) -> anyhow::Result<()> {
        self.handle(Event::Keys { signing, accepted }).await
    }

    async fn do_chores(&mut self) -> anyhow::Result<()> {
        let now = kernel::now();
        if self.gateways.deadline().is_some_and(|at| at <= now)
            && self.gateways.review(now, &self.router)
        {
            self.gateways.reconcile(&mut self.host).await;
            self.signals.news.send_replace(());
        }
        if self.next_audit <= now {
            self.follow_host().await?;
        }
        Ok(())
    }

    async fn receive_frames(&mut self, buffer: &mut [u8]) -> anyhow::Result<()> {
        for _ in 0..BATCH {
            let Some(received) = self.signalling.receive(buffer) else { return Ok(()) };
            if received.waited > LONGEST_WAIT_IN {
                self.counters.drop_frame(FrameDrop::Late.name());
            } else if let Some(interface) = self.host.interface_of(received.device) {
                let from = Link { interface, mac: received.from };
                self.handle(Event::Frame {
                    from,
                    broadcast: received.broadcast,
                    bytes: received.frame,
                })
                .await?;
            }
        }
        tokio::task::yield_now().await;
        Ok(())
    }

    async fn look_at_kernel_traffic(&mut self) -> anyhow::Result<()> {
        let now = self.catch_up().await?;
        let is_due = |offload: &&mut Offload| offload.deadline().is_some_and(|at| at <= now);
        let Some(offload) = self.offload.as_mut().filter(is_due) else { return Ok(()) };
        for event in offload.look(&self.host, now, &mut self.counters.carried).await? {
            self.handle(event).await?;
        }
        Ok(())
    }

    /// Acts on whatever is due. Returns a time by which nothing is left undone.
    async fn catch_up(&mut self) -> anyhow::Result<Instant> {
        let now = kernel::now();
        if self.router.deadline().is_some_and(|deadline| deadline <= now) {
            self.handle(Event::Timer).await?;
        }
        Ok(now)
    }

    async fn follow_host(&mut self) -> anyhow::Result<()> {
        // After a stall the watchdog has turned forwarding off, and for a reason.
        self.look_at_kernel_traffic().await?;
        self.next_audit = kernel::now() + AUDIT_INTERVAL;
        let events = self.host.reconcile().await?;
        self.signalling.listen_on(&self.host.device_indexes())?;
        self.gateways.reconcile(&mut self.host).await;
        self.publish_sysctls();
        if let Some(offload) = self.offload.as_mut().filter(|_| self.host.take_doubt()) {
            offload.park_all(&self.host).await?;
        }
        for event in events {
            self.handle(event).await?;
        }
        // The first check takes a moment, and is no cause for a warning.
        if self.started.elapsed() > Duration::from_secs(1) {
            self.gateways.check_uplinks();
        }
        self.handle(Event::Gateway(self.gateways.uplinks())).await
    }

    fn publish_sysctls(&self) {
        let originals = self.host.sysctls.originals();
        if *self.signals.sysctl_originals.borrow() != *originals {
            self.signals.sysctl_originals.send_replace(originals.clone());
        }
    }

    async fn handle(&mut self, event: Event<'_, Vec<u8>>) -> anyhow::Result<()> {
        // Packets go by the routes that they were given, before any of those changes.
        self.flush_packets();
        let now = kernel::now();
        let answers = self.router.counters().destination_answers;
        self.router.handle(now, event);
        if self.router.counters().destination_answers != answers {
            self.signals.sought.send_replace(());
        }
        self.carry_out(now).await
    }

    async fn carry_out(&mut self, decided: Instant) -> anyhow::Result<()> {
        while let Some(action) = self.router.poll() {
            match action {
                Action::SetRoute { destination, next_hops } => {
                    self.table.set(destination, &next_hops);
                    self.gateways.note_route(destination);
                    if !next_hops.is_empty() && self.admission.found(destination) {
                        self.lobby.call_early();
                    }
                    if let Some(offload) = &mut self.offload {
                        offload.follow(&self.host, decided, destination, &next_hops).await?;
                    }
                }
                Action::Send { interface, to, frame } => {
                    self.send_frame(decided, interface, to, &frame)
                }
                Action::Release { destination, packets } => self.release(destination, &packets),
                Action::Refuse { reason, packets } => self.refuse(reason, &packets),
                Action::StartRelaying => {
                    self.host.start_relaying();
                    self.lobby.call_early();
                    self.publish_sysctls();
                    self.signals.news.send_replace(());
                }
                Action::LinkChanged { neighbor, up } => {
                    self.host.note_link(neighbor.link, up);
                    let interface = &self.network.interfaces[usize::from(neighbor.link.interface)];
                    let state = if up { "up" } else { "down" };
                    tracing::info!("the link to {} on {interface} is {state}", neighbor.address);
                    self.signals.news.send_replace(());
                }
                Action::FrameDropped { from, reason } => {
                    let interface = &self.network.interfaces[usize::from(from.interface)];
                    self.warnings.frame_dropped(decided, interface, from, reason);
                }
                Action::SetMtu { link, mtu } => self.host.note_mtu(link, mtu),
                Action::SetGateway { gateway, uplinks } => {
                    self.gateways.note_offer(gateway, uplinks)
                }
                Action::OutOfRange(destination) => self.warnings.out_of_range(decided, destination),
                Action::Conflict(conflict) => {
                    tracing::warn!("{}", warnings::describe(&conflict));
                    self.signals.news.send_replace(());
                }
                _ => {}
            }
        }
        Ok(())
    }

    fn send_frame(&mut self, decided: Instant, interface: u8, to: Mac, frame: &[u8]) {
        let Some(device) = self.host.device(interface) else { return };
        if kernel::now() - decided > LONGEST_WAIT_OUT {
            self.counters.drop_frame(FrameDrop::Late.name());
        } else if self.signalling.send(device, to, frame).is_err() {
            self.counters.drop_frame("send_failed");
        }
    }

    fn view(&self) -> View {
        let offload = self.offload.as_ref();
        let conflicts = self.router.conflicts();
        let problems = (conflicts.iter().map(warnings::describe))
            .chain(self.host.problems())
            .chain(self.gateways.problems())
            .chain(offload.into_iter().flat_map(Offload::problems));
        View {
            started: Some(self.started),
            uplinks: self.gateways.uplinks(),
            gateways: self.gateways.in_use(),
            offloaded: offload.map(Offload::destinations).unwrap_or_default(),
            host_counters: self.counters.clone(),
            warnings: problems.chain(self.warnings.current(kernel::now())).collect(),
            ..View::of(&self.router, !self.host.is_relaying())
        }
    }
}
