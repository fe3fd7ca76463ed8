//! Fifty agents for a long time, while links are cut, agents killed and modes changed.

use std::{
    collections::VecDeque,
    thread::sleep,
    time::{Duration, Instant},
};

use fastrand::Rng;
use odvr_lab::{
    testbed::{Flow, Mesh, Signal, address, ask},
    topology::Topology,
};
use odvr_proto::v1::{Mode, SetModeRequest, node_service_client::NodeServiceClient};

use crate::{
    contender::agents,
    table::{Figures, figure, median},
};

const NODES: usize = 50;
const FLOWS: usize = 20;
/// This many nodes are never killed, so that a leak has the whole run to show in.
const SURVIVORS: usize = 10;
const MAX_CUTS: usize = 8;
const MAX_DEAD: usize = 3;
/// How long a flow lasts, in ticks of one second.
const FLOW_TICKS: u32 = 30;
const DEAD_TICKS: u32 = 15;

struct Soak {
    mesh: Mesh,
    rng: Rng,
    cuts: VecDeque<(usize, usize)>,
    dead: VecDeque<(u32, usize)>,
    flows: VecDeque<(Flow, [usize; 2])>,
    /// Pings sent, and answered.
    pings: (usize, usize),
    /// Cuts, kills and mode changes.
    faults: [usize; 3],
}

pub(crate) fn soak(minutes: u32, seed: u64) -> anyhow::Result<Figures> {
    let mut mesh = agents(&Topology::grid(10, 5))?;
    mesh.start_all()?;
    mesh.wait_until_ready()?;
    let (monitor, start) = (mesh.monitor()?, Instant::now());
    let (cuts, dead, flows) = Default::default();
    let mut soak =
        Soak { mesh, rng: Rng::with_seed(seed), cuts, dead, flows, pings: (0, 0), faults: [0; 3] };
    let (ticks, mut heap) = (minutes * 60, Vec::new());
    for tick in 1..=ticks {
        sleep((start + Duration::from_secs(tick.into())).saturating_duration_since(Instant::now()));
        soak.step(tick)?;
        if tick % (ticks / 4) == 0 {
            let survivors = (0..NODES).filter(|&node| is_survivor(node));
            let kib =
                survivors.filter_map(|node| soak.mesh.agent(node)?.figure("status", "RssAnon:"));
            let kib: Vec<_> = kib.map(|kib| kib as f64).collect();
            heap.push((kib.iter().copied().fold(0.0, f64::max), median(kib)));
        }
    }
    std::mem::take(&mut soak.flows).iter().for_each(|(flow, _)| soak.settle(flow));
    let (counts, (sent, answered)) = (monitor.counts(), soak.pings);
    counts.loops.iter().for_each(|way| eprintln!("  A ping went by {way}."));
    let row = |pick: fn(&(f64, f64)) -> f64| {
        heap.iter().map(|it| pick(it).to_string()).collect::<Vec<_>>().join(" ")
    };
    Ok(vec![
        figure("soak: cuts, kills, mode changes", soak.faults.map(|it| it.to_string()).join(" ")),
        figure("soak: pings", sent),
        figure("soak: delivery", format!("{:.3}", answered as f64 / sent as f64)),
        figure("soak: looped pings", counts.looped),
        figure("soak: frames that the monitor missed", counts.missed),
        figure("soak: median heap KiB after each quarter", row(|it| it.1)),
        figure("soak: largest heap KiB after each quarter", row(|it| it.0)),
    ])
}

fn is_survivor(node: usize) -> bool {
    node % (NODES / SURVIVORS) == 2
}

impl Soak {
    fn step(&mut self, tick: u32) -> anyhow::Result<()> {
        self.mesh.check_alive()?;
        if let Some((_, node)) = self.dead.pop_front_if(|(since, _)| tick - *since >= DEAD_TICKS) {
            self.mesh.start(node)?;
        }
        match self.rng.u8(..10) {
            0..5 => self.cut()?,
            5 => self.kill(tick)?,
            6 | 7 => self.change_mode(),
            _ => {}
        }
        if self.rng.u32(..FLOW_TICKS) < FLOWS as u32
            && let Some((flow, _)) = self.flows.pop_front()
        {
            self.settle(&flow);
        }
        while self.flows.len() < FLOWS {
            let (from, to) = (self.live_node(), self.live_node());
            if from != to {
                let flow = self.mesh.host(from).flow(address(to), Duration::from_millis(200))?;
                self.flows.push_back((flow, [from, to]));
            }
        }
        Ok(())
    }

    fn live_node(&mut self) -> usize {
        let live: Vec<_> =
            self.mesh.nodes().filter(|&node| self.mesh.agent(node).is_some()).collect();
        live[self.rng.usize(..live.len())]
    }

    /// Counts a flow's pings, but for those that may still be on their way.
    fn settle(&mut self, flow: &Flow) {
        let probes = flow.probes();
        let due = probes.iter().filter(|probe| probe.sent.elapsed() > Duration::from_secs(1));
        self.pings = due.fold(self.pings, |(sent, answered), probe| {
            (sent + 1, answered + usize::from(probe.answered.is_some()))
        });
    }

    fn cut(&mut self) -> anyhow::Result<()> {
        let links = &self.mesh.topology().links;
        let link = links[self.rng.usize(..links.len())];
        if !self.cuts.contains(&(link.a, link.b)) {
            self.mesh.cut(link.a, link.b)?;
            self.cuts.push_back((link.a, link.b));
            self.faults[0] += 1;
        }
        if self.cuts.len() > MAX_CUTS
            && let Some((a, b)) = self.cuts.pop_front()
        {
            self.mesh.heal(a, b)?;
        }
        Ok(())
    }

    fn kill(&mut self, tick: u32) -> anyhow::Result<()> {
        let node = self.live_node();
        if is_survivor(node) || self.dead.len() == MAX_DEAD {
            return Ok(());
        }
        // A flow counts only while both of its ends live.
        let (ended, rest) =
            std::mem::take(&mut self.flows).into_iter().partition(|(_, ends)| ends.contains(&node));
        self.flows = rest;
        ended.iter().for_each(|(flow, _)| self.settle(flow));
        self.mesh.end(node, Signal::SIGKILL)?;
        self.dead.push_back((tick, node));
        self.faults[1] += 1;
        Ok(())
    }

    fn change_mode(&mut self) {
        let mode = [Mode::Proactive, Mode::OnDemand, Mode::Auto, Mode::Auto][self.rng.usize(..4)];
        let (node, request) =
            (self.live_node(), SetModeRequest { mode: mode.into(), ..Default::default() });
        let set = ask(&self.mesh.state_dir(node), async |channel| {
            NodeServiceClient::new(channel).set_mode(request).await
        });
        // One that has only just started has no socket yet.
        self.faults[2] += usize::from(set.is_ok());
    }
}
