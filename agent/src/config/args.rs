//! The options of `odvr agent`, as they are written.

use std::{
    net::{IpAddr, SocketAddr},
    path::PathBuf,
    time::Duration,
};

use clap::ValueEnum;
use ipnet::IpNet;
use odvr_common::cli::{key_value, parse_bool};
use odvr_proto::names::check_name;
use odvr_routing::{Cost, Destination, Protocol, Range};

use super::{DEFAULT_STATE_DIR, DefaultRoute, Forwarding, PopularityThreshold, groups, values};

const LANS: &str = "LANs and gateways";
const MULTICAST: &str = "Multicast";
const MODES: &str = "Mode `auto`, with no controller";

/// The options of `odvr agent`.
#[derive(Clone, Debug, clap::Args)]
pub struct AgentArgs {
    /// The node's name [default: the host's name]
    #[arg(long)]
    pub(super) name: Option<String>,
    /// The node's address, with the length of the mesh's range, as in 10.77.0.4/16 or
    /// fd77::4/64. May repeat [default: from the controller]
    #[arg(long, value_name = "ADDRESS/LENGTH", value_parser = values::address)]
    pub(super) address: Vec<IpNet>,
    /// An Ethernet, Wi-Fi, WireGuard, tun or PPP interface to mesh on. It needs no address. May
    /// repeat
    #[arg(long, required = true, value_name = "NAME", value_parser = values::interface)]
    pub(super) interface: Vec<String>,
    /// What a fast link that loses nothing costs on an interface, from 0.25 to 64 [default: 1]. May
    /// repeat
    #[arg(long, value_name = "NAME=COST", value_parser = values::interface_cost)]
    pub(super) interface_cost: Vec<(String, Cost)>,
    /// The throughput of an interface's links in Mbit/s, in place of what its driver says. May repeat
    #[arg(long, value_name = "NAME=MBIT", value_parser = values::rate)]
    pub(super) interface_rate: Vec<(String, u64)>,
    /// Keep the broadcasts of an 802.11s or IBSS interface at this rate in Mbit/s, such as 12. May
    /// repeat
    #[arg(long, value_name = "NAME=MBIT", value_parser = values::rate)]
    pub(super) mcast_rate: Vec<(String, u64)>,
    /// Where the node keeps its state and its control socket
    #[arg(long, value_name = "DIR", default_value = DEFAULT_STATE_DIR)]
    pub(super) state_dir: PathBuf,
    /// The mesh key, from `odvr keygen`. Every node needs the same one. Keys on further lines are
    /// accepted too [default: from the controller]
    #[arg(long, value_name = "FILE")]
    pub(super) key_file: Option<PathBuf>,
    /// Run with no key: anyone in range can then redirect traffic
    #[arg(long)]
    pub(super) open: bool,
    /// The routing protocol. Every node needs the same one
    #[arg(long, default_value = "odvr", value_parser = values::protocol)]
    pub(super) protocol: Protocol,
    /// How data is forwarded
    #[arg(long, value_enum, ignore_case = true, default_value = "offload")]
    pub(super) forwarding: Forwarding,
    /// The kernel's routing table to use. Any but `main` needs an `ip rule` of yours
    #[arg(long, value_name = "NUMBER", default_value = "main", value_parser = values::table)]
    pub(super) table: u32,
    /// Enrol with a controller, by a token from `odvr token create`
    #[arg(long, value_name = "TOKEN")]
    pub(super) join: Option<String>,
    /// Read the join token from a file, which keeps it out of the process list
    #[arg(long, value_name = "FILE")]
    pub(super) join_file: Option<PathBuf>,
    /// A label for selecting the node on the controller. May repeat
    #[arg(long, value_name = "KEY=VALUE", value_parser = key_value)]
    pub(super) label: Vec<(String, String)>,
    /// Relay only where there is no other way, as before maintenance
    #[arg(long)]
    pub(super) drain: bool,
    /// Where to answer DNS queries for mesh.internal. May repeat
    #[arg(long, value_name = "IP:PORT", default_value = "127.0.0.1:7753", value_parser = values::listener)]
    pub(super) dns_listen: Vec<SocketAddr>,
    /// Answer no DNS queries
    #[arg(long)]
    pub(super) no_dns: bool,

    /// Where the mesh's LANs lie, as in 10.78.0.0/16. Each is a /24 or a /64, unless a second
    /// length follows: 10.78.0.0/16/28. Every node needs the same ones. May repeat
    #[arg(long, value_name = "RANGE", value_parser = values::lan_range, help_heading = LANS)]
    pub(super) lan_range: Vec<Range>,
    /// A LAN behind this node, inside a --lan-range. May repeat
    #[arg(long, value_name = "PREFIX", value_parser = values::prefix, help_heading = LANS)]
    pub(super) announce: Vec<Destination>,
    /// Ask the controller for a free LAN prefix, announce it, and give this interface its first address
    #[arg(long, value_name = "NAME", value_parser = values::interface, help_heading = LANS)]
    pub(super) lan: Option<String>,
    /// Offer this host's default route to the mesh
    #[arg(long, help_heading = LANS)]
    pub(super) gateway: bool,
    /// As a gateway: ping this address, and withdraw the offer while none answers. May repeat
    #[arg(long, value_name = "ADDRESS", value_parser = values::probe, help_heading = LANS)]
    pub(super) uplink_probe: Vec<IpAddr>,
    /// When to reach the Internet through a gateway of the mesh
    #[arg(long, value_name = "WHEN", value_enum, ignore_case = true, default_value = "fallback",
          help_heading = LANS)]
    pub(super) default_route: DefaultRoute,

    /// Carry these groups between the mesh and this node and its LANs, as in 239.0.0.0/8, 224.0.0.251
    /// or ff05::/16. May repeat
    #[arg(long, value_name = "PREFIX", value_parser = groups::parse, help_heading = MULTICAST)]
    pub(super) multicast: Vec<Destination>,
    /// The packets a second that this node and its LANs may send to one group
    #[arg(long, value_name = "PACKETS", default_value_t = 200, value_parser = groups::parse_limit,
          help_heading = MULTICAST)]
    pub(super) multicast_limit: u32,

    /// Turn proactive when this many sources send to the node within a window; 0 for never
    #[arg(long, value_name = "SOURCES", default_value_t = 5, help_heading = MODES,
          value_parser = values::sources)]
    pub(super) popular_at: u8,
    /// That window, from 1s to 1h. The node turns back after two with under half as many
    #[arg(long, value_name = "TIME", default_value = "30s", value_parser = values::window,
          help_heading = MODES)]
    pub(super) popular_window: Duration,
}

impl AgentArgs {
    pub(super) fn name_or_host(&self) -> String {
        let host = || nix::unistd::gethostname().unwrap_or_default().to_string_lossy().into_owned();
        self.name.as_ref().map_or_else(host, |name| name.trim().into())
    }

    pub(super) fn threshold(&self) -> PopularityThreshold {
        PopularityThreshold { sources: self.popular_at.into(), window: self.popular_window }
    }

    /// Replaces an option that a controller may set. A list has commas between its items.
    pub(crate) fn set(&mut self, name: &str, text: &str) -> Result<(), String> {
        fn list<T>(text: &str, parse: fn(&str) -> Result<T, String>) -> Result<Vec<T>, String> {
            text.split(',').map(str::trim).filter(|it| !it.is_empty()).map(parse).collect()
        }
        fn choice<T: ValueEnum>(text: &str) -> Result<T, String> {
            let values = T::value_variants().iter().filter_map(T::to_possible_value);
            let names: Vec<_> = values.map(|it| it.get_name().to_owned()).collect();
            T::from_str(text, true).map_err(|_| format!("use one of {}", names.join(", ")))
        }
        let text = text.trim();
        match name {
            "address" => {
                self.address = list(text, values::address)?;
                if self.address.is_empty() {
                    return Err("a node needs an address".into());
                }
            }
            "announce" => self.announce = list(text, values::prefix)?,
            "default-route" => self.default_route = choice(text)?,
            "drain" => self.drain = parse_bool(text).ok_or("use true or false")?,
            "forwarding" => self.forwarding = choice(text)?,
            "gateway" => self.gateway = parse_bool(text).ok_or("use true or false")?,
            "interface" => self.interface = list(text, values::interface)?,
            "interface-cost" => self.interface_cost = list(text, values::interface_cost)?,
            "interface-rate" => self.interface_rate = list(text, values::rate)?,
            "lan" if text.is_empty() => self.lan = None,
            "lan" => self.lan = Some(values::interface(text)?),
            "lan-range" => self.lan_range = list(text, values::lan_range)?,
            "mcast-rate" => self.mcast_rate = list(text, values::rate)?,
            "multicast" => self.multicast = list(text, groups::parse)?,
            "multicast-limit" => self.multicast_limit = groups::parse_limit(text)?,
            "name" => self.name = Some(check_name(text).map(|()| text.into())?),
            "popular-at" => self.popular_at = values::sources(text)?,
            "popular-window" => self.popular_window = values::window(text)?,
            "protocol" => self.protocol = values::protocol(text)?,
            "table" => self.table = values::table(text)?,
            "uplink-probe" => self.uplink_probe = list(text, values::probe)?,
            _ => return Err("this agent has no such setting that can be pushed".into()),
        }
        if self.interface.is_empty() { Err("a node needs an interface".into()) } else { Ok(()) }
    }

    /// Says what is wrong with a value, whichever node it is for.
    pub(crate) fn check(name: &str, text: &str) -> Result<(), String> {
        #[derive(clap::Parser)]
        struct Any {
            #[command(flatten)]
            args: AgentArgs,
        }
        odvr_proto::names::check_setting(name, text)?;
        let Any { mut args } =
            clap::Parser::parse_from(["", "--address=10.0.0.1/8", "--interface=any"]);
        args.set(name, text)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_setting_that_a_controller_allows_is_known_and_checked() {
        for name in odvr_proto::names::TUNABLE.into_iter().filter(|&it| it != "name") {
            let why = AgentArgs::check(name, "?/ ?").unwrap_err();
            assert!(!why.contains("no such setting"), "{name}: {why}");
        }
        assert!(AgentArgs::check("name", "").is_err() && AgentArgs::check("name", "?/ ?").is_ok());
        assert_eq!(AgentArgs::check("announce", "10.78.1.0/24, 10.78.2.0/24"), Ok(()));
        assert!(
            AgentArgs::check("interface", "").is_err() && AgentArgs::check("join", "x").is_err()
        );
    }
}
