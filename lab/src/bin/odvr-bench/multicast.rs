//! What a multicast stream delivers and costs on a lossy grid, of which one link is cut midway.

use std::{
    net::{IpAddr, Ipv4Addr},
    thread::sleep,
    time::{Duration, Instant},
};

use anyhow::Context;
use fastrand::Rng;
use odvr_lab::{
    testbed::{LONG_FRAME, Mesh, poll},
    topology::Topology,
};

use crate::{
    contender::{Contender, Net},
    table::{Figures, Table, figure},
};

const GROUP: IpAddr = IpAddr::V4(Ipv4Addr::new(239, 2, 3, 1));
const NODES: usize = 25;
const GAP: Duration = Duration::from_millis(100);
const HALF: Duration = Duration::from_secs(15);
/// How long listeners are given to be known, and packets to arrive.
const PAUSE: Duration = Duration::from_secs(5);

pub(crate) fn all(table: &mut Table, seed: u64) -> anyhow::Result<()> {
    for contender in table.contenders(|it| it == Contender::Odvr || it.is_batman()) {
        let prepare = |mesh: &mut Mesh| {
            for node in mesh.nodes() {
                mesh.add_args(node, ["--multicast", "239.0.0.0/8"]);
                mesh.host(node).lose_broadcasts(10)?;
            }
            Ok(())
        };
        let net = Net::settled_with(contender, &Topology::grid(5, 5), prepare)?;
        for node in net.nodes().filter(|_| contender.is_batman()) {
            net.host(node).sh("ip route add 239.0.0.0/8 dev bat0")?;
        }
        for count in [3, NODES - 1] {
            table.add(contender, stream(&net, count, seed)?);
        }
    }
    Ok(())
}

/// The sender and the listeners are drawn at random. The cut is of the busiest link out of the sender.
fn stream(net: &Net, count: usize, seed: u64) -> anyhow::Result<Figures> {
    let mut nodes = Vec::from_iter(net.nodes());
    Rng::with_seed(seed).shuffle(&mut nodes);
    let (sender, listen) = (nodes[0], |&node: &usize| net.host(node).listen(GROUP));
    let mut listeners = nodes[1..=count].iter().map(listen).collect::<Result<Vec<_>, _>>()?;
    sleep(PAUSE);
    let (monitor, stream) = (net.monitor()?, net.host(sender).stream(GROUP, GAP, LONG_FRAME)?);
    sleep(HALF);
    let so_far = monitor.counts().long_frames;
    let ends = net.topology().links.iter().flat_map(|it| [(it.a, it.b), (it.b, it.a)]);
    let load = |link: &(usize, usize)| so_far.get(&(link.0, Some(link.1))).copied();
    let (_, other) = ends.filter(|it| it.0 == sender).max_by_key(load).context("it has no link")?;
    net.cut(sender, other)?;
    sleep(HALF);
    let (sent, counts) = (stream.sent(), monitor.counts());
    sleep(PAUSE);
    let worst = listeners.iter().map(|it| it.count(..sent)).min().unwrap_or(0);
    let duplicates: usize = listeners.iter().map(|it| it.duplicates()).sum();
    let each = |total: u64| format!("{:.1}", total as f64 / f64::from(sent));
    let name = |what: &str| format!("multicast to {count}: {what}");
    let mut figures = vec![
        figure(name("worst delivery"), format!("{:.3}", worst as f64 / f64::from(sent))),
        figure(name("duplicates"), duplicates),
        figure(name("transmissions a packet"), each(counts.long_frames.values().sum())),
        figure(name("with all other frames"), each(counts.overhead_frames.iter().sum())),
    ];
    if let Some(newcomer) = nodes.get(count + 1) {
        let (joined, listener) = (Instant::now(), listen(newcomer)?);
        let heard = poll(HALF, || listener.first_arrival());
        let wait = heard.map_or("never".into(), |at| (at - joined).as_millis().to_string());
        figures.push(figure(name("a new listener's wait, ms"), wait));
        listeners.push(listener);
    }
    net.heal(sender, other)?;
    drop((stream, listeners));
    sleep(HALF);
    Ok(figures)
}
