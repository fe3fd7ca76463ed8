//! A deterministic discrete-event host for the real routers and the real frames.
//!
//! A [`World`] says what exists and what will happen. [`run`] plays it and judges the outcome.

mod air;
mod campaign;
mod capture;
mod data;
mod faults;
mod liveness;
mod loops;
mod mobility;
mod multicast;
mod node;
mod oracle;
mod queue;
#[cfg(test)]
mod quiet;
mod radio;
mod report;
mod scenario;
mod shifting;
mod simulation;
mod world;

use std::time::Duration;

pub use campaign::{Failure, Summary, campaign};
pub use capture::Capture;
pub use faults::{Fault, FaultKind, Restart};
pub use multicast::GroupReport;
use odvr_routing::Protocol;
pub use report::{Effort, Liveness, Report};
pub use scenario::Scenario;
pub use shifting::{RunCost, Shifting};
pub use simulation::{Observer, Simulation};
pub use world::{Flow, Modes, Plan, World};

/// Simulated time, from the first boot.
pub type Time = Duration;

/// Packets that are under way or held at the end still get this long.
const DRAIN: Duration = Duration::from_secs(5);

/// Plays a world to its end, and then checks that the mesh recovers.
pub fn run(world: &World, protocol: Protocol, observer: &mut dyn Observer) -> Report {
    let mut simulation = Simulation::new(world, protocol);
    for second in 1..=world.duration.as_secs() {
        simulation.run_until(Duration::from_secs(second), observer);
        observer.second_passed();
    }
    let signalling = simulation.signalling();
    observer.measuring_ended();
    simulation.calm(observer);
    simulation.run_until(world.duration + DRAIN, observer);
    let multicast = simulation.group.report();
    let liveness = liveness::check(&mut simulation, world, observer);
    Report { multicast, ..Report::new(world, protocol, &simulation, signalling, liveness) }
}

#[cfg(test)]
mod tests;
