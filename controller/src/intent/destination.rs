//! A change to the mode of one destination.

use std::sync::Arc;

use ipnet::IpNet;
use odvr_proto::{
    destination::{difference, gateway_stays_proactive, mode_in, no_destination_modes, word},
    v1::{DesiredState, Mode, SetDestinationModeRequest, SetDestinationModeResponse},
};
use tokio::time::Instant;

use super::changes::MODE_TIMEOUT;
use crate::{
    journal::Audit,
    model::{AuditKind, DesiredConfig, Node},
    refusal::Refusal,
    registry::{Member, Registry},
    secret::random_id,
    store::Change,
};

/// A change that is stored and sent, unless it was a dry run.
pub(crate) struct Unconfirmed {
    member: Arc<Member>,
    prefix: IpNet,
    difference: String,
    is_dry_run: bool,
}

pub(crate) fn set_destination(
    registry: &Registry,
    audit: Audit<'_>,
    request: SetDestinationModeRequest,
) -> Result<Unconfirmed, Refusal> {
    let mode = mode_in(&request).map_err(|why| Refusal::Invalid(why.into()))?;
    let fleet = registry.snapshot();
    let (node, prefix) = fleet.find(&request.destination, &request.node)?;
    let (status, member) = (&node.status, registry.member(&node.name)?);
    let Some(destination) = status.destination(prefix).filter(|_| status.message.destination_modes)
    else {
        return Err(Refusal::Invalid(no_destination_modes(&node.name, &status.message.protocol)));
    };
    if mode == Mode::OnDemand && status.message.gateway && !status.lans.contains(&prefix) {
        return Err(Refusal::Invalid(gateway_stays_proactive(&node.name)));
    }
    let difference = difference(prefix, node.own_mode(destination), mode);
    if !request.dry_run {
        let mut config = DesiredConfig::clone(&node.desired_config);
        config.destinations.retain(|it, _| status.prefixes().any(|own| it.parse() == Ok(own)));
        // Even the same mode gets a new revision, which ends an override.
        let state = DesiredState { revision: random_id(), mode: mode.into() };
        config.destinations.insert(prefix.to_string(), state);
        let text = format!("changed {}: mode {} for {prefix}", node.name, word(mode));
        let change = Change::default().put(node.name.as_bytes(), &config);
        audit.commit(change, AuditKind::NodesChanged, std::slice::from_ref(&node.name), text)?;
        member.desire(None, config.into());
    }
    Ok(Unconfirmed { member, prefix, difference, is_dry_run: request.dry_run })
}

impl Unconfirmed {
    /// Waits a few seconds for the node, and says whether it has applied the change.
    pub(crate) async fn outcome(self) -> SetDestinationModeResponse {
        let Self { member, prefix, difference, is_dry_run } = self;
        let is_applied = |node: &Node| {
            node.status.destination(prefix).is_some_and(|it| node.pending_state(it).is_none())
        };
        let applied =
            !is_dry_run && member.reaches(Instant::now() + MODE_TIMEOUT, is_applied).await;
        let mode = member.node().status.destination(prefix).map(|it| it.mode);
        SetDestinationModeResponse {
            node: member.name().to_string(),
            destination: prefix.to_string(),
            applied,
            mode: mode.unwrap_or_default().into(),
            difference,
        }
    }
}
