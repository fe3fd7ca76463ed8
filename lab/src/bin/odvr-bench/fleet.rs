//! What a controller costs with thousands of scripted agents.

use std::{
    collections::HashMap,
    fs,
    io::Read,
    sync::{
        Arc, Mutex,
        atomic::{AtomicBool, Ordering},
    },
    thread::{self, sleep},
    time::{Duration, Instant},
};

use anyhow::{Context, ensure};
use axum::{Json, Router, extract::DefaultBodyLimit, routing::post};
use futures_util::{StreamExt, TryStreamExt, future::try_join_all, stream};
use nix::sys::resource::{Resource, getrlimit};
use odvr_lab::{
    testbed::{self, Signal, poll},
    topology::Topology,
};
use odvr_proto::{
    token::JoinToken,
    v1::{Mode, SetModeRequest, node_service_client::NodeServiceClient},
};
use tokio::{net::TcpListener, runtime::Runtime, sync::Notify, time::sleep_until};

use crate::{
    actor::{self, Actor, REPORT_INTERVAL},
    contender::agents,
    controller::Controller,
    cost::Usage,
    table::{Figures, figure},
};

const ARGS: [&str; 3] =
    ["--advertise=127.0.0.1:7700", "--webhook=http://127.0.0.1:7702", "--alert-delay=30s"];
const ALERT_DELAY: Duration = Duration::from_secs(30);
const WINDOW: Duration = Duration::from_secs(60);
const CHANGES: u32 = 1000;
const SCRAPE_INTERVAL: Duration = Duration::from_secs(15);
/// The sections that the dashboard's first page follows.
pub(crate) const DASHBOARD: &str = "/api/v1/events?sections=session,nodes,links,alerts,demo,summary,spending,overhead,mode_changes,destinations";
/// So many nodes fail during the window, one after another.
const FAILURES: usize = 10;
/// No whole number of seconds, so that they meet the controller's clock at every phase.
const FAILURE_INTERVAL: Duration = Duration::from_millis(2100);
/// The files that are left for all but the agents' connections.
const SPARE_FILES: usize = 100;

/// When the webhook first heard of each node that was offline alone.
type Heard = Arc<Mutex<HashMap<String, Instant>>>;

/// The scripted agents.
struct Fleet {
    runtime: Runtime,
    /// A way to make each agent fail, for those that stay connected.
    online: Vec<Arc<Notify>>,
}

impl Fleet {
    /// Agents past the limit on open files enrol and report once, and are then offline.
    fn join(runtime: Runtime, nodes: usize, token: JoinToken) -> anyhow::Result<Self> {
        let files = usize::try_from(getrlimit(Resource::RLIMIT_NOFILE)?.0).unwrap_or(usize::MAX);
        let online =
            Vec::from_iter((0..nodes.min(files - SPARE_FILES)).map(|_| Arc::new(Notify::new())));
        let switches = online.clone();
        // From the last, so that those which hang up do so while there are files to spare.
        let joins = stream::iter((0..nodes).rev()).map(move |number| {
            let (token, fail) = (token.clone(), switches.get(number).cloned());
            async move {
                let actor = Actor::enroll(number, nodes, token).await?;
                let Some(fail) = fail else { return actor.report_once().await };
                tokio::spawn(actor.run(fail, WINDOW));
                Ok(())
            }
        });
        runtime.block_on(runtime.spawn(joins.buffer_unordered(16).try_collect::<()>()))??;
        Ok(Self { runtime, online })
    }

    /// The nodes that fail. They are far apart, so that each gets an alert of its own.
    fn failing(&self) -> [usize; FAILURES] {
        std::array::from_fn(|at| (2 * at + 1) * self.online.len() / (2 * FAILURES))
    }

    /// Each is timed from when it was due, so one slow answer cannot hide the wait of the next.
    async fn change_modes(&self, controller: &Controller<'_>) -> anyhow::Result<Vec<Duration>> {
        let channel = odvr_common::local::connect(&controller.folder()).await?;
        let (failing, start) = (self.failing(), tokio::time::Instant::now());
        let nodes = Vec::from_iter((0..self.online.len()).filter(|it| !failing.contains(it)));
        let change = async |number: u32| {
            let due = start + WINDOW / CHANGES * number;
            sleep_until(due).await;
            let node = actor::name(nodes[number as usize * 7919 % nodes.len()]);
            let mode = [Mode::Proactive, Mode::OnDemand][number as usize / 500].into();
            let mut client = NodeServiceClient::new(channel.clone());
            let answer = client.set_mode(SetModeRequest { node, mode }).await?;
            ensure!(answer.get_ref().applied, "a change was not applied in time");
            Ok(due.elapsed())
        };
        try_join_all((0..CHANGES).map(change)).await
    }

    /// Fails some nodes. Returns how much longer than the alert delay the webhook took to hear of each.
    fn time_alerts(&self, heard: &Heard) -> anyhow::Result<Vec<Duration>> {
        let failures = self.failing().map(|number| {
            sleep(FAILURE_INTERVAL);
            self.online[number].notify_one();
            (actor::name(number), Instant::now())
        });
        let lateness = |(name, failed): (String, Instant)| {
            let at =
                poll(WINDOW, || heard.lock().expect("nothing panics with it").get(&name).copied());
            Ok(at.with_context(|| format!("{name} got no alert"))? - (failed + ALERT_DELAY))
        };
        failures.into_iter().map(lateness).collect()
    }
}

async fn receive_alerts(heard: Heard) -> std::io::Result<()> {
    let receive = async move |Json(event): Json<serde_json::Value>| {
        if let Some([node]) = event["nodes"].as_array().map(Vec::as_slice)
            && event["alert"]["kind"] == "offline"
        {
            let mut heard = heard.lock().expect("nothing panics with it");
            heard.entry(node.as_str().unwrap_or_default().into()).or_insert_with(Instant::now);
        }
    };
    let app = Router::new().route("/", post(receive)).layer(DefaultBodyLimit::disable());
    axum::serve(TcpListener::bind("127.0.0.1:7702").await?, app).await
}

/// Scrapes as Prometheus would, until told to stop. Returns the longest that one scrape took.
fn scrape_until(controller: &Controller<'_>, done: &AtomicBool) -> anyhow::Result<Duration> {
    let mut longest = Duration::ZERO;
    while !done.load(Ordering::Relaxed) {
        let start = Instant::now();
        let mut answer = controller.request("/metrics", "Accept-Encoding: gzip\r\n")?;
        let mut bytes = Vec::new();
        answer.read_to_end(&mut bytes)?;
        ensure!(bytes.starts_with(b"HTTP/1.0 200"), "the scrape failed");
        longest = longest.max(start.elapsed());
        poll(SCRAPE_INTERVAL.saturating_sub(start.elapsed()), || {
            done.load(Ordering::Relaxed).then_some(())
        });
    }
    Ok(longest)
}

/// Follows the live stream as a browser would, until told to stop.
fn watch_until(controller: &Controller<'_>, done: &AtomicBool) -> anyhow::Result<()> {
    let mut stream = controller.request(DASHBOARD, "Accept-Encoding: gzip\r\n")?;
    let mut buffer = vec![0; 1 << 16];
    while !done.load(Ordering::Relaxed) {
        ensure!(stream.read(&mut buffer)? > 0, "the dashboard's stream ended");
    }
    Ok(())
}

pub(crate) fn scale(nodes: usize) -> anyhow::Result<Figures> {
    testbed::allow_open_files(1)?;
    let mesh = agents(&Topology::line(1))?;
    // Each agent takes a port, and the usual range has 28,000. This holds in the namespace alone.
    mesh.host(0).enter(|| fs::write("/proc/sys/net/ipv4/ip_local_port_range", "8000 65535"))??;
    let mut controller = Controller::start(&mesh, &ARGS)?;
    let empty = Usage::of(&controller.process)?;
    // Its threads are born in the controller's namespace, and so dial its loopback.
    let (runtime, heard) = (mesh.host(0).enter(Runtime::new)??, Heard::default());
    runtime.spawn(receive_alerts(heard.clone()));
    let fleet = Fleet::join(runtime, nodes, controller.token(nodes)?.parse()?)?;
    let online = fleet.online.len();
    controller.await_online(online)?;
    sleep(REPORT_INTERVAL);

    let before = Usage::of(&controller.process)?;
    sleep(WINDOW / 2);
    let (after, done) = (Usage::of(&controller.process)?, AtomicBool::new(false));
    let (changes, scrape, alerts) = thread::scope(|scope| {
        let scraper = scope.spawn(|| scrape_until(&controller, &done));
        let dashboard = scope.spawn(|| watch_until(&controller, &done));
        let alerts = scope.spawn(|| fleet.time_alerts(&heard));
        let changes = fleet.runtime.block_on(fleet.change_modes(&controller));
        let alerts = alerts.join().expect("it does not panic");
        done.store(true, Ordering::Relaxed);
        dashboard.join().expect("it does not panic")?;
        anyhow::Ok((changes?, scraper.join().expect("it does not panic")?, alerts?))
    })?;
    controller.await_online(online)?;

    let peak = |it: &Controller<'_>| {
        it.process.figure("status", "VmHWM:").context("the controller has ended")
    };
    let (first_peak, stopped) = (peak(&controller)?, Instant::now());
    controller.process.end(Signal::SIGKILL)?;
    let controller = Controller::start(&mesh, &ARGS)?;
    controller.await_online(online)?;
    let (back, peak) = (stopped.elapsed(), first_peak.max(peak(&controller)?) as f64);

    let row = |what, value: f64, decimals: usize| {
        figure(format!("{nodes} agents: {what}"), format!("{value:.decimals$}"))
    };
    let cpu = (after.cpu - before.cpu).div_duration_f64(WINDOW / 2);
    Ok(vec![
        row("online, as open files allow", online as f64, 0),
        row("peak memory, MB", peak * 1024e-6, 0),
        row(
            "peak memory for each online, kB",
            (peak - empty.resident_kib) * 1.024 / online as f64,
            0,
        ),
        row("CPU for each online, µs a second", cpu * 1e6 / online as f64, 1),
        row("mode change, median ms", quantile(&changes, 0.5) * 1e3, 0),
        row("mode change, p99 ms", quantile(&changes, 0.99) * 1e3, 0),
        row("alert after its delay, median s", quantile(&alerts, 0.5), 2),
        row("alert after its delay, longest s", quantile(&alerts, 0.99), 2),
        row("longest scrape, s", scrape.as_secs_f64(), 2),
        row("all back after a kill, s", back.as_secs_f64(), 1),
    ])
}

/// The time that this share of the times are under, in seconds.
fn quantile(times: &[Duration], share: f64) -> f64 {
    let mut sorted = times.to_vec();
    sorted.sort();
    sorted[(times.len() as f64 * share) as usize].as_secs_f64()
}
