//! The multicast groups that a node carries.

use std::net::{IpAddr, Ipv4Addr};

use ipnet::IpNet;
use odvr_routing::Destination;

use super::values::to_prefix;

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Groups {
    /// As `--multicast` names them.
    pub(crate) prefixes: Vec<Destination>,
    /// In packets a second, for each group.
    pub(crate) limit: u32,
}

/// The length of the prefix that holds only link-local groups, if this is one of them.
fn link_local_length(group: IpAddr) -> Option<u8> {
    match group {
        IpAddr::V4(v4) => matches!(v4.octets(), [224, 0, 0, _]).then_some(24),
        IpAddr::V6(v6) => (v6.segments()[0] & 0xf == 2).then_some(16),
    }
}

impl Groups {
    /// A wide prefix leaves out the link-local groups, in which hosts take each other for neighbours.
    pub(crate) fn carries(&self, group: IpAddr) -> bool {
        let least = link_local_length(group).unwrap_or(0);
        let is_the_hosts = matches!(group, IpAddr::V6(v6) if v6.segments()[0] & 0xf < 2);
        !is_the_hosts && self.prefixes.iter().any(|it| it.length() >= least && it.contains(group))
    }

    /// The prefixes to route into the mesh. The groups that a wide one leaves out go where they did.
    pub(crate) fn routes(&self) -> Vec<Destination> {
        let nets = self.prefixes.iter().filter_map(|it| IpNet::new(it.address(), it.length()).ok());
        let named = |net: IpNet| match net.prefix_len() >= scope_length(net) {
            true => vec![net],
            false => without_link_local(net),
        };
        nets.flat_map(named).map(to_prefix).collect()
    }
}

/// How many of a group's first bits tell whether it is link-local.
fn scope_length(net: IpNet) -> u8 {
    if net.addr().is_ipv4() { 24 } else { 16 }
}

fn without_link_local(net: IpNet) -> Vec<IpNet> {
    // If a prefix has any such group, its first is one.
    let has_any = match net.network() {
        IpAddr::V6(v6) => v6.segments()[0] & 0xf <= 2,
        first => link_local_length(first).is_some(),
    };
    match net.subnets(net.prefix_len() + 1) {
        _ if !has_any => vec![net],
        Ok(halves) if net.prefix_len() < scope_length(net) => {
            halves.flat_map(without_link_local).collect()
        }
        _ => Vec::new(),
    }
}

/// Reads the value of `--multicast`.
pub(super) fn parse(text: &str) -> Result<Destination, String> {
    const FORM: &str = "write a group or a prefix of them, as in 239.2.3.1, 239.0.0.0/8 or ff05::/16, \
                        or 255.255.255.255 for broadcasts";
    let text = text.trim();
    let net = text.parse::<IpNet>().or_else(|_| text.parse::<IpAddr>().map(IpNet::from));
    let net = net.map_err(|_| format!("that is not one address or prefix; {FORM}"))?;
    let is_groups = net.network().is_multicast() && net.broadcast().is_multicast();
    match is_groups || net == IpAddr::from(Ipv4Addr::BROADCAST).into() {
        true => Ok(to_prefix(net)),
        false => Err(format!("that is not multicast; {FORM}")),
    }
}

pub(super) fn parse_limit(text: &str) -> Result<u32, String> {
    let limit = text.trim().parse().ok().filter(|it| (1..=5000).contains(it));
    limit.ok_or("give a number of packets a second, from 1 to 5000".into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn just_the_groups_that_are_carried_are_routed() {
        let named = ["224.0.0.0/4", "ff00::/8", "224.0.0.251"];
        let groups = Groups { prefixes: named.map(|it| parse(it).unwrap()).into(), limit: 1 };
        let v4 =
            [[224, 0, 0, 251], [224, 0, 0, 252], [224, 0, 1, 1], [239, 9, 9, 9]].map(IpAddr::from);
        let v6 = (0xff00..=0xffff).map(|first| IpAddr::from([first, 0, 0, 0, 0, 0, 0, 7u16]));
        for group in v6.chain(v4) {
            let is_routed = groups.routes().iter().any(|it| it.contains(group));
            assert_eq!(is_routed, groups.carries(group), "{group}");
        }
    }

    #[test]
    fn link_local_groups_and_broadcasts_are_carried_only_by_name() {
        let carried = |named: &[&str]| {
            let groups =
                Groups { prefixes: named.iter().map(|it| parse(it).unwrap()).collect(), limit: 1 };
            ["239.2.3.1", "224.0.0.251", "255.255.255.255", "ff05::1", "ff02::fb", "ff01::1"]
                .map(|it| u8::from(groups.carries(it.parse().unwrap())))
        };
        assert_eq!(carried(&["224.0.0.0/4", "ff00::/8"]), [1, 0, 0, 1, 0, 0]);
        assert_eq!(carried(&["224.0.0.251", "ff02::/16", "ff01::1"]), [0, 1, 0, 0, 1, 0]);
        assert_eq!(carried(&[" 255.255.255.255 ", "239.2.3.9/24"]), [1, 0, 1, 0, 0, 0]);
        for bad in ["10.77.0.0/16", "224.0.0.0/3", "255.255.255.255/24", "::/0", "239.1", ""] {
            assert!(parse(bad).is_err(), "{bad}");
        }
    }
}
