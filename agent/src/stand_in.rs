//! A node that is simulated elsewhere, with the real link to a controller.

use std::{collections::BTreeMap, path::PathBuf, sync::Arc};

use ipnet::Ipv4Net;
use odvr_proto::token::JoinToken;
use odvr_routing::{Mode, Protocol, Router};
use tokio::{runtime::Handle, sync::mpsc, task::AbortHandle};

use crate::{
    agent::Agent,
    node::{Command, NodeHandle, View},
    pushed,
    settings::{
        DefaultRoute, Forwarding, Keys, MAIN_TABLE, Network, Plan, Role, Settings, Threshold,
    },
    store::Store,
    uplink,
};
pub use crate::{node::Carried, uplink::backoff::Backoff};

/// A connection to a token's controller as an agent makes it, with a certificate and its key or not.
pub async fn dial(
    token: &JoinToken,
    identity: Option<(&[u8], &rcgen::KeyPair)>,
) -> anyhow::Result<tonic::transport::Channel> {
    uplink::tls::connect(
        &token.controller,
        token.ca_fingerprint,
        identity,
        uplink::Meter::default(),
    )
    .await
}

/// It enrols, reports and takes orders as an agent does, and stores nothing.
pub struct StandIn {
    commands: mpsc::Receiver<Command>,
    uplink: AbortHandle,
}

impl StandIn {
    /// Starts to dial the token's controller.
    pub fn start(
        runtime: &Handle,
        name: &str,
        address: Ipv4Net,
        mut labels: BTreeMap<String, String>,
        token: JoinToken,
    ) -> Self {
        labels.insert("simulated".into(), "true".into());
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
            args: None,
            pushed: BTreeMap::new(),
            state_dir: PathBuf::new(),
            popular: Threshold::default(),
            token: Some(token),
            labels,
        };
        let (node, commands) = NodeHandle::new();
        let agent = Arc::new(Agent::new(settings, node, Store::nowhere()));
        let uplink = runtime.spawn(async move {
            tokio::join!(uplink::run::<()>(agent.clone()), pushed::run::<()>(&agent));
        });
        Self { commands, uplink: uplink.abort_handle() }
    }

    /// Answers what has been asked since the last call. Returns the mode to take, if one came.
    pub fn serve<P>(
        &mut self,
        router: &mut Router<P>,
        quarantined: bool,
        carried: &Carried,
    ) -> Option<Mode> {
        loop {
            match self.commands.try_recv().ok()? {
                Command::View(answer) => {
                    let mut view = View::of(router, quarantined);
                    view.host_counters.carried = carried.clone();
                    drop(answer.send(view));
                }
                Command::Demand(answer) => drop(answer.send(router.take_demand())),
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
