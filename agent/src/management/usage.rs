//! The router's demand and charges, in the messages of a report.

use std::cmp::Reverse;

use odvr_proto::{destination, v1};
use odvr_routing::{Charge, Demand, Destination, Mode};

use crate::routing::Usage;

/// The most charges in one report. Under a scan, the report would otherwise outweigh the signalling.
const MAX_CHARGES: usize = 256;

pub(super) fn with_usage(
    (demands, charges): Usage,
    rest: v1::SessionRequest,
) -> v1::SessionRequest {
    let mut all = Vec::from_iter(charges.by_destination);
    all.sort_by_key(|(_, it)| Reverse((it.first_packets, it.wake_bytes, it.discovery_bytes)));
    v1::SessionRequest {
        demand: demands.into_iter().map(demand).collect(),
        charges: all.into_iter().take(MAX_CHARGES).map(charge).collect(),
        update_bytes: charges.update_bytes,
        ..rest
    }
}

fn demand((destination, demand): (Destination, Demand)) -> v1::Demand {
    v1::Demand {
        destination: destination.to_string(),
        flow_starts: demand.flow_starts,
        cold_flows: (demand.flow_starts > 0).then_some(demand.cold_flows),
        discoveries: demand.discoveries,
        wait_microseconds: demand.wait.as_micros() as u64,
    }
}

fn charge(((to, mode), it): ((Destination, Mode), Charge)) -> v1::Charge {
    v1::Charge {
        destination: destination::to_bytes(to.address(), to.length()),
        proactive: mode == Mode::Proactive,
        discovery_bytes: it.discovery_bytes,
        wake_bytes: it.wake_bytes,
        refresh_bytes: it.refresh_bytes,
        switch_bytes: it.switch_bytes,
        repair_bytes: it.repair_bytes,
        flows: it.flows,
        cold_flows: it.cold_flows,
        first_packets: it.first_packets,
        discoveries: it.discoveries,
        wait_microseconds: it.wait.as_micros() as u64,
        repair_wait_microseconds: it.repair_wait.as_micros() as u64,
        failed_searches: it.failed_searches,
    }
}
