//! The handle itself: whom it acts for, and which thread does its work.

use std::{fmt, sync::Arc};

use odvr_proto::v1::Role;
use opentelemetry::trace::SpanContext;

use super::Parts;
use crate::{access::Caller, journal::Audit, refusal::Refusal};

/// A way in to a running [`Controller`](crate::Controller), for its dashboard. Cheap to clone.
#[derive(Clone)]
pub struct Handle {
    pub(super) parts: Arc<Parts>,
    /// On whose behalf it acts.
    pub(super) caller: Arc<Caller>,
    /// The caller's span, if they sent one.
    pub(super) span: Option<Arc<SpanContext>>,
}

#[doc(hidden)]
impl Handle {
    pub(crate) fn new(parts: Arc<Parts>) -> Self {
        Self { parts, caller: Caller::named("the controller's own program").into(), span: None }
    }

    pub(super) fn acting_for(&self, caller: Caller, span: Option<SpanContext>) -> Self {
        Self { parts: self.parts.clone(), caller: caller.into(), span: span.map(Arc::new) }
    }

    /// A handle that acts for an API key, or a signed-in browser, if that has at least this role.
    pub fn authorize(&self, secret: &str, needed: Role) -> Result<Self, Refusal> {
        Ok(self.acting_for(self.parts.keys.authorize(secret, needed)?, None))
    }

    /// What an API key, or a signed-in browser, may do.
    pub fn role(&self, secret: &str) -> Result<Role, Refusal> {
        self.parts.keys.role(secret)
    }

    /// The secret in the value of an `Authorization` header.
    pub fn bearer(authorization: &str) -> Option<&str> {
        let (scheme, secret) = authorization.split_once(' ')?;
        scheme.eq_ignore_ascii_case("bearer").then(|| secret.trim())
    }

    /// Runs views on a thread of their own. Async code must call through this any view whose cost
    /// grows with the fleet, or it would hold up reports.
    pub async fn read<T: Send + 'static>(
        &self,
        view: impl FnOnce(&Self) -> T + Send + 'static,
    ) -> Result<T, Refusal> {
        let handle = self.clone();
        self.parts.views.run(move |()| view(&handle)).await
    }

    /// Makes a durable change in the caller's name, on the store's thread.
    pub(super) async fn write<T: Send + 'static>(
        &self,
        change: impl FnOnce(&Parts, Audit<'_>) -> Result<T, Refusal> + Send + 'static,
    ) -> Result<T, Refusal> {
        let Self { parts, caller, .. } = self.clone();
        self.parts.store.run(move |db| change(&parts, Audit { db, actor: &caller.name })).await
    }

    /// An id that tells this controller from others on the same host. It is no secret.
    pub fn id(&self) -> String {
        hex::encode(&self.parts.tokens.ca_fingerprint[..4])
    }

    /// Where join tokens send agents.
    pub fn advertise(&self) -> &str {
        &self.parts.tokens.advertise
    }

    /// See [`Options::notice`](crate::Options::notice).
    pub fn notice(&self) -> Option<&str> {
        self.parts.notice.as_deref()
    }

    /// See [`Options::dashboard_url`](crate::Options::dashboard_url).
    pub fn dashboard_url(&self) -> Option<&str> {
        self.parts.login_links.dashboard_url()
    }

    /// Takes every lock that a report needs, so it returns unless reports hang.
    pub fn round_trip(&self) {
        drop(self.parts.registry.snapshot());
    }

    /// Whether the controller has been told to stop.
    pub fn is_stopping(&self) -> bool {
        self.parts.stopping.is_cancelled()
    }
}

impl fmt::Debug for Handle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Handle").field("advertise", &self.advertise()).finish_non_exhaustive()
    }
}
