//! Where agents dial the controller. They try every address, so one that is added ahead of a move
//! lets them follow it.

use std::{
    net::{IpAddr, SocketAddr},
    sync::Arc,
    time::Duration,
};

use odvr_proto::v1::{self, ChangeAddressesRequest, ControllerAddress};
use parking_lot::Mutex;
use rustls::pki_types::DnsName;
use tokio::time::Instant;

use crate::{
    journal::Audit,
    model::{AuditKind, Node},
    refusal::Refusal,
    registry::{Member, Registry},
    store::{Change, Database, FurtherAddresses, SOLE, StoreError},
};

const MAX_FURTHER: usize = 7;
/// How long a change waits for the nodes to learn it.
const LEARN_TIMEOUT: Duration = Duration::from_secs(5);

pub(crate) struct Directory {
    advertised: String,
    /// Whether nodes are to be proxies, which is of use only if the controller hands out the key.
    proxy: bool,
    /// A copy of what is stored.
    further: Mutex<Vec<String>>,
    registry: Arc<Registry>,
}

impl Directory {
    pub(crate) fn load(
        db: &Database,
        advertised: String,
        proxy: bool,
        registry: Arc<Registry>,
    ) -> Result<Self, StoreError> {
        let FurtherAddresses { addresses } = db.get(SOLE)?.unwrap_or_default();
        Ok(Self { advertised, proxy, further: addresses.into(), registry })
    }

    pub(crate) fn can_be_dialled(address: &str) -> bool {
        if let Ok(socket) = address.parse::<SocketAddr>() {
            return !socket.ip().is_unspecified() && socket.port() != 0;
        }
        address.rsplit_once(':').is_some_and(|(host, port)| {
            let is_name = host.parse::<IpAddr>().is_err() && DnsName::try_from(host).is_ok();
            is_name && port.parse::<u16>().is_ok_and(|port| port != 0)
        })
    }

    /// Every address, with the advertised one first.
    pub(crate) fn addresses(&self) -> Vec<String> {
        let further = self.further.lock();
        let further = further.iter().filter(|it| **it != self.advertised);
        [&self.advertised].into_iter().chain(further).cloned().collect()
    }

    /// Those of the addresses that are no names.
    pub(crate) fn ips(&self) -> Vec<IpAddr> {
        self.addresses().iter().filter_map(|it| Some(it.parse::<SocketAddr>().ok()?.ip())).collect()
    }

    pub(crate) fn advertised_ip(&self) -> Option<IpAddr> {
        Some(self.advertised.parse::<SocketAddr>().ok()?.ip())
    }

    /// The address at which agents dial the controller, if it is this node's.
    pub(crate) fn advertised_on(&self, node: &Node) -> Option<IpAddr> {
        self.advertised_ip().filter(|it| node.status.addresses.contains(it))
    }

    pub(crate) fn tell(&self, member: &Member) {
        member.push_directory(|| v1::Directory { addresses: self.addresses(), proxy: self.proxy });
    }

    pub(crate) fn change(
        &self,
        audit: Audit<'_>,
        request: ChangeAddressesRequest,
    ) -> Result<(), Refusal> {
        let [add, remove] = [request.add, request.remove]
            .map(|all| Vec::from_iter(all.iter().map(|it| it.trim().to_lowercase())));
        let addresses = self.changed(&add, &remove).map_err(Refusal::Invalid)?;
        let text = match &addresses[..] {
            [] => "left the controller with no further address".into(),
            all => format!("gave the controller the further addresses {}", all.join(", ")),
        };
        let change =
            Change::default().put(SOLE, &FurtherAddresses { addresses: addresses.clone() });
        audit.commit(change, AuditKind::AddressesChanged, &[], text)?;
        *self.further.lock() = addresses;
        self.registry.members().iter().for_each(|member| self.tell(member));
        Ok(())
    }

    fn changed(&self, add: &[String], remove: &[String]) -> Result<Vec<String>, String> {
        let mut further = self.further.lock().clone();
        if let Some(bad) = add.iter().find(|it| !Self::can_be_dialled(it)) {
            return Err(format!(
                "agents cannot dial {bad:.64?}; write HOST:PORT, such as 10.77.0.9:7700"
            ));
        }
        match remove.iter().find(|&it| *it == self.advertised || !further.contains(it)) {
            Some(it) if *it == self.advertised => {
                return Err(format!(
                    "{it} is the controller's --advertise; start it with another first"
                ));
            }
            Some(it) => return Err(format!("{it:.64?} is no address of the controller's")),
            None => further.retain(|it| !remove.contains(it)),
        }
        for new in add {
            if !further.contains(new) {
                further.push(new.clone());
            }
            if further.len() > MAX_FURTHER {
                return Err(format!(
                    "a controller has at most {MAX_FURTHER} further addresses; remove one"
                ));
            }
        }
        Ok(further)
    }

    /// Waits a little for the nodes that are online to learn the addresses.
    pub(crate) async fn await_nodes(&self) {
        let (addresses, deadline) = (self.addresses(), Instant::now() + LEARN_TIMEOUT);
        let knows = |node: &Node| {
            !node.status.message.can_rejoin || node.status.message.controller_addresses == addresses
        };
        for member in self.registry.members().iter() {
            member.reaches(deadline, knows).await;
        }
    }

    pub(crate) fn list(&self) -> Vec<ControllerAddress> {
        let nodes = self.registry.snapshot().nodes;
        let describe = |address: String| {
            let advertised = address == self.advertised;
            let knows = |node: &Node| match &node.status.message.controller_addresses[..] {
                // An older agent has only the address in its token.
                [] => advertised && node.online,
                known => known.contains(&address),
            };
            let unknown_to = nodes.iter().filter(|it| !knows(it)).map(|it| it.name.to_string());
            ControllerAddress { advertised, unknown_to: unknown_to.collect(), address }
        };
        self.addresses().into_iter().map(describe).collect()
    }
}
