//! What signalling costs in a mesh that has proactive nodes or slow traffic, beside babeld.

use std::{
    thread::sleep,
    time::{Duration, Instant},
};

use anyhow::ensure;
use odvr_lab::{
    testbed::{Counts, Flow, Mesh, address, in_radio_guest},
    topology::Topology,
};

use crate::{
    contender::{Contender, Net, make_proactive},
    repair::delivery,
    table::{Figures, Table, figure, together},
};

const SECOND: Duration = Duration::from_secs(1);
const NODES: usize = 25;
/// Long enough for all that odvr does by the clock: its slowest timer is ten minutes.
pub(crate) const IDLE_WINDOW: Duration = Duration::from_secs(600);
const TRAFFIC_WINDOW: Duration = Duration::from_secs(240);
/// The time for flows to find their routes, and for a popular node to turn proactive.
const WARM_UP: Duration = Duration::from_secs(60);

#[derive(Clone, Copy)]
enum Case {
    /// The first of these nodes is a gateway, and all are proactive.
    Idle(&'static [usize]),
    AllProactive,
    /// The pairs that suit ping at this interval.
    Pings(fn(usize, usize) -> bool, Duration),
}

const CASES: [(&str, Case); 5] = [
    ("idle, a gateway and 5 more proactive", Case::Idle(&[0, 4, 7, 12, 16, 23])),
    ("idle, all proactive", Case::AllProactive),
    ("one pings all every 30 s", Case::Pings(|from, _| from == 0, Duration::from_secs(30))),
    ("all ping one each second", Case::Pings(|_, to| to == 0, SECOND)),
    ("all ping all each second", Case::Pings(|_, _| true, SECOND)),
];

/// What a node sends on average, in a second.
#[derive(Clone, Copy)]
pub(crate) struct Overhead {
    pub(crate) bytes: f64,
    pub(crate) frames: f64,
}

impl Overhead {
    pub(crate) fn of(counts: &Counts, span: Duration) -> anyhow::Result<Self> {
        ensure!(counts.missed == 0, "{} frames came too fast to be counted", counts.missed);
        let frames = counts.overhead_frames.iter().sum::<u64>() as f64;
        let frames = frames / counts.overhead_frames.len() as f64 / span.as_secs_f64();
        Ok(Self { bytes: counts.overhead_rate(span), frames })
    }
}

/// Measures odvr and default babeld at once. Returns their figures, with odvr's shares of babeld's.
pub(crate) fn beside_babeld(
    table: &Table,
    name: &str,
    measure: impl Fn(Contender) -> anyhow::Result<(Overhead, Figures)> + Sync,
) -> anyhow::Result<Vec<(Contender, Figures)>> {
    let contenders = table.contenders(|it| matches!(it, Contender::Odvr | Contender::Babeld4));
    let results = together(contenders, |it| Ok((it, measure(it)?)))?;
    let peer = results.iter().find(|it| it.0 == Contender::Babeld4).map(|(_, (it, _))| *it);
    let describe = |(contender, (Overhead { bytes, frames }, more)): (_, (_, Figures))| {
        let mut figures = vec![
            figure("bytes a second a node", format!("{bytes:.1}")),
            figure("frames a second a node", format!("{frames:.2}")),
        ];
        if let Some(peer) = peer.filter(|_| contender == Contender::Odvr) {
            let shares = format!("{:.2}, {:.2}", bytes / peer.bytes, frames / peer.frames);
            figures.push(figure("shares of babeld's bytes and frames", shares));
        }
        let named =
            figures.into_iter().chain(more).map(|(what, it)| (format!("{name}: {what}"), it));
        (contender, named.collect())
    };
    Ok(results.into_iter().map(describe).collect())
}

pub(crate) fn all(table: &mut Table) -> anyhow::Result<()> {
    // The Wi-Fi lab is slow, so it has only the idle cases.
    let cases =
        CASES.into_iter().filter(|it| !(in_radio_guest() && matches!(it.1, Case::Pings(..))));
    let results = together(cases, |(name, case)| beside_babeld(table, name, |it| run(it, case)))?;
    results.into_iter().flatten().for_each(|(contender, figures)| table.add(contender, figures));
    Ok(())
}

fn run(contender: Contender, case: Case) -> anyhow::Result<(Overhead, Figures)> {
    let proactive = match case {
        _ if !contender.is_odvr() => Vec::new(),
        Case::Idle(nodes) => nodes.into(),
        Case::AllProactive => Vec::from_iter(0..NODES),
        Case::Pings(..) => Vec::new(),
    };
    let net = Net::settled_with(contender, &Topology::grid(5, 5), |mesh| match case {
        Case::Idle(&[gateway, ..]) if contender.is_odvr() => make_gateway(mesh, gateway),
        _ => Ok(()),
    })?;
    proactive.iter().try_for_each(|&node| make_proactive(&net, node))?;
    let (flows, window) = match case {
        Case::Pings(suits, interval) => (start_flows(&net, suits, interval)?, TRAFFIC_WINDOW),
        _ => (Vec::new(), IDLE_WINDOW),
    };
    sleep(WARM_UP);
    let (monitor, start) = (net.monitor()?, Instant::now());
    sleep(window);
    let overhead = Overhead::of(&monitor.counts(), start.elapsed())?;

    for (node, &to) in net.nodes().flat_map(|node| proactive.iter().map(move |to| (node, to))) {
        ensure!(node == to || net.route(node, to)?.is_some(), "a proactive route has lapsed");
    }
    Ok((
        overhead,
        Vec::from_iter((!flows.is_empty()).then(|| figure("delivery", delivery(&flows)))),
    ))
}

/// Gives a node a default route, and has its agent offer it.
pub(crate) fn make_gateway(mesh: &mut Mesh, node: usize) -> anyhow::Result<()> {
    mesh.host(node).sh("ip link add wan0 up type veth peer wan1
        ip link set wan1 up
        ip route add default dev wan0")?;
    mesh.add_args(node, ["--gateway"]);
    Ok(())
}

/// The flows start at different times, since flows in step would share their frames.
fn start_flows(
    net: &Net,
    suits: fn(usize, usize) -> bool,
    interval: Duration,
) -> anyhow::Result<Vec<Flow>> {
    let (mut flows, mut rng) = (Vec::new(), fastrand::Rng::with_seed(1));
    for from in 0..NODES {
        let targets = (0..NODES).filter(|&to| to != from && suits(from, to)).map(address);
        let mut targets = Vec::from_iter(targets);
        rng.shuffle(&mut targets);
        if !targets.is_empty() {
            flows.push(net.host(from).flow_to_each(targets, interval)?);
            sleep(SECOND / NODES as u32);
        }
    }
    Ok(flows)
}
