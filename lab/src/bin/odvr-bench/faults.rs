//! How long odvr takes to get over the faults of the field, and what a scan costs it.

use std::{
    fs,
    net::{Ipv4Addr, UdpSocket},
    thread::sleep,
    time::{Duration, Instant},
};

use anyhow::Context;
use odvr_lab::{
    testbed::{Flow, Mesh, Signal, address, poll, site},
    topology::Topology,
};

use crate::{
    contender::agents,
    repair::delivery,
    table::{Figures, figure, median},
};

const SECOND: Duration = Duration::from_secs(1);
const PING: Duration = Duration::from_millis(10);
const TIMEOUT: Duration = Duration::from_secs(60);

/// The ms from `fault` until a ping that was sent after it is answered.
fn outage(flow: &Flow, fault: impl FnOnce() -> anyhow::Result<()>) -> anyhow::Result<f64> {
    sleep(2 * SECOND);
    let start = Instant::now();
    fault()?;
    // What was sent at once may have slipped through before the fault took hold.
    let after = Instant::now() + 2 * PING;
    let answer =
        || flow.probes().iter().filter(|it| it.sent > after).filter_map(|it| it.answered).min();
    let end = poll(TIMEOUT, answer).context("the flow never came back")?;
    Ok((end - start).as_secs_f64() * 1e3)
}

fn summary(
    name: &str,
    runs: usize,
    run: impl FnMut(usize) -> anyhow::Result<f64>,
) -> anyhow::Result<Figures> {
    let all = (0..runs).map(run).collect::<Result<Vec<_>, _>>()?;
    let worst = all.iter().copied().fold(0.0, f64::max);
    Ok(vec![
        figure(format!("{name}: median ms of {runs}"), median(all).round()),
        figure(format!("{name}: worst ms"), worst.round()),
    ])
}

fn running(topology: &Topology) -> anyhow::Result<Mesh> {
    let mut mesh = agents(topology)?;
    mesh.start_all()?;
    mesh.wait_until_ready()?;
    Ok(mesh)
}

/// The only relay of a flow is restarted, or its host is tampered with.
pub(crate) fn relay() -> anyhow::Result<Figures> {
    let mut mesh = running(&Topology::line(5))?;
    let (flow, monitor) = (mesh.host(0).flow(address(4), PING)?, mesh.monitor()?);
    let mut restart = |signal| {
        outage(&flow, || {
            mesh.end(2, signal)?;
            if signal == Signal::SIGKILL {
                fs::remove_dir_all(mesh.state_dir(2))?;
            }
            Ok(mesh.start(2)?)
        })
    };
    let mut figures = summary("relay killed and wiped", 20, |_| restart(Signal::SIGKILL))?;
    figures.extend(summary("relay upgraded", 10, |_| restart(Signal::SIGTERM))?);
    let flushes = ["ip route flush proto 77", "ip address flush dev odvr0"];
    figures.extend(summary("routes or address flushed", 10, |run| {
        // A flush gives up if what it removes keeps coming back.
        outage(&flow, || Ok(mesh.host(2).launch(flushes[run % 2])?.wait(TIMEOUT).map(drop)?))
    })?);
    figures.push(figure("relay faults: looped pings", monitor.counts().looped));
    Ok(figures)
}

pub(crate) fn gateway() -> anyhow::Result<Figures> {
    let run = |kill: bool| {
        let mut mesh = agents(&site::topology())?;
        site::boot(&mut mesh)?;
        let flow = mesh.host(site::HOST_A).flow(site::SERVER_V4, PING)?;
        outage(&flow, || Ok(()))?;
        let gateway = site::gateway_of(&mesh, site::ROUTER_A).context("no gateway was chosen")?;
        outage(&flow, || match kill {
            true => Ok(mesh.end(gateway, Signal::SIGKILL).map(drop)?),
            false => Ok(site::silence_uplink(&mesh, gateway)?),
        })
    };
    Ok([
        summary("gateway killed", 5, |_| run(true))?,
        summary("uplink silenced", 5, |_| run(false))?,
    ]
    .concat())
}

/// One corner of a grid sends 10,000 packets a second to empty addresses, for a minute.
pub(crate) fn scan() -> anyhow::Result<Figures> {
    const SECONDS: u32 = 60;
    let mesh = running(&Topology::grid(5, 5))?;
    let scanner = mesh.host(0).enter(|| UdpSocket::bind("0.0.0.0:0"))??;
    let mut targets = (256..65_535).cycle().map(|host| Ipv4Addr::from_bits(0x0a4d_0000 + host));
    let flows = [mesh.host(0).flow(address(24), PING)?, mesh.host(4).flow(address(20), PING)?];
    let requests = || -> anyhow::Result<u64> {
        let of = |node| {
            Ok(mesh
                .status(node)?
                .counters
                .unwrap_or_default()
                .signalling_bytes_by_kind
                .remove("request"))
        };
        mesh.nodes().map(|node| of(node).map(Option::unwrap_or_default)).sum()
    };
    let (before, start, mut resident) = (requests()?, Instant::now(), Vec::new());
    for tick in 0..=SECONDS * 1000 {
        sleep((start + SECOND / 1000 * tick).saturating_duration_since(Instant::now()));
        targets.by_ref().take(10).for_each(|to| drop(scanner.send_to(&[0; 32], (to, 9))));
        if tick % 20_000 == 0 {
            let kib = mesh.agent(0).and_then(|agent| agent.figure("status", "RssAnon:"));
            resident.push(kib.context("the agent has ended")?.to_string());
        }
    }
    let [own, other] = flows.map(|flow| delivery(&[flow]));
    Ok(vec![
        figure(
            "scan: packets a second",
            (f64::from(SECONDS) * 1e4 / start.elapsed().as_secs_f64()).round(),
        ),
        figure("scan: delivery of the scanner's own flow", own),
        figure("scan: delivery of another flow", other),
        figure(
            "scan: bytes of requests a second a node",
            (requests()? - before) / 25 / u64::from(SECONDS),
        ),
        figure("scan: heap KiB at 0, 20, 40 and 60 s", resident.join(" ")),
    ])
}
