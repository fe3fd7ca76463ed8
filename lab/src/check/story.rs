//! Tells how a loop came about, and leaves out what did not lead to it.

use std::time::Duration;

use odvr_routing::engine::Engine;

use super::{
    cycle::{Loop, hops},
    mesh::Mesh,
    names::{Id, MAX_NODES, Set, address, name, with_names},
    world::World,
};

#[derive(Clone, Debug)]
pub(super) struct Entry {
    at: Duration,
    node: Id,
    what: Step,
}

#[derive(Clone, Debug)]
pub(super) enum Step {
    Fault(String),
    Heard {
        from: Id,
        message: String,
    },
    /// A keep-alive from a boot that is over.
    StaleKeepAlive {
        from: Id,
    },
    Route {
        destination: Id,
        successors: Set,
        by_timer: bool,
    },
    /// The node starts to relay for these neighbours, or for all.
    Relaying(Option<Set>),
    Loop,
}

impl<E: Engine> Mesh<E> {
    pub(super) fn note(&mut self, node: Id, what: impl FnOnce() -> Step) {
        if let Some(log) = &mut self.log {
            log.push(Entry { at: self.now - self.start, node, what: what() });
        }
    }

    /// Notes how a node differs from what it was.
    pub(super) fn note_changes(
        &mut self,
        id: Id,
        routes: [Set; MAX_NODES],
        relays_for: Set,
        by_timer: bool,
    ) {
        for (destination, successors) in self.nodes[id].routes.into_iter().enumerate() {
            if successors != routes[destination] {
                self.note(id, || Step::Route { destination, successors, by_timer });
            }
        }
        let node = &self.nodes[id];
        if node.relays_for != relays_for {
            let only = node.in_quarantine().then_some(node.relays_for);
            self.note(id, || Step::Relaying(only));
        }
    }
}

/// The world, then a line for each step that matters.
pub(super) fn tell<E: Engine>(world: &World, mesh: Mesh<E>) -> Vec<String> {
    let (Some(mut log), Some(found)) = (mesh.log, mesh.found) else { return Vec::new() };
    if let Some(end) = log.iter().position(|entry| matches!(entry.what, Step::Loop)) {
        log.truncate(end + 1);
    }
    let steps = (0..log.len()).filter(|&index| matters(&log[index], &log[index + 1..], &found));
    let lines = steps.map(|index| {
        let entry = &log[index];
        format!("{:7.3} s  {}", entry.at.as_secs_f64(), with_names(sentence(entry, &found)))
    });
    [world.to_string()].into_iter().chain(lines).collect()
}

fn matters(entry: &Entry, later: &[Entry], found: &Loop) -> bool {
    let in_loop = found.nodes.contains(&entry.node);
    match &entry.what {
        Step::Fault(_) | Step::Loop => true,
        Step::Relaying(_) => in_loop,
        Step::Route { destination, .. } => in_loop && *destination == found.destination,
        Step::StaleKeepAlive { from } => hops(&found.nodes).any(|hop| hop == (entry.node, *from)),
        Step::Heard { .. } => {
            in_loop && (moved_route(later, found) || is_last_report(entry, later, found))
        }
    }
}

/// Whether the message just before these entries changed the route.
fn moved_route(later: &[Entry], found: &Loop) -> bool {
    let routes = later.iter().map_while(|entry| match entry.what {
        Step::Route { destination, by_timer: false, .. } => Some(destination),
        _ => None,
    });
    routes.into_iter().any(|destination| destination == found.destination)
}

/// Whether this is the last that a node of the loop heard of the destination from the next.
fn is_last_report(entry: &Entry, later: &[Entry], found: &Loop) -> bool {
    let subject = address(found.destination).to_string();
    let next = hops(&found.nodes).find(|&(id, _)| id == entry.node).map(|(_, next)| next);
    let is_report = |other: &Entry| match &other.what {
        Step::Heard { from, message } => {
            other.node == entry.node && Some(*from) == next && message.contains(&subject)
        }
        _ => false,
    };
    is_report(entry) && !later.iter().any(is_report)
}

fn sentence(entry: &Entry, found: &Loop) -> String {
    let node = name(entry.node);
    match &entry.what {
        Step::Fault(text) => text.clone(),
        Step::Heard { from, message } => format!("{node} hears {}: {message}", name(*from)),
        Step::StaleKeepAlive { from } => {
            format!("{node} hears a late keep-alive from before {}'s reboot", name(*from))
        }
        Step::Route { destination, successors, by_timer } => {
            let (destination, why) =
                (name(*destination), if *by_timer { "on a timer, " } else { "" });
            match successors.is_empty() {
                true => format!("{why}{node} loses its route to {destination}"),
                false => format!("{why}{node} routes to {destination} through {successors}"),
            }
        }
        Step::Relaying(None) => format!("{node} starts to relay"),
        Step::Relaying(Some(only)) => format!("{node} relays for {only}"),
        Step::Loop => {
            let round: Vec<_> =
                found.nodes.iter().chain(&found.nodes[..1]).map(|&id| name(id)).collect();
            format!("packets for {} go round {}", name(found.destination), round.join(" -> "))
        }
    }
}
