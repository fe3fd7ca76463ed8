//! Changes to nodes' modes, labels and settings.

use std::{
    collections::BTreeSet,
    sync::Arc,
    time::{Duration, SystemTime},
};

use odvr_proto::{
    destination::gateway_stays_proactive,
    v1::{ChangeNodesRequest, Mode, NodeChange},
};
use tokio::time::Instant;

use super::{
    identity,
    plan::Plan,
    request::{self, check, describe, touches_settings},
};
use crate::{
    addressing::{Directory, Leases},
    journal::Audit,
    model::{AuditKind, Name, Node, list},
    refusal::Refusal,
    registry::{Member, Registry},
    store::{Change, Database, Restored, SOLE, StoreError},
    telemetry::{Call, Goal, Spans},
};

/// How long a caller waits for the nodes to confirm a change.
pub(super) const MODE_TIMEOUT: Duration = Duration::from_secs(5);
/// Settings take longer, since they are on trial for some seconds first.
const SETTINGS_TIMEOUT: Duration = Duration::from_secs(15);

pub(crate) struct Changes {
    registry: Arc<Registry>,
    leases: Arc<Leases>,
    directory: Arc<Directory>,
    spans: Arc<Spans>,
    restored: Restored,
}

/// A change that is stored and sent, unless it was a dry run.
pub(crate) struct Unconfirmed {
    request: ChangeNodesRequest,
    /// Each node, and what changes for it.
    nodes: Vec<(Arc<Member>, Plan)>,
}

impl Changes {
    pub(crate) fn load(
        db: &Database,
        registry: Arc<Registry>,
        (leases, directory): (Arc<Leases>, Arc<Directory>),
        spans: Arc<Spans>,
    ) -> Result<Self, StoreError> {
        Ok(Self { registry, leases, directory, spans, restored: db.get(SOLE)?.unwrap_or_default() })
    }

    /// Makes a change to every node that it names, or to none.
    pub(crate) fn make(
        &self,
        audit: Audit<'_>,
        request: ChangeNodesRequest,
        call: &Call,
    ) -> Result<Unconfirmed, Refusal> {
        check(&request).map_err(Refusal::Invalid)?;
        let members = self.choose(&request)?;
        let parts = (&*self.registry, &*self.leases, &*self.directory);
        identity::check(&request.set_settings, &members, parts).map_err(Refusal::Invalid)?;
        if let Some(busy) = members.iter().find(|it| would_spoil_a_trial(&it.node(), &request)) {
            return Err(Refusal::NotNow(format!(
                "{} is still trying its last settings, and would give both changes up together; try again within a minute",
                busy.name()
            )));
        }
        let plan = |member: &Arc<Member>| Plan::new(&member.node(), &request, self.restored);
        let plans: Vec<_> =
            members.iter().map(plan).collect::<Result<_, _>>().map_err(Refusal::Invalid)?;
        // A gateway is left out of a change to many, which scripts make with `all`.
        if plans.iter().all(Plan::is_left_out) {
            return Err(Refusal::Invalid(plans[0].refusal.clone().unwrap_or_default()));
        }
        if !request.dry_run {
            self.carry_out(audit, &request, call, &members, &plans)?;
        }
        let nodes = members.into_iter().zip(plans).collect();
        Ok(Unconfirmed { request, nodes })
    }

    /// The nodes that a request is for, in order of name.
    fn choose(&self, request: &ChangeNodesRequest) -> Result<Vec<Arc<Member>>, Refusal> {
        if !request.nodes.is_empty() {
            let names = BTreeSet::from_iter(&request.nodes);
            return names.into_iter().map(|name| self.registry.member(name)).collect();
        }
        let mut members = self.registry.members().to_vec();
        members.retain(|member| member.node().matches(&request.selector));
        if members.is_empty() { Err(Refusal::NoMatch) } else { Ok(members) }
    }

    fn carry_out(
        &self,
        audit: Audit<'_>,
        request: &ChangeNodesRequest,
        call: &Call,
        members: &[Arc<Member>],
        plans: &[Plan],
    ) -> Result<(), Refusal> {
        let names: Vec<Name> = members.iter().map(|member| member.name()).collect();
        let mut change = Change::default();
        for (name, plan) in names.iter().map(|it| it.as_bytes()).zip(plans) {
            change =
                plan.state.iter().fold(change.put(name, &plan.config), |all, it| all.put(name, it));
        }
        let changed = names.iter().zip(plans).filter(|(_, plan)| !plan.is_left_out());
        let changed: Vec<_> = changed.map(|(name, _)| name.clone()).collect();
        let (text, storing) =
            (format!("changed {}: {}", list(&changed), describe(request)), SystemTime::now());
        audit.commit(change, AuditKind::NodesChanged, &changed, text)?;

        let span = request::mode(request)
            .and_then(|mode| self.spans.called(call, audit.actor, mode, plans.len(), storing));
        for ((name, member), plan) in names.iter().zip(members).zip(plans) {
            if let Some(state) = plan.state {
                self.spans.begin_delivery(name, span.as_ref(), Goal::Revision(state.revision));
            }
            member.desire(plan.state, plan.config.clone().into());
        }
        Ok(())
    }
}

/// A node tries all of its settings as one, so a bad value would take a good one with it. To repeat a
/// push, or to take one back, is harmless.
fn would_spoil_a_trial(node: &Node, request: &ChangeNodesRequest) -> bool {
    let (desired, applied) = (&node.desired_config.settings, &node.status.message.settings);
    let is_new = |(name, value)| ![desired.get(name), applied.get(name)].contains(&Some(value));
    node.online && node.settings_are_pending() && request.set_settings.iter().any(is_new)
}

impl Unconfirmed {
    /// Waits a few seconds for the nodes, and says which of them have applied the change.
    pub(crate) async fn outcomes(self) -> Vec<NodeChange> {
        let has_mode = request::mode(&self.request).is_some();
        let has_settings = touches_settings(&self.request);
        let deadline = Instant::now() + if has_settings { SETTINGS_TIMEOUT } else { MODE_TIMEOUT };
        let renames = self.request.set_settings.contains_key("name");
        let is_settled = |node: &Node| {
            !(has_mode && node.mode_is_pending()
                || has_settings && node.settings_are_pending()
                || renames && node.own_name().is_some())
        };
        let mut changes = Vec::new();
        for (member, Plan { differences, refusal, .. }) in self.nodes {
            let settled = match self.request.dry_run {
                true => false,
                // New settings may well end a session.
                false if has_settings && member.is_connected() => {
                    member.comes_to(deadline, is_settled).await
                }
                false => member.reaches(deadline, is_settled).await,
            };
            let node = member.node();
            let is_overruled = self.request.mode() == Mode::OnDemand && node.status.message.gateway;
            let refusal =
                (node.settings_refusal().filter(|_| has_settings && settled).map(Into::into))
                    .or(refusal)
                    // The controller may have learned only now that the node is a gateway.
                    .or_else(|| is_overruled.then(|| gateway_stays_proactive(&node.name)));
            changes.push(NodeChange {
                node: node.name.to_string(),
                differences,
                applied: settled && refusal.is_none(),
                refusal: refusal.unwrap_or_default(),
            });
            tokio::task::coop::consume_budget().await;
        }
        changes
    }
}
