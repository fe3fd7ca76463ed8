//! The routing loop. It passes events to the router, and the router's actions to the parts that
//! carry them out.

use std::{sync::Arc, time::Duration};

use odvr_proto::names::host_label;
use odvr_routing::{
    Action, Address, Answer, Config, Destination, Event, Host, Instant, Link, Mac, Question, Router,
};
use tokio::sync::{mpsc, oneshot};

use super::{
    Command, InitialState, RoutingState, Stopped,
    handle::Notifications,
    state::{FrameDrops, activity},
    warnings::{RecentWarnings, conflict_warning},
};
use crate::{
    config::{Forwarding, Keys, NetworkSettings, Profile},
    forwarding::{BATCH, DataBytes, DropReason, Finding, Offload, Outcome, PacketDrops, RawPath},
    gateway::Gateways,
    host::{AuditReport, HostConfig, HostNeeds, HostSetup, HostThread, OnClash},
    linux::{
        self, DeviceKind, MAX_TUN_PACKET, TunDevice, TunPacket, packet_socket::ETHERNET_HEADER,
        tx_status::TxStatus,
    },
    medium::{FrameKind, Interfaces, SignallingSocket, StationNews, Stations},
    multicast::Multicast,
    store::snapshot::Labels,
    warning::Warning,
};

/// The receiver's and the sender's shares of the one second by which a frame may be delayed.
const MAX_RECEIVE_DELAY: Duration = Duration::from_millis(400);
const MAX_SEND_DELAY: Duration = Duration::from_millis(100);
/// A gateway's first check of its uplink takes a moment, which is no cause for a warning.
const UPLINK_GRACE: Duration = Duration::from_secs(1);
const ACTIVITY_NOTICE_GAP: Duration = Duration::from_secs(1);
/// The loop wakes this often even if nothing is due.
const MAX_SLEEP: Duration = Duration::from_secs(60);

pub(super) struct EventLoop {
    network: Arc<NetworkSettings>,
    name: String,
    started: std::time::Instant,
    router: Router<Vec<u8>>,
    // The host thread is dropped first, or it would make the TUN device again.
    host: HostThread,
    raw_path: RawPath,
    offload: Option<Offload>,
    gateways: Gateways,
    meter: DataBytes,
    interfaces: Interfaces,
    signalling: SignallingSocket,
    multicast: Multicast,
    multicast_frames: SignallingSocket,
    multicast_drops: PacketDrops,
    /// There are none until an interface is a radio.
    stations: Option<Stations>,
    frames_dropped: FrameDrops,
    host_warnings: Vec<Warning>,
    recent_warnings: RecentWarnings,
    /// Those who wait for the answer to a look-up.
    askers: Vec<(Question, oneshot::Sender<Answer>)>,
    notifications: Notifications,
    next_activity_notice: Instant,
}

impl EventLoop {
    /// Sets the host up, and waits for its first audit.
    pub(super) async fn start(
        network: Arc<NetworkSettings>,
        profile: Profile,
        InitialState { epoch, labels, proactive, yielded, is_new_host, sysctls }: InitialState,
        notifications: Notifications,
        on_clash: OnClash,
    ) -> anyhow::Result<Self> {
        let (plan, seed) = (&network.plan, getrandom::u64()?);
        let mut config =
            Config::new(Address(plan.primary_address()), profile.keys.signing.clone(), seed);
        (config.announced, config.ranges) = (plan.own[1..].to_vec(), plan.ranges.clone());
        (config.protocol, config.name) = (network.protocol, Some(profile.name.clone()));
        (config.epoch, config.yielded, config.knows_previous_hop) = (epoch, yielded, true);
        config.multicast_limit = network.groups.limit;

        let signalling = SignallingSocket::open(FrameKind::Routing)?;
        let (host, HostSetup { tun, multipath }) = HostThread::start(HostConfig {
            network: network.clone(),
            on_clash,
            left_over: sysctls,
            originals: notifications.original_sysctls.clone(),
        })
        .await?;
        config.snapshot = labels.and_then(|it| it.unless_stale(tun.index));
        let offload = (network.forwarding == Forwarding::Offload)
            .then(|| Offload::new(network.clone(), tun.index, multipath))
            // A kernel without netfilter still has the raw path, and the host thread warns of it.
            .filter(
                |it| !matches!(it, Err(it) if it.raw_os_error() == Some(libc::EPROTONOSUPPORT)),
            );
        let mut this = Self {
            name: profile.name.clone(),
            started: std::time::Instant::now(),
            // Made only now: an earlier agent may have been speaking until we got the TUN device.
            router: Router::new(config, linux::now()),
            offload: offload.transpose()?,
            host,
            raw_path: RawPath::new(network.clone(), tun.register()?)?,
            gateways: Gateways::new(network.clone()),
            meter: DataBytes::default(),
            interfaces: Interfaces::new(network.clone()),
            signalling,
            multicast: Multicast::new(network.clone())?,
            multicast_frames: SignallingSocket::open(FrameKind::Multicast)?,
            multicast_drops: PacketDrops::default(),
            stations: None,
            frames_dropped: FrameDrops::default(),
            host_warnings: Vec::new(),
            recent_warnings: RecentWarnings::default(),
            askers: Vec::new(),
            notifications,
            next_activity_notice: Instant::ZERO,
            network,
        };
        let report = this.host.next_report().await?;
        this.apply_audit(report).await?;
        this.set_profile(profile).await?;
        this.name_host(is_new_host).await?;
        this.set_proactive(proactive).await?;
        Ok(this)
    }

    /// Routes until a command comes that only the thread can carry out.
    pub(super) async fn run(
        &mut self,
        commands: &mut mpsc::Receiver<Command>,
    ) -> anyhow::Result<Command> {
        let mut buffer = vec![0; MAX_TUN_PACKET];
        loop {
            let wait = self.deadline().map_or(MAX_SLEEP, |deadline| deadline - linux::now());
            tokio::select! {
                ready = self.signalling.readable() => ready?,
                ready = self.raw_path.readable() => ready?,
                ready = self.multicast_frames.readable() => ready?,
                ready = self.multicast.readable() => ready?,
                () = tokio::time::sleep(wait) => {}
                report = self.host.next_report() => self.apply_audit(report?).await?,
                uplinks_changed = self.gateways.ready() => if uplinks_changed {
                    self.update_gateway().await?;
                    self.notify_state_changed();
                },
                Some((station, news)) = async { Some(self.stations.as_mut()?.next().await) } => self.note_station(station, news).await?,
                command = commands.recv() => match command.unwrap_or(Command::Stop) {
                    Command::GetState(answer) => drop(answer.send(self.state())),
                    Command::TakeUsage(answer) => drop(answer.send((self.router.take_demand(), self.router.take_charges()))),
                    Command::LookUp(question, answer) => {
                        self.askers.push((question.clone(), answer));
                        self.handle(Event::LookUp(question)).await?;
                    }
                    other => return Ok(other),
                },
            }
            // Frames first: an answer that is waiting must be seen before its timer gives up.
            self.receive_frames(&mut buffer).await?;
            self.tick_offload().await?;
            self.review_gateways();
            self.carry_multicast(&mut buffer).await?;
            self.forward_packets(&mut buffer).await?;
        }
    }

    pub(super) async fn stop(mut self) -> anyhow::Result<Stopped> {
        let labels = Labels::new(self.router.stop(), self.raw_path.tun().index);
        self.run_actions(linux::now()).await?;
        self.update_host_needs();
        self.host.stop()?;
        let (epoch, yielded) = (self.router.epoch(), self.router.yielded());
        Ok(Stopped { labels, epoch, yielded, network: self.network.clone() })
    }

    pub(super) fn network(&self) -> &NetworkSettings {
        &self.network
    }

    pub(super) async fn set_profile(&mut self, profile: Profile) -> anyhow::Result<()> {
        let Profile { name, keys: Keys { signing, accepted }, is_drained } = profile;
        if name != self.name {
            self.name.clone_from(&name);
            self.handle(Event::Name(name)).await?;
            self.name_host(true).await?;
        }
        self.handle(Event::Drain(is_drained)).await?;
        self.handle(Event::Keys { signing, accepted }).await
    }

    async fn name_host(&mut self, is_new: bool) -> anyhow::Result<()> {
        let addresses = self.network.plan.addresses.iter().map(|it| it.addr()).collect();
        let host = Host { name: host_label(&self.name), addresses };
        self.handle(Event::Host { host, is_new }).await
    }

    pub(super) async fn set_proactive(&mut self, own: Vec<Destination>) -> anyhow::Result<()> {
        self.handle(Event::Proactive(own)).await
    }

    fn deadline(&self) -> Option<Instant> {
        let offload = self.offload.as_ref().and_then(Offload::deadline);
        let all = [
            self.router.deadline(),
            offload,
            self.raw_path.deadline(),
            self.gateways.deadline(),
            self.multicast.deadline(),
        ];
        all.into_iter().flatten().min()
    }

    async fn receive_frames(&mut self, buffer: &mut [u8]) -> anyhow::Result<()> {
        while let Some(TxStatus { from, to: mac, acked, .. }) =
            self.signalling.receive_status(buffer)
        {
            if let Some(interface) = self.interfaces.interface_with(from) {
                self.handle(Event::TxStatus { link: Link { interface, mac }, acked }).await?;
            }
        }
        for _ in 0..BATCH {
            let Some(received) = self.signalling.receive(buffer) else { return Ok(()) };
            if received.waited > MAX_RECEIVE_DELAY {
                self.frames_dropped.late += 1;
            } else if let Some(interface) = self.interfaces.interface_of(received.device) {
                let from = Link { interface, mac: received.from };
                // Data on a tunnel names no next hop, so it could reach the wrong one of two.
                if self.interfaces.far_end(interface).is_some_and(|it| it != from) {
                    let name = self.interfaces.name(interface);
                    self.recent_warnings.shared_tunnel(linux::now(), name, interface);
                    continue;
                }
                let (broadcast, bytes) = (received.broadcast, received.frame);
                self.handle(Event::Frame { from, broadcast, bytes }).await?;
            }
        }
        tokio::task::yield_now().await;
        Ok(())
    }

    async fn carry_multicast(&mut self, buffer: &mut [u8]) -> anyhow::Result<()> {
        let mut count = 0;
        while let Some(received) =
            (count < BATCH).then(|| self.multicast_frames.receive(buffer)).flatten()
        {
            count += 1;
            if let Some(interface) = self.interfaces.interface_of(received.device) {
                let (from, broadcast) =
                    (Link { interface, mac: received.from }, received.broadcast);
                self.handle(Event::Frame { from, broadcast, bytes: received.frame }).await?;
            }
        }
        for (group, packet) in self.multicast.receive(linux::now(), buffer) {
            count += 1;
            self.handle(Event::Multicast { group, packet: &packet }).await?;
        }
        for _ in 0..BATCH {
            let Some(packet) = self.multicast.receive_unicast(buffer) else { break };
            self.forward(TunPacket(&TunPacket::bytes_of(packet)), None).await?;
        }
        if let Some(groups) = self.multicast.take_new_groups(linux::now()) {
            self.handle(Event::Groups(groups)).await?;
            self.notify_state_changed();
        }
        if count >= BATCH {
            // Lets the runtime see whether signalling has come.
            tokio::task::yield_now().await;
        }
        Ok(())
    }

    async fn note_station(
        &mut self,
        (device, mac): (u32, Mac),
        news: StationNews,
    ) -> anyhow::Result<()> {
        let Some(interface) = self.interfaces.interface_of(device) else { return Ok(()) };
        let link = Link { interface, mac };
        match news {
            StationNews::Failing => self.handle(Event::SendFailed(link)).await,
            StationNews::Reading(station) => self.handle(Event::Station(link, station)).await,
        }
    }

    async fn tick_offload(&mut self) -> anyhow::Result<()> {
        let now = self.run_timers().await?;
        let is_due = |offload: &&mut Offload| offload.deadline().is_some_and(|at| at <= now);
        let Some(offload) = self.offload.as_mut().filter(is_due) else { return Ok(()) };
        for event in offload.tick(now, &self.interfaces, &mut self.meter).await? {
            self.handle(event).await?;
        }
        Ok(())
    }

    fn review_gateways(&mut self) {
        let now = linux::now();
        if self.gateways.deadline().is_some_and(|at| at <= now)
            && self.gateways.review(now, &self.router.routes())
        {
            self.update_host_needs();
            self.notify_state_changed();
        }
    }

    async fn forward_packets(&mut self, buffer: &mut [u8]) -> anyhow::Result<()> {
        while let Some(event) = self.raw_path.take_undelivered(buffer, &self.interfaces) {
            self.handle(event).await?;
        }
        for queued in self.raw_path.take_retries(linux::now()) {
            self.forward(TunPacket(&queued.bytes), Some(queued.arrived)).await?;
        }
        let more = self.gateways.forward_batch(buffer) | self.forward_batch(buffer).await?;
        let now = self.run_timers().await?;
        if let Some(tunnel) = self.gateways.take_starved_tunnel() {
            self.recent_warnings.starved_tunnel(now, tunnel);
        }
        for link in self.raw_path.send_paced(now, &self.interfaces, &mut self.meter) {
            self.handle(Event::Probe(link)).await?;
        }
        self.raw_path.flush();
        // Only now, or the kernel's packets would overtake those that we hold.
        self.offload_busy_routes().await?;
        if more {
            // Lets the runtime see whether frames have come.
            tokio::task::yield_now().await;
        }
        Ok(())
    }

    /// Forwards a batch from the TUN device, and returns whether more packets may be waiting.
    async fn forward_batch(&mut self, buffer: &mut [u8]) -> anyhow::Result<bool> {
        for _ in 0..BATCH {
            let Some(bytes) = self.raw_path.tun().receive(buffer) else { return Ok(false) };
            self.forward(TunPacket(bytes), None).await?;
        }
        Ok(true)
    }

    async fn forward(
        &mut self,
        packet: TunPacket<'_>,
        queued_at: Option<Instant>,
    ) -> anyhow::Result<()> {
        // After a stall, routes that have lapsed go before any packet does.
        let now = self.run_timers().await?;
        match self.raw_path.forward(now, packet, queued_at, &self.interfaces, &mut self.meter) {
            Outcome::Done => {}
            Outcome::TellRouter(event) => self.handle(event).await?,
            Outcome::Rationed(source) => self.recent_warnings.scan(now, source),
        }
        Ok(())
    }

    async fn offload_busy_routes(&mut self) -> anyhow::Result<()> {
        while let Some(destination) = self.raw_path.pop_busy() {
            let now = self.run_timers().await?;
            if let Some(offload) = &mut self.offload
                && let Some(hops) = self.raw_path.hops_to_offload(destination)
            {
                offload.add(now, destination, &hops, &self.interfaces).await?;
            }
        }
        Ok(())
    }

    async fn apply_audit(&mut self, report: AuditReport) -> anyhow::Result<()> {
        if let Some(tun) = report.new_tun {
            self.offload.iter_mut().for_each(|offload| offload.set_tun(tun.index));
            self.raw_path.replace_tun(tun.register()?);
        }
        self.offload.iter_mut().for_each(|offload| offload.set_has_ruleset(report.has_ruleset));
        if let Some(socket) = report.station_socket {
            self.stations = Some(Stations::start(socket)?);
        }
        self.host_warnings = report.warnings;
        let events = self.interfaces.update(report.interfaces);
        self.raw_path.note_interfaces(&self.interfaces);
        let mut devices = self.interfaces.devices();
        devices.iter_mut().for_each(|it| it.bytes = [0; 2]);
        let is_new = |old: &mut Vec<_>| std::mem::replace(old, devices.clone()) != devices;
        self.notifications.devices.send_if_modified(is_new);
        self.signalling.listen_on(&devices)?;
        self.multicast_frames.listen_on(&devices)?;
        let new_device = report.new_multicast_device.map(TunDevice::register).transpose()?;
        self.multicast.set_ports(linux::now(), report.multicast_ports, new_device);
        self.raw_path.set_takes_segments(devices.iter().all(|it| it.kind != DeviceKind::Ppp));
        self.gateways.set_underlay(report.underlay);
        if report.routes_are_stale {
            self.park_kernel_routes().await?;
        }
        for event in events {
            self.handle(event).await?;
        }

        let before = (self.gateways.offer(), self.gateways.in_use());
        let new_tun = report.new_tunnel_device.map(TunDevice::register).transpose()?;
        self.gateways.set_tunnel(report.tunnel, new_tun);
        if before != (self.gateways.offer(), self.gateways.in_use()) {
            self.notify_state_changed();
        }
        self.update_gateway().await
    }

    /// Tells the host thread and the router what the node needs and offers as a gateway.
    async fn update_gateway(&mut self) -> anyhow::Result<()> {
        self.update_host_needs();
        if self.started.elapsed() > UPLINK_GRACE {
            self.gateways.warn_of_uplinks();
        }
        self.handle(Event::Gateway(self.gateways.offer())).await
    }

    fn update_host_needs(&mut self) {
        self.host.set_needs(HostNeeds {
            relaying: !self.raw_path.is_quarantined(),
            min_neighbor_mtu: self.interfaces.min_neighbor_mtu(),
            tunnel: self.gateways.tunnel_needs(),
            has_multicast_sender: self.multicast.has_own_sender(),
        });
    }

    async fn park_kernel_routes(&mut self) -> anyhow::Result<()> {
        match &mut self.offload {
            Some(offload) => offload.park_all().await,
            None => Ok(()),
        }
    }

    fn notify_state_changed(&self) {
        self.notifications.state_changed.send_replace(());
    }

    /// Runs the router's timers if any is due. Returns a time by which nothing is left undone.
    async fn run_timers(&mut self) -> anyhow::Result<Instant> {
        let now = linux::now();
        if self.router.deadline().is_some_and(|deadline| deadline <= now) {
            self.handle(Event::Timer).await?;
        }
        Ok(now)
    }

    async fn handle(&mut self, event: Event<'_, Vec<u8>>) -> anyhow::Result<()> {
        // Packets go by the routes that they were given, before any of those changes.
        self.raw_path.flush();
        let now = linux::now();
        let counters = self.router.counters();
        let (answers, work) = (counters.destination_answers, activity(counters));
        self.router.handle(now, event);
        if self.router.counters().destination_answers != answers {
            self.notifications.request_answered.send_replace(());
        }
        if activity(self.router.counters()) != work && self.next_activity_notice <= now {
            self.next_activity_notice = now + ACTIVITY_NOTICE_GAP;
            self.notifications.became_busy.send_replace(());
        }
        self.run_actions(now).await
    }

    /// Carries out, in order, the actions that the router decided on at `decided`.
    async fn run_actions(&mut self, decided: Instant) -> anyhow::Result<()> {
        while let Some(action) = self.router.poll() {
            let (interfaces, meter) = (&self.interfaces, &mut self.meter);
            match action {
                Action::SetRoute { destination, next_hops } => {
                    self.raw_path.set_route(destination, &next_hops);
                    self.gateways.note_route(destination);
                    if let Some(offload) = &mut self.offload {
                        let hops =
                            if self.raw_path.paces_any(&next_hops) { &[] } else { &*next_hops };
                        offload.update(decided, destination, hops, interfaces).await?;
                    }
                }
                Action::Send { interface, to, frame } => {
                    self.send_frame(decided, interface, to, &frame)
                }
                Action::SendMulticast { interface, to: mac, frame } => {
                    self.send_multicast(Link { interface, mac }, &frame)
                }
                Action::Deliver { origin, packet } => {
                    self.multicast.deliver(decided, origin, &packet)
                }
                Action::Release { destination, packets } => {
                    self.raw_path.release(destination, &packets, interfaces, meter)
                }
                Action::Refuse { reason, packets } => {
                    self.raw_path.refuse(linux::now(), reason, &packets)
                }
                Action::StartRelaying => {
                    self.raw_path.end_quarantine();
                    self.update_host_needs();
                    self.notify_state_changed();
                }
                Action::RelayFrom(link) => self.raw_path.relay_from(link),
                Action::LinkChanged { neighbor, up } => {
                    let interface = interfaces.name(neighbor.link.interface);
                    let state = if up { "up" } else { "down" };
                    tracing::info!("the link to {} on {interface} is {state}", neighbor.address);
                    self.interfaces.set_link(neighbor.link, up);
                    if up {
                        self.recent_warnings.link_came_up(neighbor.link);
                    }
                    self.update_host_needs();
                    self.notify_state_changed();
                }
                Action::SetMtu { link, mtu } => {
                    self.interfaces.set_neighbor_mtu(link, mtu);
                    self.update_host_needs();
                    self.park_kernel_routes().await?;
                }
                Action::RoundTrip { link, took } => {
                    match self.raw_path.note_round_trip(decided, link, took) {
                        Finding::Nothing => {}
                        Finding::DeepQueue => self.park_kernel_routes().await?,
                        Finding::SlowLink => self.recent_warnings.slow_link(
                            decided,
                            interfaces.name(link.interface),
                            link,
                        ),
                    }
                }
                Action::ReadStation(Link { interface, mac }) => {
                    if let Some((stations, device)) =
                        self.stations.as_ref().zip(interfaces.device(interface))
                    {
                        stations.read((device.index, mac));
                    }
                }
                Action::RoundTripTooLong { link, took } => {
                    let interface = interfaces.name(link.interface);
                    self.recent_warnings.long_link(decided, interface, link, took);
                }
                Action::SharedMac { link, addresses } => {
                    let interface = interfaces.name(link.interface);
                    self.recent_warnings.shared_mac(decided, interface, link, addresses);
                }
                Action::SetGateway { gateway, uplinks } => {
                    self.gateways.note_offer(gateway, uplinks)
                }
                Action::DormantRouteChanged(destination) => self.gateways.note_route(destination),
                Action::FrameDropped { from, reason } => {
                    let interface = interfaces.name(from.interface);
                    self.recent_warnings.frame_dropped(decided, interface, from, reason);
                }
                Action::OutOfRange(destination) => {
                    self.recent_warnings.out_of_range(decided, destination)
                }
                Action::Answer(question, answer) => {
                    let askers = self.askers.extract_if(.., |it| it.0 == question);
                    askers.for_each(|(_, asker)| drop(asker.send(answer.clone())));
                }
                Action::Conflict(conflict) => {
                    conflict_warning(&conflict).log();
                    self.notify_state_changed();
                }
                _ => {}
            }
        }
        Ok(())
    }

    fn send_frame(&mut self, decided: Instant, interface: u8, to: Mac, frame: &[u8]) {
        let Some(device) = self.interfaces.device(interface) else { return };
        if linux::now() - decided > MAX_SEND_DELAY {
            self.frames_dropped.late += 1;
        } else if self
            .signalling
            .send(device, self.network.plan.primary_address(), to, frame)
            .is_err()
        {
            self.frames_dropped.send_failed += 1;
        }
    }

    fn send_multicast(&mut self, to: Link, frame: &[u8]) {
        let Some(device) = self.interfaces.device(to.interface) else { return };
        let source = self.network.plan.primary_address();
        // A link whose queue has overflowed has no room to spare.
        if self.raw_path.paces(to) {
            self.multicast_drops.add(DropReason::Congested, 1);
        } else if self.multicast_frames.send(device, source, to.mac, frame).is_err() {
            self.multicast_drops.add(DropReason::SendFailed, 1);
        } else {
            self.meter.add(to, (ETHERNET_HEADER + frame.len()) as u64);
        }
    }

    fn state(&self) -> RoutingState {
        let (offload, conflicts) = (self.offload.as_ref(), self.router.conflicts());
        let warnings = (conflicts.iter().map(conflict_warning))
            .chain(self.host_warnings.iter().cloned())
            .chain(self.gateways.warnings())
            .chain(self.multicast.warnings())
            .chain(offload.into_iter().flat_map(Offload::warnings))
            .chain(self.recent_warnings.current(linux::now()));
        let drops = [
            self.raw_path.drops(),
            self.gateways.drops(),
            self.multicast.drops(),
            &self.multicast_drops,
        ];
        RoutingState {
            started: Some(self.started),
            offloaded: offload.map(Offload::destinations).unwrap_or_default(),
            uplinks: self.gateways.offer(),
            gateways: self.gateways.in_use(),
            packets_forwarded: self.raw_path.packets_forwarded(),
            data_bytes: self.meter.clone(),
            frames_dropped: self.frames_dropped,
            packets_dropped: drops.iter().flat_map(|it| it.counts()).collect(),
            unnamed_groups: drops.iter().flat_map(|it| it.unnamed_groups()).copied().collect(),
            warnings: warnings.collect(),
            ..RoutingState::of(&self.router, self.raw_path.is_quarantined())
        }
    }
}
