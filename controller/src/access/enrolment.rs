//! How a node comes into the fleet, is given what it lacks, and leaves again.
//!
//! Each step is one write to the store, and may be asked for again with the same result. So neither
//! end can die at a moment that would spend a token twice, or give an address twice.

use std::{collections::HashSet, sync::Arc};

use odvr_proto::{
    names::{self, are_alike, check_name},
    v1::{
        Assignment, DesiredState, EnrollRequest, EnrollResponse, NodeStatus, RemoveNodeRequest,
        RemoveNodeResponse, Wants,
    },
};
use rcgen::PublicKeyData;

use super::{Certificates, NodeCertificate, authority::requested_key, id, is_past};
use crate::{
    addressing::{Applicant, Directory, LeaseChange, Leases},
    intent::KeyRotation,
    journal::Audit,
    model::{AuditKind, DesiredConfig, Name},
    refusal::Refusal,
    registry::{Member, Registry},
    secret::hash,
    store::{Change, Identity, Removal, SOLE, TokenRecord},
};

/// How much of a host's name is kept when a number is put after it.
const MAX_STEM_CHARS: usize = 56;

pub(crate) struct Enrolment {
    pub certificates: Arc<Certificates>,
    pub registry: Arc<Registry>,
    pub leases: Arc<Leases>,
    pub directory: Arc<Directory>,
    pub rotation: Arc<KeyRotation>,
}

/// How the audit log names the holder of a join token's secret.
pub(crate) fn token_name(secret: &[u8]) -> String {
    format!("token {}", id(&hash(secret)))
}

impl Enrolment {
    /// Trades a token for a certificate, which lapses only if the node `renews`.
    pub(crate) fn enroll(
        &self,
        audit: Audit<'_>,
        request: &EnrollRequest,
        renews: bool,
    ) -> Result<EnrollResponse, Refusal> {
        let (db, token_hash) = (audit.db, hash(&request.secret));
        // First, so that a stranger learns nothing about the nodes.
        let token: TokenRecord = db.get(&token_hash)?.ok_or(Refusal::UnknownToken)?;
        check_name(&request.name).map_err(Refusal::Invalid)?;
        let (key, wants) =
            (requested_key(&request.signing_request)?, request.wants.clone().unwrap_or_default());
        let public_key = key.der_bytes().to_vec();
        let named =
            self.registry.member(&request.name).ok().filter(|it| it.public_key() == public_key);
        let itself =
            named.or_else(|| request.wants.as_ref().and(self.registry.member_with(&public_key)));
        if let Some(member) = &itself
            && let Some(Identity { certificate, .. }) = db.get(&*member.name())?
            && NodeCertificate::parse(&certificate).is_some_and(|it| !it.has_lapsed())
        {
            let assignment = Some(self.assign(audit, member, &wants)?);
            return Ok(EnrollResponse { certificate, assignment });
        }

        let name = itself.map_or_else(|| self.choose_name(&request.name, &wants), |it| it.name());
        // A name that the controller chose says nothing of who the node is.
        let removals = [db.get::<Removal>(&*name)?.filter(|_| !wants.name), db.get(&public_key)?];
        if removals.into_iter().flatten().any(|removal| token.line < removal.line) {
            return Err(Refusal::Removed);
        }
        let spent = if token.is_voided { Refusal::VoidedToken } else { Refusal::SpentToken };
        let uses_left = token.uses_left.checked_sub(1).ok_or(spent)?;
        if is_past(token.expires) {
            return Err(Refusal::ExpiredToken);
        }
        let replaced = self.registry.member(&name).ok();
        if replaced.as_ref().is_some_and(|member| member.is_connected()) {
            return Err(Refusal::NameTaken(name.to_string()));
        }

        let replaces = replaced.as_ref().map(|it| it.public_key());
        let (assignment, leases) = self.offer(audit, (&name, &public_key), replaces, &wants)?;
        let certificate = self.certificates.certify(&name, &key, renews)?;
        let identity = Identity { public_key, certificate, token: token_hash.clone() };
        let change = Change::default()
            .put(token_hash, &TokenRecord { uses_left, used: token.used + 1, ..token })
            .put(&*name, &identity)
            .remove::<NodeStatus>(&*name);
        let text = format!("enrolled {name}{}", describe(" with ", &assignment));
        audit.commit(
            leases.add_to(change),
            AuditKind::NodeEnrolled,
            std::slice::from_ref(&name),
            text,
        )?;
        self.leases.apply(leases);
        self.registry.admit(&name, identity.public_key);
        Ok(EnrollResponse { certificate: identity.certificate, assignment: Some(assignment) })
    }

    /// Hosts often share a name. Only the same machine takes the place of a node that is offline.
    fn choose_name(&self, asked: &str, wants: &Wants) -> Name {
        if !wants.name {
            return asked.into();
        }
        let earlier =
            self.leases.holder_with(&wants.mac).and_then(|it| self.registry.member_with(&it));
        if let Some(earlier) =
            earlier.filter(|it| !it.is_connected() && it.node().address().is_some())
        {
            return earlier.name();
        }
        let stem: String = asked.chars().take(MAX_STEM_CHARS).collect();
        let nodes = self.registry.snapshot().nodes;
        let labels =
            HashSet::<String>::from_iter(nodes.iter().map(|it| names::host_label(&it.name)));
        let is_free = |name: &String| match names::host_label(name) {
            label if label.is_empty() => nodes.iter().all(|it| !are_alike(&it.name, name)),
            label => !labels.contains(&label),
        };
        let numbered = (2_u64..).map(|number| format!("{stem}-{number}"));
        [asked.into()].into_iter().chain(numbered).find(is_free).unwrap_or_default().into()
    }

    /// Gives a node that is enrolled what it asks for.
    pub(crate) fn assign(
        &self,
        audit: Audit<'_>,
        member: &Member,
        wants: &Wants,
    ) -> Result<Assignment, Refusal> {
        let name = member.name();
        let (assignment, leases) = self.offer(audit, (&name, member.public_key()), None, wants)?;
        if !leases.is_empty() {
            let (change, text) = (
                leases.add_to(Change::default()),
                format!("gave {name}{}", describe(" ", &assignment)),
            );
            audit.commit(change, AuditKind::NodeAssigned, &[name], text)?;
            self.leases.apply(leases);
        }
        Ok(assignment)
    }

    fn offer(
        &self,
        audit: Audit<'_>,
        (name, public_key): (&str, &[u8]),
        replaces: Option<&[u8]>,
        wants: &Wants,
    ) -> Result<(Assignment, LeaseChange), Refusal> {
        let controller_addresses = self.directory.addresses();
        let bare = Assignment { name: name.into(), controller_addresses, ..Assignment::default() };
        if !(wants.addresses || wants.lans || wants.keys || replaces.is_some()) {
            return Ok((bare, LeaseChange::default()));
        }
        names::check("the MAC", &wants.mac).map_err(Refusal::Invalid)?;
        let (fleet, reserved) = (self.registry.snapshot(), self.directory.ips());
        let (line, shut_out_until) = (audit.next_id()?, self.rotation.shut_out_until());
        let applicant = Applicant { public_key, replaces, wants, reserved, line, shut_out_until };
        let (Assignment { addresses, lan_ranges, lans, .. }, leases) =
            self.leases.offer(&fleet, &applicant)?;
        let keys = if wants.keys { self.rotation.keys(&fleet)? } else { Vec::new() };
        Ok((Assignment { addresses, lan_ranges, lans, keys, ..bare }, leases))
    }

    /// Ends a node's session, voids its certificate, and forgets it. Where the controller holds the
    /// mesh key, it also changes that, and voids the token with which the node could come back.
    pub(crate) fn remove(
        &self,
        audit: Audit<'_>,
        RemoveNodeRequest { node: name, force }: &RemoveNodeRequest,
    ) -> Result<RemoveNodeResponse, Refusal> {
        let (member, line) = (self.registry.member(name)?, audit.next_id()?);
        let (key, members) = (member.public_key(), self.registry.members());
        // An agent of the first release enrols a second time when its name is changed.
        let twin = members.iter().find(|it| it.public_key() == key && *it.name() != **name);
        let own = self.directory.advertised_on(&member.node());
        if let Some(own) = own.filter(|_| self.rotation.holds_key() && twin.is_none() && !force) {
            return Err(Refusal::NotNow(format!(
                "agents dial the controller at {own}, so shutting {name} out would cut them all off; move the controller first"
            )));
        }
        let mut response = RemoveNodeResponse::default();
        let mut change = Change::default()
            .put(name, &Removal { line })
            .put(key, &Removal { line })
            .remove::<Identity>(name)
            .remove::<NodeStatus>(name)
            .remove::<DesiredState>(name)
            .remove::<DesiredConfig>(name);
        let (leases, eviction) = match twin {
            Some(_) => Default::default(),
            None => {
                (self.leases.end(&member.node(), key, line), self.rotation.eviction(line, *force))
            }
        };
        if let Some(rotation) = &eviction {
            change = change.put(SOLE, rotation);
            let used = audit.db.get::<Identity>(name)?.unwrap_or_default().token;
            let may_have = |(hash, it): &(Vec<u8>, TokenRecord)| {
                it.uses_left > 0 && (*hash == used || used.is_empty() && it.used > 0)
            };
            for (hash, token) in audit.db.all::<TokenRecord>()?.into_iter().filter(may_have) {
                response.voided_tokens.push(id(&hash));
                change = change.put(hash, &TokenRecord { uses_left: 0, is_voided: true, ..token });
            }
        }
        response.evicting = eviction.is_some();
        response.still_enrolled_as = twin.map(|it| it.name().to_string()).unwrap_or_default();
        let more = if response.evicting { ", and began a change of the mesh key" } else { "" };
        let text = format!("removed {name}{more}");
        audit.commit(
            leases.add_to(change),
            AuditKind::NodeRemoved,
            &[name.as_str().into()],
            text,
        )?;
        self.leases.apply(leases);
        self.registry.remove(name);
        if eviction.is_some() {
            self.rotation.set(eviction);
        }
        Ok(response)
    }
}

/// The addresses and LANs of an assignment after `lead`, or nothing if it has none.
fn describe(lead: &str, assignment: &Assignment) -> String {
    let all = [&assignment.addresses[..], &assignment.lans].concat();
    if all.is_empty() { String::new() } else { format!("{lead}{}", all.join(", ")) }
}
