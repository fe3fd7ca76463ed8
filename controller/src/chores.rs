//! What the controller does unasked.
//!
//! Alerts share a thread only with the roll call and the outages, so that nothing delays one. The policy, the
//! recent history and the dashboard's leases take turns on another.

use std::{io, sync::Arc, time::Duration};

use parking_lot::Mutex;
use tokio::time::{Instant, MissedTickBehavior, interval_at, sleep, timeout};

use crate::{
    alerts::Alerts, api::Parts, intent, journal::Audit, outages::Outages, refusal::Refusal,
    roll_call, timeline::Timeline, topology::Graph, worker::Worker,
};

const SECOND: Duration = Duration::from_secs(1);
/// The least pause between two reviews of the alerts, however many fall due.
const SHORTEST_PAUSE: Duration = Duration::from_millis(100);
const MINUTE: Duration = Duration::from_secs(60);

pub(crate) struct Chores {
    parts: Arc<Parts>,
    outages: Arc<Mutex<Outages>>,
    /// The thread for the policy, the history and the leases.
    policy: Worker<Arc<Parts>>,
}

impl Chores {
    pub(crate) fn new(parts: Arc<Parts>, outages: Outages) -> io::Result<Self> {
        let policy = Worker::spawn("policy", parts.clone())?;
        Ok(Self { parts, outages: Arc::new(outages.into()), policy })
    }

    /// Runs until the controller is told to stop, and then stores what is left.
    pub(crate) async fn run(self) {
        let all = async {
            tokio::join!(
                self.review_alerts(),
                self.renew_leases(),
                every(SECOND, || self.policy.run(|parts| step(parts))),
                every(MINUTE, || self.policy.run(|parts| end_minute(parts))),
                every(SECOND, || self.parts.timeline.run(Timeline::step)),
                every(SECOND, || self.advance_rotation()),
                every(SECOND, || self.follow_names()),
                self.save_journal(),
            )
        };
        self.parts.stopping.run_until_cancelled(all).await;
        // This also waits for a review that may still be writing to the journal.
        let (parts, outages) = (self.parts.clone(), self.outages.clone());
        let _ = self.parts.alerts.run(move |_| outages.lock().review(&parts.registry)).await;
        let _ = self.parts.timeline.run(Timeline::close).await;
        let _ = self.policy.run(|parts| save_running_totals(parts)).await;
    }

    /// Reviews each second, and also just when an alert falls due.
    async fn review_alerts(&self) {
        loop {
            let (parts, registry) = (self.parts.clone(), &self.parts.registry);
            let next_second = registry.now() + SECOND;
            let outages = self.outages.clone();
            let review = move |alerts: &mut Alerts| {
                outages.lock().review(&parts.registry);
                let rates = parts.history.rates_by_minute();
                let fleet = parts.registry.snapshot();
                let graph = Graph::of(&fleet);
                let pieces = graph.parts(&fleet);
                roll_call::review(&parts.registry, &fleet, &pieces);
                alerts.review(&fleet, &graph, &pieces, &rates)
            };
            let due = self.parts.alerts.run(review).await.ok().flatten().unwrap_or(next_second);
            sleep(due.min(next_second).saturating_sub(registry.now()).max(SHORTEST_PAUSE)).await;
        }
    }

    /// Renews a round of leases each second, and at once when a dashboard opens.
    async fn renew_leases(&self) {
        loop {
            let _ = timeout(SECOND, self.parts.registry.becomes_watched()).await;
            let _ = self.policy.run(|parts| parts.registry.renew_leases()).await;
        }
    }

    async fn advance_rotation(&self) -> Result<(), Refusal> {
        if !self.parts.rotation.is_under_way() {
            return self.policy.run(|parts| parts.rotation.catch_up()).await;
        }
        let parts = self.parts.clone();
        self.parts.store.run(move |db| parts.rotation.advance(db)).await
    }

    async fn follow_names(&self) -> Result<(), Refusal> {
        for names in self.policy.run(|parts| intent::due_renames(&parts.registry)).await? {
            let (parts, actor) = (self.parts.clone(), format!("node {}", names.0));
            let rename =
                move |db: &_| intent::rename(Audit { db, actor: &actor }, &parts.registry, names);
            self.parts.store.run(rename).await?;
        }
        Ok(())
    }

    async fn save_journal(&self) {
        let Parts { journal, store, .. } = &*self.parts;
        loop {
            let _ = timeout(SECOND, journal.has_urgent_news()).await;
            journal.save(store).await;
        }
    }
}

async fn every<F: Future<Output = Result<(), Refusal>>>(period: Duration, chore: impl Fn() -> F) {
    let mut clock = interval_at(Instant::now() + period, period);
    clock.set_missed_tick_behavior(MissedTickBehavior::Delay);
    loop {
        clock.tick().await;
        chore().await.unwrap_or_else(|error| tracing::error!("{error}"));
    }
}

fn step(parts: &Parts) {
    parts.steering.lock().step();
    parts.history.catch_up();
}

fn end_minute(parts: &Parts) {
    parts.history.end_minute();
    save_running_totals(parts);
}

fn save_running_totals(parts: &Parts) {
    parts.history.save_chart();
    parts.accounts.save();
}
