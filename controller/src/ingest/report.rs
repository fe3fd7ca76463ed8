//! Parses a report, once, into values that are safe to keep and show. One bad field costs that
//! field, not the report.

use std::{
    collections::{BTreeMap, BTreeSet},
    net::IpAddr,
    str::FromStr,
    sync::Arc,
    time::Duration,
};

use ipnet::IpNet;
use odvr_proto::{
    HEARTBEAT, LONG_HEARTBEAT, MAX_ECHOES, destination,
    names::{check_labels, check_name, check_setting, printable},
    v1::{self, Mode, NodeStatus, PreviousRun, ProbeResult, SessionRequest},
};

use odvr_routing::OUTAGE_WAIT;

use crate::model::{
    Charge, Charges, Cost, Counters, Demand, LinkLog, MAX_ITEMS, MAX_NEIGHBORS, Neighbor,
    NeighborId, Report, Route, Status, TableChange, Traffic,
};

const MAX_DEMANDS: usize = 1024;
/// The most flow starts, or discoveries, for one destination. No honest report comes near it.
const MAX_STARTS_OR_DISCOVERIES: u64 = 64;
/// The most that one figure of a charge counts as, so that sums of them stay exact.
const MAX_CHARGE: u64 = 1 << 32;
const MAX_GROUPS: usize = 256;
const MAX_SPANS: usize = 4096;
/// The furthest back that a log of links may reach.
const MAX_LOG_SECONDS: u32 = 3600;
const FAMILIES: [&str; 2] = ["ipv4", "ipv6"];
const MAX_WORD: usize = 63;
const MAX_SENTENCE: usize = 300;

/// `name` is the one in the node's certificate.
pub(crate) fn parse(name: &str, at: Duration, report: SessionRequest) -> Report {
    let counters = |it| Arc::new(Counters::new(at, report.uptime_seconds, clean_counters(it)));
    let previous_run = report.previous_run.try_into().unwrap_or(PreviousRun::Unknown);
    let mut pending_requests = report.pending_requests;
    pending_requests.retain(|it| it.destination.parse::<IpNet>().is_ok());
    shorten(&mut pending_requests);
    let rates = report.data_bytes_per_second.iter().take(MAX_NEIGHBORS);
    let data_rates = rates.filter_map(|(to, &rate)| Some((to.parse().ok()?, rate))).collect();
    Report {
        at,
        status: report.status.map(|it| status(name, it).into()),
        counters: report.counters.map(counters),
        neighbors: TableChange {
            removed: report.removed_neighbors.iter().map(neighbor_id).collect(),
            rows: report.neighbors.iter().map(neighbor).collect(),
        },
        routes: TableChange {
            removed: report.removed_routes.iter().filter_map(|it| it.parse().ok()).collect(),
            rows: report.routes.iter().filter_map(route).collect(),
        },
        traffic: Traffic { pending_requests, data_rates },
        demand: report.demand.iter().filter_map(demand).take(MAX_DEMANDS).collect(),
        charges: Arc::new(Charges {
            by_destination: report.charges.iter().filter_map(charge).take(MAX_DEMANDS).collect(),
            update_bytes: amount(report.update_bytes),
        }),
        longest_heartbeat: Duration::from_secs(report.longest_heartbeat_seconds.into())
            .clamp(HEARTBEAT, LONG_HEARTBEAT),
        is_busy: report.busy,
        refresh_id: report.refresh_id,
        trial_revision: report.trial_revision,
        probe_results: report.probe_results.into_iter().take(MAX_ITEMS).map(probe_result).collect(),
        link_log: report.link_log.map(|it| link_log(it).into()),
        previous_run,
        is_last: report.stopping,
    }
}

fn link_log(said: v1::LinkLog) -> LinkLog {
    let age = said.age_seconds.min(MAX_LOG_SECONDS);
    let seconds = said.seconds.min(MAX_LOG_SECONDS - age);
    let span = |span: v1::LinkSpan| {
        let neighbor = destination::from_bytes(&span.neighbor)?.addr();
        let (fits, quality_percent) =
            (seconds.checked_sub(span.start_seconds)?, span.quality_percent.min(100));
        let span = v1::LinkSpan {
            neighbor: Vec::new(),
            seconds: span.seconds.min(fits),
            down_seconds: span.down_seconds.min(span.seconds).min(fits),
            quality_percent,
            worst_percent: span.worst_percent.min(quality_percent),
            ..span
        };
        Some((neighbor, span))
    };
    let spans = said.spans.into_iter().filter_map(span).take(MAX_SPANS).collect();
    let too_new = said.too_new.iter().filter_map(|it| Some(destination::from_bytes(it)?.addr()));
    let too_new = too_new.take(MAX_NEIGHBORS).collect();
    LinkLog { seconds: seconds.into(), age_seconds: age.into(), spans, too_new }
}

fn status(name: &str, said: NodeStatus) -> Status {
    let is_new = said.can_rejoin && said.name != name && check_name(&said.name).is_ok();
    let own_name = is_new.then(|| said.name.as_str().into());
    Status { own_name, ..Status::new(clean_status(name, said)) }
}

fn clean_status(name: &str, mut status: NodeStatus) -> NodeStatus {
    status.uplinks.retain(|family| FAMILIES.contains(&family.as_str()));
    status.gateways.retain(|family, gateway| {
        FAMILIES.contains(&family.as_str()) && gateway.parse::<IpAddr>().is_ok()
    });
    for list in [
        &mut status.interfaces,
        &mut status.warnings,
        &mut status.faults,
        &mut status.uplinks,
        &mut status.key_fingerprints,
        &mut status.controller_addresses,
    ] {
        shorten(list);
    }
    keep_parsed::<IpNet>(&mut status.multicast);
    keep_parsed::<IpAddr>(&mut status.joined_groups);
    keep_parsed::<IpAddr>(&mut status.unnamed_groups);
    let claimants = status.conflicts.iter_mut().flat_map(|it| &mut it.claimants);
    for word in
        claimants.flat_map(|it| [&mut it.name, &mut it.mac]).chain(&mut status.key_fingerprints)
    {
        clean_text(word, MAX_WORD);
    }
    clean_text(&mut status.mode_reason, MAX_SENTENCE);
    (status.controller_addresses.iter_mut().chain([&mut status.dns_name]))
        .for_each(|it| clean_text(it, MAX_SENTENCE));
    status.destinations.iter_mut().for_each(|it| clean_text(&mut it.reason, MAX_SENTENCE));
    clean_text(&mut status.settings_refusal, MAX_SENTENCE);
    status.settings.retain(|name, value| check_setting(name, value).is_ok());
    let words =
        [&mut status.name, &mut status.version, &mut status.protocol, &mut status.forwarding];
    for word in words.into_iter().chain(&mut status.interfaces) {
        clean_text(word, MAX_WORD);
    }
    (status.warnings.iter_mut().chain(&mut status.faults))
        .for_each(|warning| clean_text(warning, 2 * MAX_SENTENCE));
    if let Err(fault) = check_labels(&status.labels) {
        status.labels.clear();
        status.warnings.push(format!("Its labels are ignored: {fault}."));
    }
    let claimed = std::mem::replace(&mut status.name, name.into());
    if !claimed.is_empty() && claimed != name && !status.can_rejoin {
        status.warnings.push(format!("It calls itself {claimed:?}, but it joined as {name:?}."));
    }
    if status.mode() != Mode::Proactive {
        status.set_mode(Mode::OnDemand);
    }
    status
}

/// Keys become values of metric labels, so only plain words pass.
fn clean_counters(mut counters: v1::Counters) -> v1::Counters {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "-_ ".contains(c);
    let is_word = |key: &str| (1..=MAX_WORD).contains(&key.len()) && key.chars().all(is_plain);
    for map in [
        &mut counters.signalling_bytes_by_kind,
        &mut counters.frames_dropped,
        &mut counters.packets_dropped,
    ] {
        let words = std::mem::take(map).into_iter().filter(|(key, _)| is_word(key));
        *map = words.take(MAX_ITEMS).collect::<BTreeMap<_, _>>();
    }
    let mut groups = BTreeMap::new();
    for said in std::mem::take(&mut counters.groups).into_iter().take(MAX_GROUPS) {
        groups.extend(said.group.parse::<IpAddr>().ok().map(|it| (it, said)));
    }
    let clean = |(group, said): (IpAddr, _)| v1::GroupCounters {
        group: group.to_string(),
        listeners: Vec::new(),
        ..said
    };
    counters.groups = groups.into_iter().map(clean).collect();
    counters
}

/// Keeps the texts that are values of `T`, each once and as `T` writes it.
fn keep_parsed<T: FromStr + ToString + Ord>(texts: &mut Vec<String>) {
    let values =
        BTreeSet::from_iter(texts.iter().filter_map(|it| it.parse::<T>().ok()).take(MAX_GROUPS));
    *texts = values.iter().map(T::to_string).collect();
}

fn neighbor_id(said: &v1::Neighbor) -> NeighborId {
    let [interface, mac] = [&said.interface, &said.mac].map(|it| cleaned(it, MAX_WORD).into());
    NeighborId { interface, mac }
}

fn neighbor(said: &v1::Neighbor) -> Neighbor {
    Neighbor {
        id: neighbor_id(said),
        address: said.address.parse().ok(),
        up: said.up,
        cost: within(said.cost, f64::MAX),
        receive_quality: within(said.receive_quality, 1.0),
        transmit_quality: within(said.transmit_quality, 1.0),
        round_trip_milliseconds: said.round_trip_milliseconds.and_then(|it| it.try_into().ok()),
        rate_kilobits: said.rate_kilobits,
        signal_dbm: said.signal_dbm.and_then(|it| it.try_into().ok()).filter(|&dbm| dbm < 0),
    }
}

fn route(said: &v1::Route) -> Option<Route> {
    Some(Route {
        destination: said.destination.parse().ok()?,
        next_hops: said.next_hops.iter().filter_map(|it| it.parse().ok()).take(MAX_ITEMS).collect(),
        distance: within(said.distance, f64::MAX),
        mode: said.mode(),
        active: said.active,
        offloaded: said.offloaded,
        dormant: said.dormant,
    })
}

fn demand(said: &v1::Demand) -> Option<Demand> {
    let (count, wait) = (said.discoveries.min(MAX_STARTS_OR_DISCOVERIES), said.wait_microseconds);
    // Agents of the first release count discoveries that waited for an outage to end.
    let (discoveries, wait) = match Duration::from_micros(wait) {
        wait if wait < OUTAGE_WAIT * count as u32 => (count, wait),
        _ => (0, Duration::ZERO),
    };
    let flow_starts = said.flow_starts.min(MAX_STARTS_OR_DISCOVERIES);
    let cold_flows = said.cold_flows.unwrap_or(flow_starts).min(flow_starts);
    Some(Demand {
        destination: said.destination.parse().ok()?,
        flow_starts,
        cold_flows,
        discoveries,
        wait,
    })
}

fn charge(said: &v1::Charge) -> Option<Charge> {
    Some(Charge {
        destination: destination::from_bytes(&said.destination)?,
        mode: if said.proactive { Mode::Proactive } else { Mode::OnDemand },
        cost: Cost {
            discovery_bytes: amount(said.discovery_bytes),
            wake_bytes: amount(said.wake_bytes),
            refresh_bytes: amount(said.refresh_bytes),
            update_bytes: 0.0,
            switch_bytes: amount(said.switch_bytes),
            repair_bytes: amount(said.repair_bytes),
            flows: amount(said.flows),
            cold_flows: amount(said.cold_flows),
            first_packets: amount(said.first_packets),
            discoveries: amount(said.discoveries),
            wait_seconds: amount(said.wait_microseconds) / 1e6,
            repair_wait_seconds: amount(said.repair_wait_microseconds) / 1e6,
            failed_searches: amount(said.failed_searches),
        },
    })
}

fn amount(said: u64) -> f64 {
    said.min(MAX_CHARGE) as f64
}

fn probe_result(mut result: ProbeResult) -> ProbeResult {
    result.round_trip_microseconds.truncate(MAX_ECHOES as usize);
    result.round_trip_microseconds.shrink_to_fit();
    clean_text(&mut result.error, MAX_SENTENCE);
    result
}

fn shorten<T>(list: &mut Vec<T>) {
    list.truncate(MAX_ITEMS);
    list.shrink_to_fit();
}

fn clean_text(text: &mut String, limit: usize) {
    *text = cleaned(text, limit);
}

fn cleaned(text: &str, limit: usize) -> String {
    printable(&text.chars().take(limit).collect::<String>())
}

/// JSON has no infinity and no NaN.
fn within(value: f64, limit: f64) -> f64 {
    if value.is_finite() { value.clamp(0.0, limit) } else { 0.0 }
}
