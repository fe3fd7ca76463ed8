//! What it costs to be managed: on the air of a real mesh, and on a router.

use std::{
    io::Read,
    path::Path,
    thread::sleep,
    time::{Duration, Instant},
};

use anyhow::ensure;
use odvr_lab::{
    testbed::{Mesh, Process, ask, in_radio_guest},
    topology::Topology,
};
use odvr_proto::v1::{Mode, SetModeRequest, node_service_client::NodeServiceClient};

use crate::{
    contender::{Contender, Net, agents},
    controller::Controller,
    cost::Usage,
    fleet::DASHBOARD,
    in_use::{IDLE_WINDOW, Overhead, beside_babeld},
    table::{Figures, Table, figure, median, together},
};

/// The time for every node to rest, and for their heartbeats to drift apart.
const SETTLING: Duration = Duration::from_secs(90);
const ARGS: [&str; 1] = ["--advertise=10.77.0.1:7700"];

pub(crate) fn idle(table: &mut Table) -> anyhow::Result<()> {
    // Simulated radios have too few links for 100 nodes.
    let cases =
        if in_radio_guest() { &[(5, false)][..] } else { &[(5, false), (5, true), (10, false)] };
    let results = together(cases, |&(side, is_watched)| {
        let grid = Topology::grid(side, side);
        let dashboard = if is_watched { ", dashboard open" } else { "" };
        let name = format!("managed, {} nodes{dashboard}", grid.size());
        beside_babeld(table, &name, |contender| match contender {
            Contender::Odvr => managed(&grid, is_watched),
            _ => {
                let net = Net::settled(contender, &grid)?;
                let (monitor, start) = (net.monitor()?, Instant::now());
                sleep(IDLE_WINDOW);
                Ok((Overhead::of(&monitor.counts(), start.elapsed())?, Vec::new()))
            }
        })
    })?;
    results.into_iter().flatten().for_each(|(contender, figures)| table.add(contender, figures));
    Ok(())
}

/// Measures the memory and the processor time of a router's program, idle on a managed 5 by 5 grid.
pub(crate) fn footprint(table: &mut Table, program: &Path) -> anyhow::Result<()> {
    let grid = Topology::grid(5, 5);
    let measure = |daemons: Vec<&Process>| {
        let usage = || daemons.iter().copied().map(Usage::of).collect::<Result<Vec<_>, _>>();
        let before = usage()?;
        sleep(SETTLING);
        let after = usage()?;
        let cpu = after
            .iter()
            .zip(before)
            .map(|(new, old)| (new.cpu - old.cpu).div_duration_f64(SETTLING));
        let most = after.iter().map(|it| it.resident_kib).fold(0.0, f64::max);
        Ok(vec![
            figure("router: CPU ms a second", format!("{:.2}", median(cpu) * 1e3)),
            figure("router: resident MB, at most", format!("{:.1}", most * 1024e-6)),
        ])
    };
    table.measure(
        |it| matches!(it, Contender::Odvr | Contender::Babeld4),
        |contender| {
            if contender.is_babeld() {
                return measure(Net::settled(contender, &grid)?.daemons().collect());
            }
            let mesh = joining(&grid, Some(program))?;
            let controller = Controller::start(&mesh, &ARGS)?;
            controller.await_online(grid.size())?;
            sleep(SETTLING * 2 / 3);
            measure(mesh.nodes().filter_map(|node| mesh.agent(node)).collect())
        },
    )
}

/// Agents that wait for their controller.
fn joining(grid: &Topology, program: Option<&Path>) -> anyhow::Result<Mesh> {
    let mut mesh = agents(grid)?;
    let token = Controller::start(&mesh, &ARGS)?.token(grid.size())?;
    for node in mesh.nodes() {
        mesh.use_program(node, program);
        mesh.add_args(node, ["--join", &token]);
    }
    mesh.start_all()?;
    Ok(mesh)
}

fn managed(grid: &Topology, is_watched: bool) -> anyhow::Result<(Overhead, Figures)> {
    let (mesh, nodes) = (joining(grid, None)?, grid.size());
    let controller = Controller::start(&mesh, &ARGS)?;
    controller.await_online(nodes)?;
    sleep(SETTLING);

    let signalling = || {
        let of = |node| Ok(mesh.status(node)?.counters.unwrap_or_default().signalling_bytes_sent);
        mesh.nodes().map(of).sum::<anyhow::Result<u64>>()
    };
    let (before, monitor, start) = (signalling()?, mesh.monitor()?, Instant::now());
    if is_watched {
        let mut stream = controller.request(DASHBOARD, "")?;
        while start.elapsed() < IDLE_WINDOW {
            ensure!(stream.read(&mut [0; 1 << 16])? > 0, "the dashboard's stream ended");
        }
    }
    sleep(IDLE_WINDOW.saturating_sub(start.elapsed()));
    let (counts, span, after) = (monitor.counts(), start.elapsed(), signalling()?);
    ensure!(controller.online()? == nodes, "a node went offline");

    let rate = |bytes: u64| format!("{:.0}", bytes as f64 / span.as_secs_f64());
    let figures = vec![
        figure("of which signalling", rate((after - before) / nodes as u64)),
        figure("the busiest node", rate(counts.overhead_bytes.iter().copied().max().unwrap_or(0))),
        figure("change of mode, worst ms", slowest_change(&controller, &mesh)?.as_millis()),
        figure(
            "a leaf is offline after, s",
            power_cut(&controller, &mesh, &[nodes - 1])?.as_secs(),
        ),
        // The controller's node is left with no neighbour.
        figure("all are offline after, s", {
            power_cut(&controller, &mesh, &grid.neighbors()[0])?.as_secs()
        }),
    ];
    Ok((Overhead::of(&counts, span)?, figures))
}

/// Switches the five farthest nodes in turn, each until it has confirmed.
fn slowest_change(controller: &Controller<'_>, mesh: &Mesh) -> anyhow::Result<Duration> {
    let change = |node| {
        let request = SetModeRequest { node: mesh.name(node).into(), mode: Mode::Proactive.into() };
        let start = Instant::now();
        let answer = ask(&controller.folder(), async |it| {
            NodeServiceClient::new(it).set_mode(request).await
        })?;
        ensure!(answer.applied, "a change of mode was not applied");
        Ok(start.elapsed())
    };
    mesh.nodes().rev().take(5).try_fold(Duration::ZERO, |worst, node| Ok(change(node)?.max(worst)))
}

/// Cuts every link of some nodes, with no goodbye, as when their power goes. Returns how long it
/// takes until only the nodes that can still reach the controller are online.
fn power_cut(
    controller: &Controller<'_>,
    mesh: &Mesh,
    nodes: &[usize],
) -> anyhow::Result<Duration> {
    let (mut left, cut) = (mesh.topology().clone(), Instant::now());
    for &node in nodes {
        for &other in &mesh.topology().neighbors()[node] {
            mesh.cut(node, other)?;
            left = left.without_link(node, other);
        }
    }
    controller.await_online(left.hops_from(0).iter().flatten().count())?;
    Ok(cut.elapsed())
}
