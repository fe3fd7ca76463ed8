//! Picks lines of the event log and the audit log.

use std::sync::Arc;

use odvr_proto::v1::{Event, LogFilter};

use crate::{
    model::{AlertKind, AuditKind, Cause, EventKind, Node},
    refusal::Refusal,
    registry::Registry,
};

pub(super) struct Search {
    filter: LogFilter,
    /// The node that has the filter's name now. One that was removed is still found by it.
    node: Option<Arc<Node>>,
    words: Vec<String>,
}

/// Every kind of line that one of the logs has.
pub(super) fn kinds(is_audit: bool) -> Vec<&'static str> {
    match is_audit {
        true => AuditKind::ALL.iter().map(|it| it.name()).collect(),
        false => EventKind::ALL.iter().map(|it| it.name()).collect(),
    }
}

fn is_of_kind(kind: &str, wanted: &str) -> bool {
    kind.strip_prefix(wanted).is_some_and(|rest| rest.is_empty() || rest.starts_with('-'))
}

impl Search {
    /// A kind that no line can have is refused, since finding nothing would pass for good news.
    pub(super) fn new(
        filter: LogFilter,
        is_audit: bool,
        registry: &Registry,
    ) -> Result<Self, Refusal> {
        let (kind, all) = (filter.kind.as_str(), kinds(is_audit));
        let is_whole = match is_audit {
            true => AuditKind::named(kind).is_some(),
            false => AlertKind::named(kind).is_some() || Cause::named(kind).is_some(),
        };
        if !kind.is_empty() && !is_whole && !all.iter().any(|it| is_of_kind(it, kind)) {
            return Err(Refusal::Invalid(format!(
                "no line is of the kind {kind:?}; the kinds are {}",
                all.join(", ")
            )));
        }
        if filter.until != 0 && filter.until < filter.since {
            return Err(Refusal::Invalid("the period ends before it begins".into()));
        }
        let words = filter.text.split_whitespace().map(str::to_lowercase).collect();
        Ok(Self { node: registry.node(&filter.node).ok(), words, filter })
    }

    pub(super) fn matches(&self, line: &Event) -> bool {
        let LogFilter { node, kind, since, until, .. } = &self.filter;
        let is_named = |name: &String| {
            name == node || self.node.as_ref().is_some_and(|it| it.was_called(name, line.time))
        };
        let has_kind = || {
            let has_alert =
                line.alert.as_ref().is_some_and(|it| it.kind == *kind || it.opened_as == *kind);
            is_of_kind(&line.kind, kind)
                || line.kind.strip_prefix("node-") == Some(kind)
                || line.cause == *kind
                || has_alert
        };
        let has_words = || {
            let text =
                format!("{} {} {} {}", line.kind, line.actor, line.text, line.nodes.join(" "))
                    .to_lowercase();
            self.words.iter().all(|it| text.contains(it))
        };
        line.time >= *since
            && (*until == 0 || line.time <= *until)
            && (node.is_empty() || line.nodes.iter().any(is_named))
            && (kind.is_empty() || has_kind())
            && (self.words.is_empty() || has_words())
    }
}
