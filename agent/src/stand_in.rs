//! A node that is simulated elsewhere, with the real link to a controller.

use std::{collections::BTreeMap, path::PathBuf, sync::Arc};

use ipnet::Ipv4Net;
use odvr_proto::token::JoinToken;
use odvr_routing::{Mode, Protocol, Router};
use tokio::{runtime::Handle, sync::mpsc, task::AbortHandle};

use crate::{
    desired::Desired,
    node::{Command, NodeHandle, View},
    report::Agent,
    settings::{
        DefaultRoute, Forwarding, Keys, MAIN_TABLE, Network, Plan, Role, Settings, Threshold,
    },
    store::Store,
    uplink,
};

/// It enrols, reports and takes orders as an agent does, and stores nothing.
pub struct StandIn {
    commands: mpsc::Receiver<Command>,
    uplink: AbortHandle,
}

impl StandIn {
    /// Starts to dial the token's controller.
    pub fn start(runtime: &Handle, name: &str, address: Ipv4Net, token: JoinToken) -> Self {
        let network = Network {
            name: name.into(),
            plan: Plan::new(vec![address.into()], &[], &[]).expect("one address clashes with none"),
            interfaces: vec!["sim0".into()],
            costs: BTreeMap::new(),
            protocol: Protocol::default(),
            forwarding: Forwarding::Raw,
            table: MAIN_TABLE,
            role: Role::Client(DefaultRoute::Never),
            probes: Vec::new(),
        };
        let settings = Settings {
            network: network.into(),
            keys: Keys::open(),
            state_dir: PathBuf::new(),
            popular: Threshold::default(),
            token: Some(token),
            labels: BTreeMap::from([("simulated".into(), "true".into())]),
        };
        let (node, commands) = NodeHandle::new();
        let agent = Agent::new(settings, node, Store::nowhere(), Desired::default());
        let uplink = runtime.spawn(uplink::run::<()>(Arc::new(agent), Store::nowhere()));
        Self { commands, uplink: uplink.abort_handle() }
    }

    /// Answers what has been asked since the last call. Returns the mode to take, if one came.
    pub fn serve<P>(&mut self, router: &Router<P>, quarantined: bool) -> Option<Mode> {
        loop {
            match self.commands.try_recv().ok()? {
                Command::View(answer) => drop(answer.send(View::of(router, quarantined))),
                Command::Mode(mode) => return Some(mode),
                Command::Configure(..) | Command::Stop => {}
            }
        }
    }
}

impl Drop for StandIn {
    fn drop(&mut self) {
        self.uplink.abort();
    }
}
