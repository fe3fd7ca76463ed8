//! A mesh for one test, and the few ways in which tests look at it.

use std::{
    io::{Read, Write},
    net::TcpStream,
    ops::{Deref, DerefMut},
    path::{Path, PathBuf},
    process::Command,
    thread,
    time::{Duration, Instant},
};

use odvr_lab::{
    testbed::{
        Flow, Mesh, Output, Process, Start, Wifi, address, poll, test_has_programs, test_runs_here,
    },
    topology::Topology,
};
use odvr_proto::v1::{Counters, NodeStatus};
use serde_json::Value;

/// Long enough for a busy machine. No test asserts speed.
pub(crate) const TIMEOUT: Duration = Duration::from_secs(90);

/// Prints the agents' logs if its test fails.
pub(crate) struct Lab(Mesh);

impl Lab {
    /// Hosts with no agent started, or none if the test cannot run in this process.
    pub(crate) fn new(topology: &Topology) -> Option<Self> {
        test_runs_here().then(|| Self::on(topology, None))
    }

    pub(crate) fn on(topology: &Topology, wifi: Option<Wifi>) -> Self {
        Self(Mesh::on(topology, wifi, Path::new(env!("CARGO_BIN_EXE_odvr"))).unwrap())
    }

    /// For a test that sets hosts up with an operator's tools.
    pub(crate) fn with_tools(topology: &Topology) -> Option<Self> {
        test_has_programs(&["ip", "nft", "ping", "traceroute"]).then(|| Self::new(topology))?
    }

    #[track_caller]
    pub(crate) fn sh(&self, node: usize, lines: &str) -> String {
        self.host(node).sh(lines).unwrap_or_else(|error| panic!("{lines}: {error}"))
    }

    /// Whether one ping is answered. `target` may come after options.
    pub(crate) fn reaches(&self, from: usize, target: impl std::fmt::Display) -> bool {
        self.host(from).sh(&format!("ping -n -c 1 -W 10 {target}")).is_ok()
    }

    pub(crate) fn pings(&self, from: usize, to: usize) -> Flow {
        self.host(from).flow(self.address(to).unwrap(), Duration::from_millis(10)).unwrap()
    }

    /// The next hops of the kernel's own route.
    pub(crate) fn in_kernel(&self, node: usize, to: usize) -> Vec<usize> {
        let gateways = self.host(node).gateways(address(to)).unwrap();
        // The agent makes a next hop's first byte up.
        let is_it =
            |each| gateways.iter().any(|it| it.octets()[1..] == address(each).octets()[1..]);
        self.nodes().filter(|&each| is_it(each)).collect()
    }

    pub(crate) fn counters(&self, node: usize) -> Counters {
        self.status(node).unwrap().counters.unwrap()
    }

    /// The first warning that has these words.
    #[track_caller]
    pub(crate) fn await_warning(&self, node: usize, words: &str) -> String {
        wait_for(words, || {
            self.node_status(node).warnings.into_iter().find(|it| it.contains(words))
        })
    }

    pub(crate) fn line(nodes: usize) -> Option<Self> {
        Self::new(&Topology::line(nodes))
    }

    /// A line of agents that are ready to route.
    pub(crate) fn running_line(nodes: usize) -> Option<Self> {
        let mut lab = Self::line(nodes)?;
        lab.boot();
        Some(lab)
    }

    pub(crate) fn boot_with(&mut self, arguments: &str) {
        self.nodes().for_each(|node| self.add_args(node, arguments.split_whitespace()));
        self.boot();
    }

    pub(crate) fn boot(&mut self) {
        self.start_all().unwrap();
        self.wait_until_ready().unwrap();
    }

    /// `odvr` with arguments that have no spaces in them.
    pub(crate) fn command(&self, arguments: &str) -> Command {
        let mut command = self.odvr();
        command.args(arguments.split_whitespace());
        command
    }

    pub(crate) fn command_in(&self, state_dir: &Path, arguments: &str) -> Command {
        let mut command = self.command(arguments);
        command.arg("--state-dir").arg(state_dir);
        command
    }

    /// Runs a command on node 0, so that nothing it does can reach the real host's network.
    pub(crate) fn run(&self, command: Command) -> Output {
        self.host(0).run(command).unwrap()
    }

    /// What a command that must succeed prints.
    #[track_caller]
    pub(crate) fn text(&self, state_dir: &Path, arguments: &str) -> String {
        let output = self.run(self.command_in(state_dir, arguments));
        assert!(output.status.success(), "odvr {arguments}: {output:?}");
        output.stdout
    }

    #[track_caller]
    pub(crate) fn json(&self, state_dir: &Path, arguments: &str) -> Value {
        serde_json::from_str(&self.text(state_dir, &format!("{arguments} --json"))).unwrap()
    }

    /// How many hops one ping's answer crosses.
    #[track_caller]
    pub(crate) fn ping(&self, from: usize, to: usize) -> usize {
        let echo =
            self.host(from).ping(self.address(to).unwrap(), Duration::from_secs(15)).unwrap();
        echo.hops().unwrap_or_else(|| panic!("the ping from {from} to {to} got {echo:?}"))
    }

    /// Waits for the agent to answer, if it has only just started.
    #[track_caller]
    pub(crate) fn node_status(&self, node: usize) -> NodeStatus {
        wait_for("the agent to answer", || self.status(node).ok()?.status)
    }

    /// The frames that a node has dropped for a reason.
    pub(crate) fn dropped(&self, node: usize, reason: &str) -> u64 {
        let counters = self.status(node).unwrap().counters.unwrap();
        counters.frames_dropped.get(reason).copied().unwrap_or(0)
    }

    pub(crate) fn log(&self, node: usize) -> String {
        self.agent(node).map(Process::log).unwrap_or_default()
    }

    pub(crate) fn controller_dir(&self) -> PathBuf {
        self.folder().join("controller")
    }

    /// Starts a controller on node 0, where the other nodes reach it only across the mesh.
    pub(crate) fn start_controller(&self) -> Process {
        self.start_controller_with("")
    }

    pub(crate) fn start_controller_with(&self, options: &str) -> Process {
        let options = format!("--grpc-listen 0.0.0.0:7700 --advertise 10.77.0.1:7700 {options}");
        self.start_controller_on(0, &self.controller_dir(), &options)
    }

    pub(crate) fn start_controller_on(
        &self,
        node: usize,
        state_dir: &Path,
        options: &str,
    ) -> Process {
        let command = self.command_in(state_dir, &format!("controller {options}"));
        let mut controller = self.host(node).spawn(command).unwrap();
        wait_until("the controller to answer", || {
            controller.check_alive().unwrap();
            self.run(self.command_in(state_dir, "nodes")).status.success()
        });
        controller
    }

    /// Starts a controller and every agent, and waits until all are online.
    pub(crate) fn boot_fleet(&mut self, controller_options: &str) -> Process {
        let controller = self.start_controller_with(controller_options);
        self.invite(&self.nodes().collect::<Vec<_>>());
        self.boot();
        self.await_all_online();
        controller
    }

    /// Starts a controller that hands out addresses, and a token for it with so many uses.
    pub(crate) fn start_handing_out(&self, options: &str, uses: usize) -> (Process, String) {
        let controller = self.start_controller_on(0, &self.controller_dir(), options);
        (controller, self.manage(&format!("token create --uses {uses}")).trim().into())
    }

    /// Starts a node with nothing but its name and a token.
    pub(crate) fn join(&mut self, node: usize, token: &str) {
        self.reset_args(node, Start::Named);
        self.add_args(node, ["--join", token]);
        self.start(node).unwrap();
    }

    /// As [`Self::boot_fleet`], with nodes that are given their addresses and the key.
    pub(crate) fn join_all(&mut self, options: &str) -> (Process, String) {
        let options = format!("--mesh-range 10.77.0.0/16 {options}");
        let (controller, token) = self.start_handing_out(&options, 100);
        self.nodes().for_each(|node| self.join(node, &token));
        self.await_all_online();
        self.wait_until_ready().unwrap();
        (controller, token)
    }

    pub(crate) fn await_online(&self, node: usize) {
        wait_until("the node to be online", || {
            self.online().iter().any(|it| it == self.name(node))
        });
    }

    /// A node as the controller lists it.
    #[track_caller]
    pub(crate) fn listed(&self, name: &str) -> Value {
        find(&self.json(&self.controller_dir(), "nodes"), "name", name).unwrap()
    }

    pub(crate) fn await_all_online(&self) {
        wait_until("every node to be online", || self.online().len() == self.nodes().len());
    }

    /// What a command for the controller prints.
    #[track_caller]
    pub(crate) fn manage(&self, arguments: &str) -> String {
        self.text(&self.controller_dir(), arguments)
    }

    /// Gives these nodes a token with just enough uses for them.
    pub(crate) fn invite(&mut self, nodes: &[usize]) -> String {
        let arguments = format!("token create --uses {}", nodes.len());
        let token = self.text(&self.controller_dir(), &arguments).trim().to_owned();
        nodes.iter().for_each(|&node| self.add_args(node, ["--join", &token]));
        token
    }

    /// The names that the controller lists as online, sorted.
    pub(crate) fn online(&self) -> Vec<String> {
        let nodes = self.json(&self.controller_dir(), "nodes");
        let online = nodes.as_array().unwrap().iter().filter(|node| node["online"] == true);
        let mut names: Vec<_> = online.map(|node| node["name"].as_str().unwrap().into()).collect();
        names.sort();
        names
    }

    /// The whole response to a GET from node 0's loopback.
    pub(crate) fn http_get(&self, url: &str, headers: &str) -> String {
        let rest = url.strip_prefix("http://").unwrap();
        let (host, path) = rest.split_at(rest.find('/').unwrap());
        let mut stream = self.host(0).enter(|| TcpStream::connect(host)).unwrap().unwrap();
        stream.set_read_timeout(Some(TIMEOUT)).unwrap();
        write!(stream, "GET {path} HTTP/1.0\r\nHost: {host}\r\n{headers}\r\n").unwrap();
        let mut response = String::new();
        stream.read_to_string(&mut response).unwrap();
        response
    }
}

impl Deref for Lab {
    type Target = Mesh;

    fn deref(&self) -> &Mesh {
        &self.0
    }
}

impl DerefMut for Lab {
    fn deref_mut(&mut self) -> &mut Mesh {
        &mut self.0
    }
}

impl Drop for Lab {
    fn drop(&mut self) {
        if thread::panicking() {
            self.nodes().for_each(|node| println!("--- node {node}\n{}", self.log(node)));
        }
    }
}

#[track_caller]
pub(crate) fn wait_for<T>(what: &str, find: impl FnMut() -> Option<T>) -> T {
    let Some(found) = poll(TIMEOUT, find) else { panic!("gave up waiting for {what}") };
    found
}

#[track_caller]
pub(crate) fn wait_until(what: &str, mut holds: impl FnMut() -> bool) {
    wait_for(what, || holds().then_some(()));
}

#[track_caller]
pub(crate) fn await_answers(flow: &Flow, count: usize) {
    let start = Instant::now();
    wait_until("answers", || flow.answered_since(start) >= count);
}

/// How many pings went unanswered, of those before the last that was.
pub(crate) fn lost(flow: &Flow) -> usize {
    let probes = flow.probes().into_iter().rev().skip_while(|probe| probe.answered.is_none());
    probes.filter(|probe| probe.answered.is_none()).count()
}

/// The element of a JSON array whose `field` is `value`.
pub(crate) fn find(array: &Value, field: &str, value: &str) -> Option<Value> {
    array.as_array().unwrap().iter().find(|element| element[field] == value).cloned()
}

/// The command printed nothing but one line on standard error, which has each of `words`.
#[track_caller]
pub(crate) fn assert_refused(output: &Output, exit_code: i32, words: &[&str]) {
    assert_eq!(output.status.code(), Some(exit_code), "{output:?}");
    assert_eq!((output.stdout.as_str(), output.stderr.lines().count()), ("", 1), "{output:?}");
    for word in words {
        assert!(output.stderr.contains(word), "no {word:?} in {:?}", output.stderr);
    }
}
