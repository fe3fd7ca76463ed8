//! Answers questions about the past, from the steps on disk.

use std::{collections::BTreeMap, io, ops::Range};

use odvr_proto::v1::{GetPastTopologyResponse, LinkRecord, NodeRecord};

use super::{
    archive::{Archive, MINUTE, Slot},
    ids::Ids,
    rows::{LinkRow, NodeRow},
    step::{Rows, link_ends, link_key},
};
use crate::model::Cause;

/// How many minutes back a node's links are looked for, if it has yet to report a minute.
const UNREPORTED_MINUTES: u64 = 4;

pub(super) struct Past<'a> {
    pub archive: &'a Archive,
    pub ids: &'a Ids,
}

impl Past<'_> {
    /// Each link over a whole period, or each of one node's.
    pub(super) fn links(
        &self,
        period: Range<u64>,
        node: Option<u32>,
    ) -> io::Result<Vec<LinkRecord>> {
        let (slots, mut sums) = (self.archive.slots_for(period), Rows::default());
        for &slot in &slots {
            let Some(file) = self.archive.file(slot)? else { continue };
            let is_wanted = |key| node.is_none_or(|id| link_ends(key).contains(&id));
            file.links(is_wanted)?.iter().for_each(|(key, row)| sums.add(*key, row));
        }
        let whole = slots.first().zip(slots.last());
        let whole =
            whole.map(|(a, b)| Slot { start: a.start, seconds: b.start + b.seconds - a.start });
        Ok(whole.map(|slot| self.link_records(slot, &sums)).unwrap_or_default())
    }

    pub(super) fn link(&self, [a, b]: [u32; 2], period: Range<u64>) -> io::Result<Vec<LinkRecord>> {
        let mut steps = Vec::new();
        for slot in self.archive.slots_for(period) {
            let Some(file) = self.archive.file(slot)? else { continue };
            steps.extend(self.link_record(slot, [(a, file.link(a, b)?), (b, file.link(b, a)?)]));
        }
        Ok(steps)
    }

    pub(super) fn node(&self, id: u32, period: Range<u64>) -> io::Result<Vec<NodeRecord>> {
        let mut steps = Vec::new();
        for slot in self.archive.slots_for(period) {
            let row = self.archive.file(slot)?.map(|it| it.node(id)).transpose()?.flatten();
            steps.extend(row.and_then(|row| self.node_record(slot, id, &row)));
        }
        Ok(steps)
    }

    pub(super) fn topology(&self, time: u64) -> io::Result<GetPastTopologyResponse> {
        let nothing =
            GetPastTopologyResponse { oldest: self.archive.oldest(), ..Default::default() };
        let Some(slot) = self.archive.slots_for(time..time.saturating_add(1)).pop() else {
            return Ok(nothing);
        };
        let mut step = self.archive.read(slot)?;
        // A resting node's last word stands until its next.
        for back in (1..=UNREPORTED_MINUTES).filter(|_| slot.seconds == MINUTE) {
            let earlier = Slot { start: slot.start.saturating_sub(back * MINUTE), ..slot };
            let is_awaited = |id: u32| {
                step.nodes
                    .0
                    .get(&id.into())
                    .is_some_and(|it| it.links_until == 0 && it.offline_seconds == 0)
            };
            for (key, row) in self.archive.read(earlier)?.links.0 {
                let [from, to] = link_ends(key);
                if is_awaited(from) && !step.links.0.contains_key(&link_key(to, from)) {
                    step.links.0.entry(key).or_insert(row);
                }
            }
        }
        let nodes =
            step.nodes.0.iter().filter_map(|(&id, row)| self.node_record(slot, id as u32, row));
        let (nodes, links) = (nodes.collect(), self.link_records(slot, &step.links));
        Ok(GetPastTopologyResponse {
            time: slot.start,
            seconds: slot.seconds,
            nodes,
            links,
            ..nothing
        })
    }

    fn link_records(&self, slot: Slot, rows: &Rows<LinkRow>) -> Vec<LinkRecord> {
        let mut pairs = BTreeMap::<_, [Option<LinkRow>; 2]>::new();
        for (&key, &row) in &rows.0 {
            let [from, to] = link_ends(key);
            pairs.entry([from.min(to), from.max(to)]).or_default()[usize::from(from > to)] =
                Some(row);
        }
        pairs
            .into_iter()
            .filter_map(|([a, b], [there, back])| self.link_record(slot, [(a, there), (b, back)]))
            .collect()
    }

    /// Where a link's ends differ, the worse figure stands.
    fn link_record(&self, slot: Slot, ends: [(u32, Option<LinkRow>); 2]) -> Option<LinkRecord> {
        let [(a, there), (b, back)] = ends;
        let mut ends = [(self.ids.name(a)?, there), (self.ids.name(b)?, back)];
        ends.sort_by_key(|it| it.0);
        let rows = || ends.iter().filter_map(|it| it.1);
        let worst = rows()
            .min_by(|a, b| a.worst.total_cmp(&b.worst).then(a.worst_time.cmp(&b.worst_time)))?;
        let known =
            |figure: fn(&LinkRow) -> f64| rows().map(move |it| figure(&it)).filter(|it| *it > 0.0);
        let seconds = |figure| (known(figure).fold(0.0, f64::max) as u64).min(slot.seconds);
        let means = rows().filter(|it| it.seconds > 0.0).map(|it| it.quality);
        let rate = |row: Option<LinkRow>| {
            row.map_or(0.0, |it| three_figures(it.data_bytes / it.seconds.max(1.0)).round())
        };
        Some(LinkRecord {
            nodes: ends.map(|it| it.0.into()).into(),
            time: slot.start,
            seconds: slot.seconds,
            reported_seconds: seconds(|it| it.seconds),
            down_seconds: seconds(|it| it.down_seconds),
            quality: hundredths(means.reduce(f64::min).unwrap_or(worst.worst)),
            worst_quality: hundredths(worst.worst),
            worst_time: worst.worst_time,
            cost: known(|it| it.cost).reduce(f64::max).map(three_figures),
            rate_kilobits: known(|it| it.rate_kilobits).reduce(f64::min).map(three_figures),
            round_trip_milliseconds: known(|it| it.round_trip_milliseconds)
                .reduce(f64::max)
                .map(three_figures),
            data_bytes_per_second: ends.map(|it| rate(it.1)).into(),
        })
    }

    fn node_record(&self, slot: Slot, id: u32, row: &NodeRow) -> Option<NodeRecord> {
        let seconds = |count: u16| u64::from(count).min(slot.seconds);
        let counted = Some(f64::from(row.counted_seconds)).filter(|it| *it > 0.0);
        Some(NodeRecord {
            node: self.ids.name(id)?.into(),
            time: slot.start,
            seconds: slot.seconds,
            watched_seconds: seconds(row.watched_seconds),
            offline_seconds: seconds(row.offline_seconds),
            cause: row.cause.map_or("", Cause::name).into(),
            is_gateway: row.is_gateway,
            no_uplink_seconds: seconds(row.no_uplink_seconds),
            gateway: row.gateway.and_then(|it| self.ids.name(it)).unwrap_or_default().into(),
            signalling_bytes_per_second: counted.map(|it| three_figures(row.signalling_bytes / it)),
            data_bytes_per_second: counted.map(|it| three_figures(row.data_bytes / it)),
            dropped_packets: counted.map(|_| row.dropped_packets.round() as u64),
        })
    }
}

pub(super) fn hundredths(share: f64) -> f64 {
    (share * 100.0).round() / 100.0
}

/// Rounds an amount to what the files keep of it.
fn three_figures(amount: f64) -> f64 {
    format!("{amount:.2e}").parse().unwrap_or(amount)
}
