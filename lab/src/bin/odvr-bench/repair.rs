//! How well each contender copes with links that break or lose frames.

use std::{
    thread::sleep,
    time::{Duration, Instant},
};

use anyhow::Context;
use fastrand::Rng;
use odvr_lab::{
    testbed::{Flow, Mesh, address, poll},
    topology::{Link, Topology},
};

use crate::{
    contender::{Contender, Net},
    load::Load,
    table::{Figures, Table, figure, median, together},
};

const RUNS: u64 = 5;
const SECOND: Duration = Duration::from_secs(1);
/// An outage is over once answers have flowed for this long.
const STEADY: Duration = Duration::from_secs(3);
const TIMEOUT: Duration = Duration::from_secs(90);

pub(crate) fn failover(table: &mut Table, seed: u64, busy: bool) -> anyhow::Result<()> {
    let shapes = [("ring", Topology::ring(8)), ("ladder", Topology::ladder(5))];
    let contenders = table.contenders(|it| it.is_daemon() || it.is_odvr());
    let cases = shapes.iter().flat_map(|shape| contenders.iter().map(move |&it| (shape, it)));
    let cases = together(cases, |((name, topology), contender)| {
        Ok((name, contender, together(0..RUNS, |_| Net::settled(contender, topology))?))
    })?;
    let measure = |(name, contender, nets): (_, _, Vec<Net>)| {
        let runs = nets.iter().zip(seed * RUNS..);
        let outages = together(runs, |(net, seed)| outage(net, seed, busy))?;
        let name = format!("failover, {name}{}", if busy { ", beside TCP" } else { "" });
        let worst = outages.iter().copied().fold(0.0, f64::max);
        let figures = vec![
            figure(format!("{name}: median ms"), median(outages).round()),
            figure(format!("{name}: worst ms"), worst.round()),
        ];
        anyhow::Ok((contender, figures))
    };
    // Saturating flows take turns, or they would only slow each other.
    let results = match busy {
        true => cases.into_iter().map(measure).collect::<Result<_, _>>()?,
        false => together(cases, measure)?,
    };
    results.into_iter().for_each(|(contender, figures)| table.add(contender, figures));
    Ok(())
}

/// The longest gap between answers, in ms, after a silent cut in the middle of their path.
pub(crate) fn outage(net: &Mesh, seed: u64, busy: bool) -> anyhow::Result<f64> {
    let (source, target) = (0, 4);
    let _load = busy.then(|| Load::tcp(net, source, target)).transpose()?;
    let interval = Duration::from_millis(10);
    let flow = net.host(source).flow(address(target), interval)?;
    // The cut falls at any phase of a hello timer.
    sleep(2 * SECOND + SECOND.mul_f64(4.0 * Rng::with_seed(seed).f64()));
    let cut_at = cut_path(net, source, target, SECOND)?;
    Ok(gap_after(&flow, cut_at, interval))
}

/// Waits until a flow with this interval has healed, and returns its longest gap in ms.
pub(crate) fn gap_after(flow: &Flow, cut_at: Instant, interval: Duration) -> f64 {
    let enough = STEADY.div_duration_f64(interval) as usize * 2 / 3;
    let healed = poll(TIMEOUT, || {
        let recent = Instant::now().checked_sub(STEADY).filter(|&since| since > cut_at)?;
        let probes = flow.probes();
        let first =
            probes.iter().filter(|it| it.sent > cut_at + SECOND / 20).find_map(|it| it.answered)?;
        (first < recent && flow.answered_since(recent) > enough)
            .then(|| flow.longest_gap_since(cut_at))
    });
    healed.map_or(f64::INFINITY, |gap| gap.as_secs_f64() * 1e3)
}

/// Watches a flow for a while, and then cuts the middle link of its path. Returns when it did.
fn cut_path(net: &Mesh, source: usize, target: usize, watch: Duration) -> anyhow::Result<Instant> {
    let monitor = net.monitor()?;
    sleep(watch);
    let requests = monitor.counts().requests;
    let next = |&at: &usize| {
        let onward = requests.iter().filter(|&(&(from, _), _)| from == at && at != target);
        onward.max_by_key(|&(_, count)| count).map(|(&(_, to), _)| to)
    };
    let path: Vec<_> = std::iter::successors(Some(source), next).take(10).collect();
    let middle = path.windows(2).nth((path.len() - 1) / 2).context("no pings get through")?;
    let cut_at = Instant::now();
    net.cut(middle[0], middle[1])?;
    Ok(cut_at)
}

/// The time from a silent cut until a flow of one ping a second is answered again.
pub(crate) fn slow_failover(seed: u64) -> anyhow::Result<Figures> {
    let run = |(topology, seed): (Topology, u64)| {
        let net = Net::settled(Contender::Odvr, &topology)?;
        let flow = net.host(0).flow(address(4), SECOND)?;
        sleep(SECOND.mul_f64(5.0 + 15.0 * Rng::with_seed(seed).f64()));
        let cut_at = cut_path(&net, 0, 4, 2 * SECOND)?;
        let answer = || {
            flow.probes().iter().filter(|it| it.sent > cut_at).filter_map(|it| it.answered).min()
        };
        Ok(poll(TIMEOUT, answer).map_or(f64::INFINITY, |at| (at - cut_at).as_secs_f64() * 1e3))
    };
    let shapes = [Topology::ring(8), Topology::ladder(5)].into_iter().cycle();
    let outages = together(shapes.zip(seed * 4 * RUNS..).take(4 * RUNS as usize), run)?;
    let worst = outages.iter().copied().fold(0.0, f64::max);
    Ok(vec![
        figure("failover, one ping a second: median ms", median(outages).round()),
        figure("failover, one ping a second: worst ms", worst.round()),
    ])
}

/// The share of pings that were answered, among those sent over a second ago.
pub(crate) fn delivery(flows: &[Flow]) -> String {
    let end = Instant::now() - SECOND;
    let probes: Vec<_> = flows.iter().flat_map(Flow::probes).filter(|it| it.sent < end).collect();
    let answered = probes.iter().filter(|probe| probe.answered.is_some()).count();
    format!("{:.3}", answered as f64 / probes.len() as f64)
}

pub(crate) fn churn(table: &mut Table, seed: u64) -> anyhow::Result<()> {
    table.measure(
        |it| it != Contender::OdvrRaw,
        |contender| {
            let (grid, mut rng) = (Topology::grid(5, 5), Rng::with_seed(seed));
            let net = Net::settled(contender, &grid)?;
            let (monitor, start) = (net.monitor()?, Instant::now());
            let flows = (0..10).map(|_| {
                let source = rng.usize(..25);
                net.host(source).flow(address((source + rng.usize(1..25)) % 25), SECOND / 10)
            });
            let flows = flows.collect::<Result<Vec<_>, _>>()?;
            let mut now = grid.clone();
            for _ in 0..40 {
                sleep(SECOND);
                let is_spare = |link: &&Link| now.without_link(link.a, link.b).is_connected();
                let spare: Vec<_> = grid.links.iter().filter(is_spare).collect();
                let link = *spare[rng.usize(..spare.len())];
                if now.links.contains(&link) {
                    now = now.without_link(link.a, link.b);
                    net.cut(link.a, link.b)?;
                } else {
                    now.links.push(link);
                    net.heal(link.a, link.b)?;
                }
            }
            sleep(SECOND);
            let counts = monitor.counts();
            Ok(vec![
                figure("churn: delivery", delivery(&flows)),
                figure(
                    "churn: bytes a second a node",
                    counts.overhead_rate(start.elapsed()).round(),
                ),
                figure("churn: looped pings", counts.looped),
            ])
        },
    )
}

/// A triangle with two clean hops, and a bad direct link.
pub(crate) fn lossy(table: &mut Table) -> anyhow::Result<()> {
    let cases = [("half lost", 0.5, 0.5), ("only out", 1.0, 0.0), ("only back", 0.0, 1.0)];
    table.measure(Contender::is_daemon, |contender| -> anyhow::Result<Figures> {
        together(cases, |(name, a_to_b, b_to_a)| {
            let mut triangle = Topology::line(3);
            triangle.links.push(Link { a: 0, b: 2, a_to_b, b_to_a });
            let nets = together(0..RUNS, |_| Net::settled(contender, &triangle))?;
            let flows = nets.iter().map(|net| net.host(0).flow(address(2), SECOND / 20));
            let flows = flows.collect::<Result<Vec<_>, _>>()?;
            sleep(31 * SECOND);
            Ok(figure(format!("lossy link, {name}: delivery"), delivery(&flows)))
        })
    })
}
