//! The parts of a running controller.

use std::sync::Arc;

use odvr_proto::v1::Alert;
use parking_lot::Mutex;
use tokio::sync::watch;
use tokio_util::sync::CancellationToken;

use crate::{
    access::{Certificates, Enrolment, Keys, LoginLinks, Tokens},
    accounts::Accounts,
    addressing::{Directory, Leases},
    alerts::Alerts,
    history::History,
    ingest::Sessions,
    intent::{Changes, KeyRotation},
    journal::Journal,
    policy::Steering,
    registry::Registry,
    store::Store,
    telemetry::Source,
    timeline::Timeline,
    webhooks::Webhooks,
    worker::Worker,
};

/// It has no methods: each part owns its state, and was handed the others that it needs.
pub(crate) struct Parts {
    pub store: Store,
    pub journal: Arc<Journal>,
    pub registry: Arc<Registry>,
    pub sessions: Arc<Sessions>,
    pub certificates: Arc<Certificates>,
    pub enrolment: Enrolment,
    pub leases: Arc<Leases>,
    pub directory: Arc<Directory>,
    pub tokens: Tokens,
    pub keys: Keys,
    pub login_links: LoginLinks,
    pub changes: Changes,
    pub rotation: Arc<KeyRotation>,
    pub steering: Mutex<Steering>,
    pub accounts: Arc<Accounts>,
    pub history: History,
    pub timeline: Worker<Timeline>,
    pub alerts: Worker<Alerts>,
    pub open_alerts: watch::Receiver<Arc<[Alert]>>,
    pub webhooks: Webhooks,
    pub metrics: Source,
    /// The thread for views whose cost grows with the fleet.
    pub views: Worker,
    pub notice: Option<String>,
    pub stopping: CancellationToken,
}
