//! How fast packets go.

use std::{thread::sleep, time::Duration};

use odvr_lab::{
    testbed::{Echo, Testbed, address},
    topology::Topology,
};
use odvr_proto::v1::Counters;

use crate::{
    contender::{Contender, Net, make_proactive},
    load::{Load, keep_to_one_core},
    table::{Table, figure, median, together},
};

const SECOND: Duration = Duration::from_secs(1);
const ROUNDS: usize = 7;

/// One counter of odvr's, over all nodes.
fn total(net: &Net, counter: fn(&Counters) -> u64) -> anyhow::Result<u64> {
    net.nodes().map(|node| Ok(counter(&net.status(node)?.counters.unwrap_or_default()))).sum()
}

/// The first ping across 8 hops, each on a mesh that has carried nothing.
pub(crate) fn first_packet(table: &mut Table) -> anyhow::Result<()> {
    let cases = table.contenders(|it| it != Contender::OdvrRaw).into_iter().map(|it| (it, false));
    let proactive = table.contenders(|it| it == Contender::Odvr).into_iter().map(|it| (it, true));
    let cases = together(cases.chain(proactive), |(contender, proactive)| {
        let nets = together(0..ROUNDS, |_| Net::settled(contender, &Topology::line(9)))?;
        // The answer needs a route too.
        for (net, node) in nets.iter().filter(|_| proactive).flat_map(|net| [(net, 0), (net, 8)]) {
            make_proactive(net, node)?;
        }
        sleep(2 * SECOND);
        Ok((contender, proactive, nets))
    })?;
    for (contender, proactive, nets) in cases {
        let ping = |net: &Net| match net.host(0).ping(address(8), 5 * SECOND)? {
            Echo::Answered { round_trip, .. } => anyhow::Ok(round_trip.as_secs_f64() * 1e3),
            _ => Ok(f64::INFINITY),
        };
        let worst = nets.iter().try_fold(0.0, |worst, net| anyhow::Ok(ping(net)?.max(worst)))?;
        let name = format!("first ping, 8 hops{}", if proactive { ", ends proactive" } else { "" });
        let mut figures = vec![figure(format!("{name}: worst ms"), format!("{worst:.1}"))];
        if proactive {
            let discoveries = nets.iter().map(|net| total(net, |counters| counters.discoveries));
            figures
                .push(figure(format!("{name}: discoveries"), discoveries.sum::<Result<u64, _>>()?));
        }
        table.add(contender, figures);
    }
    Ok(())
}

/// Measures throughput over four hops, in turns with a second mesh that has static routes.
pub(crate) fn throughput(table: &mut Table) -> anyhow::Result<()> {
    type Start = fn(&Testbed, usize, usize) -> anyhow::Result<Load>;
    let line = Topology::line(5);
    let twin = Net::start(Contender::Static, &line)?;
    let nets = together(table.contenders(|_| true), |it| Net::settled(it, &line))?;
    let measure = |net: &Net| {
        keep_to_one_core()?;
        let mut figures = Vec::new();
        for (name, start) in [("TCP", Load::tcp as Start), ("64-byte UDP", Load::udp)] {
            let rate = |net: &Net| anyhow::Ok(start(net, 0, 4)?.rate(SECOND / 3));
            let round = |turn| match turn % 2 {
                0 => anyhow::Ok(rate(net)? / rate(&twin)?),
                _ => Ok(rate(&twin)?.recip() * rate(net)?),
            };
            let ratio = median((0..3 * ROUNDS).map(round).collect::<Result<Vec<_>, _>>()?);
            figures.push(figure(format!("{name}, 4 hops: share of static"), format!("{ratio:.2}")));
        }
        Ok(figures)
    };
    for net in &nets {
        // On a thread of its own, so that later tests have every core again.
        table.add(net.contender, together([net], measure)?.concat());
    }
    Ok(())
}

/// A minute of TCP at full speed, while other threads want every core.
pub(crate) fn saturation(table: &mut Table) -> anyhow::Result<()> {
    let contenders = table.contenders(Contender::is_odvr);
    for net in together(contenders, |it| Net::settled(it, &Topology::line(5)))? {
        let (load, spinning) = (Load::tcp(&net, 0, 4)?, Load::spin());
        anyhow::ensure!(load.rate(60 * SECOND) > 0.0, "the flow carried nothing");
        drop((load, spinning));
        let lost = total(&net, |counters| counters.links_lost)?;
        table.add(net.contender, vec![figure("60 s of TCP, all cores busy: links given up", lost)]);
    }
    Ok(())
}
