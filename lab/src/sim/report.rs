//! The figures of one run. The field names are those of `odvr sim --json`.

use std::{collections::BTreeMap, ops::AddAssign};

use odvr_routing::{Counters, Kind, Protocol};
use serde::Serialize;

use super::{GroupReport, Simulation, World, simulation::Signalling};

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Report {
    pub protocol: &'static str,
    /// The mechanism that was turned off, if one was.
    pub without: Option<&'static str>,
    pub mode: String,
    pub seed: u64,
    pub seconds: u64,
    pub nodes: usize,
    pub flows: usize,
    pub sent: u64,
    pub delivered: u64,
    /// The share of packets delivered. Like each ratio, it is absent if there is nothing to divide by.
    pub delivery: Option<f64>,
    /// The expected delivery on paths of least ETX with the same radio.
    pub oracle_delivery: Option<f64>,
    pub delay_median_ms: Option<f64>,
    pub delay_p99_ms: Option<f64>,
    /// The mean ETX of the paths taken, as a multiple of the least.
    pub stretch: Option<f64>,
    /// Lost packets, by reason.
    pub lost: BTreeMap<&'static str, u64>,
    /// Route changes that left a cycle, and multicast packets that circled or came twice.
    pub loops: u64,
    pub first_loop: Option<String>,
    /// Bytes of signalling, Ethernet headers included.
    pub signalling_bytes: u64,
    pub signalling_frames: u64,
    pub signalling_bytes_by_kind: BTreeMap<&'static str, u64>,
    #[serde(flatten)]
    pub effort: Effort,
    pub liveness: Liveness,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub multicast: Option<GroupReport>,
}

/// What finding routes took, over all nodes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub struct Effort {
    pub discoveries: u64,
    pub repairs: u64,
    /// Requests that their origins broadcast, however far they went.
    pub floods: u64,
    /// Frames that began with a request, relayed ones included.
    pub request_frames: u64,
    /// Answers that the destination itself gave.
    pub destination_answers: u64,
    /// Answers that needed a new sequence number, so that no other node could have given them.
    pub resets: u64,
    pub links_lost: u64,
}

impl Effort {
    pub(super) fn of(counters: &Counters) -> Self {
        let &Counters {
            discoveries, repairs, floods, destination_answers, resets, links_lost, ..
        } = counters;
        let request_frames = counters.frames_sent.get(&Kind::Request).copied().unwrap_or(0);
        Self {
            discoveries,
            repairs,
            floods,
            request_frames,
            destination_answers,
            resets,
            links_lost,
        }
    }
}

impl AddAssign for Effort {
    fn add_assign(&mut self, more: Self) {
        self.discoveries += more.discoveries;
        self.repairs += more.repairs;
        self.floods += more.floods;
        self.request_frames += more.request_frames;
        self.destination_answers += more.destination_answers;
        self.resets += more.resets;
        self.links_lost += more.links_lost;
    }
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Liveness {
    pub ok: bool,
    /// How many connected pairs were tried.
    pub pairs: usize,
    pub failures: Vec<String>,
}

impl Report {
    pub(super) fn new(
        world: &World,
        protocol: Protocol,
        simulation: &Simulation,
        signalling: Signalling,
        liveness: Liveness,
    ) -> Self {
        let traffic = &simulation.traffic;
        let ratio = |top: f64, bottom: usize| (bottom > 0).then(|| top / bottom as f64);
        let mut delays = traffic.delays.clone();
        delays.sort_unstable();
        let delay = |percent: usize| {
            delays.get(delays.len() * percent / 100).map(|delay| delay.as_micros() as f64 / 1e3)
        };
        let mut lost = traffic.lost.clone();
        // Held or queued in a node when it went down.
        match traffic.sent - delays.len() as u64 - lost.values().sum::<u64>() {
            0 => {}
            vanished => *lost.entry("node_down").or_default() += vanished,
        }
        Self {
            protocol: protocol.name(),
            without: protocol.mechanism().filter(|_| world.ablated),
            mode: world.modes.to_string(),
            seed: world.seed,
            seconds: world.duration.as_secs(),
            nodes: world.topology.size(),
            flows: world.flows.len(),
            sent: traffic.sent,
            delivered: delays.len() as u64,
            delivery: ratio(delays.len() as f64, traffic.sent as usize),
            oracle_delivery: ratio(traffic.oracle, traffic.sent as usize),
            delay_median_ms: delay(50),
            delay_p99_ms: delay(99),
            stretch: ratio(traffic.stretches.iter().sum(), traffic.stretches.len()),
            lost,
            loops: simulation.loops.count,
            first_loop: simulation.loops.first.clone(),
            signalling_bytes: signalling.bytes.values().sum(),
            signalling_frames: signalling.frames.values().sum(),
            signalling_bytes_by_kind: signalling
                .bytes
                .iter()
                .map(|(kind, &bytes)| (kind.name(), bytes))
                .collect(),
            effort: signalling.effort,
            liveness,
            multicast: None,
        }
    }

    /// What went wrong first, if a loop formed or the mesh did not recover.
    pub fn failure(&self) -> Option<&str> {
        self.first_loop.as_ref().or(self.liveness.failures.first()).map(String::as_str)
    }
}
