//! A node's identity: how it is granted, renewed and taken away.

use odvr_proto::{
    names::check_name,
    v1::{self, DesiredState, EnrollRequest, NodeStatus, session_response::Command},
};
use rcgen::PublicKeyData;

use super::{Holder, authority::requested_key, hash, id, is_past};
use crate::{
    Handle,
    handle::unix_time,
    refusal::Refusal,
    store::{Change, Identity, Invitation, Removal, Store, Wishes},
};

/// In one go, so that other changes are not kept waiting.
const MAX_RENEWALS: usize = 100;

impl Handle {
    /// Returns the node's certificate, which lapses only if the node `renews`.
    pub(crate) async fn enroll(
        &self,
        request: EnrollRequest,
        renews: bool,
    ) -> Result<Vec<u8>, Refusal> {
        let token = self.acting_for(format!("token {}", id(&hash(&request.secret))));
        token.with_store(move |handle, store| enroll(handle, store, &request, renews)).await
    }

    /// Ends its session, voids its certificate, and forgets it.
    #[doc(hidden)]
    pub async fn remove_node(&self, name: String) -> Result<(), Refusal> {
        self.with_store(move |handle, store| {
            let public_key = handle.fleet().node(&name)?.public_key.clone();
            let text = format!("removed {name}");
            let (change, line) =
                handle.audit(store, "node-removed", std::slice::from_ref(&name), text)?;
            let change = change.put(&name, &Removal { line }).put(public_key, &Removal { line });
            let change = change.remove::<Identity>(&name).remove::<NodeStatus>(&name);
            store.commit(change.remove::<DesiredState>(&name).remove::<Wishes>(&name))?;
            let mut fleet = handle.fleet();
            if fleet.remove(&name).is_some_and(|node| node.online) {
                fleet.alerts.forget_kinship();
            }
            Ok(())
        })
        .await
    }

    /// Replaces those of connected nodes that have under half their life left.
    pub(crate) async fn renew_certificates(&self) -> Result<(), Refusal> {
        let lifetime = self.0.certificate_lifetime;
        let horizon = unix_time().saturating_add(lifetime / 2);
        let due: Vec<_> = {
            let fleet = self.fleet();
            let due = fleet.nodes.iter().filter(|(_, node)| node.needs_renewal_by(horizon));
            due.map(|(name, _)| name.clone()).take(MAX_RENEWALS).collect()
        };
        if due.is_empty() {
            return Ok(());
        }
        self.with_store(move |handle, store| {
            let mut renewed = Vec::new();
            for name in due {
                let Some(old) = store.get::<Identity>(&name)? else { continue };
                let certificate = handle.0.authority.renew(&name, &old.certificate, lifetime)?;
                renewed.push((name, Identity { certificate, ..old }));
            }
            store.commit(
                renewed.iter().fold(Change::default(), |all, (name, it)| all.put(name, it)),
            )?;
            let mut fleet = handle.fleet();
            for (name, Identity { certificate, .. }) in renewed {
                let lapses = Holder::of(&certificate).map(|holder| holder.lapses);
                let node = fleet.node(&name)?;
                node.link.iter_mut().for_each(|link| link.renewable_until = lapses);
                node.send(Command::Certificate(v1::Certificate { certificate }));
                fleet.journal.note("certificate-renewed", &name, "certificate renewed");
            }
            Ok(())
        })
        .await
    }
}

fn enroll(
    handle: &Handle,
    store: &Store,
    request: &EnrollRequest,
    renews: bool,
) -> Result<Vec<u8>, Refusal> {
    let (name, token) = (&request.name, hash(&request.secret));
    // First, so that a stranger learns nothing about the nodes.
    let invitation: Invitation = store.get(&token)?.ok_or(Refusal::UnknownToken)?;
    check_name(name).map_err(Refusal::Invalid)?;
    let key = requested_key(&request.signing_request)?;
    let public_key = key.der_bytes().to_vec();
    if let Some(known) = store.get::<Identity>(name)?
        && known.public_key == public_key
        && Holder::of(&known.certificate).is_some_and(|it| !it.has_lapsed())
    {
        return Ok(known.certificate);
    }
    let removals = [store.get::<Removal>(name)?, store.get(&public_key)?];
    if removals.into_iter().flatten().any(|removal| invitation.line < removal.line) {
        return Err(Refusal::Removed);
    }
    let uses_left = invitation.uses_left.checked_sub(1).ok_or(Refusal::SpentToken)?;
    if is_past(invitation.expires) {
        return Err(Refusal::ExpiredToken);
    }
    if handle.fleet().node(name).is_ok_and(|node| node.link.is_some()) {
        return Err(Refusal::NameTaken(name.clone()));
    }

    let lifetime = renews.then_some(handle.0.certificate_lifetime);
    let identity =
        Identity { public_key, certificate: handle.0.authority.certify(name, &key, lifetime)? };
    let text = format!("enrolled {name}");
    let (change, _) = handle.audit(store, "node-enrolled", std::slice::from_ref(name), text)?;
    let spent = Invitation { uses_left, used: invitation.used + 1, ..invitation };
    store.commit(change.put(token, &spent).put(name, &identity).remove::<NodeStatus>(name))?;
    handle.fleet().admit(name, identity.public_key);
    Ok(identity.certificate)
}
