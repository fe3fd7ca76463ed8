//! What a controller costs on the air of a real mesh.

use std::{
    thread::sleep,
    time::{Duration, Instant},
};

use anyhow::ensure;
use odvr_lab::topology::Topology;

use crate::{
    contender::agents,
    controller::Controller,
    table::{Figures, figure},
};

const SETTLING: Duration = Duration::from_secs(60);
/// A whole number of heartbeats and of beacons.
const IDLE_WINDOW: Duration = Duration::from_secs(160);

pub(crate) fn idle() -> anyhow::Result<Figures> {
    let mut mesh = agents(&Topology::grid(5, 5))?;
    let token = Controller::start(&mesh, &["--advertise=10.77.0.1:7700"])?.token(25)?;
    mesh.nodes().for_each(|node| mesh.add_args(node, ["--join", &token]));
    mesh.start_all()?;
    let controller = Controller::start(&mesh, &["--advertise=10.77.0.1:7700"])?;
    controller.await_online(25)?;
    sleep(SETTLING);

    let own = || {
        mesh.nodes().try_fold([0, 0], |[signalling, management], node| {
            let it = mesh.status(node)?.counters.unwrap_or_default();
            anyhow::Ok([
                signalling + it.signalling_bytes_sent,
                management + it.management_bytes_sent + it.management_bytes_received,
            ])
        })
    };
    let (before, monitor) = (own()?, mesh.monitor()?);
    sleep(IDLE_WINDOW);
    let (counts, after) = (monitor.counts(), own()?);
    ensure!(controller.online()? == 25, "a node went offline");

    // With no links and no goodbye, as when the power goes.
    let cut = Instant::now();
    mesh.topology().neighbors()[24].iter().try_for_each(|&other| mesh.cut(24, other))?;
    controller.await_online(24)?;

    let rate = |bytes: u64| format!("{:.0}", bytes as f64 / IDLE_WINDOW.as_secs_f64());
    let name = |what| format!("managed and idle: {what}");
    Ok(vec![
        figure(name("bytes a second a node"), rate(counts.overhead_bytes.iter().sum::<u64>() / 25)),
        figure(name("of which signalling"), rate((after[0] - before[0]) / 25)),
        figure(
            name("the busiest node"),
            rate(counts.overhead_bytes.iter().copied().max().unwrap_or(0)),
        ),
        figure(name("a node's own management counter"), rate((after[1] - before[1]) / 25)),
        figure(name("offline after, s"), format!("{:.0}", cut.elapsed().as_secs_f64())),
    ])
}
