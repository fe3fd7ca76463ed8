//! Changing what is wanted of nodes: first to disk, then to the nodes.

use std::{
    collections::BTreeSet,
    time::{Duration, SystemTime},
};

use odvr_proto::{
    names::{check_labels, check_setting, no_proactive_mode},
    v1::{ChangeNodesRequest, DesiredState, Mode, NodeChange, Role, session_response::Command},
};
use tokio::time::Instant;

use crate::{
    Handle,
    access::random_id,
    fleet::Fleet,
    journal::list,
    node::{Labels, Node},
    refusal::Refusal,
    store::{Restored, Store, Wishes},
    telemetry::Goal,
};

const MODE_WAIT: Duration = Duration::from_secs(5);
/// Settings are on trial for some seconds first.
const SETTINGS_WAIT: Duration = Duration::from_secs(15);

/// What a request comes to for one node.
struct Plan {
    name: String,
    desired: Option<DesiredState>,
    wishes: Wishes,
    differences: Vec<String>,
}

impl Handle {
    /// True if the node confirmed the change, false if it is queued.
    #[doc(hidden)]
    pub async fn set_mode(&self, node: &str, mode: Mode) -> Result<bool, Refusal> {
        let request = ChangeNodesRequest {
            nodes: vec![node.into()],
            mode: mode.into(),
            ..Default::default()
        };
        Ok(self.change_nodes(request).await?.iter().all(|change| change.applied))
    }

    /// Stores a change, and waits a few seconds for the nodes to confirm it.
    #[doc(hidden)]
    pub async fn change_nodes(
        &self,
        request: ChangeNodesRequest,
    ) -> Result<Vec<NodeChange>, Refusal> {
        check(&request).map_err(Refusal::Invalid)?;
        let (has_mode, has_settings) =
            (request.mode() != Mode::Unspecified, touches_settings(&request));
        let (is_dry, called) = (request.dry_run, SystemTime::now());
        let plans = self.with_store(move |handle, store| {
            let plans = handle.fleet().plan(&request)?;
            if !is_dry {
                handle.carry_out(store, &request, &plans, called)?;
            }
            Ok(plans)
        });
        let plans = plans.await?;
        let deadline = Instant::now() + if has_settings { SETTINGS_WAIT } else { MODE_WAIT };
        let is_settled = |node: &Node| {
            !(has_mode && node.mode_is_pending() || has_settings && node.settings_are_pending())
        };
        let mut changes = Vec::new();
        for Plan { name, differences, .. } in plans {
            let settled = !is_dry && self.wait_for(&name, deadline, is_settled).await;
            let refusal = self
                .fleet()
                .node(&name)
                .ok()
                .and_then(|it| it.settings_refusal().map(String::from));
            let refusal = refusal.filter(|_| has_settings && settled);
            let applied = settled && refusal.is_none();
            changes.push(NodeChange {
                node: name,
                differences,
                applied,
                refusal: refusal.unwrap_or_default(),
            });
        }
        Ok(changes)
    }

    fn carry_out(
        &self,
        store: &Store,
        request: &ChangeNodesRequest,
        plans: &[Plan],
        called: SystemTime,
    ) -> Result<(), Refusal> {
        let names: Vec<_> = plans.iter().map(|plan| plan.name.clone()).collect();
        let text = format!("changed {}: {}", list(&names), describe(request));
        let (mut change, _) = self.audit(store, "nodes-changed", &names, text)?;
        for Plan { name, desired, wishes, .. } in plans {
            change = desired.iter().fold(change.put(name, wishes), |all, it| all.put(name, it));
        }
        let storing = SystemTime::now();
        store.commit(change)?;

        let Fleet { nodes, spans, .. } = &mut *self.fleet();
        let mode = Some(request.mode()).filter(|&it| it != Mode::Unspecified);
        let cause =
            mode.and_then(|mode| spans.called(&self.1, mode, plans.len(), [called, storing]));
        for plan in plans {
            let Some(node) = nodes.get_mut(&plan.name) else { continue };
            node.wishes = plan.wishes.clone();
            if let Some(desired) = plan.desired {
                node.desired = desired;
                node.send(Command::DesiredState(desired));
                spans.begin_delivery(node, cause.as_ref(), Goal::Revision(desired.revision));
            }
            node.push_settings();
        }
        Ok(())
    }
}

impl Fleet {
    fn plan(&mut self, request: &ChangeNodesRequest) -> Result<Vec<Plan>, Refusal> {
        let names: BTreeSet<_> = match &request.nodes[..] {
            [] => self
                .nodes
                .iter()
                .filter(|it| it.1.matches(&request.selector))
                .map(|it| it.0.clone())
                .collect(),
            named => named.iter().cloned().collect(),
        };
        if names.is_empty() {
            return Err(Refusal::NoMatch);
        }
        let restored = self.restored;
        names
            .iter()
            .map(|name| Plan::new(self.node(name)?, request, restored).map_err(Refusal::Invalid))
            .collect()
    }
}

impl Plan {
    fn new(node: &Node, request: &ChangeNodesRequest, restored: Restored) -> Result<Self, String> {
        let name = node.status.name.clone();
        let mut plan =
            Self { name, desired: None, wishes: node.wishes.clone(), differences: Vec::new() };
        if request.mode() != Mode::Unspecified {
            plan.change_mode(node, request.mode(), restored)?;
        }
        plan.change_labels(node, request)?;
        if touches_settings(request) {
            plan.change_settings(node, request);
        }
        Ok(plan)
    }

    /// Even the same mode gets a new revision, which ends an override.
    fn change_mode(&mut self, node: &Node, mode: Mode, restored: Restored) -> Result<(), String> {
        if mode == Mode::Proactive && node.status.on_demand_only {
            return Err(no_proactive_mode(&self.name, &node.status.protocol));
        }
        self.desired = Some(node.next_desired(mode, restored));
        let old =
            if node.status.overridden { node.status.desired_mode() } else { node.desired_mode() };
        self.differences.extend((old != mode).then(|| format!("mode: {old} -> {mode}")));
        Ok(())
    }

    fn change_labels(&mut self, node: &Node, request: &ChangeNodesRequest) -> Result<(), String> {
        let Wishes { labels, hidden_labels, .. } = &mut self.wishes;
        let is_removed = |key: &String| request.remove_labels.contains(key);
        labels.retain(|key, _| !is_removed(key));
        labels.extend(request.set_labels.clone());
        hidden_labels.retain(|key| !is_removed(key));
        hidden_labels.extend(node.status.labels.keys().filter(|key| is_removed(key)).cloned());
        check_labels(labels).map_err(|fault| format!("on {}, {fault}", self.name))?;
        let (old, new) = (node.labels_with(&node.wishes), node.labels_with(&self.wishes));
        self.differences.extend(compare("label ", &old, &new));
        Ok(())
    }

    /// Settings that the node gave up are forgotten, or they would spoil every later push.
    fn change_settings(&mut self, node: &Node, request: &ChangeNodesRequest) {
        let (settings, was_refused) =
            (&mut self.wishes.settings, node.settings_refusal().is_some());
        if was_refused {
            settings.clone_from(&node.status.settings);
        }
        settings.retain(|name, _| !request.remove_settings.contains(name));
        settings.extend(request.set_settings.clone());
        self.differences.extend(compare("", &node.status.settings, settings));
        if settings.is_empty()
            && node.status.settings.is_empty()
            && node.status.settings_revision == 0
        {
            // Even an agent that knows no pushed settings is there already.
            self.wishes.settings_revision = 0;
        } else if was_refused
            || *settings != node.wishes.settings
            || *settings != node.status.settings
        {
            self.wishes.settings_revision = random_id();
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

/// The least role that may ask for a change.
pub fn role_for(request: &ChangeNodesRequest) -> Role {
    if touches_settings(request) { Role::Admin } else { Role::Operator }
}

fn touches_settings(request: &ChangeNodesRequest) -> bool {
    !request.set_settings.is_empty() || !request.remove_settings.is_empty()
}

fn check(request: &ChangeNodesRequest) -> Result<(), String> {
    // With a selector, `all` is allowed and adds nothing.
    match (request.nodes.is_empty(), request.all || !request.selector.is_empty()) {
        (true, false) => {
            return Err("no nodes chosen; add --node NAME, --selector k=v or --all".into());
        }
        (false, true) => return Err("choose nodes by name or by selector, not both".into()),
        _ => {}
    }
    if describe(request).is_empty() {
        return Err(
            "no mode, label or setting given; a mode is proactive, on-demand or auto".into()
        );
    }
    check_labels(&request.set_labels)?;
    check_labels(&request.remove_labels.iter().map(|key| (key.clone(), String::new())).collect())?;
    request.remove_settings.iter().try_for_each(|name| check_setting(name, ""))?;
    request.set_settings.iter().try_for_each(|(name, value)| check_setting(name, value))
}

fn describe(request: &ChangeNodesRequest) -> String {
    let mode = (request.mode() != Mode::Unspecified).then(|| format!("mode {}", request.mode()));
    let parts = (mode.into_iter())
        .chain(request.set_labels.iter().map(|(key, value)| format!("label {key}={value}")))
        .chain(request.remove_labels.iter().map(|key| format!("no label {key}")))
        .chain(request.set_settings.iter().map(|(name, value)| format!("setting {name}={value}")))
        .chain(request.remove_settings.iter().map(|name| format!("no setting {name}")));
    parts.collect::<Vec<_>>().join(", ")
}
