//! Takes alerts to one receiver, in order and each at least once, unless it refuses one for good. The
//! event log is its queue, and while the disk takes no more, the journal.

use std::{collections::BTreeSet, sync::Arc, time::Duration};

use odvr_proto::v1::{Alert, Event};
use tokio::{
    sync::watch,
    time::{Instant, timeout, timeout_at},
};

use super::{
    endpoint::Endpoint,
    forms::{Form, Sender},
};
use crate::{
    clock::unix_time,
    journal::Journal,
    model::EventKind,
    store::{Change, Delivered, EVENTS, Store},
};

const FIRST_RETRY: Duration = Duration::from_secs(1);
const LAST_RETRY: Duration = Duration::from_secs(120);
const REMINDER_INTERVAL: Duration = Duration::from_secs(60);
const BATCH: usize = 256;

pub(super) struct Courier {
    pub endpoint: Arc<Endpoint>,
    pub sender: Arc<Sender>,
    pub store: Store,
    pub journal: Arc<Journal>,
    pub alerts: watch::Receiver<Arc<[Alert]>>,
}

impl Courier {
    pub(super) async fn run(self) {
        let (mut saved, mut read, mut reminder) = (self.journal.saves(), 0, Instant::now());
        // The alerts that were posted before they could be stored.
        let mut early = BTreeSet::new();
        loop {
            let key = self.endpoint.key();
            let batch = self.store.run(move |db| {
                let delivered = db.get::<Delivered>(key)?.unwrap_or_default().event;
                Ok(EVENTS.after(db, delivered.max(read), BATCH)?)
            });
            let batch = batch.await.unwrap_or_default();
            for (id, event) in &batch {
                read = *id;
                if event.alert.is_some() {
                    if !early.remove(id) {
                        self.deliver(event).await;
                    }
                    let change =
                        Change::default().put(self.endpoint.key(), &Delivered { event: read });
                    // If this is lost, the alert is only posted again.
                    let _ = self.store.run(|db| Ok(db.commit(change)?)).await;
                    // The list of open alerts is a moment behind the log, and must not undo an end.
                    reminder = reminder.max(Instant::now() + FIRST_RETRY);
                }
            }
            if !batch.is_empty() {
                continue;
            }
            for event in self.journal.stranded_alerts() {
                if event.id > read && early.insert(event.id) {
                    self.deliver(&event).await;
                }
            }
            match timeout_at(reminder, saved.changed()).await {
                Ok(Err(_)) => return,
                Ok(Ok(())) => {}
                Err(_) => {
                    self.remind().await;
                    reminder = Instant::now() + REMINDER_INTERVAL;
                }
            }
        }
    }

    async fn remind(&self) {
        let open = self.alerts.borrow().clone();
        if self.endpoint.form == Form::Alertmanager && !open.is_empty() {
            // A failure shows in the status, and the next reminder is the next try.
            let _ =
                self.endpoint.send(&self.sender.reminder(open.iter(), unix_time().as_secs())).await;
        }
    }

    async fn deliver(&self, event: &Event) {
        let Some(post) = self.endpoint.form.post(event, &self.sender) else { return };
        let (name, mut retry) = (self.endpoint.name(), FIRST_RETRY);
        for tries in 1..=u32::MAX {
            let Err(failure) = self.endpoint.send(&post).await else { return };
            if tries >= failure.tries {
                let text = format!("{name} will not hear of event {}: {}", event.id, failure.why);
                tracing::warn!("{text}");
                self.journal.tell(EventKind::WebhookFailed, &text);
                return self.endpoint.note_dropped();
            }
            let pause = failure.retry_after.map_or(retry, |it| it.max(FIRST_RETRY));
            tracing::warn!(
                "cannot post an alert to {name}: {}; trying again in {pause:?}",
                failure.why
            );
            // A test that it takes ends the wait.
            let _ = timeout(pause, self.endpoint.works.notified()).await;
            retry = LAST_RETRY.min(retry * 2);
        }
    }
}
