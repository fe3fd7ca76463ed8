//! `odvr demo --check`: discovery, a change of mode, a repair, and the change undone.

use std::time::{Duration, Instant};

use odvr_proto::v1::Mode;

use super::{
    CONTROLLER, Demo, Error, Nodes, Result,
    roles::{Endpoints, HOPS},
};
use crate::testbed::{Counts, Echo, Flow};

/// It outlasts a dormant route, which some steps must wait out.
const STEP_TIMEOUT: Duration = Duration::from_secs(90);
const ECHO_TIMEOUT: Duration = Duration::from_secs(10);
const PING_INTERVAL: Duration = Duration::from_millis(20);
/// How many answers show that traffic flows.
const ANSWERS: usize = 25;

fn require(holds: bool, otherwise: impl FnOnce() -> String) -> Result<()> {
    if holds { Ok(()) } else { Err(Error::Check(otherwise())) }
}

impl Demo {
    /// Runs the story, telling `passed` of each step that held. No other traffic may be flowing.
    pub fn check(&mut self, mut passed: impl FnMut(&str)) -> Result<()> {
        let ends = Endpoints::choose(self.mesh.topology()).ok_or(Error::TooNarrow)?;
        // Or the controller might make it proactive by itself, for the sake of the first ping.
        self.switch(ends.destination, Mode::OnDemand)?;
        passed(&self.first_ping(ends)?);
        let bystanders = self.bystanders(ends)?;
        passed(&self.turn_proactive(ends.destination, &bystanders)?);
        passed(&self.cut_link_in_use(ends)?);
        passed(&self.turn_on_demand(ends.destination, &bystanders)?);
        Ok(())
    }

    fn first_ping(&mut self, Endpoints { source, destination }: Endpoints) -> Result<String> {
        let (from, to) = (self.names(&[source]), self.names(&[destination]));
        self.wait_until(&format!("{from} to have no route to {to}"), STEP_TIMEOUT, |demo| {
            Ok(demo.mesh.route(source, destination)?.is_none())
        })?;
        let echo = self.mesh.host(source).ping(self.mesh.address(destination)?, ECHO_TIMEOUT)?;
        let Echo::Answered { hops, round_trip } = echo else {
            return Err(Error::Check(format!("the first ping from {from} to {to} got {echo:?}")));
        };
        // The first path to be found need not be the shortest.
        require(hops >= HOPS, || format!("{to} answered across {hops} hops, not {HOPS}"))?;
        Ok(format!(
            "{from} had no route to {to}, and its first ping was answered across {hops} hops in {} ms",
            round_trip.as_millis()
        ))
    }

    /// Nodes that have never sent to the destination, and have no route to it. The answers to the
    /// first ping's search may have left one with any of them, for a while.
    fn bystanders(&mut self, Endpoints { source, destination }: Endpoints) -> Result<Vec<usize>> {
        let mut others: Vec<_> = (0..self.mesh.topology().size()).collect();
        others.retain(|node| ![source, destination, CONTROLLER].contains(node));
        let what = format!("most nodes to have no route to {}", self.mesh.name(destination));
        let mut holders = Vec::new();
        self.wait_until(&what, STEP_TIMEOUT, |demo| {
            holders = demo.holders(&others, destination)?;
            Ok(2 * holders.len() < others.len())
        })?;
        others.retain(|node| !holders.contains(node));
        Ok(others)
    }

    fn turn_proactive(&mut self, destination: usize, bystanders: &[usize]) -> Result<String> {
        let (to, others) = (self.names(&[destination]), self.names(bystanders));
        self.switch(destination, Mode::Proactive)?;
        for node in (0..self.mesh.topology().size()).filter(|&node| node != destination) {
            let what = format!("{} to get a proactive route to {to}", self.names(&[node]));
            self.wait_until(&what, STEP_TIMEOUT, |demo| {
                let route = demo.mesh.route(node, destination)?;
                Ok(route.is_some_and(|route| route.mode() == Mode::Proactive))
            })?;
        }
        Ok(format!("{to} was made proactive over gRPC, and {others} got a route without asking"))
    }

    fn cut_link_in_use(&mut self, ends: Endpoints) -> Result<String> {
        let flow = self
            .mesh
            .host(ends.source)
            .flow(self.mesh.address(ends.destination)?, PING_INTERVAL)?;
        let before = self.watch(&flow, "the pings to be answered")?;
        let (a, b) = self.busiest_spare_link(&before, ends.destination).ok_or_else(|| {
            Error::Check("the pings cross no link that the mesh could do without".into())
        })?;
        let link = format!("{}-{}", self.mesh.name(a), self.mesh.name(b));
        let cut_at = Instant::now();
        self.mesh.cut(a, b)?;
        let after = self.watch(&flow, &format!("the pings to resume with {link} cut"))?;
        require(!after.echoes.contains_key(&(a, b)), || format!("{link} still carries pings"))?;
        Ok(format!(
            "the link {link} carried the pings and was cut, and they resumed after {} ms",
            flow.longest_gap_since(cut_at).as_millis()
        ))
    }

    fn turn_on_demand(&mut self, destination: usize, bystanders: &[usize]) -> Result<String> {
        let (to, others) = (self.names(&[destination]), self.names(bystanders));
        self.wait_until(
            &format!("{others} to still hold a route to {to}"),
            STEP_TIMEOUT,
            |demo| Ok(demo.holders(bystanders, destination)? == bystanders),
        )?;
        self.switch(destination, Mode::OnDemand)?;
        let switched = Instant::now();
        self.wait_until(
            &format!("the routes of {others} to {to} to lapse"),
            STEP_TIMEOUT,
            |demo| Ok(demo.holders(bystanders, destination)?.is_empty()),
        )?;
        let seconds = switched.elapsed().as_secs_f32();
        Ok(format!("{to} went back to on-demand, and those routes lapsed in {seconds:.0} s"))
    }

    /// What the medium carries while [`ANSWERS`] new pings get through.
    fn watch(&mut self, flow: &Flow, what: &str) -> Result<Counts> {
        let monitor = self.mesh.monitor()?;
        let start = Instant::now();
        self.wait_until(what, STEP_TIMEOUT, |_| Ok(flow.answered_since(start) >= ANSWERS))?;
        Ok(monitor.counts())
    }

    /// A link that carried most of the pings, and that has a way round it.
    fn busiest_spare_link(&self, counts: &Counts, destination: usize) -> Option<(usize, usize)> {
        let is_spare = |a, b| {
            // Without this one, bystanders would have to relay the destination's telemetry.
            let is_to_controller = [a, b].contains(&CONTROLLER) && [a, b].contains(&destination);
            !is_to_controller && self.mesh.topology().without_link(a, b).is_connected()
        };
        let busy = counts.echoes.iter().filter(|&(_, &echoes)| echoes > ANSWERS as u64 / 2);
        let spare = busy.filter(|&(&(a, b), _)| is_spare(a, b));
        spare.max_by_key(|&(_, echoes)| echoes).map(|(&link, _)| link)
    }

    fn switch(&self, node: usize, mode: Mode) -> Result<()> {
        let name = self.mesh.name(node);
        require(self.control.set_mode(name, mode)?, || format!("{name} did not confirm {mode}"))
    }

    /// Those of `nodes` that have a route to `destination`.
    fn holders(&self, nodes: &[usize], destination: usize) -> Result<Vec<usize>> {
        let mut holders = Vec::new();
        for &node in nodes {
            holders.extend(self.mesh.route(node, destination)?.map(|_| node));
        }
        Ok(holders)
    }

    fn names(&self, nodes: &[usize]) -> String {
        const NAMED: usize = 8;
        let names: Vec<_> = nodes.iter().take(NAMED).map(|&node| self.mesh.name(node)).collect();
        match nodes.len().saturating_sub(NAMED) {
            0 => names.join(", "),
            more => format!("{} and {more} more", names.join(", ")),
        }
    }
}
