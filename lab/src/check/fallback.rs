//! Looks a few faults ahead at little cost.
//!
//! At any instant a node may give up the links to its successors, and have data to send. It then
//! falls back on other neighbours. Nodes do that without hearing from each other, so each can be
//! tried alone, and every combination of them is one search for a cycle.

use odvr_routing::{
    Instant,
    engine::{Engine, Flow, Input},
};

use super::{
    cycle::{self, Graph},
    mesh::Mesh,
    names::{D, Id, MAX_NODES, Set, address, link_to, name},
    node::Node,
    story::Step,
};

impl<E: Engine> Mesh<E> {
    /// This mesh with a loop in it, if nodes that fall back at this instant can make one.
    pub(super) fn fall_into_loop(&mut self) -> Option<Self> {
        let cycle = self.cycle_of_fallbacks()?;
        // Only a loop in the real routes counts.
        let mut mesh = self.clone();
        for (id, next) in cycle::hops(&cycle) {
            mesh.fall_back(id, next);
        }
        mesh.found.is_some().then_some(mesh)
    }

    /// Looks for a cycle among fallbacks. A node is tried only when it matters, and until then is
    /// taken to use any neighbour.
    fn cycle_of_fallbacks(&mut self) -> Option<Vec<Id>> {
        let now = self.now;
        let unknown = |node: &Node<E>| node.is_running() && node.fallbacks.is_none();
        loop {
            let mut graph = Graph::default();
            for node in self.nodes.iter().filter(|node| node.id != D && node.forwards(now)) {
                let successors = match node.is_running() {
                    true => node.fallbacks.unwrap_or_else(|| node.neighbors()),
                    false => node.routes[D],
                };
                graph[node.id] = successors.intersection(cycle::relays_of(&self.nodes, node.id));
            }
            let cycle = cycle::in_graph(&graph)?;
            let Some(&id) = cycle.iter().find(|&&id| unknown(&self.nodes[id])) else {
                return Some(cycle);
            };
            self.nodes[id].fallbacks = Some(fallbacks(self.nodes[id].clone(), now));
        }
    }

    fn fall_back(&mut self, id: Id, next: Id) {
        for _ in 0..MAX_NODES {
            if self.nodes[id].routes[D].is_empty() {
                self.note(id, || Step::Fault(format!("{} has a packet for D", name(id))));
                self.tell(id, wants_route(id));
            }
            let successors = self.nodes[id].routes[D];
            if successors.has(next) {
                return;
            }
            for peer in successors.iter() {
                let text = || format!("{} gives up its link to {}", name(id), name(peer));
                self.note(id, || Step::Fault(text()));
                self.give_up(id, peer);
            }
        }
    }
}

/// Every successor that a node takes as it loses one after another.
fn fallbacks<E: Engine>(mut node: Node<E>, now: Instant) -> Set {
    let mut outputs = Vec::new();
    let mut call = |node: &mut Node<E>, input| {
        if node.is_due(now) {
            outputs.clear();
            node.call(now, Input::Timer, &mut outputs);
        }
        outputs.clear();
        node.call(now, input, &mut outputs);
    };
    let mut taken = Set::EMPTY;
    loop {
        if node.routes[D].is_empty() {
            let input = wants_route(node.id);
            call(&mut node, input);
        }
        let (successors, before) = (node.routes[D], taken);
        taken = taken.union(successors);
        if taken == before || taken.with(D) == node.neighbors().with(D) {
            return taken;
        }
        successors.iter().for_each(|peer| call(&mut node, Input::LinkDown(link_to(peer))));
    }
}

fn wants_route<M>(id: Id) -> Input<M> {
    Input::NoRoute(Flow { destination: address(D), source: Some(address(id)) })
}
