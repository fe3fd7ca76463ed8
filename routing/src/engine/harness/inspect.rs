//! What a test can ask of a mesh, in the nodes' names.

use super::{Mesh, Name, Node};
use crate::{Destination, Link, PacketDrop, engine::Engine};

impl<E: Engine> Mesh<E> {
    pub(crate) fn engine(&self, name: Name) -> &E {
        &self.node(name).engine
    }

    pub(crate) fn address(&self, name: Name) -> Destination {
        self.node(name).address
    }

    pub(crate) fn name_at(&self, address: Destination) -> Name {
        self.nodes.iter().find(|node| node.address == address).expect("a node's address").name
    }

    pub(crate) fn link_to(&self, name: Name) -> Link {
        self.node(name).link
    }

    pub(crate) fn relays(&self, name: Name) -> bool {
        self.node(name).relaying
    }

    pub(crate) fn successors(&self, name: Name, to: Name) -> Vec<Name> {
        let links = self.node(name).routes.get(&self.address(to));
        links.into_iter().flatten().map(|&link| self.name_of(link)).collect()
    }

    /// A node's distance from another, in hops.
    pub(crate) fn distance(&self, name: Name, to: Name) -> Option<f64> {
        Some(self.engine(name).describe(self.now, self.address(to))?.distance.etx())
    }

    /// Each time that a node dropped its held packets for a destination.
    pub(crate) fn refusals(&self, name: Name, to: Name) -> Vec<PacketDrop> {
        let refused = self.node(name).refused.iter();
        refused.filter(|(it, _)| *it == self.address(to)).map(|&(_, reason)| reason).collect()
    }

    /// A node's entries in the log that contain `text`, such as "request for D". A unicast starts
    /// with its receiver: "to A: ".
    pub(crate) fn said(&self, name: Name, text: &str) -> Vec<String> {
        let lines = self.log.iter().filter(|sent| sent.from == name).map(|sent| match sent.to {
            Some(to) => format!("to {to}: {}", self.show(&sent.message)),
            None => self.show(&sent.message),
        });
        lines.filter(|line| line.contains(text)).collect()
    }

    /// The entries in flight from one node to another that contain `text`.
    pub(crate) fn on_its_way(&self, from: Name, to: Name, text: &str) -> Vec<String> {
        let frames = self.in_flight.iter().filter(|frame| (frame.from, frame.to) == (from, to));
        let lines = frames.flat_map(|frame| &frame.messages).map(|message| self.show(message));
        lines.filter(|line| line.contains(text)).collect()
    }

    /// A message as text, with names in place of addresses.
    pub(crate) fn show(&self, message: &E::Message) -> String {
        let rename =
            |text: String, node: &Node<E>| text.replace(&node.address.to_string(), node.name);
        self.nodes.iter().fold(message.to_string(), rename)
    }

    /// A cycle that exists now. A node that does not relay yet cannot be part of one.
    pub(crate) fn current_loop(&self) -> Option<String> {
        let names = || self.nodes.iter().map(|node| node.name);
        let mut pairs = names().flat_map(|to| names().map(move |start| (start, to)));
        pairs.find_map(|(start, to)| {
            let cycle = self.cycle_from(&[start], to)?;
            Some(format!("{} for {to}", cycle.join(">")))
        })
    }

    fn cycle_from(&self, path: &[Name], to: Name) -> Option<Vec<Name>> {
        let (&last, before) = path.split_last()?;
        if let Some(start) = before.iter().position(|&name| name == last) {
            return Some(path[start..].into());
        }
        let mut successors = self.successors(last, to).into_iter().filter(|_| self.relays(last));
        successors.find_map(|next| self.cycle_from(&[path, &[next]].concat(), to))
    }

    pub(super) fn neighbors(&self, name: Name) -> Vec<Name> {
        self.links.keys().filter(|&&(from, _)| from == name).map(|&(_, to)| to).collect()
    }

    pub(super) fn name_of(&self, link: Link) -> Name {
        self.nodes.iter().find(|node| node.link == link).expect("a link to a node").name
    }

    pub(super) fn index(&self, name: Name) -> usize {
        let index = self.nodes.iter().position(|node| node.name == name);
        index.unwrap_or_else(|| panic!("{name} is not on the map"))
    }

    pub(super) fn node(&self, name: Name) -> &Node<E> {
        &self.nodes[self.index(name)]
    }
}
