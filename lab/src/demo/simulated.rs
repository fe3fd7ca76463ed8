//! Simulated nodes that keep pace with the clock, each with a real link to the controller.

use std::{
    collections::VecDeque,
    sync::mpsc,
    thread::{self, JoinHandle},
    time::{Duration, Instant},
};

use ipnet::Ipv4Net;
use odvr_agent::stand_in::StandIn;
use odvr_proto::token::JoinToken;
use odvr_routing::Protocol;
use tokio::runtime::Handle;

use super::{
    Error, Nodes, Result,
    traffic::{PING_INTERVAL, VISITS_AT_ONCE},
};
use crate::{
    sim::{Fault, Simulation, World},
    testbed::{Folder, address},
    topology::Topology,
};

/// Nodes dial the controller at this rate, so that no handshake waits until it times out.
const JOINS_PER_STEP: usize = 10;

/// A source and its target.
type Visit = (usize, usize);

pub struct Simulated {
    topology: Topology,
    /// Dropping the sender stops the thread.
    running: Option<(mpsc::Sender<Visit>, JoinHandle<()>)>,
    _folder: Folder,
}

impl Simulated {
    pub(super) fn start(
        topology: Topology,
        folder: Folder,
        token: JoinToken,
        runtime: Handle,
    ) -> Result<Self> {
        let world = World::still(topology.clone(), 1, Duration::MAX);
        let (visits, inbox) = mpsc::channel();
        let thread = thread::Builder::new()
            .spawn(move || simulate(&world, &token, &runtime, &inbox))
            .map_err(Error::system("start a thread"))?;
        Ok(Self { topology, running: Some((visits, thread)), _folder: folder })
    }
}

fn simulate(world: &World, token: &JoinToken, runtime: &Handle, inbox: &mpsc::Receiver<Visit>) {
    let mut simulation = Simulation::new(world, Protocol::default());
    let mut absent = world.topology.names.iter().enumerate().map(|(node, name)| {
        StandIn::start(runtime, name, Ipv4Net::new_assert(address(node), 16), token.clone())
    });
    let (mut stand_ins, mut visits, start) = (Vec::new(), VecDeque::new(), Instant::now());
    loop {
        match inbox.recv_timeout(PING_INTERVAL) {
            Ok(visit) => visits.push_front(visit),
            Err(mpsc::RecvTimeoutError::Timeout) => {}
            Err(mpsc::RecvTimeoutError::Disconnected) => return,
        }
        visits.truncate(VISITS_AT_ONCE);
        for &(source, target) in &visits {
            simulation.send(source, target, &mut ());
            simulation.send(target, source, &mut ());
        }
        // A machine that cannot keep up runs the mesh slowly, and still answers.
        let goal = start.elapsed().min(simulation.now() + 5 * PING_INTERVAL);
        simulation.run_until(goal, &mut ());
        stand_ins.extend(absent.by_ref().take(JOINS_PER_STEP));
        for (node, stand_in) in stand_ins.iter_mut().enumerate() {
            let quarantined = !simulation.is_relaying(node);
            let order = simulation.router_mut(node).and_then(|it| stand_in.serve(it, quarantined));
            if let Some(mode) = order {
                simulation.inflict(Fault::Mode(node, mode), &mut ());
            }
        }
    }
}

impl Nodes for Simulated {
    type Visit = ();

    fn topology(&self) -> &Topology {
        &self.topology
    }

    fn check_alive(&mut self) -> Result<()> {
        let ended = self.running.take_if(|(_, thread)| thread.is_finished());
        ended.map_or(Ok(()), |_| Err(Error::SimulatorEnded))
    }

    fn visit(&self, source: usize, target: usize) -> Result<()> {
        let sent = self.running.as_ref().and_then(|(visits, _)| visits.send((source, target)).ok());
        sent.ok_or(Error::SimulatorEnded)
    }
}

impl Drop for Simulated {
    fn drop(&mut self) {
        if let Some((visits, thread)) = self.running.take() {
            drop(visits);
            let _ = thread.join();
        }
    }
}
