//! A scripted agent with a real link to a controller. It routes nothing.

use std::{net::Ipv4Addr, sync::Arc, time::Duration};

use anyhow::Context;
use fastrand::Rng;
use odvr_agent::stand_in::{Backoff, dial};
use odvr_proto::{
    token::JoinToken,
    v1::{agent_service_client::AgentServiceClient, session_response::Command, *},
};
use rcgen::{CertificateParams, KeyPair};
use tokio::{
    sync::{Notify, mpsc},
    time::{Instant, sleep, sleep_until},
};
use tokio_stream::wrappers::UnboundedReceiverStream;
use tonic::transport::Channel;

pub(crate) const REPORT_INTERVAL: Duration = Duration::from_secs(10);
/// The nodes stand in a ring, and hear this many on each side.
const REACH: usize = 4;
const ROUTES: usize = 20;
const KINDS: [&str; 7] = ["hello", "probe", "handshake", "request", "reply", "proactive", "error"];

pub(crate) struct Actor {
    number: usize,
    fleet_size: usize,
    token: JoinToken,
    key: KeyPair,
    certificate: Vec<u8>,
    desired: DesiredState,
    born: Instant,
    rng: Rng,
}

pub(crate) fn name(number: usize) -> String {
    format!("n{number}")
}

impl Actor {
    pub(crate) async fn enroll(
        number: usize,
        fleet_size: usize,
        token: JoinToken,
    ) -> anyhow::Result<Self> {
        let key = KeyPair::generate()?;
        let signing_request = CertificateParams::default().serialize_request(&key)?.der().to_vec();
        let request = EnrollRequest {
            secret: token.secret.into(),
            name: name(number),
            signing_request,
            wants: None,
        };
        let answer = AgentServiceClient::new(dial(&token, None).await?).enroll(request).await?;
        let (certificate, rng) = (answer.into_inner().certificate, Rng::with_seed(number as u64));
        let desired = DesiredState { revision: 0, mode: Mode::Auto.into() };
        Ok(Self { number, fleet_size, token, key, certificate, desired, born: Instant::now(), rng })
    }

    /// Stays connected, and comes back after a loss as a real agent does. Each time that `fail` is
    /// notified, it hangs up and is away for the `outage`.
    pub(crate) async fn run(mut self, fail: Arc<Notify>, outage: Duration) {
        let mut backoff = Backoff::default();
        loop {
            let pause = tokio::select! {
                _ = self.session(&mut backoff) => backoff.pause(),
                () = fail.notified() => outage,
            };
            sleep(pause).await;
        }
    }

    /// Makes one whole report, and hangs up.
    pub(crate) async fn report_once(mut self) -> anyhow::Result<()> {
        let mut client = self.client().await?;
        let report = SessionRequest { status: Some(self.status()), ..self.report() };
        let mut commands = client.session(tokio_stream::once(report)).await?.into_inner();
        while commands.message().await?.is_some() {}
        Ok(())
    }

    async fn client(&self) -> anyhow::Result<AgentServiceClient<Channel>> {
        Ok(AgentServiceClient::new(dial(&self.token, Some((&self.certificate, &self.key))).await?))
    }

    async fn session(&mut self, backoff: &mut Backoff) -> anyhow::Result<()> {
        let mut client = self.client().await?;
        let (reports, outgoing) = mpsc::unbounded_channel();
        reports.send(SessionRequest { status: Some(self.status()), ..self.report() })?;
        let mut commands =
            client.session(UnboundedReceiverStream::new(outgoing)).await?.into_inner();
        *backoff = Backoff::default();
        let mut due = Instant::now() + REPORT_INTERVAL.mul_f64(self.rng.f64());
        // While a dashboard is open: until when, and how often the controller wants reports.
        let mut watched = (Instant::now(), REPORT_INTERVAL);
        loop {
            tokio::select! {
                () = sleep_until(due) => {
                    reports.send(self.report())?;
                    due += if due < watched.0 { watched.1 } else { REPORT_INTERVAL };
                }
                message = commands.message() => match message?.context("it ended")?.command {
                    Some(Command::DesiredState(desired)) if ![0, self.desired.revision].contains(&desired.revision) => {
                        self.desired = desired;
                        reports.send(SessionRequest { status: Some(self.status()), ..SessionRequest::default() })?;
                    }
                    Some(Command::Watch(watch)) => {
                        let seconds = |count: u32| Duration::from_secs(count.max(1).into());
                        let interval = seconds(watch.interval_seconds).min(REPORT_INTERVAL);
                        watched = (Instant::now() + seconds(watch.seconds), interval);
                    }
                    _ => {}
                },
            }
        }
    }

    /// The address of the node so many places further round the ring.
    fn address(&self, places: usize) -> Ipv4Addr {
        Ipv4Addr::from_bits(0x0a4d_0001 + ((self.number + places) % self.fleet_size) as u32)
    }

    fn status(&self) -> NodeStatus {
        NodeStatus {
            name: name(self.number),
            addresses: vec![format!("{}/16", self.address(0))],
            interfaces: vec!["mesh0".into()],
            labels: [("site".into(), (self.number / 50).to_string())].into(),
            version: env!("CARGO_PKG_VERSION").into(),
            protocol: "odvr".into(),
            mode: self.desired.mode,
            desired_mode: self.desired.mode,
            applied_revision: self.desired.revision,
            ..NodeStatus::default()
        }
    }

    /// A report in which every neighbour and route has changed.
    fn report(&mut self) -> SessionRequest {
        let (uptime_seconds, mut rng) = (self.born.elapsed().as_secs(), self.rng.fork());
        let beside = (1..=REACH).flat_map(|places| [places, self.fleet_size - places]);
        let neighbors = beside.map(|places| self.address(places)).map(|address| Neighbor {
            address: address.to_string(),
            interface: "mesh0".into(),
            mac: format!("02:00:0a:4d:{:02x}:{:02x}", address.octets()[2], address.octets()[3]),
            up: true,
            cost: 1.0 + rng.f64(),
            receive_quality: rng.f64(),
            transmit_quality: rng.f64(),
            round_trip_milliseconds: Some(rng.u32(1..20)),
            rate_kilobits: Some(rng.u32(1000..100_000)),
            signal_dbm: Some(rng.i32(-90..-30)),
        });
        let neighbors: Vec<_> = neighbors.collect();
        let routes = (1..=ROUTES).map(|places| Route {
            destination: format!("{}/32", self.address(places)),
            next_hops: vec![neighbors[rng.usize(..neighbors.len())].address.clone()],
            distance: places as f64 + rng.f64(),
            mode: Mode::OnDemand.into(),
            ..Route::default()
        });
        let routes: Vec<_> = routes.collect();
        let demand = routes
            .iter()
            .take(2)
            .map(|it| Demand { destination: it.destination.clone(), ..Demand::default() });
        let counters = Counters {
            signalling_frames_sent: uptime_seconds,
            signalling_bytes_sent: uptime_seconds * 10 * KINDS.len() as u64,
            signalling_bytes_by_kind: KINDS.map(|kind| (kind.into(), uptime_seconds * 10)).into(),
            frames_dropped: [("replayed".into(), uptime_seconds / 100)].into(),
            packets_dropped: [("no_route".into(), uptime_seconds / 100)].into(),
            ..Counters::default()
        };
        SessionRequest {
            counters: Some(counters),
            uptime_seconds,
            demand: demand.collect(),
            neighbors,
            routes,
            ..SessionRequest::default()
        }
    }
}
