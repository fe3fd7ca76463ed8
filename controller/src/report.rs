//! Makes a report safe to keep and show. One bad field costs that field, not the report.

use std::{collections::BTreeMap, net::IpAddr};

use ipnet::IpNet;
use odvr_proto::{
    MAX_ECHOES,
    names::{check_labels, check_setting, printable},
    v1::{Counters, Mode, Neighbor, NodeStatus, Route, SessionRequest},
};

pub(crate) const MAX_REPORT_BYTES: usize = 2 << 20;
pub(crate) const MAX_NEIGHBORS: usize = 512;
pub(crate) const MAX_ROUTES: usize = 16_384;
/// Of next hops, addresses, interfaces, warnings, kinds or reasons.
pub(crate) const MAX_ITEMS: usize = 32;
const MAX_LANS: usize = 64;
const MAX_DEMANDS: usize = 1024;
/// Of either, for one destination. No honest report comes near it.
const MAX_STARTS_OR_DISCOVERIES: u64 = 64;
const LONGEST_WAIT_MICROSECONDS: u64 = 10_000_000;
const FAMILIES: [&str; 2] = ["ipv4", "ipv6"];
const MAX_WORD: usize = 63;
const MAX_SENTENCE: usize = 300;

/// `name` is the one in the node's certificate.
pub(crate) fn clean(name: &str, report: &mut SessionRequest) {
    if let Some(status) = &mut report.status {
        clean_status(name, status);
    }
    if let Some(counters) = &mut report.counters {
        clean_counters(counters);
    }
    report.neighbors.iter_mut().chain(&mut report.removed_neighbors).for_each(clean_neighbor);
    report.routes.iter_mut().for_each(clean_route);
    report.demand.retain(|demand| demand.destination.len() <= MAX_WORD);
    report.demand.truncate(MAX_DEMANDS);
    report.demand.shrink_to_fit();
    for demand in &mut report.demand {
        demand.flow_starts = demand.flow_starts.min(MAX_STARTS_OR_DISCOVERIES);
        demand.discoveries = demand.discoveries.min(MAX_STARTS_OR_DISCOVERIES);
        demand.wait_microseconds =
            demand.wait_microseconds.min(demand.discoveries * LONGEST_WAIT_MICROSECONDS);
    }
    report.pending_requests.retain(|it| it.destination.parse::<IpNet>().is_ok());
    shorten(&mut report.pending_requests);
    report.probe_results.truncate(MAX_ITEMS);
    for result in &mut report.probe_results {
        result.round_trip_microseconds.truncate(MAX_ECHOES as usize);
        clean_text(&mut result.error, MAX_SENTENCE);
    }
}

fn clean_status(name: &str, status: &mut NodeStatus) {
    status.addresses.retain(|address| address.parse::<IpNet>().is_ok());
    status.lans.retain(|lan| lan.parse::<IpNet>().is_ok());
    status.lans.truncate(MAX_LANS);
    status.uplinks.retain(|family| FAMILIES.contains(&family.as_str()));
    status.gateways.retain(|family, gateway| {
        FAMILIES.contains(&family.as_str()) && gateway.parse::<std::net::IpAddr>().is_ok()
    });
    for list in [
        &mut status.addresses,
        &mut status.interfaces,
        &mut status.warnings,
        &mut status.uplinks,
        &mut status.key_fingerprints,
    ] {
        shorten(list);
    }
    status
        .conflicts
        .retain(|it| it.destination.parse::<IpNet>().is_ok() && it.claimants.len() == 2);
    status.conflicts.truncate(MAX_ITEMS);
    let claimants = status.conflicts.iter_mut().flat_map(|it| &mut it.claimants);
    for word in
        claimants.flat_map(|it| [&mut it.name, &mut it.mac]).chain(&mut status.key_fingerprints)
    {
        clean_text(word, MAX_WORD);
    }
    clean_text(&mut status.mode_reason, MAX_SENTENCE);
    clean_text(&mut status.settings_refusal, MAX_SENTENCE);
    status.settings.retain(|name, value| check_setting(name, value).is_ok());
    let words =
        [&mut status.name, &mut status.version, &mut status.protocol, &mut status.forwarding];
    for word in words.into_iter().chain(&mut status.interfaces) {
        clean_text(word, MAX_WORD);
    }
    status.warnings.iter_mut().for_each(|warning| clean_text(warning, MAX_SENTENCE));
    if let Err(fault) = check_labels(&status.labels) {
        status.labels.clear();
        status.warnings.push(format!("Its labels are ignored: {fault}."));
    }
    let claimed = std::mem::replace(&mut status.name, name.into());
    if !claimed.is_empty() && claimed != name {
        status.warnings.push(format!("It calls itself {claimed:?}, but it joined as {name:?}."));
    }
    if status.mode() != Mode::Proactive {
        status.set_mode(Mode::OnDemand);
    }
}

/// Keys become values of metric labels, so only plain words pass.
fn clean_counters(counters: &mut Counters) {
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
}

fn clean_neighbor(neighbor: &mut Neighbor) {
    let address = neighbor.address.parse::<IpAddr>();
    neighbor.address = address.map(|address| address.to_string()).unwrap_or_default();
    clean_text(&mut neighbor.interface, MAX_WORD);
    clean_text(&mut neighbor.mac, MAX_WORD);
    neighbor.cost = within(neighbor.cost, f64::MAX);
    neighbor.receive_quality = within(neighbor.receive_quality, 1.0);
    neighbor.transmit_quality = within(neighbor.transmit_quality, 1.0);
}

fn clean_route(route: &mut Route) {
    route.next_hops.retain(|hop| hop.parse::<IpAddr>().is_ok());
    shorten(&mut route.next_hops);
    route.distance = within(route.distance, f64::MAX);
}

fn shorten<T>(list: &mut Vec<T>) {
    list.truncate(MAX_ITEMS);
    list.shrink_to_fit();
}

fn clean_text(text: &mut String, limit: usize) {
    *text = printable(&text.chars().take(limit).collect::<String>());
}

/// JSON has no infinity and no NaN.
fn within(value: f64, limit: f64) -> f64 {
    if value.is_finite() { value.clamp(0.0, limit) } else { 0.0 }
}
