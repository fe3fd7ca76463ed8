//! The parts of the controller's state that a page can follow.

use std::{
    collections::BTreeMap,
    time::{Duration, Instant},
};

use odvr_controller::{Handle, Link, NodeDetail, Overhead, Refusal};
use odvr_proto::{
    names,
    v1::{Counters, LogFilter, NodeStatus, Page, PendingRequest, Role},
};
use serde::{Deserialize, Serialize, de::value::StrDeserializer};

use super::content::Content;
use crate::{App, street_map::Tiles};

const USUAL: &str = "nodes,links,detail,successors";
/// How many lines of a log are followed. Older ones come in pages.
const NEWEST: u32 = 200;
const MAX_CHARTED: usize = 8;

/// What a page wants.
#[derive(Deserialize, Default)]
#[serde(default)]
pub(crate) struct Focus {
    /// The sections' names, with commas between them.
    sections: Option<String>,
    /// The node for `detail`, `neighbors` and `routes`.
    node: String,
    /// The destination for `successors`.
    destination: String,
    /// The row of `destinations` for `usage`: its prefix, a space, and its node.
    opened: String,
    /// The nodes for `readings`, one on each line.
    charted: String,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Section {
    Session,
    Summary,
    Nodes,
    Links,
    Alerts,
    Silences,
    Webhooks,
    WeakPoints,
    Demo,
    Detail,
    Neighbors,
    Routes,
    Successors,
    Destinations,
    Usage,
    Spending,
    Groups,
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
    MeshKey,
    ControllerAddresses,
}

/// Which controller this is, and who is signed in.
#[derive(Serialize)]
#[cfg_attr(test, derive(ts_rs::TS))]
pub(super) struct Session {
    controller: String,
    role: String,
    notice: Option<String>,
    advertise: String,
    /// What the controller gives to nodes that join.
    gives_addresses: bool,
    gives_lans: bool,
    holds_key: bool,
    /// The settings that can be pushed to a node.
    tunable: Vec<&'static str>,
    /// The kinds of line in the event log, and in the audit log.
    log_kinds: Vec<&'static str>,
    audit_kinds: Vec<&'static str>,
    street_map: Option<Tiles>,
}

/// A node without its tables, which are sections of their own.
#[derive(Serialize)]
#[cfg_attr(test, derive(ts_rs::TS))]
pub(super) struct Detail {
    status: NodeStatus,
    counters: Counters,
    uptime_seconds: u64,
    pending_requests: Vec<PendingRequest>,
}

/// One step of the chart of signalling. Each is a row, so that a chart's past is sent once.
#[derive(Serialize)]
#[cfg_attr(test, derive(ts_rs::TS))]
pub(super) struct Step {
    /// The step's end, in seconds since 1970.
    time: u64,
    bytes_per_second: BTreeMap<String, f64>,
    /// Whether the hellos of nodes that have yet to report are estimated.
    estimated: bool,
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

    /// What a section is about, if that differs between pages. `role` is the page's own.
    pub(super) fn subject<'a>(&'a self, section: Section, role: &'a str) -> &'a str {
        match section {
            Section::Session => role,
            Section::Detail | Section::Neighbors | Section::Routes => &self.node,
            Section::Successors => &self.destination,
            Section::Usage => &self.opened,
            Section::Readings => &self.charted,
            _ => "",
        }
    }
}

impl Section {
    pub(super) fn role(self) -> Role {
        match self {
            Self::Audit | Self::Tokens | Self::Keys | Self::MeshKey | Self::ControllerAddresses => {
                Role::Admin
            }
            _ => Role::Viewer,
        }
    }

    /// The seconds between two updates. More for the sections whose figures never rest.
    pub(super) fn period(self) -> u64 {
        match self {
            Self::Spenders | Self::Readings | Self::History | Self::WeakPoints => 5,
            Self::Destinations | Self::Usage | Self::Spending | Self::Decisions | Self::Groups => 2,
            _ => 1,
        }
    }

    /// Returns the content, and how long that kept the thread for views busy.
    pub(super) async fn read(
        self,
        app: &App,
        subject: String,
    ) -> Result<(Content, Duration), Refusal> {
        let (it, newest) = (&app.controller, Page { size: NEWEST, token: String::new() });
        let [gives_addresses, gives_lans, holds_key] = it.hands_out();
        let [log_kinds, audit_kinds] = Handle::kinds_of_line();
        let content = match self {
            Self::Session => Content::whole(Session {
                controller: it.id(),
                role: subject,
                notice: it.notice().map(Into::into),
                advertise: it.advertise().into(),
                gives_addresses,
                gives_lans,
                holds_key,
                tunable: names::TUNABLE.to_vec(),
                log_kinds,
                audit_kinds,
                street_map: app.street_map.as_ref().map(|it| it.tiles()),
            }),
            Self::Silences => Content::rows(it.silences().await?, |silence| silence.id),
            Self::Demo => Content::whole(app.demo.as_ref().map(|demo| demo.stage())),
            Self::Decisions => Content::rows(it.decisions(newest).await?.0, |it| it.id),
            Self::History => Content::rows(it.history(newest).await?.0, |minute| minute.time),
            Self::Log => {
                Content::rows(it.events(newest, LogFilter::default()).await?.0, |event| event.id)
            }
            Self::Audit => {
                Content::rows(it.audit_log(newest, LogFilter::default()).await?.0, |event| event.id)
            }
            Self::Tokens => Content::rows(it.tokens().await?, |token| token.id.clone()),
            _ => {
                let timed = move |it: &Handle| {
                    let began = Instant::now();
                    (self.view(it, &subject), began.elapsed())
                };
                return it.read(timed).await;
            }
        };
        Ok((content, Duration::ZERO))
    }

    /// Reads a section that the controller has in memory.
    fn view(self, it: &Handle, subject: &str) -> Content {
        match self {
            Self::Summary => Content::whole(it.summary()),
            Self::Nodes => Content::rows(it.cards(), |card| card.node.name.clone()),
            Self::Links => {
                it.with_links(|links| Content::rows(links.map(steady), |it| it.ends.join("\n")))
            }
            Self::Alerts => Content::rows(it.alerts(), |alert| alert.id),
            Self::Webhooks => Content::rows(it.webhooks(), |webhook| webhook.number),
            Self::WeakPoints => {
                Content::rows(it.weak_points(&[]).unwrap_or_default(), |it| it.nodes.join("\n"))
            }
            Self::Detail => Content::whole(detail(it, subject)),
            Self::Neighbors => {
                let neighbors = it.node_detail(subject).map(|it| it.neighbors).unwrap_or_default();
                Content::rows(neighbors, |it| format!("{} {}", it.interface, it.mac))
            }
            Self::Routes => Content::rows(it.routes(subject), |it| it.route.destination.clone()),
            Self::Successors => {
                it.hurry_routes_to(subject);
                Content::rows(it.successors(subject), |it| it.node.clone())
            }
            Self::Destinations => Content::rows(it.destinations(u32::MAX), |it| {
                format!("{} {}", it.destination, it.node)
            }),
            Self::Usage => {
                let (prefix, node) = subject.split_once(' ').unwrap_or_default();
                Content::rows(it.destination_history(prefix, node).unwrap_or_default(), |it| {
                    it.time
                })
            }
            Self::Groups => Content::rows(it.groups(), |it| it.group.clone()),
            Self::Spending => Content::whole(it.spending()),
            Self::Overhead => Content::rows(steps(&it.overhead()), |step| step.time),
            Self::ModeChanges => Content::rows(it.overhead().mode_changes, |it| {
                format!("{} {} {:?}", it.time, it.node, it.destination)
            }),
            Self::Spenders => Content::rows(it.spenders(), |it| it.node.clone()),
            Self::Readings => {
                let all = subject.lines().take(MAX_CHARTED).flat_map(|name| it.readings(name));
                Content::rows(all, |it| format!("{} {}", it.time, it.node))
            }
            Self::Keys => Content::rows(it.keys(), |key| key.id.clone()),
            Self::MeshKey => Content::whole(it.rotation()),
            Self::ControllerAddresses => Content::rows(it.addresses(), |it| it.address.clone()),
            Self::Session
            | Self::Silences
            | Self::Demo
            | Self::Decisions
            | Self::History
            | Self::Log
            | Self::Audit
            | Self::Tokens => {
                unreachable!("`read` has read it")
            }
        }
    }
}

fn detail(controller: &Handle, node: &str) -> Option<Detail> {
    controller.hurry(node);
    let NodeDetail { status, counters, uptime_seconds, pending_requests, .. } =
        controller.node_detail(node).ok()?;
    Some(Detail { status, counters, uptime_seconds, pending_requests })
}

/// Rounds a link's figures, so that noise is no change.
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

fn steps(overhead: &Overhead) -> impl Iterator<Item = Step> {
    let kinds = &overhead.bytes_per_second;
    (0..kinds.values().next().map_or(0, Vec::len)).map(move |step| {
        let rates =
            kinds.iter().map(|(kind, rates)| (kind.clone(), rates[step])).filter(|it| it.1 > 0.0);
        let time = (overhead.start + (step + 1) as f64 * overhead.step_seconds) as u64;
        let estimated = overhead.estimated_from.is_some_and(|from| from < time as f64);
        Step { time, bytes_per_second: rates.collect(), estimated }
    })
}
