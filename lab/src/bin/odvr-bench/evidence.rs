//! Whether the controller's figures for a destination are true, by what crosses the medium.
//!
//! Four meshes carry the same flows. In two of them the destination keeps one mode, and their
//! difference is the true effect. In the others it is switched on the way, and the record is read.

use std::{
    io::Read,
    thread::{self, sleep},
    time::{Duration, Instant, SystemTime},
};

use anyhow::{Context, ensure};
use odvr_lab::{
    testbed::{Mesh, Monitor, address, ask, poll},
    topology::Topology,
};
use odvr_proto::v1::{Mode, SetModeRequest, node_service_client::NodeServiceClient};
use serde_json::Value;

use crate::{
    contender::agents,
    controller::Controller,
    fleet::DASHBOARD,
    table::{Figures, figure, together},
};

const SIDE: usize = 5;
const TARGET: usize = SIDE * SIDE - 1;
const SETTLING: Duration = Duration::from_secs(60);
const THIRD: Duration = Duration::from_secs(360);
/// With 23 sources in turn, each comes back after its on-demand route is forgotten.
const FLOW_GAP: Duration = Duration::from_secs(4);
const FLOW: Duration = Duration::from_secs(2);
/// The kinds of flow, each with the gap between its pings.
const FLOWS: [(&str, Duration); 2] =
    [("single pings", FLOW_GAP), ("2 s flows", Duration::from_millis(200))];
const BAD_MINUTE: Duration = Duration::from_secs(60);
const TIMEOUT: Duration = Duration::from_secs(300);

#[derive(Clone, Copy, PartialEq)]
enum Run {
    Fixed(Mode),
    Switched,
    /// After the switch a dashboard opens, and for a minute a far corner's links keep failing.
    Disturbed,
}

/// The last third of one run.
struct Outcome {
    bytes_per_second: f64,
    /// The part of that which is charged to the destination.
    charged: f64,
    /// The mean round trip of each flow's first ping, in milliseconds.
    first_ping: f64,
    /// The controller's whole spending, as a share of the signalling on the medium.
    accounted: f64,
    record: Value,
    advice: Value,
}

pub(crate) fn compare() -> anyhow::Result<Figures> {
    let runs =
        [Run::Fixed(Mode::OnDemand), Run::Fixed(Mode::Proactive), Run::Switched, Run::Disturbed];
    let cases = FLOWS.into_iter().flat_map(|(_, gap)| runs.map(|it| (it, gap)));
    let all = together(cases, |(it, gap)| run(it, gap))?;
    let named = |((flows, _), all): ((&str, _), _)| {
        let figures = describe(all).into_iter();
        figures.map(|(name, value)| (format!("{flows}, {name}"), value)).collect::<Vec<_>>()
    };
    Ok(FLOWS.into_iter().zip(all.chunks(runs.len())).flat_map(named).collect())
}

fn describe(all: &[Outcome]) -> Figures {
    let (bytes, wait) =
        (all[0].bytes_per_second - all[1].bytes_per_second, all[0].first_ping - all[1].first_ping);
    let accounted: Vec<_> = all.iter().map(|it| format!("{:.3}", it.accounted)).collect();
    let mut figures = vec![
        figure("share of the medium's signalling that is accounted for", accounted.join(", ")),
        figure("two runs: bytes a second saved on the medium", format!("{bytes:.0}")),
        figure(
            "two runs: of those, charged to it",
            format!("{:.0}", all[0].charged - all[1].charged),
        ),
        figure("two runs: ms saved by a first ping", format!("{wait:.1}")),
    ];
    for (name, Outcome { record, advice, .. }) in
        ["record", "disturbed record"].iter().zip(&all[2..])
    {
        figures.extend([
            figure(format!("{name}: bytes a second saved"), &record["saved_bytes_per_second"]),
            figure(
                format!("{name}: ms saved by a first packet"),
                &record["saved_wait_milliseconds"],
            ),
            figure(
                format!("{name}: verdict and advice"),
                format!("{}, {advice}", record["verdict"]),
            ),
        ]);
    }
    figures
}

fn run(run: Run, gap: Duration) -> anyhow::Result<Outcome> {
    const ARGS: [&str; 1] = ["--advertise=10.77.0.1:7700"];
    let mut mesh = agents(&Topology::grid(SIDE, SIDE))?;
    let token = Controller::start(&mesh, &ARGS)?.token(SIDE * SIDE)?;
    mesh.nodes().for_each(|node| mesh.add_args(node, ["--join", &token]));
    mesh.start_all()?;
    let controller = Controller::start(&mesh, &ARGS)?;
    controller.await_online(SIDE * SIDE)?;
    let set_node = |node, mode: Mode| {
        let request = SetModeRequest { node: mesh.name(node).into(), mode: mode.into() };
        ask(&controller.folder(), async |it| NodeServiceClient::new(it).set_mode(request).await)
    };
    // Or the policy would switch other nodes, and not the same ones in each run.
    (1..TARGET).try_for_each(|node| set_node(node, Mode::OnDemand).map(drop))?;
    let set = |mode| set_node(TARGET, mode);
    set(if let Run::Fixed(mode) = run { mode } else { Mode::OnDemand })?;
    sleep(SETTLING);

    let (monitor, mut samples) = (mesh.monitor()?, Vec::new());
    // Twice, so that the record's ten minutes before the switch have none of the first, cold round.
    (0..2).try_for_each(|_| send_flows(&mesh, &monitor, gap, &mut samples).map(drop))?;
    if !matches!(run, Run::Fixed(_)) {
        set(Mode::Proactive)?;
    }
    let (middle, switched) = (samples.len() - 1, SystemTime::now());
    let first_ping = thread::scope(|scope| {
        let dashboard =
            scope.spawn(|| if run == Run::Disturbed { watch(&controller) } else { Ok(()) });
        let faults = scope.spawn(|| if run == Run::Disturbed { disturb(&mesh) } else { Ok(()) });
        let first_ping = send_flows(&mesh, &monitor, gap, &mut samples);
        [dashboard, faults].into_iter().try_for_each(|it| it.join().expect("it does not panic"))?;
        first_ping
    })?;
    let bytes_per_second =
        (samples[samples.len() - 1].1 - samples[middle].1) / switched.elapsed()?.as_secs_f64();

    // The figures end where every node has reported, which is up to three minutes back.
    let spending: Value = controller.get("/api/v1/spending")?.parse()?;
    let number =
        |name: &str| spending[name].as_f64().with_context(|| format!("there is no {name}"));
    let (end, seconds) = (number("time")?, number("seconds")?);
    let rates = ["destination", "repair", "upkeep", "other"]
        .map(|it| number(&format!("{it}_bytes_per_second")));
    let counted = (bytes_at(&samples, end)? - bytes_at(&samples, end - seconds)?) / seconds;
    let of_target = |path: &str, list: &str| {
        let all: Value = controller.get(path).ok()?.parse().ok()?;
        all.pointer(list)?.as_array()?.iter().find(|it| it["node"] == mesh.name(TARGET)).cloned()
    };
    let advice =
        poll(TIMEOUT, || of_target("/api/v1/destinations", "")).context("it is not listed")?;
    Ok(Outcome {
        bytes_per_second,
        charged: advice["usage"]["bytes_per_second"].as_f64().context("it has no figures")?,
        first_ping,
        accounted: rates.into_iter().sum::<anyhow::Result<f64>>()? / counted,
        record: of_target("/api/v1/decisions", "/decisions").unwrap_or_default(),
        advice: advice["advice"].clone(),
    })
}

/// Has the nodes take turns for a third of a run, and notes the medium's count with the time before
/// each flow. Returns the mean round trip of the first pings, in milliseconds.
fn send_flows(
    mesh: &Mesh,
    monitor: &Monitor,
    gap: Duration,
    samples: &mut Vec<(f64, f64)>,
) -> anyhow::Result<f64> {
    let (start, mut trips) = (Instant::now(), Vec::new());
    for turn in 1..=THIRD.as_secs() as u32 / FLOW_GAP.as_secs() as u32 {
        let source = 1 + samples.len() * 7 % (TARGET - 1);
        let flow = mesh.host(source).flow(address(TARGET), gap)?;
        sleep(FLOW);
        let first = flow.probes().first().and_then(|it| Some(it.answered? - it.sent));
        trips.extend(first.map(|it| it.as_secs_f64() * 1e3));
        drop(flow);
        sleep((FLOW_GAP * turn).saturating_sub(start.elapsed()));
        let now = SystemTime::UNIX_EPOCH.elapsed()?.as_secs_f64();
        samples.push((now, monitor.counts().signalling_bytes as f64));
    }
    Ok(trips.iter().sum::<f64>() / trips.len() as f64)
}

/// The medium's count at a time between two samples.
fn bytes_at(samples: &[(f64, f64)], time: f64) -> anyhow::Result<f64> {
    let pair = samples.windows(2).find(|it| (it[0].0..=it[1].0).contains(&time));
    let [(before, old), (after, new)] = *pair.context("the medium was not counted then")? else {
        unreachable!()
    };
    Ok(old + (new - old) * (time - before) / (after - before))
}

fn watch(controller: &Controller<'_>) -> anyhow::Result<()> {
    let (mut stream, start) = (controller.request(DASHBOARD, "")?, Instant::now());
    while start.elapsed() < THIRD {
        ensure!(stream.read(&mut [0; 1 << 16])? > 0, "the dashboard's stream ended");
    }
    Ok(())
}

/// For a minute, has a corner's links lose half of their frames while it looks for a node that is
/// not there.
fn disturb(mesh: &Mesh) -> anyhow::Result<()> {
    let corner = SIDE - 1;
    let set = |delivery| {
        let pairs =
            [corner - 1, corner + SIDE].into_iter().flat_map(|it| [(corner, it), (it, corner)]);
        pairs.into_iter().try_for_each(|(from, to)| mesh.set_delivery(from, to, delivery))
    };
    sleep(BAD_MINUTE / 2);
    set(0.5)?;
    let flows = [address(SIDE * SIDE), address(2 * SIDE)]
        .map(|to| mesh.host(corner).flow(to, Duration::from_millis(100)));
    sleep(BAD_MINUTE);
    flows.into_iter().try_for_each(|it| it.map(drop))?;
    Ok(set(1.0)?)
}
