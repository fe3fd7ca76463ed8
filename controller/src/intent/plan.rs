//! What a request comes to for one node. Making a plan changes nothing.

use std::collections::BTreeSet;

use odvr_proto::{
    destination::{gateway_stays_proactive, no_proactive_mode},
    names::check_labels,
    v1::{ChangeNodesRequest, DesiredState, Mode},
};

use super::request::{self, touches_settings};
use crate::{
    model::{DesiredConfig, Labels, Node},
    secret::random_id,
    store::Restored,
};

pub(super) struct Plan {
    /// `None` if the mode is left alone.
    pub state: Option<DesiredState>,
    pub config: DesiredConfig,
    /// What would change, in words.
    pub differences: Vec<String>,
    /// Why the node is left out of the change of mode, if it is.
    pub refusal: Option<String>,
}

impl Plan {
    pub(super) fn new(
        node: &Node,
        request: &ChangeNodesRequest,
        restored: Restored,
    ) -> Result<Self, String> {
        let config = DesiredConfig::clone(&node.desired_config);
        let mut plan = Self { state: None, config, differences: Vec::new(), refusal: None };
        if let Some(mode) = request::mode(request) {
            plan.change_mode(node, mode, restored)?;
        }
        plan.change_labels(node, request)?;
        if touches_settings(request) {
            plan.change_settings(node, request);
        }
        Ok(plan)
    }

    pub(super) fn is_left_out(&self) -> bool {
        self.refusal.is_some() && self.differences.is_empty()
    }

    /// Even the same mode gets a new revision, which ends an override.
    fn change_mode(&mut self, node: &Node, mode: Mode, restored: Restored) -> Result<(), String> {
        let status = &node.status.message;
        if mode == Mode::Proactive && status.on_demand_only {
            return Err(no_proactive_mode(&node.name, &status.protocol));
        }
        if mode == Mode::OnDemand && status.gateway {
            self.refusal = Some(gateway_stays_proactive(&node.name));
            return Ok(());
        }
        let mut revision = node.desired_state.revision.max(restored.revisions_above) + 1;
        // After an old copy of the state folder is put back, the node may already hold this number
        // for another mode.
        if revision == status.applied_revision {
            revision += 1;
        }
        self.state = Some(DesiredState { revision, mode: mode.into() });
        let old = if status.overridden { status.desired_mode() } else { node.desired_mode() };
        self.differences.extend((old != mode).then(|| format!("mode: {old} -> {mode}")));
        Ok(())
    }

    fn change_labels(&mut self, node: &Node, request: &ChangeNodesRequest) -> Result<(), String> {
        let DesiredConfig { labels, hidden_labels, .. } = &mut self.config;
        let is_removed = |key: &String| request.remove_labels.contains(key);
        labels.retain(|key, _| !is_removed(key));
        labels.extend(request.set_labels.clone());
        hidden_labels.retain(|key| !is_removed(key));
        hidden_labels
            .extend(node.status.message.labels.keys().filter(|key| is_removed(key)).cloned());
        check_labels(labels).map_err(|fault| format!("on {}, {fault}", node.name))?;
        self.differences.extend(compare("label ", &node.labels(), &node.labels_with(&self.config)));
        Ok(())
    }

    /// Settings that the node gave up are forgotten, or they would spoil every later push.
    fn change_settings(&mut self, node: &Node, request: &ChangeNodesRequest) {
        let (status, settings) = (&node.status.message, &mut self.config.settings);
        let was_refused = node.settings_refusal().is_some();
        if was_refused {
            settings.clone_from(&status.settings);
        }
        settings.retain(|name, _| !request.remove_settings.contains(name));
        settings.extend(request.set_settings.clone());
        self.differences.extend(compare("", &status.settings, settings));
        if settings.is_empty() && status.settings.is_empty() && status.settings_revision == 0 {
            // Even an agent that knows no pushed settings is there already.
            self.config.settings_revision = 0;
        } else if was_refused
            || *settings != node.desired_config.settings
            || *settings != status.settings
        {
            self.config.settings_revision = random_id();
        }
    }
}

fn compare(what: &str, old: &Labels, new: &Labels) -> Vec<String> {
    let show = |value: Option<&String>| value.map_or("(none)".into(), |it| format!("{it:?}"));
    let keys: BTreeSet<_> =
        old.keys().chain(new.keys()).filter(|&key| old.get(key) != new.get(key)).collect();
    keys.into_iter()
        .map(|key| format!("{what}{key}: {} -> {}", show(old.get(key)), show(new.get(key))))
        .collect()
}
