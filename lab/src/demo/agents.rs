//! Real agents, each of which has joined with nothing but a token and its name.

use std::{ops::Deref, path::Path, time::Duration};

use super::{Hint, Nodes, Result, growth::Growth, hints};
use crate::{
    testbed::{Flow, Mesh, Signal, Start},
    topology::{Link, Topology},
};

pub struct Agents {
    mesh: Mesh,
    growth: Growth,
}

impl Agents {
    pub(super) fn new(topology: &Topology, binary: &Path) -> Result<Self> {
        let growth = Growth::new(topology);
        Ok(Self { mesh: Mesh::new(growth.with_spares(), binary)?, growth })
    }

    pub(super) fn join(&mut self, node: usize, token: &str, more: Vec<String>) -> Result<()> {
        self.mesh.reset_args(node, Start::Named);
        self.mesh.add_args(node, [format!("--join={token}")].into_iter().chain(more));
        Ok(self.mesh.start(node)?)
    }
}

impl Deref for Agents {
    type Target = Mesh;

    fn deref(&self) -> &Mesh {
        &self.mesh
    }
}

impl Nodes for Agents {
    /// There is no flow to a node that is stopped, or has yet to join.
    type Visit = Option<Flow>;

    fn topology(&self) -> &Topology {
        self.growth.present()
    }

    fn check_alive(&mut self) -> Result<()> {
        Ok(self.mesh.check_alive()?)
    }

    fn visit(&self, source: usize, target: usize, interval: Duration) -> Result<Option<Flow>> {
        Ok(self.address(target).ok().map(|it| self.host(source).flow(it, interval)).transpose()?)
    }

    fn set_link(&self, Link { a, b, a_to_b, b_to_a }: Link) -> Result<()> {
        self.set_delivery(a, b, a_to_b)?;
        Ok(self.set_delivery(b, a, b_to_a)?)
    }

    fn set_running(&mut self, node: usize, running: bool) -> Result<()> {
        match (self.agent(node).is_some(), running) {
            (false, true) => self.mesh.start(node)?,
            (true, false) => drop(self.mesh.end(node, Signal::SIGTERM)?),
            _ => {}
        }
        Ok(())
    }

    fn add_node(&mut self, beside: usize, token: &str) -> Result<()> {
        let link = self.growth.add_beside(beside)?;
        self.set_link(link)?;
        self.join(link.b, token, Vec::new())
    }

    fn hints(&self) -> Vec<Hint> {
        hints::for_agents(self)
    }
}
