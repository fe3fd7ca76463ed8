//! The whole fleet, minute by minute.

use std::{collections::VecDeque, mem};

use odvr_proto::v1::{Minute, Mode};

use crate::{
    clock::unix_time,
    model::{Growth, MAX_ITEMS},
    registry::Snapshot,
    store::{Change, Database, MINUTES, StoreError},
};

const RECENT: usize = 60;

pub(super) struct Minutes {
    current: Minute,
    last_id: u64,
    /// Signalling bytes a second for each online node, in the last hour's minutes, newest first.
    pub rates: VecDeque<f64>,
}

impl Minutes {
    pub(super) fn load(db: &Database) -> Result<Self, StoreError> {
        let recent = MINUTES.before(db, u64::MAX, RECENT)?;
        let rates = recent.iter().filter_map(|(_, minute)| rate(minute)).collect();
        Ok(Self { current: Minute::default(), last_id: MINUTES.last_id(db)?, rates })
    }

    pub(super) fn add(&mut self, growth: &Growth) {
        let add = |total: &mut u64, more| *total = total.saturating_add(more);
        let kinds = &mut self.current.signalling_bytes_by_kind;
        for (kind, bytes) in growth.signalling_bytes.iter() {
            if kinds.len() < MAX_ITEMS || kinds.contains_key(kind.as_ref()) {
                add(kinds.entry(kind.as_ref().into()).or_default(), bytes);
            }
        }
        add(&mut self.current.management_bytes, growth.management_bytes);
        add(&mut self.current.data_bytes, growth.data_bytes);
        add(&mut self.current.discoveries, growth.discoveries);
        add(&mut self.current.discovery_wait_microseconds, growth.wait_microseconds);
        add(&mut self.current.repairs, growth.repairs);
    }

    /// Ends the minute, and returns the write that stores it.
    pub(super) fn end(&mut self, fleet: &Snapshot) -> Change {
        let mut minute = Minute { time: unix_time().as_secs(), ..mem::take(&mut self.current) };
        for node in &fleet.nodes {
            minute.nodes_enrolled += 1;
            minute.nodes_online += u32::from(node.online);
            minute.nodes_proactive +=
                u32::from(node.online && node.status.mode() == Mode::Proactive);
        }
        if let Some(rate) = rate(&minute) {
            self.rates.truncate(RECENT - 1);
            self.rates.push_front(rate);
        }
        self.last_id += 1;
        MINUTES.write(Change::default(), self.last_id, &minute)
    }
}

fn rate(minute: &Minute) -> Option<f64> {
    let bytes: f64 = minute.signalling_bytes_by_kind.values().map(|&bytes| bytes as f64).sum();
    (minute.nodes_online > 0).then(|| bytes / 60.0 / f64::from(minute.nodes_online))
}
