//! A node's certificate: whose it is, and how it is made and renewed.

use std::{convert::Infallible, sync::Arc, time::Duration};

use odvr_proto::v1::{self, session_response::Command};
use rcgen::PublicKeyData;
use tokio::{sync::Mutex, time::sleep};

use super::{Authority, NodeCertificate};
use crate::{
    clock::unix_time,
    journal::Journal,
    model::EventKind,
    refusal::Refusal,
    registry::{Member, Registry},
    store::{Change, Database, Identity, Store},
};

/// The bounds on a wait for a renewal. The upper one lets it follow a step of the wall clock.
const RENEWAL_CHECKS: [Duration; 2] = [Duration::from_secs(1), Duration::from_secs(600)];

pub(crate) struct Certificates {
    authority: Authority,
    certificate_lifetime: Duration,
    registry: Arc<Registry>,
    journal: Arc<Journal>,
    /// Renewals take turns, so that a whole fleet's cannot keep an operator's change waiting.
    renewing: Mutex<()>,
}

impl Certificates {
    pub(crate) fn new(
        authority: Authority,
        certificate_lifetime: Duration,
        registry: Arc<Registry>,
        journal: Arc<Journal>,
    ) -> Self {
        Self { authority, certificate_lifetime, registry, journal, renewing: Mutex::new(()) }
    }

    /// Makes a certificate, which lapses only if the node `renews`.
    pub(super) fn certify(
        &self,
        name: &str,
        key: &impl PublicKeyData,
        renews: bool,
    ) -> Result<Vec<u8>, Refusal> {
        self.authority.certify(name, key, renews.then_some(self.certificate_lifetime))
    }

    /// The member that a certificate belongs to, if that is its current one.
    pub(crate) fn holder(&self, certificate: &NodeCertificate) -> Result<Arc<Member>, Refusal> {
        let member = self.registry.member(&certificate.name).ok();
        let member = member.filter(|member| member.public_key() == certificate.public_key);
        // A node that has been renamed still shows the certificate that it had.
        match member.or_else(|| self.registry.member_with(&certificate.public_key)) {
            Some(_) if certificate.has_lapsed() => Err(Refusal::LapsedCertificate),
            member => member.ok_or(Refusal::UnknownCertificate),
        }
    }

    /// Sends a connected node a new certificate whenever its own has under half its life left.
    pub(crate) async fn keep_renewing(
        self: &Arc<Self>,
        store: &Store,
        member: &Arc<Member>,
        mut lapses: Duration,
    ) -> Infallible {
        let ([shortest, longest], margin) = (RENEWAL_CHECKS, self.certificate_lifetime / 2);
        let time_left =
            |lapses: Duration| lapses.saturating_sub(unix_time().saturating_add(margin));
        loop {
            sleep(time_left(lapses).clamp(shortest, longest)).await;
            if time_left(lapses).is_zero() {
                let _turn = self.renewing.lock().await;
                let (this, member) = (self.clone(), member.clone());
                // Boxed, or every session would carry room for it.
                match Box::pin(store.run(move |db| this.renew(db, &member))).await {
                    Ok(later) => lapses = later,
                    Err(error) => tracing::error!("{error}"),
                }
            }
        }
    }

    /// Returns when the new certificate lapses.
    fn renew(&self, db: &Database, member: &Member) -> Result<Duration, Refusal> {
        let name = &*member.name();
        let old = db.get::<Identity>(name)?.filter(|it| it.public_key == member.public_key());
        let Some(old) = old else { return Ok(Duration::MAX) };
        let certificate =
            self.authority.renew(name, &old.certificate, self.certificate_lifetime)?;
        let lapses = NodeCertificate::parse(&certificate).map_or(Duration::MAX, |it| it.lapses);
        let identity = Identity { certificate: certificate.clone(), ..old };
        db.commit(Change::default().put(name, &identity))?;
        member.send(Command::Certificate(v1::Certificate { certificate }));
        self.journal.note(EventKind::CertificateRenewed, &name.into(), "certificate renewed");
        Ok(lapses)
    }
}
