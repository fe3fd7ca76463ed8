//! Links that are not like those of a small, fast mesh: one with many routes, and one that is slow.

use std::{
    io::{self, Read},
    net::{Ipv4Addr, TcpListener, TcpStream},
    thread::{self, sleep},
    time::{Duration, Instant},
};

use anyhow::Context;
use odvr_lab::{
    testbed::{INTERFACE, address},
    topology::Topology,
};

use crate::{
    contender::agents,
    table::{Figures, figure},
};

const SECOND: Duration = Duration::from_secs(1);
const RING: usize = 7;
const LANS_OF_A_NODE: usize = 64;
const PING_GAP: Duration = Duration::from_millis(100);
const UPLOAD: Duration = Duration::from_secs(60);

pub(crate) fn all() -> anyhow::Result<Figures> {
    let mut figures = slow_link()?;
    for routes in [64, 512] {
        let outages = [wide_outage(routes)?, wide_outage(routes)?, wide_outage(routes)?];
        let worst = outages.into_iter().max().unwrap_or_default();
        figures.push(figure(
            format!("cut under {routes} routes: worst outage, ms"),
            worst.as_millis(),
        ));
    }
    Ok(figures)
}

/// The longest gap in any of many flows, which all cross a link that is cut.
fn wide_outage(routes: usize) -> anyhow::Result<Duration> {
    let owners = RING..RING + routes / LANS_OF_A_NODE;
    let ring = (0..RING).map(|node| (node, (node + 1) % RING));
    let mut mesh =
        agents(&Topology::new(owners.end, ring.chain(owners.clone().map(|it| (3, it)))))?;
    mesh.nodes().for_each(|node| mesh.add_args(node, ["--lan-range=10.80.0.0/12"]));
    for (second, node) in (80..).zip(owners) {
        mesh.add_args(node, [format!("--announce=10.{second}.0.0/18")]);
        mesh.host(node).sh(&format!("ip address add 10.{second}.0.1/18 dev lo"))?;
    }
    mesh.start_all()?;
    mesh.wait_until_ready()?;
    let host = |lan: usize| {
        Ipv4Addr::new(10, 80 + (lan / LANS_OF_A_NODE) as u8, (lan % LANS_OF_A_NODE) as u8, 1)
    };
    let flow = mesh.host(0).flow_to_each((0..routes).map(host).collect(), PING_GAP)?;
    sleep(15 * SECOND);
    let cut_at = Instant::now();
    mesh.cut(1, 2)?;
    sleep(15 * SECOND);
    let probes = flow.probes();
    let longest_gap = |first: usize| {
        let answers = probes.iter().skip(first).step_by(routes).filter_map(|it| it.answered);
        let answers = Vec::from_iter(answers.chain([cut_at + 15 * SECOND]));
        answers.windows(2).filter(|it| it[1] > cut_at).map(|it| it[1] - it[0]).max()
    };
    (0..routes)
        .map(longest_gap)
        .collect::<Option<Vec<_>>>()
        .and_then(|it| it.into_iter().max())
        .context("a flow was never answered")
}

/// One TCP upload through 50 kbit/s, with a queue of a minute.
fn slow_link() -> anyhow::Result<Figures> {
    let mut mesh = agents(&Topology::line(3))?;
    mesh.host(1).sh(&format!(
        "tc qdisc add dev {INTERFACE} root tbf rate 50kbit burst 1600 limit 400000"
    ))?;
    mesh.start_all()?;
    mesh.wait_until_ready()?;
    let listener = mesh.host(2).enter(|| TcpListener::bind((address(2), 9)))??;
    let mut client = mesh.host(1).enter(|| TcpStream::connect((address(2), 9)))??;
    thread::spawn(move || io::copy(&mut io::repeat(0), &mut client));
    let (mut server, start, mut bytes) = (listener.accept()?.0, Instant::now(), 0);
    server.set_read_timeout(Some(SECOND))?;
    while start.elapsed() < UPLOAD {
        bytes += server.read(&mut [0; 1 << 16]).unwrap_or(0);
    }
    let lost = mesh.status(1)?.counters.unwrap_or_default().links_lost;
    let rate = bytes as f64 * 8e-3 / start.elapsed().as_secs_f64();
    Ok(vec![
        figure("upload through 50 kbit/s: links given up in a minute", lost),
        figure("upload through 50 kbit/s: kbit/s", rate.round()),
    ])
}
