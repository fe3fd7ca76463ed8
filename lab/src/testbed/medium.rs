//! The radio channel: a bridge, with a filter on each port that knows whom the port's node hears.

use std::{
    collections::BTreeMap,
    io,
    os::fd::{AsFd, AsRawFd},
    sync::Mutex,
    time::Duration,
};

use rtnetlink::{
    LinkBridge, LinkUnspec, LinkVeth,
    packet_core::DefaultNla,
    packet_route::{
        AddressFamily, RouteNetlinkMessage as Message,
        link::{
            BridgePortState, BridgeStpState, InfoBridgePort, InfoData, InfoPortData, InfoVeth,
            LinkAttribute, LinkInfo, LinkMessage,
        },
        neighbour::{NeighbourAttribute, NeighbourFlags, NeighbourMessage, NeighbourState},
        tc::{TcAttribute, TcBpfFlags, TcFilterBpfOption, TcHandle, TcMessage, TcOption},
    },
};

use super::{
    Error, Host, INTERFACE, Missing, Result,
    bpf::{self, Instruction},
    error::Context,
    mac,
    namespace::Namespace,
    netlink::Netlink,
    poll,
};
use crate::topology::Link;

const BRIDGE_INDEX: u32 = 100;
const FIRST_PORT_INDEX: u32 = 101;
const PORTS_TIMEOUT: Duration = Duration::from_secs(30);

const TCA_BPF_OPS_LEN: u16 = 4;
const TCA_BPF_OPS: u16 = 5;
const TC_ACT_OK: u32 = 0;
const TC_ACT_SHOT: u32 = 2;

/// The senders that one node hears, and the share of each one's frames.
type DeliveryRates = BTreeMap<usize, f64>;

pub(super) struct Medium {
    hub: Namespace,
    hearing: Mutex<Vec<DeliveryRates>>,
}

impl Medium {
    pub(super) fn new(hosts: &[Host], links: &[Link]) -> Result<Self> {
        let mut hearing = vec![DeliveryRates::new(); hosts.len()];
        for link in links {
            record(&mut hearing, link.a, link.b, link.a_to_b)?;
            record(&mut hearing, link.b, link.a, link.b_to_a)?;
        }
        let hub = Namespace::new()?;
        let mut netlink = Netlink::open(&hub)?;
        add_bridge(&hub, &mut netlink)?;
        for (host, hearing) in hosts.iter().zip(&hearing) {
            add_port(&mut netlink, host)?;
            set_filter(&mut netlink, host.node, hearing)?;
        }
        // Only now, so that no frame crosses a port that has no filter yet.
        hosts.iter().try_for_each(Host::bring_up)?;
        await_forwarding(&mut netlink, hosts.len())?;
        Ok(Self { hub, hearing: Mutex::new(hearing) })
    }

    pub(super) fn hub(&self) -> &Namespace {
        &self.hub
    }

    pub(super) fn set_carrier(&self, node: usize, on: bool) -> Result<()> {
        let port = LinkUnspec::new_with_index(port_index(node));
        let port = if on { port.up() } else { port.down() };
        Netlink::open(&self.hub)?.change(Message::SetLink(port.build())).context("switch a port")
    }

    pub(super) fn set_delivery(&self, from: usize, to: usize, share: f64) -> Result<()> {
        let mut hearing = self.hearing.lock().expect("nothing panics under this lock");
        record(&mut hearing, from, to, share)?;
        set_filter(&mut Netlink::open(&self.hub)?, to, &hearing[to])
    }
}

fn port_index(node: usize) -> u32 {
    FIRST_PORT_INDEX + node as u32
}

/// The node behind one of the hub's interfaces; none for the bridge itself.
pub(super) fn node_at_port(index: usize) -> Option<usize> {
    index.checked_sub(FIRST_PORT_INDEX as usize)
}

fn record(hearing: &mut [DeliveryRates], from: usize, to: usize, share: f64) -> Result<()> {
    if from == to || from.max(to) >= hearing.len() || !(0.0..=1.0).contains(&share) {
        return Err(Error::BadLink { from, to, share });
    }
    if share > 0.0 {
        hearing[to].insert(from, share);
    } else {
        hearing[to].remove(&from);
    }
    Ok(())
}

/// Names the missing module, if the kernel lacks the kind of device or filter that was asked for.
fn needing(module: &'static str, result: io::Result<()>) -> Result<()> {
    match result.as_ref().map_err(io::Error::raw_os_error) {
        Err(Some(libc::EOPNOTSUPP | libc::ENOENT)) => Err(Missing::Module(module).into()),
        _ => result.context(format!("set up the medium ({module})")),
    }
}

/// A bridge that sends nothing of its own, and does not look inside frames.
fn add_bridge(hub: &Namespace, netlink: &mut Netlink) -> Result<()> {
    hub.set_sysctl_if_present("ipv6/conf/default/disable_ipv6", "1")?;
    let bridge = LinkBridge::new("air")
        .index(BRIDGE_INDEX)
        .stp_state(BridgeStpState::Disabled)
        .mcast_snooping(false)
        .up();
    needing("bridge", netlink.create(Message::NewLink(bridge.build())))?;
    ["arptables", "iptables", "ip6tables"].iter().try_for_each(|tables| {
        hub.set_sysctl_if_present(&format!("bridge/bridge-nf-call-{tables}"), "0")
    })
}

fn add_port(netlink: &mut Netlink, host: &Host) -> Result<()> {
    let (index, mac) = (port_index(host.node), mac(host.node).octets().to_vec());
    let far_end = LinkUnspec::new_with_name(INTERFACE)
        .address(mac.clone())
        .setns_by_fd(host.namespace.as_fd().as_raw_fd());
    let port = LinkVeth::new(&format!("port{}", host.node), INTERFACE)
        .set_info_data(InfoData::Veth(InfoVeth::Peer(far_end.build())))
        .index(index)
        .controller(BRIDGE_INDEX)
        .up();
    needing("veth", netlink.create(Message::NewLink(port.build())))?;
    needing("bridge", netlink.replace(pin_mac_to_port(mac, index)))?;
    needing("sch_ingress", netlink.create(filter_hook(index)))
}

/// Ties a MAC to a port, so that unicast is never flooded and a forged sender cannot draw it away.
fn pin_mac_to_port(mac: Vec<u8>, index: u32) -> Message {
    let mut entry = NeighbourMessage::default();
    entry.header.family = AddressFamily::Bridge;
    entry.header.ifindex = index;
    entry.header.state = NeighbourState::Noarp;
    entry.header.flags = NeighbourFlags::Controller | NeighbourFlags::Sticky;
    entry.attributes.push(NeighbourAttribute::LinkLayerAddress(mac));
    Message::NewNeighbour(entry)
}

fn filter_hook(index: u32) -> Message {
    let mut qdisc = TcMessage::with_index(index as i32);
    qdisc.header.parent = TcHandle::CLSACT;
    qdisc.header.handle = TcHandle { major: u16::MAX, minor: 0 };
    qdisc.attributes.push(TcAttribute::Kind("clsact".into()));
    Message::NewQueueDiscipline(qdisc)
}

/// Filters frames as they leave the bridge, where the sender can no longer learn of a drop.
fn set_filter(netlink: &mut Netlink, node: usize, hearing: &DeliveryRates) -> Result<()> {
    let program = program(hearing);
    let length = (program.len() as u16).to_ne_bytes().to_vec();
    let code = program.into_iter().flat_map(Instruction::to_bytes).collect();
    let options = [
        TcFilterBpfOption::Other(DefaultNla::new(TCA_BPF_OPS_LEN, length)),
        TcFilterBpfOption::Other(DefaultNla::new(TCA_BPF_OPS, code)),
        TcFilterBpfOption::Flags(TcBpfFlags::DirectAction),
    ];
    let mut filter = TcMessage::with_index(port_index(node) as i32);
    filter.header.parent = TcHandle { major: u16::MAX, minor: TcHandle::MIN_EGRESS };
    // The same handle and priority each time, so that the new filter replaces the old.
    filter.header.handle = 1.into();
    filter.header.info = 1 << 16 | u32::from((libc::ETH_P_ALL as u16).to_be());
    filter.attributes.push(TcAttribute::Kind("bpf".into()));
    filter.attributes.push(TcAttribute::Options(options.map(TcOption::Bpf).into()));
    needing("cls_bpf", netlink.replace(Message::NewTrafficFilter(filter)))
}

/// Tells senders apart by the last four bytes of a frame's source address.
fn program(hearing: &DeliveryRates) -> Vec<Instruction> {
    let (deliver, lose) = (bpf::verdict(TC_ACT_OK), bpf::verdict(TC_ACT_SHOT));
    let mut program = vec![bpf::load_u32(8)];
    for (&sender, &share) in hearing {
        let fate = if share < 1.0 {
            let threshold = (share * f64::from(u32::MAX)) as u32;
            vec![bpf::load_random(), bpf::if_at_least(threshold, 1, 0), deliver, lose]
        } else {
            vec![deliver]
        };
        let [_, _, tail @ ..] = mac(sender).octets();
        program.push(bpf::if_equal(u32::from_be_bytes(tail), 0, fate.len() as u8));
        program.extend(fate);
    }
    program.push(lose);
    program
}

/// Waits until all ports forward. The bridge hears of a carrier up to a second late.
fn await_forwarding(netlink: &mut Netlink, ports: usize) -> Result<()> {
    let settled =
        poll(PORTS_TIMEOUT, || match netlink.dump(Message::GetLink(LinkMessage::default())) {
            Ok(links) => {
                (links.iter().filter(|link| forwards(link)).count() == ports).then_some(Ok(()))
            }
            Err(error) => Some(Err(error)),
        });
    settled.ok_or(Error::Timeout("the bridge's ports to come up".into()))?.context("list ports")
}

fn forwards(link: &Message) -> bool {
    let Message::NewLink(link) = link else { return false };
    let forwarding = InfoBridgePort::State(BridgePortState::Forwarding);
    let says_so = |info: &LinkInfo| match info {
        LinkInfo::PortData(InfoPortData::BridgePort(port)) => port.contains(&forwarding),
        _ => false,
    };
    link.attributes.iter().any(|attribute| match attribute {
        LinkAttribute::LinkInfo(infos) => infos.iter().any(says_so),
        _ => false,
    })
}
