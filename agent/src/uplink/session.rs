//! One two-way stream: reports go up, and orders come down.

use std::{convert::Infallible, mem, time::Duration};

use futures_util::{StreamExt, stream::FuturesUnordered};
use odvr_proto::{
    HEARTBEAT,
    v1::{
        Mode, SessionRequest, agent_service_client::AgentServiceClient, session_response::Command,
    },
};
use tokio::{
    sync::mpsc,
    time::{Instant, sleep_until, timeout},
};
use tokio_stream::wrappers::ReceiverStream;

use super::{
    Failure, call,
    delta::{delta, with_glimpse},
    enroll::{Enrollment, NodeKey},
    probe, tls,
};
use crate::{agent::Agent, daemon::warn_if_unsaved, report::Report};

/// The quickest pace while someone watches. A link's change waits as long, in case more follow.
const QUICK: Duration = Duration::from_secs(1);
const LONGEST_WATCH: Duration = Duration::from_secs(600);
/// At once. Any more get no answer.
const MAX_PROBES: usize = 4;

fn ended(why: &str) -> Failure {
    Failure::Unreachable(why.into())
}

struct Session<'a> {
    agent: &'a Agent,
    /// With one slot, a controller that stops reading costs no memory.
    reports: mpsc::Sender<SessionRequest>,
    told: Report,
    /// What the next report answers.
    answers: SessionRequest,
    due: Instant,
    watched_until: Instant,
    watched_pace: Duration,
}

pub(super) async fn run(
    agent: &Agent,
    enrollment: &mut Enrollment,
    key: &NodeKey,
) -> Result<Infallible, Failure> {
    let identity = Some((&enrollment.certificate[..], &key.0));
    let channel = tls::connect(
        &enrollment.controller,
        enrollment.ca_fingerprint,
        identity,
        agent.meter.clone(),
    )
    .await?;
    let mut client = AgentServiceClient::new(channel);
    let (mut news, mut modes, mut progress) =
        (agent.node.news(), agent.modes.watch(), agent.pushed.progress.subscribe());
    let ((reports, outgoing), now) = (mpsc::channel(1), Instant::now());
    let (told, answers) = Default::default();
    let mut session = Session {
        agent,
        reports,
        told,
        answers,
        due: now,
        watched_until: now,
        watched_pace: QUICK,
    };

    let opened = timeout(tls::PATIENCE, client.session(call(agent, ReceiverStream::new(outgoing))));
    // Demand from while we were away would pass for a burst.
    agent.node.take_demand().await;
    // Whatever kept us away is over, and must not stand in the first report.
    let problem = agent.uplink.borrow().problem.clone();
    agent.uplink.send_modify(|state| state.problem = None);
    let first = session.report().await;
    agent.uplink.send_modify(|state| state.problem = problem);
    first?;
    let mut commands = opened.await.map_err(|_| ended("no answer"))??.into_inner();
    agent.hand_over_to_controller(session.told.status.mode());
    tracing::info!("connected to the controller");

    let mut probes = FuturesUnordered::new();
    loop {
        tokio::select! {
            command = commands.message() => match command?.ok_or_else(|| ended("it closed the connection"))?.command {
                Some(Command::Probe(order)) if probes.len() < MAX_PROBES => probes.push(probe::run(agent.settings(), order)),
                Some(Command::Certificate(renewed)) => {
                    enrollment.certificate = renewed.certificate;
                    warn_if_unsaved(agent.store.put(enrollment).await);
                }
                Some(command) => session.obey(command).await,
                None => {}
            },
            Some(result) = probes.next() => {
                session.answers.probe_results.push(result);
                session.due = Instant::now();
            }
            Ok(()) = modes.changed() => session.due = Instant::now(),
            Ok(()) = progress.changed() => session.due = Instant::now(),
            Ok(()) = news.changed() => session.hurry(),
            () = sleep_until(session.due) => session.report().await?,
        }
    }
}

impl Session<'_> {
    async fn obey(&mut self, command: Command) {
        let (agent, now) = (self.agent, Instant::now());
        match command {
            Command::DesiredState(state) => {
                warn_if_unsaved(agent.modes.follow(state).await);
                agent.apply_mode().await;
                self.answers.apply_microseconds = now.elapsed().as_micros() as u64;
            }
            Command::Verdict(verdict) => {
                agent.follow_verdict(verdict.mode() == Mode::Proactive, &verdict.reason).await;
                (self.due, self.answers.apply_microseconds) =
                    (now, now.elapsed().as_micros() as u64);
            }
            Command::Refresh(refresh) => (self.due, self.answers.refresh_id) = (now, refresh.id),
            Command::Watch(watch) => {
                self.watched_until =
                    now + LONGEST_WATCH.min(Duration::from_secs(watch.seconds.into()));
                self.watched_pace =
                    Duration::from_secs(watch.interval_seconds.into()).clamp(QUICK, HEARTBEAT);
                // At random, or a large fleet would report all at once.
                let share = f64::from(getrandom::u32().unwrap_or_default()) / f64::from(u32::MAX);
                self.due = self.due.min(now + self.watched_pace.mul_f64(share).max(QUICK));
            }
            Command::Configuration(order) => drop(agent.pushed.configuration.send_replace(order)),
            Command::Confirmation(it) => drop(agent.pushed.confirmation.send_replace(it.revision)),
            Command::KeyChange(order) => drop(agent.pushed.key_change.send_replace(order)),
            Command::Probe(_) | Command::Certificate(_) => {}
        }
    }

    fn hurry(&mut self) {
        self.due = self.due.min(Instant::now() + QUICK);
    }

    async fn report(&mut self) -> Result<(), Failure> {
        let slot = timeout(HEARTBEAT, self.reports.reserve())
            .await
            .map_err(|_| ended("it stopped reading"))?;
        let slot = slot.map_err(|_| ended("the connection closed"))?;
        let report = self.agent.report().await.ok_or_else(|| ended("the agent is stopping"))?;
        let demand = self.agent.demand().await;
        let trial_revision = self.agent.pushed.progress.borrow().on_trial;
        let mut answers = SessionRequest { demand, trial_revision, ..mem::take(&mut self.answers) };
        let now = Instant::now();
        self.due = now + HEARTBEAT;
        if now < self.watched_until {
            self.due = now + self.watched_pace;
            answers = with_glimpse(&self.told, &report, answers);
        }
        slot.send(delta(&self.told, &report, answers));
        self.told = report;
        Ok(())
    }
}
