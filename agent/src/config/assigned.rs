//! What a controller has given the node, for the options that it was started without.

use ipnet::IpNet;
use odvr_routing::Destination;
use serde::{Deserialize, Serialize};

use super::{AgentArgs, values};

/// The values are written as their options are.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Assigned {
    pub(crate) name: Option<String>,
    pub(crate) addresses: Vec<String>,
    pub(crate) lan_ranges: Vec<String>,
    pub(crate) lans: Vec<String>,
}

impl Assigned {
    /// Fills the gaps in the options. Returns the LANs that are for the interface of `--lan`.
    pub(super) fn fill(&self, args: &mut AgentArgs) -> Result<Vec<Destination>, String> {
        fn read<T>(all: &[String], parse: fn(&str) -> Result<T, String>) -> Result<Vec<T>, String> {
            let read = |text: &String| {
                parse(text).map_err(|why| format!("the controller gave {text:.64?}: {why}"))
            };
            all.iter().map(read).collect()
        }
        args.name = args.name.take().or(self.name.clone());
        if args.address.is_empty() {
            args.address = read(&self.addresses, values::address)?;
        }
        let has_family = |it: Destination| {
            args.address.iter().any(|own| own.addr().is_ipv4() == it.address().is_ipv4())
        };
        let (mut ranges, mut lans) =
            (read(&self.lan_ranges, values::lan_range)?, read(&self.lans, values::prefix)?);
        ranges.retain(|it| has_family(it.prefix()));
        lans.retain(|&it| has_family(it) && args.lan.is_some());
        args.lan_range.extend(ranges);
        args.announce.extend(&lans);
        Ok(lans)
    }

    /// Whether a destination is one of these addresses or LANs.
    pub(crate) fn has(&self, destination: Destination) -> bool {
        let address =
            |it: &String| it.parse::<IpNet>().is_ok_and(|it| it.addr() == destination.address());
        self.addresses.iter().chain(&self.lans).any(address)
    }
}
