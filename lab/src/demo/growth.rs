//! The nodes that a visitor may add. Their hosts are there from the start, and hear nobody.

use super::{Error, Result};
use crate::topology::{Link, Topology};

pub(super) const SPARE_NODES: usize = 8;

pub(super) struct Growth {
    present: Topology,
    with_spares: Topology,
}

impl Growth {
    pub(super) fn new(topology: &Topology) -> Self {
        let mut with_spares = topology.clone();
        let names = (topology.size()..).map(|number| format!("n{number}"));
        with_spares.names.extend(names.filter(|it| !topology.names.contains(it)).take(SPARE_NODES));
        Self { present: topology.clone(), with_spares }
    }

    pub(super) fn present(&self) -> &Topology {
        &self.present
    }

    pub(super) fn with_spares(&self) -> &Topology {
        &self.with_spares
    }

    /// Returns the new node's link, of which it is the end `b`.
    pub(super) fn add_beside(&mut self, neighbor: usize) -> Result<Link> {
        let link = Link::new(neighbor, self.present.size());
        self.present
            .names
            .push(self.with_spares.names.get(link.b).ok_or(Error::NoSpareNode)?.clone());
        self.present.links.push(link);
        Ok(link)
    }
}
