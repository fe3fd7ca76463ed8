//! The parts of the controller's state that a page can follow.

use std::collections::BTreeMap;

use odvr_controller::{Handle, Link, Overhead, Refusal};
use odvr_proto::{
    names,
    v1::{Page, Role},
};
use serde::{Deserialize, Serialize, de::value::StrDeserializer};
use serde_json::{Value, json};

use super::changes::Content;
use crate::App;

const USUAL: &str = "nodes,links,detail,successors";
/// Of a log. Older lines come in pages.
const NEWEST: u32 = 200;
const MAX_CHARTED: usize = 8;

/// What a page wants.
#[derive(Deserialize, Default)]
#[serde(default)]
pub(crate) struct Focus {
    /// With commas between them.
    sections: Option<String>,
    /// For `detail`, `neighbors` and `routes`.
    node: String,
    /// For `successors`.
    destination: String,
    /// For `readings`: names, one on each line.
    charted: String,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Section {
    Session,
    Summary,
    Nodes,
    Links,
    Alerts,
    Demo,
    Detail,
    Neighbors,
    Routes,
    Successors,
    Destinations,
    Decisions,
    Overhead,
    ModeChanges,
    History,
    Spenders,
    Readings,
    Log,
    Audit,
    Tokens,
    Keys,
}

impl Focus {
    pub(super) fn sections(&self) -> Result<Vec<Section>, Refusal> {
        let names = self.sections.as_deref().unwrap_or(USUAL).split(',');
        let parse = |name| Section::deserialize(StrDeserializer::<serde_json::Error>::new(name));
        let sections: Result<Vec<_>, _> = names.map(parse).collect();
        let mut sections = sections.map_err(|error| Refusal::Invalid(error.to_string()))?;
        sections.sort_unstable();
        sections.dedup();
        Ok(sections)
    }
}

impl Section {
    pub(super) fn role(self) -> Role {
        match self {
            Self::Audit | Self::Tokens | Self::Keys => Role::Admin,
            _ => Role::Viewer,
        }
    }

    /// In seconds. Longer for those whose figures never rest.
    pub(super) fn period(self) -> u64 {
        match self {
            Self::Spenders | Self::Readings | Self::History => 5,
            Self::Destinations | Self::Decisions => 2,
            _ => 1,
        }
    }

    pub(super) async fn read(
        self,
        app: &App,
        secret: &str,
        focus: &Focus,
    ) -> Result<Content, Refusal> {
        let (it, newest) = (&app.controller, Page { size: NEWEST, token: String::new() });
        Ok(match self {
            Self::Session => Content::whole(json!({
                "controller": it.id(),
                "role": it.role(secret)?.to_string(),
                "notice": it.notice(),
                "advertise": it.advertise(),
                "tunable": names::TUNABLE,
            })),
            Self::Summary => Content::whole(it.summary()),
            Self::Nodes => Content::rows(it.cards(), |card| card.node.name.clone()),
            Self::Links => {
                Content::rows(it.links().into_iter().map(steady), |it| it.ends.join("\n"))
            }
            Self::Alerts => Content::rows(it.alerts(), |alert| alert.id),
            Self::Demo => Content::whole(app.demo.as_ref().map(|demo| demo.stage())),
            Self::Detail => Content::whole(detail(it, &focus.node)),
            Self::Neighbors => {
                let neighbors =
                    it.node_detail(&focus.node).map(|it| it.neighbors).unwrap_or_default();
                Content::rows(neighbors, |it| format!("{} {}", it.interface, it.mac))
            }
            Self::Routes => {
                Content::rows(it.routes(&focus.node), |it| it.route.destination.clone())
            }
            Self::Successors => {
                Content::rows(it.successors(&focus.destination), |it| it.node.clone())
            }
            Self::Destinations => Content::rows(it.destinations(u32::MAX), |it| it.node.clone()),
            Self::Decisions => Content::rows(it.decisions(newest).await?.0, |it| it.id),
            Self::Overhead => Content::rows(steps(&it.overhead()), |step| step["time"].clone()),
            Self::ModeChanges => {
                Content::rows(it.overhead().mode_changes, |it| format!("{} {}", it.time, it.node))
            }
            Self::History => Content::rows(it.history(newest).await?.0, |minute| minute.time),
            Self::Spenders => Content::rows(it.spenders(), |it| it.node.clone()),
            Self::Readings => {
                let all =
                    focus.charted.lines().take(MAX_CHARTED).flat_map(|name| it.readings(name));
                Content::rows(all, |it| format!("{} {}", it.time, it.node))
            }
            Self::Log => Content::rows(it.events(newest).await?.0, |event| event.id),
            Self::Audit => Content::rows(it.audit_log(newest).await?.0, |event| event.id),
            Self::Tokens => Content::rows(it.tokens().await?, |token| token.id.clone()),
            Self::Keys => Content::rows(it.keys(), |key| key.id.clone()),
        })
    }
}

/// Without its tables, which are sections of their own.
fn detail(controller: &Handle, node: &str) -> Option<Value> {
    controller.hurry(node);
    let it = controller.node_detail(node).ok()?;
    Some(json!({
        "status": it.status,
        "counters": it.counters,
        "uptime_seconds": it.uptime_seconds,
        "pending_requests": it.pending_requests,
    }))
}

/// Rounded, so that noise is no change.
fn steady(link: Link) -> Link {
    let two_digits = |rate: u64| rate - rate % 10u64.pow(rate.max(10).ilog10() - 1);
    Link {
        cost: (link.cost * 10.0).round() / 10.0,
        quality: (link.quality * 20.0).round() / 20.0,
        data_bytes_per_second: link.data_bytes_per_second.map(two_digits),
        age_seconds: 0,
        ..link
    }
}

/// A row for each step, so that a chart's past is sent once.
fn steps(overhead: &Overhead) -> impl Iterator<Item = Value> {
    let kinds = &overhead.bytes_per_second;
    (0..kinds.values().next().map_or(0, Vec::len)).map(move |step| {
        let rates = kinds.iter().map(|(kind, rates)| (kind, rates[step])).filter(|it| it.1 > 0.0);
        let time = (overhead.start + (step + 1) as f64 * overhead.step_seconds) as u64;
        json!({ "time": time, "bytes_per_second": rates.collect::<BTreeMap<_, _>>() })
    })
}
