//! The contenders on Linux's own 802.11s, in the guest of `lab/radio/run`.
//!
//! There is one set of radios, so the contenders take turns. The guest's clock counts instructions,
//! so the host's load favours none of them.

use std::{
    thread::sleep,
    time::{Duration, Instant},
};

use anyhow::ensure;
use fastrand::Rng;
use odvr_lab::{
    testbed::{address, mac},
    topology::Topology,
};

use crate::{
    contender::{Contender, Net},
    in_use::Overhead,
    load::Load,
    repair::gap_after,
    table::{Figures, Table, figure, median},
};

const RUNS: u64 = 9;
const SECOND: Duration = Duration::from_secs(1);
/// Fifty packets a second.
const CALL_GAP: Duration = Duration::from_millis(20);
const WINDOW: Duration = Duration::from_secs(60);

pub(crate) fn all(table: &mut Table, seed: u64) -> anyhow::Result<()> {
    for contender in table.contenders(|_| true) {
        let runs = (seed * RUNS..).take(RUNS as usize).map(|seed| outage(contender, seed));
        let outages = runs.collect::<anyhow::Result<Vec<_>>>()?;
        let worst = outages.iter().copied().fold(0.0, f64::max);
        table.add(
            contender,
            vec![
                figure("Wi-Fi, outage of a call: median ms", median(outages).round()),
                figure("Wi-Fi, outage of a call: worst ms", worst.round()),
            ],
        );
        table.add(contender, ring_in_use(contender)?);
    }
    Ok(())
}

/// In a ring of eight, the only shortest path from node 0 to node 3 has the link from 1 to 2.
fn outage(contender: Contender, seed: u64) -> anyhow::Result<f64> {
    let net = Net::settled(contender, &Topology::ring(8))?;
    let flow = net.host(0).flow(address(3), CALL_GAP)?;
    sleep(SECOND.mul_f64(5.0 + 4.0 * Rng::with_seed(seed).f64()));
    let sent = || net.host(2).sh(&format!("iw dev mesh0 station get {}", mac(1)));
    ensure!(received(&sent()?) > 200, "the call does not take the link that is to be cut");
    let cut_at = Instant::now();
    net.cut(1, 2)?;
    Ok(gap_after(&flow, cut_at, CALL_GAP))
}

/// The frames from a station, in what `iw` says of it.
fn received(station: &str) -> u64 {
    let count = station.lines().find_map(|line| line.trim().strip_prefix("rx packets:"));
    count.and_then(|it| it.trim().parse().ok()).unwrap_or_default()
}

fn ring_in_use(contender: Contender) -> anyhow::Result<Figures> {
    let net = Net::settled(contender, &Topology::ring(8))?;
    let rate = || {
        let (monitor, start) = (net.monitor()?, Instant::now());
        sleep(WINDOW);
        Overhead::of(&monitor.counts(), start.elapsed())
    };
    let idle = rate()?;
    let mut figures = vec![
        figure("Wi-Fi, idle ring: bytes a second a node", format!("{:.0}", idle.bytes)),
        figure("Wi-Fi, idle ring: frames a second a node", format!("{:.2}", idle.frames)),
    ];
    if contender.is_odvr() {
        let flow = net.host(0).flow(address(3), CALL_GAP)?;
        sleep(5 * SECOND);
        figures.push(figure(
            "Wi-Fi, with a call: frames a second a node",
            format!("{:.2}", rate()?.frames),
        ));
        drop(flow);
        let load = Load::tcp(&net, 0, 3)?;
        sleep(WINDOW / 2);
        drop(load);
        let lost = |node| Ok(net.status(node)?.counters.unwrap_or_default().links_lost);
        let lost = net.nodes().map(lost).sum::<anyhow::Result<u64>>()?;
        figures.push(figure("Wi-Fi, 30 s of saturating TCP: links given up", lost));
    }
    Ok(figures)
}
