//! One two-way stream with the controller: reports go up, and orders come down.
//!
//! A report is sent at each heartbeat, at once when it answers an order, and within a second when
//! the node's links change. [`Cadence`] says how far apart the heartbeats are.

use std::{convert::Infallible, mem, net::SocketAddr, sync::Arc, time::Duration};

use futures_util::{StreamExt, stream::FuturesUnordered};
use odvr_proto::{
    HEARTBEAT, LONG_HEARTBEAT,
    v1::{Directory, Mode, SessionRequest, SessionResponse, session_response::Command},
};
use odvr_routing::Destination;
use tokio::{
    sync::{mpsc, watch},
    time::{Instant, interval, sleep_until, timeout},
};
use tokio_stream::wrappers::ReceiverStream;
use tonic::Streaming;

use super::{
    LinkStatus, Report, Reporter,
    cadence::{Cadence, MIN_REPORT_INTERVAL},
    credentials::Credentials,
    delta::{delta, with_live_figures},
    failure::Failure,
    key_rotation::{KeyProgress, KeyRotation},
    ping,
    trial::{SettingsTrial, TrialProgress},
    usage::with_usage,
};
use crate::{
    config::Settings,
    mode::{Desired, ModeSelector},
    proxy::Upstream,
    routing::RoutingHandle,
    store::warn_if_unsaved,
};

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

/// The link that a session runs on.
pub(super) struct Connection<'a> {
    pub(super) address: String,
    pub(super) credentials: &'a Credentials,
    pub(super) status: &'a watch::Sender<LinkStatus>,
    pub(super) upstream: &'a watch::Sender<Option<Upstream>>,
}

impl Connection<'_> {
    /// Returns whether the controller's addresses are news.
    async fn follow(&self, Directory { addresses, proxy }: Directory) -> bool {
        let (address, ca_fingerprint) = (self.address.clone(), self.credentials.ca_fingerprint);
        let upstream = proxy.then_some(Upstream { address, ca_fingerprint });
        self.upstream.send_if_modified(|old| mem::replace(old, upstream) != *old);
        self.credentials.note_addresses(addresses).await;
        let told = self.credentials.told_addresses();
        self.status.send_if_modified(|it| mem::replace(&mut it.addresses, told) != it.addresses)
    }
}

pub(super) struct Session<'a> {
    reporter: &'a Reporter,
    handlers: &'a OrderHandlers,
    // A change to any of these five calls for a report.
    routing_changes: watch::Receiver<()>,
    desired_mode: watch::Receiver<Desired>,
    switches: watch::Receiver<Vec<Destination>>,
    trial: watch::Receiver<TrialProgress>,
    keys: watch::Receiver<KeyProgress>,
    activity: watch::Receiver<()>,
    /// The outgoing stream. It has one slot, so a controller that stops reading costs no memory.
    reports: mpsc::Sender<SessionRequest>,
    last_report: Report,
    /// How much of the log of links this session has sent.
    links_told: u32,
    /// What the next report answers.
    answers: SessionRequest,
    cadence: Cadence,
}

impl<'a> Session<'a> {
    /// A session, and the stream of its reports.
    pub(super) fn new(
        reporter: &'a Reporter,
        handlers: &'a OrderHandlers,
        routing: &RoutingHandle,
    ) -> (Self, ReceiverStream<SessionRequest>) {
        let ((reports, outgoing), now) = (mpsc::channel(1), Instant::now());
        let session = Self {
            reporter,
            handlers,
            routing_changes: routing.state_changes(),
            activity: routing.activity(),
            desired_mode: handlers.mode.desired_changes(),
            switches: handlers.mode.switches(),
            trial: handlers.trial.progress(),
            keys: handlers.keys.progress(),
            reports,
            last_report: Report::default(),
            links_told: 0,
            answers: SessionRequest::default(),
            cadence: Cadence::new(now),
        };
        (session, ReceiverStream::new(outgoing))
    }

    /// Puts a whole report in the stream.
    pub(super) async fn send_first_report(&mut self) -> Result<(), Failure> {
        // Demand from while we were away would pass for a burst.
        self.reporter.routing.take_usage().await;
        if self.reporter.routing.notifies_of_changes() {
            self.answers.set_previous_run(self.reporter.lifecycle.previous_run());
            self.answers.longest_heartbeat_seconds = LONG_HEARTBEAT.as_secs() as u32;
        }
        self.send_report().await
    }

    /// Runs until the stream breaks.
    pub(super) async fn run(
        mut self,
        mut orders: Streaming<SessionResponse>,
        settings: &watch::Receiver<Arc<Settings>>,
        connection: Connection<'_>,
    ) -> Result<Infallible, Failure> {
        let (mut pings, mut changed_settings) = (FuturesUnordered::new(), settings.clone());
        let controller = connection.address.parse().ok().map(|it: SocketAddr| it.ip());
        let (mut route_checks, mut had_route) = (interval(HEARTBEAT / 2), false);
        let mut stopping = self.reporter.lifecycle.stopping.subscribe();
        loop {
            tokio::select! {
                order = orders.message() => match order?.ok_or_else(|| ended("it closed the connection"))?.command {
                    Some(Command::Probe(order)) if pings.len() < MAX_PINGS => {
                        pings.push(ping::run(settings.borrow().clone(), order));
                    }
                    Some(Command::Certificate(renewed)) => {
                        connection.credentials.note_certificate(renewed.certificate).await;
                    }
                    Some(Command::Directory(directory)) => {
                        let is_news = connection.follow(directory).await;
                        if is_news {
                            self.report_within(Duration::ZERO);
                        }
                    }
                    Some(command) => self.dispatch(command).await,
                    None => {}
                },
                Some(result) = pings.next() => {
                    self.answers.probe_results.push(result);
                    self.report_within(Duration::ZERO);
                }
                Ok(()) = stopping.changed() => {
                    self.answers.stopping = true;
                    self.send_report().await?;
                }
                Ok(()) = self.desired_mode.changed() => self.report_within(Duration::ZERO),
                Ok(()) = self.switches.changed() => self.report_within(Duration::ZERO),
                Ok(()) = self.trial.changed() => self.report_within(Duration::ZERO),
                Ok(()) = self.keys.changed() => self.report_within(Duration::ZERO),
                Ok(()) = changed_settings.changed() => self.report_within(MIN_REPORT_INTERVAL),
                Ok(()) = self.routing_changes.changed() => self.report_within(MIN_REPORT_INTERVAL),
                Ok(()) = self.activity.changed() => self.cadence.note_busy(Instant::now()),
                // A controller that has lost its power says nothing, and a resting node would not
                // find out for minutes. The loss of its route is a sign, and a report is the test.
                _ = route_checks.tick() => {
                    let has_route = self.reporter.has_proactive_route_to(controller).await;
                    if mem::replace(&mut had_route, has_route) && !has_route {
                        self.report_within(Duration::ZERO);
                    }
                }
                () = sleep_until(self.cadence.next_report()) => self.send_report().await?,
            }
        }
    }

    async fn dispatch(&mut self, command: Command) {
        let (OrderHandlers { mode, trial, keys }, now) = (self.handlers, Instant::now());
        let seconds = |count: u32| Duration::from_secs(count.into());
        match command {
            Command::DesiredState(state) => {
                warn_if_unsaved(mode.set_by_controller(state).await);
                self.answers.apply_microseconds = now.elapsed().as_micros() as u64;
            }
            Command::DestinationStates(states) => {
                warn_if_unsaved(mode.set_destinations_by_controller(states).await);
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
                let (span, interval) = (seconds(watch.seconds), seconds(watch.interval_seconds));
                self.cadence.watch(now, span, interval, watch.while_busy);
            }
            Command::Heartbeat(heartbeat) => self.cadence.set_heartbeat(seconds(heartbeat.seconds)),
            Command::Configuration(configuration) => trial.order(configuration),
            Command::Confirmation(confirmation) => trial.confirm(confirmation.revision),
            Command::KeyChange(change) => keys.order(change),
            Command::Probe(_) | Command::Certificate(_) | Command::Directory(_) => {}
        }
    }

    fn report_within(&mut self, delay: Duration) {
        self.cadence.report_by(Instant::now() + delay);
    }

    async fn send_report(&mut self) -> Result<(), Failure> {
        let slot = timeout(HEARTBEAT, self.reports.reserve()).await;
        let slot = slot.map_err(|_| ended("it stopped reading"))?;
        let slot = slot.map_err(|_| ended("the connection closed"))?;
        let report = self.reporter.report().await;
        let mut report = report.ok_or_else(|| ended("the agent is stopping"))?;
        let usage = self.reporter.routing.take_usage().await;
        let trial_revision = self.trial.borrow().on_trial;
        let (now, busy) = (Instant::now(), report.activity != self.last_report.activity);
        if !busy && self.answers.refresh_id == 0 && self.cadence.may_rest() {
            // These lapse long before the next report, and a relay has one for each node behind it.
            report.routes.retain(|it| !it.dormant || it.mode() == Mode::Proactive);
        }
        let mut answers = with_usage(
            usage,
            SessionRequest { trial_revision, busy, ..mem::take(&mut self.answers) },
        );
        if self.reporter.routing.notifies_of_changes() {
            answers.link_log =
                Some(self.reporter.link_log.tell(&mut self.links_told, &report.neighbors));
        }
        self.cadence.note_report(now, busy);
        if self.cadence.is_watched(now) {
            answers = with_live_figures(&self.last_report, &report, answers);
        }
        slot.send(delta(&self.last_report, &report, answers));
        self.last_report = report;
        Ok(())
    }
}
