//! Simulated nodes that keep pace with the clock, each with a real link to the controller.

use std::{
    sync::{Arc, Weak, mpsc},
    thread::{self, JoinHandle},
    time::{Duration, Instant},
};

use ipnet::Ipv4Net;
use odvr_agent::stand_in::{DataBytes, StandIn};
use odvr_proto::token::JoinToken;
use odvr_routing::{Mode, Protocol};
use tokio::runtime::Handle;

use super::{Error, Nodes, Options, Result, growth::Growth};
use crate::{
    sim::{Fault, Observer, Restart, Simulation, World},
    testbed::{Folder, address},
    topology::{Link, Topology},
};

const STEP: Duration = Duration::from_millis(100);
/// Nodes dial the controller at this rate, so that no handshake waits until it times out.
const JOINS_PER_STEP: usize = 10;
const UNTIL_STARTED: Duration = Duration::from_secs(u32::MAX as u64);

/// A flow of packets both ways, which lasts until it is dropped.
pub struct Visit {
    ends: [usize; 2],
    interval: Duration,
}

enum Command {
    Visit(Weak<Visit>),
    Link(Link),
    Running(usize, bool),
    /// The next spare node dials the controller.
    Add,
}

pub struct Simulated {
    growth: Growth,
    /// Dropping the sender stops the thread.
    running: Option<(mpsc::Sender<Command>, JoinHandle<()>)>,
    _folder: Folder,
}

impl Simulated {
    pub(super) fn start(
        mut options: Options,
        folder: Folder,
        token: JoinToken,
        runtime: Handle,
    ) -> Result<Self> {
        let (growth, (orders, inbox)) = (Growth::new(&options.topology), mpsc::channel());
        let present = std::mem::replace(&mut options.topology, growth.with_spares().clone()).size();
        let dial = move |options: &Options, node: usize| {
            let (name, address) =
                (&options.topology.names[node], Ipv4Net::new_assert(address(node), 16));
            StandIn::start(&runtime, name, address, options.labels(node), token.clone())
        };
        let thread = thread::Builder::new()
            .spawn(move || {
                simulate(&options.topology, present, |node| dial(&options, node), &inbox)
            })
            .map_err(Error::system("start a thread"))?;
        Ok(Self { growth, running: Some((orders, thread)), _folder: folder })
    }

    fn order(&self, order: Command) -> Result<()> {
        let sent = self.running.as_ref().and_then(|(orders, _)| orders.send(order).ok());
        sent.ok_or(Error::SimulatorEnded)
    }
}

/// The data that each node has sent.
struct Meters(Vec<DataBytes>);

impl Observer for Meters {
    fn data(&mut self, node: usize, via: odvr_routing::Link, bytes: usize) {
        self.0[node].add(via, bytes as u64);
    }
}

fn simulate(
    topology: &Topology,
    mut present: usize,
    dial: impl Fn(usize) -> StandIn,
    inbox: &mpsc::Receiver<Command>,
) {
    let world = World::still(topology.clone(), 1, Duration::MAX);
    let mut simulation = Simulation::new(&world, Protocol::default());
    let meters = &mut Meters(vec![DataBytes::default(); topology.size()]);
    let mut stand_ins: Vec<_> = (0..topology.size()).map(|_| None).collect();
    let (mut visits, start) = (Vec::new(), Instant::now());
    loop {
        match inbox.recv_timeout(STEP) {
            Ok(Command::Visit(visit)) => visits.push(visit),
            Ok(Command::Link(link)) => simulation.inflict(Fault::Link(link), meters),
            Ok(Command::Running(node, true)) => simulation.boot(node, meters),
            Ok(Command::Running(node, false)) => {
                // Its next stand-in remembers nothing.
                simulation.inflict(Fault::Mode(node, Mode::OnDemand), meters);
                simulation.inflict(Fault::Restart(node, Restart::Clean, UNTIL_STARTED), meters);
                (stand_ins[node], meters.0[node]) = (None, DataBytes::default());
            }
            Ok(Command::Add) => present += 1,
            Err(mpsc::RecvTimeoutError::Timeout) => {}
            Err(mpsc::RecvTimeoutError::Disconnected) => return,
        }
        visits.retain(|visit| visit.strong_count() > 0);
        for visit in visits.iter().filter_map(Weak::upgrade) {
            let ([a, b], packets) = (visit.ends, STEP.as_millis() / visit.interval.as_millis());
            for (source, target) in (0..packets).flat_map(|_| [(a, b), (b, a)]) {
                if simulation.router(source).is_some() {
                    simulation.send(source, target, meters);
                }
            }
        }
        // A machine that cannot keep up runs the mesh slowly, and still answers.
        let goal = start.elapsed().min(simulation.now() + 5 * STEP);
        simulation.run_until(goal, meters);
        let mut joins = 0..JOINS_PER_STEP;
        for (node, slot) in stand_ins.iter_mut().enumerate().take(present) {
            let quarantined = !simulation.is_relaying(node);
            let Some(router) = simulation.router_mut(node) else { continue };
            if slot.is_none() && joins.next().is_some() {
                *slot = Some(dial(node));
            }
            if let Some(mode) =
                slot.as_mut().and_then(|it| it.serve(router, quarantined, &meters.0[node]))
            {
                simulation.inflict(Fault::Mode(node, mode), meters);
            }
        }
    }
}

impl Nodes for Simulated {
    type Visit = Arc<Visit>;

    fn topology(&self) -> &Topology {
        self.growth.present()
    }

    fn check_alive(&mut self) -> Result<()> {
        let ended = self.running.take_if(|(_, thread)| thread.is_finished());
        ended.map_or(Ok(()), |_| Err(Error::SimulatorEnded))
    }

    fn visit(&self, source: usize, target: usize, interval: Duration) -> Result<Arc<Visit>> {
        let visit = Arc::new(Visit { ends: [source, target], interval });
        self.order(Command::Visit(Arc::downgrade(&visit))).map(|()| visit)
    }

    fn set_link(&self, link: Link) -> Result<()> {
        self.order(Command::Link(link))
    }

    fn set_running(&mut self, node: usize, running: bool) -> Result<()> {
        self.order(Command::Running(node, running))
    }

    /// Simulated nodes have their addresses already, and share the demo's first token.
    fn add_node(&mut self, beside: usize, _: &str) -> Result<()> {
        let link = self.growth.add_beside(beside)?;
        self.order(Command::Link(link)).and_then(|()| self.order(Command::Add))
    }
}

impl Drop for Simulated {
    fn drop(&mut self) {
        if let Some((orders, thread)) = self.running.take() {
            drop(orders);
            let _ = thread.join();
        }
    }
}
