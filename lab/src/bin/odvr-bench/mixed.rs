//! Agents of an earlier release beside new ones, as while a fleet is upgraded node by node.

use std::{
    path::Path,
    thread::sleep,
    time::{Duration, Instant},
};

use anyhow::{Context, ensure};
use odvr_lab::{
    testbed::{Mesh, Signal, address, poll},
    topology::Topology,
};
use odvr_proto::v1::Mode;

use crate::{
    contender::{agents, make_proactive},
    in_use::make_gateway,
    repair::outage,
    table::{Figures, figure, together},
};

const NODES: usize = 8;
const SECOND: Duration = Duration::from_secs(1);
/// Longer than any route or mode lasts unless it is kept up.
const WATCH: Duration = Duration::from_secs(90);
const GATEWAY: usize = 0;
/// The far end of the pings that cross a cut.
const SERVER: usize = 4;

/// Which nodes of a ring are old.
const CASES: [(&str, &[usize]); 4] = [
    ("one old relay", &[2]),
    ("every other node old", &[1, 3, 5, 7]),
    ("the proactive nodes old", &[GATEWAY, SERVER]),
    ("all old but those", &[1, 2, 3, 5, 6, 7]),
];

pub(crate) fn beside(old_agent: &Path) -> anyhow::Result<Figures> {
    let run = |(seed, (name, old)): (u64, (&str, &[usize]))| {
        let mut mesh = agents(&Topology::ring(NODES))?;
        old.iter().for_each(|&node| mesh.use_program(node, Some(old_agent)));
        make_gateway(&mut mesh, GATEWAY)?;
        mesh.start_all()?;
        mesh.wait_until_ready()?;
        make_proactive(&mesh, SERVER)?;
        poll(10 * SECOND, || has_all_routes(&mesh).then_some(())).context("a route is missing")?;
        let lapsed = lapses(&mesh);
        let (monitor, outage) = (mesh.monitor()?, outage(&mesh, seed, false)?);
        let looped = monitor.counts().looped;
        mesh.topology().links.iter().try_for_each(|link| mesh.heal(link.a, link.b))?;

        for &node in old {
            mesh.end(node, Signal::SIGTERM)?;
            mesh.use_program(node, None);
            mesh.start(node)?;
            mesh.wait_until_ready()?;
        }
        poll(20 * SECOND, || has_all_routes(&mesh).then_some(())).context("a route is lost")?;
        let lapsed_after = lapses(&mesh);
        let (monitor, start) = (mesh.monitor()?, Instant::now());
        sleep(30 * SECOND);
        let quiet = monitor.counts().overhead_rate(start.elapsed());
        ensure!(mesh.host(0).ping(address(SERVER), SECOND)?.hops().is_some(), "no answer");

        let name = |what| format!("mixed, {name}: {what}");
        Ok(vec![
            figure(
                name("seconds with a route missing, before and after"),
                format!("{lapsed}, {lapsed_after}"),
            ),
            figure(name("outage after a cut, ms"), outage.round()),
            figure(name("looped pings"), looped),
            figure(name("bytes a second a node once upgraded"), quiet.round()),
        ])
    };
    Ok(together((0..).zip(CASES), run)?.concat())
}

/// Whether every node has both proactive routes, and uses the gateway.
fn has_all_routes(mesh: &Mesh) -> bool {
    let has = |node, to| {
        node == to
            || mesh
                .route(node, to)
                .is_ok_and(|it| it.is_some_and(|it| it.mode() == Mode::Proactive))
    };
    let uses_gateway = |node| {
        let status = mesh.status(node).ok().and_then(|it| it.status);
        node == GATEWAY || status.is_some_and(|it| !it.gateways.is_empty())
    };
    mesh.nodes().all(|node| has(node, GATEWAY) && has(node, SERVER) && uses_gateway(node))
}

/// Looks once a second, and counts how often a route is missing.
fn lapses(mesh: &Mesh) -> usize {
    let is_missing = |_: &u64| {
        sleep(SECOND);
        !has_all_routes(mesh)
    };
    (0..WATCH.as_secs()).filter(is_missing).count()
}
