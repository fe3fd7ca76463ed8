//! A node that is simulated elsewhere, with the real link to a controller.

use std::{collections::BTreeMap, path::PathBuf};

use ipnet::Ipv4Net;
use odvr_proto::token::JoinToken;
use odvr_routing::{Mode, Protocol, Router};
use tokio::{runtime::Handle, sync::mpsc, task::AbortHandle};

use crate::{
    config::{
        AddressPlan, Assigned, DefaultRoute, Forwarding, Keys, NetworkSettings,
        PopularityThreshold, Profile, Role, Settings,
    },
    linux::MAIN_TABLE,
    management::{ByteCounter, Management, PushedSettings, tls},
    routing::{Command, RoutingHandle, RoutingState},
    store::Store,
};
pub use crate::{forwarding::DataBytes, management::Backoff};

/// Connects to a token's controller as an agent does. `identity` is a certificate and its key.
pub async fn dial(
    token: &JoinToken,
    identity: Option<(&[u8], &rcgen::KeyPair)>,
) -> anyhow::Result<tonic::transport::Channel> {
    tls::connect(&token.controller, token.ca_fingerprint, identity, ByteCounter::default()).await
}

/// A simulated node's agent. It enrols, reports and takes orders as a real one, and stores nothing.
pub struct StandIn {
    commands: mpsc::Receiver<Command>,
    task: AbortHandle,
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
        let network = NetworkSettings {
            lan: None,
            plan: AddressPlan::new(vec![address.into()], &[], &[])
                .expect("one address clashes with none"),
            interfaces: vec!["sim0".into()],
            costs: BTreeMap::new(),
            rates: BTreeMap::new(),
            mcast_rates: BTreeMap::new(),
            protocol: Protocol::default(),
            forwarding: Forwarding::Raw,
            table: MAIN_TABLE,
            role: Role::Client(DefaultRoute::Never),
            probes: Vec::new(),
            groups: Default::default(),
        };
        let settings = Settings {
            network: network.into(),
            profile: Profile { name: name.into(), keys: Keys::open(), is_drained: false },
            own: None,
            assigned: Assigned::default(),
            dns_listen: Vec::new(),
            pushed: BTreeMap::new(),
            state_dir: PathBuf::new(),
            popularity: PopularityThreshold::default(),
            token: Some(token),
            labels,
        };
        let (routing, commands) = RoutingHandle::simulated();
        let management =
            Management::new(settings, PushedSettings::default(), routing, Store::in_memory());
        let task = runtime.spawn(async move { management.run::<()>().await });
        Self { commands, task: task.abort_handle() }
    }

    /// Answers what has been asked since the last call. Returns the mode to take, if one came.
    pub fn serve<P>(
        &mut self,
        router: &mut Router<P>,
        quarantined: bool,
        data_bytes: &DataBytes,
    ) -> Option<Mode> {
        loop {
            match self.commands.try_recv().ok()? {
                Command::GetState(answer) => {
                    let state = RoutingState::of(router, quarantined);
                    drop(answer.send(RoutingState { data_bytes: data_bytes.clone(), ..state }));
                }
                Command::TakeUsage(answer) => {
                    drop(answer.send((router.take_demand(), router.take_charges())))
                }
                Command::SetProactive(own) if own.is_empty() => return Some(Mode::OnDemand),
                Command::SetProactive(_) => return Some(Mode::Proactive),
                Command::Configure(..) | Command::LookUp(..) | Command::Stop => {}
            }
        }
    }
}

impl Drop for StandIn {
    fn drop(&mut self) {
        self.task.abort();
    }
}
