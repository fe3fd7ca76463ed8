//! Real Linux hosts on one imitation radio channel.
//!
//! Each node is a network namespace with one interface, plugged into a bridge in a namespace of
//! its own, or else with a simulated radio. No namespace has a name, so all of them go when their
//! last descriptor and process do.
//! Every call blocks; none may be made from an async task.

mod bpf;
mod error;
mod folder;
mod group;
mod host;
mod kernel;
mod medium;
mod mesh;
mod monitor;
mod namespace;
mod netlink;
mod ping;
mod privilege;
mod process;
mod radios;
pub mod site;
mod sys;
mod tap;
mod testing;
mod tools;
mod tunnel;
mod worker;

use std::{
    path::Path,
    thread,
    time::{Duration, Instant},
};

pub use self::{
    error::{Error, Result},
    group::{Listener, Stream},
    host::Host,
    kernel::KernelState,
    mesh::{Mesh, Start, ask},
    monitor::{Counts, DATA_PORT, LONG_FRAME, Monitor},
    ping::{Echo, Flow, Probe},
    privilege::{Missing, allow_open_files, gain_privileges},
    process::{Output, Process, Signal},
    radios::{Wifi, in_radio_guest},
    sys::without_network_capabilities,
    tap::Tap,
    testing::{test_has_programs, test_runs_here},
    tunnel::Tunnel,
};
pub(crate) use self::{folder::Folder, privilege::made_user_namespace};
use self::{medium::Medium, radios::Radios};
pub use crate::numbering::{address, mac};
use crate::topology::Topology;

/// The interface by which every node is on the medium.
pub const INTERFACE: &str = "mesh0";

/// A Linux bridge has no more ports than this.
pub const MAX_NODES: usize = 1023;

/// Asks again and again until `find` has an answer, or `timeout` runs out.
pub fn poll<T>(timeout: Duration, mut find: impl FnMut() -> Option<T>) -> Option<T> {
    let start = Instant::now();
    loop {
        let found = find();
        if found.is_some() || start.elapsed() >= timeout {
            return found;
        }
        // Quick at first, and light on a busy machine later.
        let pause = start.elapsed() / 4;
        thread::sleep(pause.clamp(Duration::from_millis(2), Duration::from_millis(200)));
    }
}

/// Hosts with `lo` and [`INTERFACE`] up, and no address or route yet.
pub struct Testbed {
    topology: Topology,
    hosts: Vec<Host>,
    air: Air,
    folder: Folder,
}

enum Air {
    Bridge(Medium),
    Radios(Radios),
}

impl Testbed {
    /// Makes the hosts and the medium. Without root, call [`gain_privileges`] first.
    pub fn new(topology: &Topology) -> Result<Self> {
        Self::on(topology, None)
    }

    /// As [`Self::new`], on simulated radios if `wifi` says how they join.
    pub fn on(topology: &Topology, wifi: Option<Wifi>) -> Result<Self> {
        if topology.size() > MAX_NODES {
            return Err(Error::TooManyNodes(topology.size()));
        }
        privilege::allow_open_files(topology.size())?;
        let folder = Folder::new()?;
        let hosts = (0..topology.size()).map(|node| Host::new(node, folder.path()));
        let hosts = hosts.collect::<Result<Vec<_>>>()?;
        let air = match wifi {
            None => Air::Bridge(Medium::new(&hosts, &topology.links)?),
            Some(wifi) => Air::Radios(Radios::new(&hosts, &topology.links, wifi, folder.path())?),
        };
        Ok(Self { topology: topology.clone(), hosts, air, folder })
    }

    /// The topology as it was at the start.
    pub fn topology(&self) -> &Topology {
        &self.topology
    }

    pub fn host(&self, node: usize) -> &Host {
        &self.hosts[node]
    }

    /// A private folder that goes with the testbed.
    pub fn folder(&self) -> &Path {
        self.folder.path()
    }

    /// Sets the share of `from`'s frames that reach `to`, unicast and broadcast alike.
    pub fn set_delivery(&self, from: usize, to: usize, share: f64) -> Result<()> {
        self.bridge()?.set_delivery(from, to, share)
    }

    /// Silences a link. Neither end sees its carrier change.
    pub fn cut(&self, a: usize, b: usize) -> Result<()> {
        self.set_link(a, b, false)
    }

    /// Makes a link perfect both ways, whether or not there was one.
    pub fn heal(&self, a: usize, b: usize) -> Result<()> {
        self.set_link(a, b, true)
    }

    fn set_link(&self, a: usize, b: usize, works: bool) -> Result<()> {
        if let Air::Radios(radios) = &self.air {
            return radios.set_link(a, b, works);
        }
        self.set_delivery(a, b, works.into())?;
        self.set_delivery(b, a, works.into())
    }

    fn bridge(&self) -> Result<&Medium> {
        match &self.air {
            Air::Bridge(medium) => Ok(medium),
            Air::Radios(_) => Err(Error::BadRadioLink),
        }
    }

    /// Unplugs a node's interface, or plugs it in again.
    pub fn set_carrier(&self, node: usize, on: bool) -> Result<()> {
        self.bridge()?.set_carrier(node, on)
    }

    /// Starts counting what crosses the medium.
    pub fn monitor(&self) -> Result<Monitor> {
        match &self.air {
            Air::Bridge(medium) => Monitor::at_hub(medium.hub(), self.hosts.len()),
            Air::Radios(_) => Monitor::at_hosts(&self.hosts),
        }
    }

    /// Makes every host a router with fixed shortest paths, in place of a routing daemon.
    pub fn route_statically(&self) -> Result<()> {
        let neighbors = self.topology.neighbors();
        let hops: Vec<_> = (0..self.hosts.len()).map(|to| self.topology.hops_from(to)).collect();
        for (node, host) in self.hosts.iter().enumerate() {
            let routes = hops.iter().enumerate().filter_map(|(to, hops)| {
                let nearer = neighbors[node].iter().find(|&&next| hops[next] < hops[node])?;
                Some((address(to), address(*nearer)))
            });
            host.act_as_router()?;
            host.add_routes(routes)?;
        }
        Ok(())
    }
}
