//! The ranges that addresses and LANs come from.

use ipnet::IpNet;

/// A range, and the length of each prefix in it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Pool {
    pub range: IpNet,
    pub each: u8,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Ranges {
    pub nodes: Vec<Pool>,
    pub lans: Vec<Pool>,
}

impl Ranges {
    pub(crate) fn add_nodes(&mut self, range: IpNet) {
        self.nodes.push(Pool { range: range.trunc(), each: range.max_prefix_len() });
    }

    pub(crate) fn add_lans(&mut self, range: IpNet, each: u8) {
        self.lans.push(Pool { range: range.trunc(), each });
    }
}

impl Pool {
    pub(super) fn has(self, prefix: IpNet) -> bool {
        prefix.prefix_len() == self.each && self.range.contains(&prefix)
    }

    /// Every prefix that may be given, lowest first. Some hosts take an address that ends in 0 or 255
    /// for a broadcast's, whatever the range.
    pub(crate) fn prefixes(self) -> impl Iterator<Item = IpNet> {
        let is_usable = move |it: &IpNet| match it {
            _ if it.prefix_len() < it.max_prefix_len() => true,
            _ if it.addr() == self.range.network() => false,
            IpNet::V4(it) => {
                ![0, 255].contains(&it.addr().octets()[3]) && it.addr() != self.range.broadcast()
            }
            IpNet::V6(_) => true,
        };
        self.range.subnets(self.each).into_iter().flatten().filter(is_usable)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_address_of_a_network_or_of_a_broadcast_is_given() {
        let first = |range: &str, skip| {
            let mut ranges = Ranges::default();
            ranges.add_nodes(range.parse().unwrap());
            Vec::from_iter(
                ranges.nodes[0].prefixes().skip(skip).take(3).map(|it| it.addr().to_string()),
            )
        };
        assert_eq!(first("10.0.0.4/30", 0), ["10.0.0.5", "10.0.0.6"]);
        assert_eq!(first("10.77.0.0/16", 253), ["10.77.0.254", "10.77.1.1", "10.77.1.2"]);
        assert_eq!(first("fd77::/64", 0), ["fd77::1", "fd77::2", "fd77::3"]);
    }
}
