//! The ways through the host that a node's packets must be free to take.

use std::net::IpAddr;

use ipnet::IpNet;

use super::rules::Hook;
use crate::{
    gateway::{TUNNEL_NAME, TUNNEL_PORT},
    ip::Family,
    linux::{Devices, Netlink, TUN_NAME},
};

const RELAYING: &str = "what this node relays";
const SERVER_PORT: u16 = 443;
const CLIENT_PORT: u16 = 50_000;

/// What a node is set up to do.
#[derive(Clone, Default, PartialEq)]
pub(crate) struct Duties {
    pub(crate) interfaces: Vec<String>,
    pub(crate) addresses: Vec<IpAddr>,
    pub(crate) lans: Vec<IpNet>,
    /// Whether the kernel sends by the mesh interfaces itself.
    pub(crate) offloads: bool,
    pub(crate) is_gateway: bool,
    pub(crate) uses_gateway: bool,
}

/// A node's duties, and the host's devices for them.
#[derive(Clone, Default, PartialEq)]
pub(crate) struct Site {
    pub(crate) duties: Duties,
    /// Each LAN's device, and a host behind it. One LAN stands for all of its family on its device.
    pub(crate) lans: Vec<(String, IpAddr)>,
    pub(crate) uplinks: Vec<(String, Family)>,
}

/// What connection tracking makes of a packet.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum State {
    New,
    Established,
    /// A relay may see only the answers of a connection.
    Invalid,
    Untracked,
}

/// A sample packet. It is TCP, unless it is the tunnel's.
#[derive(Clone, Debug)]
pub(super) struct Path {
    /// Whose packets it stands for.
    pub(super) purpose: &'static str,
    /// The devices. There is no input for the node's own packets, and no output for those to it.
    pub(super) input: Option<String>,
    pub(super) output: Option<String>,
    pub(super) source: IpAddr,
    pub(super) destination: IpAddr,
    pub(super) state: State,
    pub(super) is_tunnel: bool,
    /// Whether the route back may lead out by another device.
    pub(super) is_asymmetric: bool,
    /// Whether only answers need to take this path.
    pub(super) is_for_answers: bool,
}

/// One end of a path: a device, or none for the node itself, and an address there.
type End<'a> = (Option<&'a str>, IpAddr);

impl Site {
    pub(crate) async fn survey(duties: Duties, netlink: &Netlink, devices: &Devices) -> Self {
        let device_to = async |address| {
            let index = netlink.output_device(address).await?;
            let name = devices.iter().find(|it| it.1.index == index)?.0;
            (name != TUN_NAME && name != TUNNEL_NAME).then(|| name.clone())
        };
        let mut site = Self::default();
        for host in duties.lans.iter().filter_map(|lan| lan.hosts().nth(8).or(lan.hosts().next())) {
            let is_new = |name: &String| {
                site.lans.iter().all(|it| (&it.0, it.1.is_ipv4()) != (name, host.is_ipv4()))
            };
            let device = device_to(host).await.filter(is_new);
            site.lans.extend(device.map(|device| (device, host)));
        }
        for family in Family::BOTH.into_iter().filter(|_| duties.is_gateway) {
            site.uplinks.extend(device_to(family.remote_address()).await.map(|it| (it, family)));
        }
        Self { duties, ..site }
    }

    pub(super) fn is_mesh(&self, device: &str) -> bool {
        self.duties.interfaces.iter().any(|it| it == device)
    }

    pub(super) fn paths(&self) -> Vec<Path> {
        let own = |family| self.duties.addresses.iter().find(|it| Family::of(**it) == family);
        Family::BOTH.into_iter().filter_map(own).flat_map(|&own| self.paths_of(own)).collect()
    }

    fn paths_of(&self, own: IpAddr) -> Vec<Path> {
        use State::{Established, Invalid, New};
        let Duties { interfaces, offloads, is_gateway, uses_gateway, .. } = &self.duties;
        let (family, peer) = (Family::of(own), beside(own));
        let (node, remote) = ((None, own), family.remote_address());
        let from_mesh = |source| interfaces.iter().map(move |it| (Some(it.as_str()), source));
        let direct = interfaces.iter().filter(|_| *offloads).map(String::as_str);
        let to_mesh: Vec<End<'_>> = direct.chain([TUN_NAME]).map(|it| (Some(it), peer)).collect();
        let lans = self.lans.iter().filter(|it| Family::of(it.1) == family);
        let lans: Vec<End<'_>> =
            lans.map(|(device, host)| (Some(device.as_str()), *host)).collect();
        let uplinks = self.uplinks.iter().filter(|it| it.1 == family);
        let uplinks: Vec<End<'_>> = uplinks.map(|it| (Some(it.0.as_str()), remote)).collect();
        let (peers, internet) =
            (Vec::from_iter(from_mesh(peer)), Vec::from_iter(from_mesh(remote)));
        let tunnel = |address| [(Some(TUNNEL_NAME), address)];

        let mut paths = Vec::new();
        let mut add = |purpose, from: &[End<'_>], to: &[End<'_>], states: &[State]| {
            let ends = from.iter().flat_map(|from| to.iter().map(move |to| (from, to)));
            for (&(input, source), &(output, destination)) in ends {
                paths.extend(states.iter().map(|&state| Path {
                    purpose,
                    input: input.map(Into::into),
                    output: output.map(Into::into),
                    source,
                    destination,
                    state,
                    is_tunnel: output.is_none() && state == New,
                    is_asymmetric: input.is_some_and(|it| it == TUNNEL_NAME || self.is_mesh(it)),
                    is_for_answers: states == [Established],
                }));
            }
        };
        let (both, answers) = (&[New, Established], &[Established]);
        add(RELAYING, &peers, &to_mesh, &[New, Established, Invalid]);
        add("the Internet's answers that it relays", &internet, &to_mesh, &[Established, Invalid]);
        add("this node's own traffic", &[node], &to_mesh, both);
        add("this node's own traffic", &peers, &[node], answers);
        add("its LANs' traffic", &lans, &to_mesh, both);
        add("its LANs' traffic", &peers, &lans, both);
        if *uses_gateway {
            add("its Internet traffic", &[&lans[..], &[node]].concat(), &tunnel(remote), both);
            add("its Internet traffic", &internet, &[&lans[..], &[node]].concat(), answers);
        }
        if *is_gateway {
            let clients = "its clients' Internet traffic";
            let listens = self.duties.addresses.first() == Some(&own);
            add(clients, &peers, &[node], if listens { &[New] } else { &[] });
            add(clients, &[&lans[..], &tunnel(peer)].concat(), &uplinks, both);
            add("the answers to its own Internet traffic", &uplinks, &[node], answers);
            add(clients, &uplinks, &[&lans[..], &to_mesh].concat(), answers);
        }
        // The datagrams of other nodes' tunnels take the same paths as the rest that it relays.
        let relayed = paths.iter().filter(|it| it.purpose == RELAYING && it.state == New);
        let purpose = "the tunnels to gateways that it relays";
        let tunnels =
            Vec::from_iter(relayed.map(|it| Path { purpose, is_tunnel: true, ..it.clone() }));
        [paths, tunnels].concat()
    }
}

/// An address that stands for another node's.
fn beside(own: IpAddr) -> IpAddr {
    match own {
        IpAddr::V4(it) => IpAddr::V4((it.to_bits() ^ 1).into()),
        IpAddr::V6(it) => IpAddr::V6((it.to_bits() ^ 1).into()),
    }
}

impl State {
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::New => "new",
            Self::Established => "established",
            Self::Invalid => "invalid",
            Self::Untracked => "untracked",
        }
    }
}

impl Path {
    pub(super) fn family(&self) -> Family {
        Family::of(self.source)
    }

    pub(super) fn protocol(&self) -> &'static str {
        if self.is_tunnel { "udp" } else { "tcp" }
    }

    /// The source port, and the destination port.
    pub(super) fn ports(&self) -> [u16; 2] {
        match (self.is_tunnel, self.is_for_answers) {
            (true, _) => [CLIENT_PORT, TUNNEL_PORT],
            (_, true) => [SERVER_PORT, CLIENT_PORT],
            (_, false) => [CLIENT_PORT, SERVER_PORT],
        }
    }

    pub(super) fn devices(&self) -> impl Iterator<Item = &str> {
        self.input.iter().chain(&self.output).map(String::as_str)
    }

    pub(super) fn hooks(&self) -> Vec<Hook> {
        match (&self.input, &self.output) {
            (None, _) => vec![Hook::Output, Hook::Postrouting],
            (_, None) => vec![Hook::Prerouting, Hook::Input],
            _ => vec![Hook::Prerouting, Hook::Forward, Hook::Postrouting],
        }
    }

    pub(super) fn leaves_for_a_client(&self) -> bool {
        self.input.as_deref() == Some(TUNNEL_NAME) && self.state == State::New
    }
}
