//! The mesh's address ranges, and what in them is this node's.

use std::net::IpAddr;

use ipnet::IpNet;
use odvr_routing::{Address, Destination, Range};

use super::values::to_prefix;
use crate::ip::Family;

const MAX_LANS: usize = 64;

/// Maps each address in the mesh to exactly one destination, so that destinations never nest.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct AddressPlan {
    /// The node's addresses, of which there is at least one.
    pub(crate) addresses: Vec<IpNet>,
    pub(crate) lans: Vec<Destination>,
    pub(crate) ranges: Vec<Range>,
    /// The node's destinations: its addresses, then its LANs.
    pub(crate) own: Vec<Destination>,
}

impl AddressPlan {
    pub(crate) fn new(
        addresses: Vec<IpNet>,
        lan_ranges: &[Range],
        announced: &[Destination],
    ) -> Result<Self, String> {
        let own = addresses.iter().map(|net| Address(net.addr()).into()).collect();
        let mut plan = Self { addresses, lans: Vec::new(), ranges: Vec::new(), own };
        for net in plan.addresses.clone() {
            plan.add_range(Range::new(to_prefix(net), net.max_prefix_len()).expect("a host fits"))?;
        }
        for &range in lan_ranges {
            if plan.address_in(Family::of(range.prefix().address())).is_none() {
                let range = range.prefix();
                return Err(format!("--lan-range {range} needs an --address of its IP version"));
            }
            plan.add_range(range)?;
        }
        announced.iter().try_for_each(|&prefix| plan.announce(prefix))?;
        Ok(plan)
    }

    fn add_range(&mut self, new: Range) -> Result<(), String> {
        let clashes = |old: &&Range| {
            let (a, b) = (old.prefix(), new.prefix());
            old.length() != new.length() && (a.contains(b.address()) || b.contains(a.address()))
        };
        if let Some(old) = self.ranges.iter().find(clashes) {
            return Err(format!(
                "the ranges {} and {} overlap; give nodes, and each size of LAN, a range of their own",
                old.prefix(),
                new.prefix()
            ));
        }
        if !self.ranges.contains(&new) {
            self.ranges.push(new);
        }
        Ok(())
    }

    /// Adds a LAN. A prefix that is larger than its range's LANs stands for all of those in it.
    fn announce(&mut self, prefix: Destination) -> Result<(), String> {
        let holds = |range: &&Range| {
            range.prefix().contains(prefix.address()) && range.prefix().length() <= prefix.length()
        };
        let Some(each) = self.ranges.iter().find(holds).map(|range| range.length()) else {
            return Err(format!(
                "--announce {prefix} is in no --lan-range; give every node one that holds all LANs"
            ));
        };
        let parts = IpNet::new(prefix.address(), prefix.length()).and_then(|it| it.subnets(each));
        let parts = parts.map_err(|_| {
            format!("--announce {prefix} is too small: each LAN in its range is a /{each}")
        })?;
        for lan in parts.map(to_prefix) {
            if self.own.contains(&lan) {
                continue;
            }
            if self.lans.len() == MAX_LANS {
                return Err(format!(
                    "--announce {prefix} makes over {MAX_LANS} destinations of length /{each}; \
                     put it in a --lan-range with larger LANs"
                ));
            }
            self.lans.push(lan);
            self.own.push(lan);
        }
        Ok(())
    }

    /// The address by which neighbours know the node.
    pub(crate) fn primary_address(&self) -> IpAddr {
        self.addresses[0].addr()
    }

    pub(crate) fn address_in(&self, family: Family) -> Option<IpAddr> {
        self.addresses.iter().map(IpNet::addr).find(|&own| Family::of(own) == family)
    }

    pub(crate) fn families(&self) -> impl Iterator<Item = Family> {
        Family::BOTH.into_iter().filter(|&family| self.address_in(family).is_some())
    }

    /// The address that we speak to `peer` from.
    pub(crate) fn address_for(&self, peer: IpAddr) -> Option<IpAddr> {
        let near = self.addresses.iter().find(|range| range.contains(&peer));
        near.map(IpNet::addr).or_else(|| self.address_in(Family::of(peer)))
    }

    /// The destination that holds an address, or `None` outside the mesh.
    pub(crate) fn destination_of(&self, address: IpAddr) -> Option<Destination> {
        self.ranges.iter().find_map(|range| range.destination_of(address))
    }

    pub(crate) fn own_destination_of(&self, address: IpAddr) -> Option<Destination> {
        self.destination_of(address).filter(|destination| self.own.contains(destination))
    }
}

#[cfg(test)]
mod tests {
    use super::{super::values, *};

    fn plan(lan_ranges: &[&str], announced: &[&str]) -> Result<AddressPlan, String> {
        let ranges: Vec<_> = lan_ranges.iter().map(|it| values::lan_range(it).unwrap()).collect();
        let announced: Vec<_> = announced.iter().map(|it| it.parse().unwrap()).collect();
        AddressPlan::new(vec!["10.77.0.4/16".parse().unwrap()], &ranges, &announced)
    }

    #[test]
    fn an_address_belongs_to_a_node_or_a_lan_or_is_outside() {
        let plan = plan(&["10.78.0.0/16"], &["10.78.4.0/23", "10.78.5.0/24"]).unwrap();
        let of = |text: &str| plan.destination_of(text.parse().unwrap()).map(|it| it.to_string());
        assert_eq!(of("10.77.9.9").unwrap(), "10.77.9.9/32");
        assert_eq!(of("10.78.9.9").unwrap(), "10.78.9.0/24");
        assert_eq!(of("10.79.9.9"), None);
        assert_eq!(format!("{:?}", plan.own), "[10.77.0.4/32, 10.78.4.0/24, 10.78.5.0/24]");
    }

    #[test]
    fn destinations_that_could_nest_are_refused() {
        let cases: [(&[&str], &[&str], &str); 6] = [
            (&["10.0.0.0/8"], &[], "10.77.0.0/16 and 10.0.0.0/8 overlap"),
            (&["10.78.0.0/16", "10.78.9.0/24/28"], &[], "overlap"),
            (&["10.78.0.0/16"], &["10.78.4.0/25"], "too small"),
            (&["10.78.0.0/16"], &["10.78.0.0/15"], "in no --lan-range"),
            (&[], &["10.77.4.0/24"], "over 64 destinations"),
            (&["fd78::/48"], &[], "needs an --address"),
        ];
        for (ranges, announced, cause) in cases {
            let error = plan(ranges, announced).unwrap_err();
            assert!(error.contains(cause), "{error}");
        }
    }
}
