//! One two-way stream with the controller: reports go up, and orders come down.
//!
//! A report is sent at each heartbeat, at once when it answers an order, and within a second when
//! the node's links change. While someone watches on the controller, reports are sent more often.

use std::{convert::Infallible, mem, sync::Arc, time::Duration};

use futures_util::{StreamExt, stream::FuturesUnordered};
use odvr_proto::{
    HEARTBEAT,
    v1::{Mode, SessionRequest, SessionResponse, session_response::Command},
};
use tokio::{
    sync::{mpsc, watch},
    time::{Instant, sleep_until, timeout},
};
use tokio_stream::wrappers::ReceiverStream;
use tonic::Streaming;

use super::{
    Report, Reporter,
    delta::{delta, with_live_figures},
    enroll::Enrollment,
    failure::Failure,
    key_rotation::{KeyProgress, KeyRotation},
    ping,
    trial::{SettingsTrial, TrialProgress},
};
use crate::{
    config::Settings,
    mode::{DesiredMode, ModeSelector},
    store::{Store, warn_if_unsaved},
};

/// The shortest time between reports while someone watches. A link's change waits as long, in case
/// more follow.
const MIN_REPORT_INTERVAL: Duration = Duration::from_secs(1);
const MAX_WATCH_TIME: Duration = Duration::from_secs(600);
/// How many of the controller's pings may run at once. Any more get no answer.
const MAX_PINGS: usize = 4;

fn ended(why: &str) -> Failure {
    Failure::Unreachable(why.into())
}

/// The parts that carry out the controller's orders.
pub(super) struct OrderHandlers {
    pub(super) mode: Arc<ModeSelector>,
    pub(super) trial: SettingsTrial,
    pub(super) keys: KeyRotation,
}

pub(super) struct Session<'a> {
    reporter: &'a Reporter,
    handlers: &'a OrderHandlers,
    // A change to any of these four calls for a report.
    routing_changes: watch::Receiver<()>,
    desired_mode: watch::Receiver<DesiredMode>,
    trial: watch::Receiver<TrialProgress>,
    keys: watch::Receiver<KeyProgress>,
    /// The outgoing stream. It has one slot, so a controller that stops reading costs no memory.
    reports: mpsc::Sender<SessionRequest>,
    last_report: Report,
    /// What the next report answers.
    answers: SessionRequest,
    next_report: Instant,
    watched_until: Instant,
    watch_interval: Duration,
}

impl<'a> Session<'a> {
    /// A session, and the stream of its reports.
    pub(super) fn new(
        reporter: &'a Reporter,
        handlers: &'a OrderHandlers,
        routing_changes: watch::Receiver<()>,
    ) -> (Self, ReceiverStream<SessionRequest>) {
        let ((reports, outgoing), now) = (mpsc::channel(1), Instant::now());
        let session = Self {
            reporter,
            handlers,
            routing_changes,
            desired_mode: handlers.mode.desired_changes(),
            trial: handlers.trial.progress(),
            keys: handlers.keys.progress(),
            reports,
            last_report: Report::default(),
            answers: SessionRequest::default(),
            next_report: now,
            watched_until: now,
            watch_interval: MIN_REPORT_INTERVAL,
        };
        (session, ReceiverStream::new(outgoing))
    }

    /// Puts a whole report in the stream, and returns the mode that it shows.
    pub(super) async fn send_first_report(&mut self) -> Result<Mode, Failure> {
        // Demand from while we were away would pass for a burst.
        self.reporter.take_demand().await;
        self.send_report().await?;
        Ok(self.last_report.status.mode())
    }

    /// Runs until the stream breaks. A renewed certificate goes into `enrollment`, and is stored.
    pub(super) async fn run(
        mut self,
        mut orders: Streaming<SessionResponse>,
        settings: &watch::Receiver<Arc<Settings>>,
        store: &Store,
        enrollment: &mut Enrollment,
    ) -> Result<Infallible, Failure> {
        let mut pings = FuturesUnordered::new();
        loop {
            tokio::select! {
                order = orders.message() => match order?.ok_or_else(|| ended("it closed the connection"))?.command {
                    Some(Command::Probe(order)) if pings.len() < MAX_PINGS => {
                        pings.push(ping::run(settings.borrow().clone(), order));
                    }
                    Some(Command::Certificate(renewed)) => {
                        enrollment.certificate = renewed.certificate;
                        warn_if_unsaved(store.put(enrollment).await);
                    }
                    Some(command) => self.dispatch(command).await,
                    None => {}
                },
                Some(result) = pings.next() => {
                    self.answers.probe_results.push(result);
                    self.report_within(Duration::ZERO);
                }
                Ok(()) = self.desired_mode.changed() => self.report_within(Duration::ZERO),
                Ok(()) = self.trial.changed() => self.report_within(Duration::ZERO),
                Ok(()) = self.keys.changed() => self.report_within(Duration::ZERO),
                Ok(()) = self.routing_changes.changed() => self.report_within(MIN_REPORT_INTERVAL),
                () = sleep_until(self.next_report) => self.send_report().await?,
            }
        }
    }

    async fn dispatch(&mut self, command: Command) {
        let (OrderHandlers { mode, trial, keys }, now) = (self.handlers, Instant::now());
        match command {
            Command::DesiredState(state) => {
                warn_if_unsaved(mode.set_by_controller(state).await);
                self.answers.apply_microseconds = now.elapsed().as_micros() as u64;
            }
            Command::Verdict(verdict) => {
                mode.set_verdict(&verdict).await;
                self.answers.apply_microseconds = now.elapsed().as_micros() as u64;
                self.report_within(Duration::ZERO);
            }
            Command::Refresh(refresh) => {
                self.answers.refresh_id = refresh.id;
                self.report_within(Duration::ZERO);
            }
            Command::Watch(watch) => {
                let seconds = |count: u32| Duration::from_secs(count.into());
                self.watched_until = now + seconds(watch.seconds).min(MAX_WATCH_TIME);
                self.watch_interval =
                    seconds(watch.interval_seconds).clamp(MIN_REPORT_INTERVAL, HEARTBEAT);
                // At random, or a large fleet would report all at once.
                let share = f64::from(getrandom::u32().unwrap_or_default()) / f64::from(u32::MAX);
                self.report_within(self.watch_interval.mul_f64(share).max(MIN_REPORT_INTERVAL));
            }
            Command::Configuration(configuration) => trial.order(configuration),
            Command::Confirmation(confirmation) => trial.confirm(confirmation.revision),
            Command::KeyChange(change) => keys.order(change),
            Command::Probe(_) | Command::Certificate(_) => {}
        }
    }

    fn report_within(&mut self, delay: Duration) {
        self.next_report = self.next_report.min(Instant::now() + delay);
    }

    async fn send_report(&mut self) -> Result<(), Failure> {
        let slot = timeout(HEARTBEAT, self.reports.reserve()).await;
        let slot = slot.map_err(|_| ended("it stopped reading"))?;
        let slot = slot.map_err(|_| ended("the connection closed"))?;
        let report = self.reporter.report().await.ok_or_else(|| ended("the agent is stopping"))?;
        let demand = self.reporter.take_demand().await;
        let trial_revision = self.trial.borrow().on_trial;
        let mut answers = SessionRequest { demand, trial_revision, ..mem::take(&mut self.answers) };
        let now = Instant::now();
        self.next_report = now + HEARTBEAT;
        if now < self.watched_until {
            self.next_report = now + self.watch_interval;
            answers = with_live_figures(&self.last_report, &report, answers);
        }
        slot.send(delta(&self.last_report, &report, answers));
        self.last_report = report;
        Ok(())
    }
}
