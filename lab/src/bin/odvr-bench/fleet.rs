//! What a controller costs: with thousands of scripted agents, and on the air of a real mesh.

use std::{
    env,
    io::{Read, Write},
    net::TcpStream,
    path::PathBuf,
    process::Command,
    sync::atomic::{AtomicBool, Ordering},
    thread::{self, sleep},
    time::{Duration, Instant},
};

use anyhow::{Context, ensure};
use futures_util::{StreamExt, TryStreamExt, stream};
use odvr_lab::{
    testbed::{self, Mesh, Process, Signal, ask, poll},
    topology::Topology,
};
use odvr_proto::v1::{
    fleet_service_client::FleetServiceClient, node_service_client::NodeServiceClient, *,
};

use crate::{
    actor::{self, Actor, REPORT_INTERVAL},
    contender::agents,
    cost::Usage,
    table::{Figures, figure},
};

const PATIENCE: Duration = Duration::from_secs(300);
const WINDOW: Duration = Duration::from_secs(60);
const CHANGES: u32 = 1000;
const SCRAPE_INTERVAL: Duration = Duration::from_secs(15);
/// A whole number of heartbeats and of beacons.
const IDLE_WINDOW: Duration = Duration::from_secs(160);

/// `odvr controller`, on a mesh's first host.
struct Controller<'a> {
    mesh: &'a Mesh,
    advertised: &'static str,
    process: Process,
}

impl<'a> Controller<'a> {
    fn start(mesh: &'a Mesh, advertised: &'static str) -> anyhow::Result<Self> {
        let mut command = Command::new(env::current_exe()?.with_file_name("odvr"));
        command.args(["controller", "--grpc-listen=0.0.0.0:7700", "--advertise", advertised]);
        command.arg("--state-dir").arg(mesh.folder().join("controller")).env("ODVR_LOG", "warn");
        let controller = Self { mesh, advertised, process: mesh.host(0).spawn(command)? };
        poll(PATIENCE, || controller.online().ok()).context("the controller did not start")?;
        Ok(controller)
    }

    fn folder(&self) -> PathBuf {
        self.mesh.folder().join("controller")
    }

    fn online(&self) -> anyhow::Result<usize> {
        let list = ask(&self.folder(), async |it| {
            FleetServiceClient::new(it).list_nodes(ListNodesRequest {}).await
        })?;
        Ok(list.nodes.iter().filter(|node| node.online).count())
    }

    fn await_online(&self, count: usize) -> anyhow::Result<()> {
        let reached = poll(PATIENCE, || {
            sleep(Duration::from_millis(250));
            self.online().ok().filter(|&online| online == count)
        });
        reached.map(drop).with_context(|| format!("there were never {count} nodes online"))
    }

    fn token(&self, uses: usize) -> anyhow::Result<String> {
        let request = CreateJoinTokenRequest { uses: uses as u32 };
        Ok(ask(&self.folder(), async |it| {
            FleetServiceClient::new(it).create_join_token(request).await
        })?
        .token)
    }

    /// As Prometheus would, until told to stop. Returns the longest that one took.
    fn scrape_until(&self, done: &AtomicBool) -> anyhow::Result<Duration> {
        let request = CreateApiKeyRequest { role: Role::Viewer.into() };
        let key = ask(&self.folder(), async |it| {
            FleetServiceClient::new(it).create_api_key(request).await
        })?
        .key;
        let mut longest = Duration::ZERO;
        while !done.load(Ordering::Relaxed) {
            let (start, mut text) = (Instant::now(), String::new());
            let mut stream = self.mesh.host(0).enter(|| TcpStream::connect("127.0.0.1:7701"))??;
            write!(stream, "GET /metrics HTTP/1.0\r\nAuthorization: Bearer {key}\r\n\r\n")?;
            stream.read_to_string(&mut text)?;
            ensure!(text.contains("odvr_nodes_online"), "the scrape failed");
            longest = longest.max(start.elapsed());
            poll(SCRAPE_INTERVAL.saturating_sub(start.elapsed()), || {
                done.load(Ordering::Relaxed).then_some(())
            });
        }
        Ok(longest)
    }

    /// Each is timed from when it was due, so one slow answer cannot hide the wait of the next.
    async fn change_modes(&self, nodes: usize) -> anyhow::Result<Vec<Duration>> {
        let (channel, start) =
            (odvr_common::local::connect(&self.folder()).await?, tokio::time::Instant::now());
        let change = async |number: u32| {
            let due = start + WINDOW / CHANGES * number;
            tokio::time::sleep_until(due).await;
            let (node, mode) = (
                actor::name(number as usize * 7919 % nodes),
                [Mode::Proactive, Mode::OnDemand][number as usize / 500],
            );
            let answer = NodeServiceClient::new(channel.clone())
                .set_mode(SetModeRequest { node, mode: mode.into() })
                .await?;
            ensure!(answer.get_ref().applied, "a change was not applied in time");
            Ok(due.elapsed())
        };
        futures_util::future::try_join_all((0..CHANGES).map(change)).await
    }
}

pub(crate) fn scale(nodes: usize) -> anyhow::Result<Figures> {
    // A scripted agent takes one file, where a real one takes several.
    testbed::allow_open_files(nodes / 2)?;
    let mesh = agents(&Topology::line(1))?;
    let mut controller = Controller::start(&mesh, "127.0.0.1:7700")?;
    let (token, empty) = (
        controller.token(nodes)?.parse::<odvr_proto::token::JoinToken>()?,
        Usage::of(&controller.process)?,
    );
    // Its threads are born in the controller's namespace, and so dial its loopback.
    let runtime = mesh.host(0).enter(tokio::runtime::Runtime::new)??;
    let joins = stream::iter(0..nodes).map(move |number| {
        let token = token.clone();
        async move {
            Actor::enroll(number, nodes, token).await.map(|actor| drop(tokio::spawn(actor.run())))
        }
    });
    runtime.block_on(runtime.spawn(joins.buffer_unordered(32).try_collect::<()>()))??;
    controller.await_online(nodes)?;
    sleep(REPORT_INTERVAL);

    let before = Usage::of(&controller.process)?;
    sleep(WINDOW / 2);
    let (after, done) = (Usage::of(&controller.process)?, AtomicBool::new(false));
    let (times, scrape) = thread::scope(|scope| {
        let scraper = scope.spawn(|| controller.scrape_until(&done));
        let times = runtime.block_on(controller.change_modes(nodes));
        done.store(true, Ordering::Relaxed);
        (times, scraper.join().expect("it does not panic"))
    });
    let mut times = times?;
    times.sort();
    let peak = |it: &Controller<'_>| {
        it.process.figure("status", "VmHWM:").context("the controller has ended")
    };
    let (first_peak, stopped) = (peak(&controller)?, Instant::now());
    controller.process.end(Signal::SIGKILL)?;
    let controller = Controller::start(&mesh, controller.advertised)?;
    controller.await_online(nodes)?;
    let (back, peak) = (stopped.elapsed(), first_peak.max(peak(&controller)?) as f64);

    let name = |what| format!("{nodes} agents: {what}");
    let milliseconds = |share: f64| {
        format!("{:.0}", times[(times.len() as f64 * share) as usize].as_secs_f64() * 1e3)
    };
    let cpu = (after.cpu - before.cpu).div_duration_f64(WINDOW / 2);
    Ok(vec![
        figure(name("peak memory, MB"), format!("{:.0}", peak * 1024e-6)),
        figure(
            name("peak memory for each, kB"),
            format!("{:.0}", (peak - empty.resident_kib) * 1.024 / nodes as f64),
        ),
        figure(name("CPU for each, µs a second"), format!("{:.1}", cpu * 1e6 / nodes as f64)),
        figure(name("mode change, median ms"), milliseconds(0.5)),
        figure(name("mode change, p99 ms"), milliseconds(0.99)),
        figure(name("longest scrape, s"), format!("{:.2}", scrape?.as_secs_f64())),
        figure(name("all back after a kill, s"), format!("{:.1}", back.as_secs_f64())),
    ])
}

pub(crate) fn managed_idle() -> anyhow::Result<Figures> {
    let mut mesh = agents(&Topology::grid(5, 5))?;
    let token = Controller::start(&mesh, "10.77.0.1:7700")?.token(25)?;
    mesh.nodes().for_each(|node| mesh.add_args(node, ["--join", &token]));
    mesh.start_all()?;
    let controller = Controller::start(&mesh, "10.77.0.1:7700")?;
    controller.await_online(25)?;
    sleep(WINDOW);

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
