//! What a request for a change says, whichever nodes it is for.

use odvr_proto::{
    names::{check_labels, check_setting},
    v1::{ChangeNodesRequest, Mode, Role},
};

/// The mode that a request sets, if it sets one.
pub(super) fn mode(request: &ChangeNodesRequest) -> Option<Mode> {
    Some(request.mode()).filter(|&mode| mode != Mode::Unspecified)
}

/// The least role that may ask for a change.
pub fn role_for(request: &ChangeNodesRequest) -> Role {
    let mut settings = request.set_settings.keys().chain(&request.remove_settings);
    if settings.all(|name| name == "drain") { Role::Operator } else { Role::Admin }
}

pub(super) fn touches_settings(request: &ChangeNodesRequest) -> bool {
    !request.set_settings.is_empty() || !request.remove_settings.is_empty()
}

pub(super) fn check(request: &ChangeNodesRequest) -> Result<(), String> {
    // With a selector, `all` is allowed and adds nothing.
    match (request.nodes.is_empty(), request.all || !request.selector.is_empty()) {
        (true, false) => {
            return Err("no nodes chosen; add --node NAME, --selector k=v or --all".into());
        }
        (false, true) => return Err("choose nodes by name or by selector, not both".into()),
        _ => {}
    }
    if let Some(key) = request.set_labels.keys().find(|key| key.contains('=')) {
        return Err(format!(
            "the label's key {key:.64?} has a \"=\", so no selector could name it"
        ));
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

/// The request in words, for the audit log.
pub(super) fn describe(request: &ChangeNodesRequest) -> String {
    let mode = mode(request).map(|mode| format!("mode {mode}"));
    let parts = (mode.into_iter())
        .chain(request.set_labels.iter().map(|(key, value)| format!("label {key}={value}")))
        .chain(request.remove_labels.iter().map(|key| format!("no label {key}")))
        .chain(request.set_settings.iter().map(|(name, value)| format!("setting {name}={value}")))
        .chain(request.remove_settings.iter().map(|name| format!("no setting {name}")));
    parts.collect::<Vec<_>>().join(", ")
}
