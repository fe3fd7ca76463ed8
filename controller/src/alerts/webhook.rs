//! Posts alerts in order, each at least once. The event log is its queue, and while the disk
//! takes no more, the journal.

use std::{collections::BTreeSet, error::Error, sync::Arc, time::Duration};

use odvr_proto::v1::Event;
use reqwest::{Client, Url, header::CONTENT_TYPE};
use tokio::time::sleep;

use crate::{
    error::StartError,
    journal::Journal,
    outbound,
    store::{Change, Database, Delivered, EVENTS, SOLE, Store, StoreError},
};

const FIRST_RETRY: Duration = Duration::from_secs(1);
const LAST_RETRY: Duration = Duration::from_secs(120);
const BATCH: usize = 256;

pub(crate) struct Webhook {
    url: Url,
    client: Client,
}

impl Webhook {
    pub(crate) fn at(url: &str) -> Result<Self, StartError> {
        let url = outbound::parse("--webhook", url)?;
        let client =
            outbound::client!(Client::builder(), &url).map_err(StartError::setup("the webhook"))?;
        Ok(Self { url, client })
    }

    /// A webhook that is new hears only of what happens from now on.
    pub(crate) fn prepare(db: &Database, is_wanted: bool) -> Result<(), StoreError> {
        match (db.get::<Delivered>(SOLE)?, is_wanted) {
            (None, true) => {
                db.commit(Change::default().put(SOLE, &Delivered { event: EVENTS.last_id(db)? }))
            }
            (Some(_), false) => db.commit(Change::default().remove::<Delivered>(SOLE)),
            _ => Ok(()),
        }
    }

    pub(crate) async fn run(self, store: Store, journal: Arc<Journal>) {
        let (mut saved, mut read) = (journal.saves(), 0);
        // The alerts that were posted before they could be stored.
        let mut early = BTreeSet::new();
        loop {
            let batch = store.run(move |db| {
                let delivered = db.get::<Delivered>(SOLE)?.unwrap_or_default().event;
                Ok(EVENTS.after(db, delivered.max(read), BATCH)?)
            });
            let batch = batch.await.unwrap_or_default();
            for (id, event) in &batch {
                read = *id;
                if event.alert.is_some() {
                    if !early.remove(id) {
                        self.deliver(event).await;
                    }
                    let change = Change::default().put(SOLE, &Delivered { event: read });
                    // If this is lost, the alert is only posted again.
                    let _ = store.run(|db| Ok(db.commit(change)?)).await;
                }
            }
            if !batch.is_empty() {
                continue;
            }
            for event in journal.stranded_alerts() {
                if event.id > read && early.insert(event.id) {
                    self.deliver(&event).await;
                }
            }
            if saved.changed().await.is_err() {
                return;
            }
        }
    }

    async fn deliver(&self, event: &Event) {
        let (body, mut retry) = (serde_json::json!(event).to_string(), FIRST_RETRY);
        loop {
            let request =
                self.client.post(self.url.clone()).header(CONTENT_TYPE, "application/json");
            let why = match request.body(body.clone()).send().await {
                Ok(response) if response.status().is_success() => return,
                Ok(response) => format!("it answered {}", response.status()),
                Err(error) => root_cause(&error.without_url()),
            };
            tracing::warn!("cannot post an alert to the webhook: {why}; trying again in {retry:?}");
            sleep(retry).await;
            retry = LAST_RETRY.min(retry * 2);
        }
    }
}

fn root_cause(error: &dyn Error) -> String {
    error.source().map_or_else(|| error.to_string(), root_cause)
}
