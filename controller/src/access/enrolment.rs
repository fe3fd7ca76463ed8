//! A node's identity: how it is granted, renewed and taken away.

use std::{convert::Infallible, sync::Arc, time::Duration};

use odvr_proto::{
    names::check_name,
    v1::{self, DesiredState, EnrollRequest, NodeStatus, session_response::Command},
};
use rcgen::PublicKeyData;
use tokio::{sync::Mutex, time::sleep};

use super::{Authority, NodeCertificate, authority::requested_key, id, is_past};
use crate::{
    clock::unix_time,
    journal::{Audit, Journal},
    model::{AuditKind, DesiredConfig, EventKind},
    refusal::Refusal,
    registry::{Member, Registry},
    secret::hash,
    store::{Change, Database, Identity, Removal, Store, TokenRecord},
};

/// The bounds on a wait for a renewal. The upper one lets it follow a step of the wall clock.
const RENEWAL_CHECKS: [Duration; 2] = [Duration::from_secs(1), Duration::from_secs(600)];

pub(crate) struct Enrolment {
    authority: Authority,
    certificate_lifetime: Duration,
    registry: Arc<Registry>,
    journal: Arc<Journal>,
    /// Renewals take turns, so that a whole fleet's cannot keep an operator's change waiting.
    renewing: Mutex<()>,
}

/// How the audit log names the holder of a join token's secret.
pub(crate) fn token_name(secret: &[u8]) -> String {
    format!("token {}", id(&hash(secret)))
}

impl Enrolment {
    pub(crate) fn new(
        authority: Authority,
        certificate_lifetime: Duration,
        registry: Arc<Registry>,
        journal: Arc<Journal>,
    ) -> Self {
        Self { authority, certificate_lifetime, registry, journal, renewing: Mutex::new(()) }
    }

    /// Returns the node's certificate, which lapses only if the node `renews`.
    pub(crate) fn enroll(
        &self,
        audit: Audit<'_>,
        request: &EnrollRequest,
        renews: bool,
    ) -> Result<Vec<u8>, Refusal> {
        let (db, name, token_hash) = (audit.db, request.name.as_str(), hash(&request.secret));
        // First, so that a stranger learns nothing about the nodes.
        let token: TokenRecord = db.get(&token_hash)?.ok_or(Refusal::UnknownToken)?;
        check_name(name).map_err(Refusal::Invalid)?;
        let key = requested_key(&request.signing_request)?;
        let public_key = key.der_bytes().to_vec();
        if let Some(known) = db.get::<Identity>(name)?
            && known.public_key == public_key
            && NodeCertificate::parse(&known.certificate).is_some_and(|it| !it.has_lapsed())
        {
            return Ok(known.certificate);
        }
        let removals = [db.get::<Removal>(name)?, db.get(&public_key)?];
        if removals.into_iter().flatten().any(|removal| token.line < removal.line) {
            return Err(Refusal::Removed);
        }
        let uses_left = token.uses_left.checked_sub(1).ok_or(Refusal::SpentToken)?;
        if is_past(token.expires) {
            return Err(Refusal::ExpiredToken);
        }
        if self.registry.member(name).is_ok_and(|member| member.is_connected()) {
            return Err(Refusal::NameTaken(name.into()));
        }

        let lifetime = renews.then_some(self.certificate_lifetime);
        let certificate = self.authority.certify(name, &key, lifetime)?;
        let identity = Identity { public_key, certificate };
        let change = Change::default()
            .put(token_hash, &TokenRecord { uses_left, used: token.used + 1, ..token })
            .put(name, &identity)
            .remove::<NodeStatus>(name);
        audit.commit(
            change,
            AuditKind::NodeEnrolled,
            &[name.into()],
            format!("enrolled {name}"),
        )?;
        self.registry.admit(name, identity.public_key);
        Ok(identity.certificate)
    }

    /// Ends a node's session, voids its certificate, and forgets it.
    pub(crate) fn remove(&self, audit: Audit<'_>, name: &str) -> Result<(), Refusal> {
        let (member, removal) = (self.registry.member(name)?, Removal { line: audit.next_id()? });
        let change = Change::default()
            .put(name, &removal)
            .put(member.public_key(), &removal)
            .remove::<Identity>(name)
            .remove::<NodeStatus>(name)
            .remove::<DesiredState>(name)
            .remove::<DesiredConfig>(name);
        audit.commit(change, AuditKind::NodeRemoved, &[name.into()], format!("removed {name}"))?;
        self.registry.remove(name);
        Ok(())
    }

    /// The member that a certificate belongs to, if that is its current one.
    pub(crate) fn holder(&self, certificate: &NodeCertificate) -> Result<Arc<Member>, Refusal> {
        let member = self.registry.member(&certificate.name).ok();
        match member.filter(|member| member.public_key() == certificate.public_key) {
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
        let name = member.name();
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
