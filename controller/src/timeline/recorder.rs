//! Spreads what nodes report, and what the controller sees of them, over the minutes that it is about.

use std::{
    collections::{HashMap, HashSet},
    io,
    net::IpAddr,
    ops::Range,
    time::Duration,
};

use odvr_proto::v1::LinkSpan;

use super::{
    archive::{Archive, MINUTE, Slot},
    ids::Ids,
    rows::{LinkRow, NodeRow},
    step::link_key,
};
use crate::{
    model::{Cause, Growth, Name, Neighbor, Node},
    registry::{LinkNews, Snapshot},
};

/// How far back an agent's first report can reach.
const RESENT_MINUTES: u64 = 32;
/// After a longer gap, the controller or its clock has stood still, and nothing is known of that time.
const MAX_GAP: u64 = 60;
/// An agent that keeps no log says only how its links are now, which is too low while they are new.
const SETTLING_TIME: Duration = Duration::from_secs(10);

/// Times are in seconds since 1970.
pub(super) struct Recorder {
    pub archive: Archive,
    pub ids: Ids,
    /// How far each node has reported its links, by its id.
    links_until: HashMap<u32, u64>,
    watched_until: u64,
}

/// The minutes that a time overlaps, each with its seconds of that time and their share of it.
fn minutes(time: Range<u64>) -> impl Iterator<Item = (u64, u64, f64)> {
    let starts =
        (time.start / MINUTE * MINUTE..time.end.max(time.start + 1)).step_by(MINUTE as usize);
    starts.map(move |start| {
        let (seconds, all) =
            (time.end.min(start + MINUTE) - time.start.max(start), time.end - time.start);
        (start, seconds, if all == 0 { 1.0 } else { seconds as f64 / all as f64 })
    })
}

impl Recorder {
    pub(super) fn new(archive: Archive, ids: Ids, now: u64) -> io::Result<Self> {
        let mut links_until = HashMap::new();
        for (start, ..) in minutes(now.saturating_sub(RESENT_MINUTES * MINUTE)..now) {
            let nodes = archive.read(Slot { start, seconds: MINUTE })?.nodes.0.into_iter();
            links_until.extend(
                nodes.filter(|it| it.1.links_until > 0).map(|(id, it)| (id as u32, it.links_until)),
            );
        }
        Ok(Self { archive, ids, links_until, watched_until: now })
    }

    /// Takes each node to have been as it is now since the last call.
    pub(super) fn watch(&mut self, fleet: &Snapshot, now: u64) {
        let since = std::mem::replace(&mut self.watched_until, now);
        if !(1..=MAX_GAP).contains(&now.saturating_sub(since)) {
            return;
        }
        for node in fleet.nodes.iter().filter(|it| !it.is_expected()) {
            let gateway = node.gateway().and_then(|it| fleet.owner(it)).filter(|_| node.online);
            let (id, gateway) = (self.ids.of(&node.name), gateway.map(|it| self.ids.of(&it.name)));
            for (start, seconds, _) in minutes(since..now) {
                self.archive
                    .minute(start)
                    .nodes
                    .add(id.into(), &NodeRow { gateway, ..state(node, seconds as u16) });
            }
        }
    }

    pub(super) fn add_growth(&mut self, name: &Name, time: Range<u64>, growth: &Growth) {
        let id = self.ids.of(name);
        for (start, seconds, share) in minutes(time) {
            let row = NodeRow {
                counted_seconds: seconds as u16,
                signalling_bytes: growth.signalling_bytes.sum() as f64 * share,
                data_bytes: growth.data_bytes as f64 * share,
                dropped_packets: growth.dropped_packets as f64 * share,
                ..NodeRow::default()
            };
            self.archive.minute(start).nodes.add(id.into(), &row);
        }
    }

    pub(super) fn add_links(&mut self, fleet: &Snapshot, name: &Name, news: &LinkNews) {
        let (from, at) = (self.ids.of(name), fleet.wall_time(news.at));
        // The log has a link's fall only with the next report, which may be minutes away.
        let losses = fleet.node(name).into_iter().flat_map(|it| it.neighbors.lost(fleet.now));
        for to in losses.filter(|it| it.0 == news.at).filter_map(|it| fleet.owner(it.1)) {
            let key = link_key(from, self.ids.of(&to.name));
            self.add_span(key, at, 0, &LinkSpan::default());
        }
        let time = match (&news.log, news.earlier) {
            (Some(log), _) => {
                at.saturating_sub(log.age_seconds + log.seconds)..at.saturating_sub(log.age_seconds)
            }
            (None, Some(earlier))
                if news.at >= earlier + SETTLING_TIME
                    || fleet.node(name).is_some_and(has_settled) =>
            {
                fleet.wall_time(earlier)..at
            }
            (None, _) => return,
        };
        // A session's first report repeats what earlier ones may have told.
        let known_until =
            self.links_until.get(&from).copied().filter(|_| news.earlier.is_none()).unwrap_or(0);
        let fresh = time.start.max(known_until)..time.end;
        if fresh.is_empty() {
            return;
        }
        let spans = news.log.iter().flat_map(|it| &it.spans);
        let mut plain =
            Vec::from_iter(news.neighbors.iter().filter_map(|it| Some((it.address?, it))));
        plain.sort_by(|(a, x), (b, y)| (a, !x.up).cmp(&(b, !y.up)).then(x.cost.total_cmp(&y.cost)));
        plain.dedup_by_key(|it| it.0);
        let told = HashSet::<IpAddr>::from_iter(
            news.log.iter().flat_map(|it| &it.too_new).copied().chain(spans.clone().map(|it| it.0)),
        );
        plain.retain(|it| !told.contains(&it.0));
        let plain = Vec::from_iter(
            plain.into_iter().map(|(address, it)| (address, all_along(it, time.end - time.start))),
        );
        for (address, span) in spans.chain(&plain) {
            let Some(to) = fleet.owner(*address).filter(|it| it.name != *name) else { continue };
            let key = link_key(from, self.ids.of(&to.name));
            self.add_span(key, time.start + u64::from(span.start_seconds), fresh.start, span);
        }
        for (start, ..) in minutes(fresh) {
            let row = NodeRow { links_until: time.end.min(start + MINUTE), ..NodeRow::default() };
            self.archive.minute(start).nodes.add(from.into(), &row);
        }
        self.links_until.insert(from, time.end);
    }

    /// Adds the part of a span that is not before `fresh_from`.
    pub(super) fn add_span(&mut self, key: u64, start: u64, fresh_from: u64, span: &LinkSpan) {
        let time = start.max(fresh_from)..start + u64::from(span.seconds);
        if time.is_empty() && start < fresh_from {
            return;
        }
        for (minute, seconds, _) in minutes(time) {
            let share =
                if span.seconds == 0 { 1.0 } else { seconds as f64 / f64::from(span.seconds) };
            let row = LinkRow {
                seconds: seconds as f64,
                down_seconds: f64::from(span.down_seconds) * share,
                quality: f64::from(span.quality_percent) / 100.0,
                worst: f64::from(span.worst_percent) / 100.0,
                worst_time: minute,
                cost: f64::from(span.cost_percent) / 100.0,
                rate_kilobits: span.rate_kilobits.into(),
                round_trip_milliseconds: span.round_trip_milliseconds.into(),
                data_bytes: span.data_bytes as f64 * share,
            };
            self.archive.minute(minute).links.add(key, &row);
        }
    }

    pub(super) fn save(&mut self) -> io::Result<()> {
        self.ids.save().inspect_err(|_| self.archive.discard_unsaved())?;
        self.archive.save()
    }
}

fn has_settled(node: &Node) -> bool {
    node.counters.as_ref().is_some_and(|it| it.uptime_seconds >= 2 * SETTLING_TIME.as_secs())
}

fn state(node: &Node, seconds: u16) -> NodeRow {
    let (is_gateway, only_if) =
        (node.status.message.gateway, |holds: bool| if holds { seconds } else { 0 });
    let cause = node.absence.as_ref().and_then(|it| Cause::named(&it.outage.cause));
    NodeRow {
        watched_seconds: seconds,
        offline_seconds: only_if(!node.online),
        no_uplink_seconds: only_if(is_gateway && node.online && !node.has_uplink()),
        cause: (!node.online).then(|| cause.unwrap_or(Cause::Unknown)),
        is_gateway,
        ..NodeRow::default()
    }
}

/// The span of a link that has been as it is now for so many seconds.
fn all_along(neighbor: &Neighbor, seconds: u64) -> LinkSpan {
    let (seconds, percent) = (seconds as u32, |share: f64| (share * 100.0).round() as u32);
    let (quality_percent, worst_percent) =
        (percent(neighbor.quality()), percent(neighbor.quality()));
    match neighbor.up {
        false => LinkSpan { seconds, down_seconds: seconds, ..LinkSpan::default() },
        true => LinkSpan {
            seconds,
            quality_percent,
            worst_percent,
            cost_percent: percent(neighbor.cost),
            rate_kilobits: neighbor.rate_kilobits.unwrap_or(0),
            round_trip_milliseconds: neighbor.round_trip_milliseconds.unwrap_or(0).into(),
            ..LinkSpan::default()
        },
    }
}
