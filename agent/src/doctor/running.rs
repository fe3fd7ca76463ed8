//! What the agent says of itself, if one runs.

use std::{path::Path, time::Duration};

use anyhow::Context;
use odvr_common::local::{self, StateDirError};
use odvr_proto::v1::{self, node_service_client::NodeServiceClient};

use super::{Outcome, Verdict};

const CALL_TIMEOUT: Duration = Duration::from_secs(5);

pub(super) struct RunningAgent {
    pub(super) status: v1::NodeStatus,
    pub(super) neighbors: Vec<v1::Neighbor>,
    /// The warnings with their kinds. An older agent sends none here, and only the status's text.
    pub(super) warnings: Vec<v1::Warning>,
    /// The controller's address, or empty.
    pub(super) controller: String,
    pub(super) connected: bool,
}

impl RunningAgent {
    /// The text of each warning of one kind.
    pub(super) fn warnings_of(&self, kind: v1::WarningKind) -> impl Iterator<Item = String> {
        self.warnings.iter().filter(move |it| it.kind() == kind).map(|it| it.text.clone())
    }

    /// What one of the agent's warnings counts as. The doctor reads the firewall afresh.
    fn weigh(&self, text: &str) -> Option<Verdict> {
        let is_fault = self.status.faults.iter().any(|it| it == text);
        let is_firewall = self.warnings_of(v1::WarningKind::FirewallBlocks).any(|it| it == text);
        let is_cut_off = self.neighbors.iter().all(|it| !it.up)
            && self.warnings_of(v1::WarningKind::RoundTripTooLong).any(|it| it == text);
        (!is_firewall).then_some(if is_fault || is_cut_off {
            Verdict::Failure
        } else {
            Verdict::Warning
        })
    }

    pub(super) async fn ask(state_dir: &Path) -> (Option<Self>, Vec<Outcome>) {
        let answer = tokio::time::timeout(CALL_TIMEOUT, Self::call(state_dir)).await;
        match answer.context("the agent does not answer; restart it").flatten() {
            Ok(running) if running.status.joining => {
                let waits = || {
                    format!("{} is waiting to join; ask again in ten seconds", running.status.name)
                };
                let why = running.status.warnings.first().cloned().unwrap_or_else(waits);
                (Some(running), vec![(Verdict::Failure, why)])
            }
            Ok(running) => {
                let v1::NodeStatus { name, addresses, warnings, .. } = &running.status;
                let runs = (Verdict::Ok, format!("{name} runs, with {}", addresses.join(", ")));
                let warnings =
                    warnings.iter().filter_map(|it| Some((running.weigh(it)?, it.clone())));
                let outcomes = [runs].into_iter().chain(warnings).collect();
                (Some(running), outcomes)
            }
            Err(error) if matches!(error.downcast_ref(), Some(StateDirError::NotRunning(_))) => {
                let cure = "start one, or name its folder with --state-dir";
                (None, vec![(Verdict::Warning, format!("none runs in {state_dir:?}; {cure}"))])
            }
            Err(error) => (None, vec![(Verdict::Failure, error.to_string())]),
        }
    }

    async fn call(state_dir: &Path) -> anyhow::Result<Self> {
        const OTHER: &str = "what runs there is no agent; name the agent's folder with --state-dir";
        let mut client = NodeServiceClient::new(local::connect(state_dir).await?);
        let answer = client.get_status(v1::GetStatusRequest::default()).await.context(OTHER)?;
        let v1::GetStatusResponse {
            status, controller, connected, typed_warnings: warnings, ..
        } = answer.into_inner();
        let list = client.list_neighbors(v1::ListNeighborsRequest::default()).await;
        let neighbors = list.context(OTHER)?.into_inner().neighbors;
        Ok(Self { status: status.unwrap_or_default(), neighbors, warnings, controller, connected })
    }
}
