//! A testbed whose nodes run real `odvr agent` processes.

use std::{
    env,
    ffi::OsString,
    fs::File,
    io::{self, Write},
    net::Ipv4Addr,
    ops::{Deref, Range},
    os::unix::fs::OpenOptionsExt,
    path::{Path, PathBuf},
    process::Command,
    time::Duration,
};

use odvr_proto::v1::{
    GetStatusRequest, GetStatusResponse, ListNeighborsRequest, ListRoutesRequest, Neighbor, Route,
    node_service_client::NodeServiceClient,
};
use tonic::{Response, Status, transport::Channel};

use super::{
    Error, INTERFACE, Output, Process, Result, Signal, Testbed, Wifi, address, error::Context,
    in_radio_guest, poll,
};
use crate::topology::Topology;

const CALL_TIMEOUT: Duration = Duration::from_secs(20);
const READY_TIMEOUT: Duration = Duration::from_secs(90);

/// Makes one gRPC call to the agent or controller that runs in `state_dir`.
pub fn ask<T>(
    state_dir: &Path,
    call: impl AsyncFnOnce(Channel) -> Result<Response<T>, Status>,
) -> Result<T> {
    let folder = state_dir.file_name().unwrap_or_default().display();
    let exchange = async {
        let channel = odvr_common::local::connect(state_dir).await;
        let answer = call(channel.map_err(|error| Error::Query(error.to_string()))?).await;
        answer.map_err(|status| Error::Query(format!("{folder} answered: {}", status.message())))
    };
    // A runtime for each call, so that no connection lingers to hold up a daemon's stop.
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
    let answer = runtime
        .context("start a runtime")?
        .block_on(async { tokio::time::timeout(CALL_TIMEOUT, exchange).await });
    Ok(answer.map_err(|_| Error::Timeout(format!("{folder} to answer")))??.into_inner())
}

/// What a node has of its own, besides its interface.
#[derive(Clone, Copy, PartialEq)]
pub enum Start {
    /// Its name, its address and the mesh key.
    Configured,
    /// Only its name. It needs a token.
    Named,
    /// Nothing, so it goes by this machine's name.
    Blank,
}

struct Agent {
    key_file: PathBuf,
    /// What it has when it starts.
    start: Start,
    extra_args: Vec<OsString>,
    /// The program that it runs in place of the mesh's.
    program: Option<PathBuf>,
    process: Option<Process>,
}

/// Agents that share one key. None runs until it is started.
pub struct Mesh {
    // Before the testbed, so that they are dead by the time its folder is removed.
    agents: Vec<Agent>,
    testbed: Testbed,
    binary: PathBuf,
}

impl Deref for Mesh {
    type Target = Testbed;

    fn deref(&self) -> &Testbed {
        &self.testbed
    }
}

impl Mesh {
    /// Makes the testbed and a key. `binary` is the `odvr` program.
    pub fn new(topology: &Topology, binary: &Path) -> Result<Self> {
        Self::on(topology, None, binary)
    }

    /// As [`Self::new`], on simulated radios if `wifi` says how they join.
    pub fn on(topology: &Topology, wifi: Option<Wifi>, binary: &Path) -> Result<Self> {
        if in_radio_guest() {
            // The guest's clock leaps while a file of its host's is first read.
            let copied = File::open(binary).and_then(|mut it| io::copy(&mut it, &mut io::sink()));
            copied.context("read the program")?;
        }
        let testbed = Testbed::on(topology, wifi)?;
        let mut mesh = Self { agents: Vec::new(), testbed, binary: binary.into() };
        let key_file = mesh.make_key("mesh.key")?;
        let agent = || Agent {
            key_file: key_file.clone(),
            start: Start::Configured,
            extra_args: Vec::from_iter(wifi.map(|_| format!("--mcast-rate={INTERFACE}=12").into())),
            program: None,
            process: None,
        };
        mesh.agents.resize_with(topology.size(), agent);
        Ok(mesh)
    }

    pub fn nodes(&self) -> Range<usize> {
        0..self.agents.len()
    }

    pub fn name(&self, node: usize) -> &str {
        &self.topology().names[node]
    }

    pub fn state_dir(&self, node: usize) -> PathBuf {
        self.folder().join(format!("n{node}"))
    }

    pub fn key_file(&self, node: usize) -> &Path {
        &self.agents[node].key_file
    }

    /// The `odvr` program, deaf to the user's own `ODVR_*` settings.
    pub fn odvr(&self) -> Command {
        Self::command(&self.binary)
    }

    fn command(program: &Path) -> Command {
        let mut command = Command::new(program);
        for (name, _) in env::vars_os() {
            if name.as_encoded_bytes().starts_with(b"ODVR_") {
                command.env_remove(name);
            }
        }
        command
    }

    /// Gives a node a key that no other has, from its next start on.
    pub fn give_own_key(&mut self, node: usize) -> Result<()> {
        self.agents[node].key_file = self.make_key(&format!("n{node}.key"))?;
        Ok(())
    }

    /// Adds to a node's command line, from its next start on.
    pub fn add_args(&mut self, node: usize, args: impl IntoIterator<Item: Into<OsString>>) {
        self.agents[node].extra_args.extend(args.into_iter().map(Into::into));
    }

    /// Leaves options out of a node's command line, from its next start on. It loses those that were added.
    pub fn reset_args(&mut self, node: usize, start: Start) {
        self.agents[node].start = start;
        self.agents[node]
            .extra_args
            .retain(|it| it.as_encoded_bytes().starts_with(b"--mcast-rate"));
    }

    /// A node's first address. One that is given its address must be running, and have joined.
    pub fn address(&self, node: usize) -> Result<Ipv4Addr> {
        if self.agents[node].start == Start::Configured {
            return Ok(address(node));
        }
        let addresses = self.status(node)?.status.unwrap_or_default().addresses;
        let first = addresses.first().and_then(|it| it.split('/').next()?.parse().ok());
        first.ok_or_else(|| Error::Query(format!("{} has no address yet", self.name(node))))
    }

    /// Has a node run another build from its next start on, or with `None` the usual one again.
    pub fn use_program(&mut self, node: usize, program: Option<&Path>) {
        self.agents[node].program = program.map(Into::into);
    }

    /// Starts a node's agent, and does not wait for it. One that still runs is killed first.
    pub fn start(&mut self, node: usize) -> Result<()> {
        self.agents[node].process = None;
        let mut command = Self::command(self.agents[node].program.as_ref().unwrap_or(&self.binary));
        command
            .args(["agent", "--interface", INTERFACE])
            .arg("--state-dir")
            .arg(self.state_dir(node));
        if self.agents[node].start != Start::Blank {
            command.arg(format!("--name={}", self.name(node)));
        }
        if self.agents[node].start == Start::Configured {
            command.arg("--address").arg(format!("{}/16", address(node)));
            command.arg("--key-file").arg(self.key_file(node));
        }
        command.args(&self.agents[node].extra_args);
        self.agents[node].process = Some(self.host(node).spawn(command)?);
        Ok(())
    }

    pub fn start_all(&mut self) -> Result<()> {
        self.nodes().try_for_each(|node| self.start(node))
    }

    /// A node's agent, if it was started and is not known to have ended.
    pub fn agent(&self, node: usize) -> Option<&Process> {
        self.agents[node].process.as_ref()
    }

    /// Signals a node's agent, if it runs.
    pub fn signal(&mut self, node: usize, signal: Signal) -> Result<()> {
        self.agents[node].process.as_mut().map_or(Ok(()), |process| process.signal(signal))
    }

    /// Signals a node's agent, and waits for it to end.
    ///
    /// # Panics
    /// If it was not started.
    pub fn end(&mut self, node: usize, signal: Signal) -> Result<Output> {
        self.agents[node].process.take().expect("the agent was started").end(signal)
    }

    /// Fails, once for each, if an agent has ended unasked.
    pub fn check_alive(&mut self) -> Result<()> {
        self.agents.iter_mut().try_for_each(|agent| {
            let alive = agent.process.as_mut().map_or(Ok(()), Process::check_alive);
            alive.inspect_err(|_| agent.process = None)
        })
    }

    /// Whether a node is out of quarantine, and has a link up to each running agent that it should.
    /// Links that may lose frames are not waited for.
    pub fn is_ready(&self, node: usize) -> bool {
        let status = self.status(node).ok().and_then(|answer| answer.status);
        let Ok(neighbors) = self.neighbors(node) else { return false };
        let is_up = |peer| {
            neighbors
                .iter()
                .any(|n| n.up && self.address(peer).is_ok_and(|it| n.address == it.to_string()))
        };
        status.is_some_and(|status| !status.quarantined) && self.sure_peers(node).all(is_up)
    }

    /// Waits until every running agent [is ready](Self::is_ready).
    pub fn wait_until_ready(&mut self) -> Result<()> {
        for node in self.nodes() {
            let settled = poll(READY_TIMEOUT, || match self.check_alive() {
                Ok(()) => (self.agent(node).is_none() || self.is_ready(node)).then_some(Ok(())),
                Err(error) => Some(Err(error)),
            });
            settled.ok_or_else(|| Error::Timeout(format!("{} to be ready", self.name(node))))??;
        }
        Ok(())
    }

    pub fn status(&self, node: usize) -> Result<GetStatusResponse> {
        ask(&self.state_dir(node), async |channel| {
            NodeServiceClient::new(channel).get_status(GetStatusRequest::default()).await
        })
    }

    pub fn neighbors(&self, node: usize) -> Result<Vec<Neighbor>> {
        let answer = ask(&self.state_dir(node), async |channel| {
            NodeServiceClient::new(channel).list_neighbors(ListNeighborsRequest::default()).await
        });
        Ok(answer?.neighbors)
    }

    pub fn routes(&self, node: usize) -> Result<Vec<Route>> {
        let answer = ask(&self.state_dir(node), async |channel| {
            NodeServiceClient::new(channel).list_routes(ListRoutesRequest::default()).await
        });
        Ok(answer?.routes)
    }

    /// The route that `node` has to the node `to`.
    pub fn route(&self, node: usize, to: usize) -> Result<Option<Route>> {
        let destination = format!("{}/32", self.address(to)?);
        Ok(self.routes(node)?.into_iter().find(|route| route.destination == destination))
    }

    fn sure_peers(&self, node: usize) -> impl Iterator<Item = usize> {
        let perfect = self.topology().links.iter().filter(|link| link.is_perfect());
        let both_ways = perfect.flat_map(|link| [(link.a, link.b), (link.b, link.a)]);
        let peers = both_ways.filter(move |&(from, _)| from == node).map(|(_, peer)| peer);
        peers.filter(move |&peer| {
            self.agent(peer).is_some() && self.key_file(peer) == self.key_file(node)
        })
    }

    fn make_key(&self, name: &str) -> Result<PathBuf> {
        let mut keygen = self.odvr();
        keygen.arg("keygen");
        let mut keygen = self.host(0).spawn(keygen)?;
        let output = keygen.wait(CALL_TIMEOUT)?;
        if !output.status.success() {
            return Err(keygen.ended(output.status));
        }
        let path = self.folder().join(name);
        let file = File::options().write(true).create(true).truncate(true).mode(0o600).open(&path);
        file.and_then(|mut file| file.write_all(output.stdout.as_bytes()))
            .context("store a key")?;
        Ok(path)
    }
}
