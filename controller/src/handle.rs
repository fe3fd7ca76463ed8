//! The state that every part of a running controller shares. Its methods live with their topics.

use std::{
    fmt,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::{Duration, SystemTime},
};

use opentelemetry::trace::SpanContext;
use tokio::{sync::watch, time::Instant};
use tokio_util::sync::CancellationToken;

use crate::{
    access::{Access, Authority},
    fleet::Fleet,
    refusal::Refusal,
    store::Store,
    telemetry::Metrics,
};

/// A way in to a running [`Controller`](crate::Controller), for its dashboard. Cheap to clone.
#[derive(Clone)]
pub struct Handle(pub(crate) Arc<Shared>, pub(crate) Arc<Caller>);

/// On whose behalf a handle acts.
pub(crate) struct Caller {
    /// As the audit log names them.
    pub actor: String,
    /// Their span, if they sent one.
    pub span: Option<SpanContext>,
}

pub(crate) struct Shared {
    /// Taken before any other lock, and only off the async threads. `None` once stopped.
    pub store: Mutex<Option<Store>>,
    pub fleet: Arc<Mutex<Fleet>>,
    pub access: Mutex<Access>,
    pub authority: Authority,
    pub metrics: Metrics,
    pub advertise: String,
    pub dashboard_url: Option<String>,
    pub notice: Option<String>,
    pub certificate_lifetime: Duration,
    /// Signalled when the journal has been stored.
    pub saved: watch::Sender<()>,
    pub stopping: CancellationToken,
}

impl Handle {
    pub(crate) fn acting_for(&self, actor: String) -> Self {
        Self(self.0.clone(), Arc::new(Caller { actor, span: None }))
    }

    pub(crate) fn actor(&self) -> &str {
        &self.1.actor
    }
    pub(crate) fn fleet(&self) -> MutexGuard<'_, Fleet> {
        lock(&self.0.fleet)
    }

    /// Runs one durable change at a time. It runs to its end even if the caller hangs up, so
    /// memory and disk cannot part ways.
    pub(crate) async fn with_store<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Self, &Store) -> Result<T, Refusal> + Send + 'static,
    ) -> Result<T, Refusal> {
        let handle = self.clone();
        let task = tokio::task::spawn_blocking(move || {
            let mut store = lock(&handle.0.store);
            let store = store.as_mut().ok_or(Refusal::Stopping)?;
            store.recover();
            work(&handle, store)
        });
        task.await.map_err(|error| Refusal::Storage(error.to_string()))?
    }

    /// Stores the journal, and the statuses that changed since the last call.
    pub(crate) async fn save(&self) {
        if !self.fleet().has_unsaved() {
            return;
        }
        let saved = self.with_store(|handle, store| {
            let change = handle.fleet().take_unsaved();
            store.commit(change)
        });
        match saved.await {
            Ok(()) => self.0.saved.send_replace(()),
            Err(error) => tracing::error!("{error}"),
        }
    }

    /// Tells this controller from others on the same host. Not a secret.
    #[doc(hidden)]
    pub fn id(&self) -> String {
        hex::encode(&self.0.authority.fingerprint()[..4])
    }

    /// Where join tokens send agents.
    #[doc(hidden)]
    pub fn advertise(&self) -> &str {
        &self.0.advertise
    }

    /// See [`Options::notice`](crate::Options::notice).
    #[doc(hidden)]
    pub fn notice(&self) -> Option<&str> {
        self.0.notice.as_deref()
    }

    /// See [`Options::dashboard_url`](crate::Options::dashboard_url).
    #[doc(hidden)]
    pub fn dashboard_url(&self) -> Option<&str> {
        self.0.dashboard_url.as_deref()
    }

    /// The metrics, in Prometheus's text format.
    #[doc(hidden)]
    pub fn metrics(&self) -> String {
        self.0.metrics.render()
    }

    /// Returns unless the controller hangs.
    #[doc(hidden)]
    pub fn round_trip(&self) {
        drop(self.fleet());
    }

    /// Whether the controller has been told to stop.
    #[doc(hidden)]
    pub fn is_stopping(&self) -> bool {
        self.0.stopping.is_cancelled()
    }
}

impl fmt::Debug for Handle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Handle").field("advertise", &self.0.advertise).finish_non_exhaustive()
    }
}

/// A panic in one call must not take every later call with it.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// In seconds since 1970.
pub(crate) fn wall_time(at: Instant) -> u64 {
    unix_time().saturating_sub(at.elapsed()).as_secs()
}

pub(crate) fn unix_time() -> Duration {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default()
}
