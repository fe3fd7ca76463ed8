//! Posts alerts to the operator's receivers. Each has its own place in the event log, so one that fails
//! holds up no other.

mod courier;
mod endpoint;
mod forms;

use std::sync::Arc;

use courier::Courier;
use endpoint::Endpoint;
pub(crate) use forms::Sender;
use odvr_proto::v1::{Alert, Event, TestWebhookResponse, Webhook};
use tokio::sync::watch;

use crate::{
    clock::unix_time,
    error::StartError,
    journal::Journal,
    refusal::Refusal,
    store::{Change, Database, Delivered, EVENTS, Store, StoreError},
};

const MAX_WEBHOOKS: usize = 16;

/// The receivers that the options name.
pub(crate) struct Receivers(Vec<Arc<Endpoint>>);

impl Receivers {
    pub(crate) fn parse(given: &[String]) -> Result<Self, StartError> {
        if given.len() > MAX_WEBHOOKS {
            return Err(StartError::Setup(
                "the webhooks",
                format!("there may be {MAX_WEBHOOKS} at most"),
            ));
        }
        let mut all = Vec::<Arc<Endpoint>>::new();
        for (number, given) in (1..).zip(given) {
            let endpoint = Endpoint::new(number, given)?;
            // Two that are the same would share their place in the log.
            if all.iter().all(|it| it.key() != endpoint.key()) {
                all.push(endpoint.into());
            }
        }
        Ok(Self(all))
    }
}

#[derive(Clone, Default)]
pub(crate) struct Webhooks {
    endpoints: Arc<[Arc<Endpoint>]>,
    sender: Arc<Sender>,
}

impl Webhooks {
    /// A webhook that is new hears of what happens from now on. If it comes in place of another, as when
    /// a wrong URL is put right, it goes on where that one was.
    pub(crate) fn open(
        db: &Database,
        Receivers(endpoints): Receivers,
        sender: Sender,
    ) -> Result<Self, StoreError> {
        let (keys, stored) =
            (Vec::from_iter(endpoints.iter().map(|it| it.key())), db.all::<Delivered>()?);
        let gone = || stored.iter().filter(|it| !keys.contains(&it.0));
        let event = gone().map(|it| it.1.event).min().map_or_else(|| EVENTS.last_id(db), Ok)?;
        let change = gone().fold(Change::default(), |change, it| change.remove::<Delivered>(&it.0));
        let new = keys.iter().filter(|&key| stored.iter().all(|it| it.0 != *key));
        let change = new.fold(change, |change, key| change.put(key, &Delivered { event }));
        if !change.is_empty() {
            db.commit(change)?;
        }
        Ok(Self { endpoints: endpoints.into(), sender: sender.into() })
    }

    pub(crate) async fn run(
        self,
        store: Store,
        journal: Arc<Journal>,
        alerts: watch::Receiver<Arc<[Alert]>>,
    ) {
        let courier = |endpoint: &Arc<Endpoint>| Courier {
            endpoint: endpoint.clone(),
            sender: self.sender.clone(),
            store: store.clone(),
            journal: journal.clone(),
            alerts: alerts.clone(),
        };
        futures_util::future::join_all(self.endpoints.iter().map(|it| courier(it).run())).await;
    }

    pub(crate) fn list(&self) -> Vec<Webhook> {
        self.endpoints.iter().map(|it| it.status()).collect()
    }

    pub(crate) async fn test(
        &self,
        number: u32,
        actor: &str,
    ) -> Result<TestWebhookResponse, Refusal> {
        let endpoint = self.endpoints.iter().find(|it| it.status().number == number);
        let endpoint = endpoint.ok_or(Refusal::UnknownId("webhook"))?;
        let (time, text) =
            (unix_time().as_secs(), format!("this is a test by {actor}, and no alert"));
        let alert =
            Alert { kind: "test".into(), since: time, text: text.clone(), ..Alert::default() };
        let event = Event {
            time,
            kind: "test".into(),
            actor: actor.into(),
            text,
            alert: Some(alert),
            ..Event::default()
        };
        let post = endpoint.form.post(&event, &self.sender).ok_or(Refusal::Bug)?;
        Ok(TestWebhookResponse {
            error: endpoint.send(&post).await.err().map(|it| it.why).unwrap_or_default(),
        })
    }
}
