//! Policy rules. We add one only to stop IPv6, which has no switch for a single interface.

use std::io;

use futures_util::TryStreamExt;
use rtnetlink::{
    IpVersion,
    packet_route::rule::{RuleAction, RuleAttribute, RuleMessage},
};

use super::netlink::{Netlink, ROUTE_PROTOCOL, to_io};
use crate::ip::Family;

/// Our rule comes just after the one for the host's own addresses.
const PRIORITY: u32 = 1;

impl Netlink {
    /// Forwards no IPv6 that comes in by these interfaces.
    pub(crate) async fn block_ipv6(&self, interfaces: &[String]) -> io::Result<()> {
        for interface in interfaces {
            let rule = self.handle.rule().add().v6().priority(PRIORITY);
            let mut rule = rule.input_interface(interface).action(RuleAction::Blackhole);
            rule.message_mut().attributes.push(RuleAttribute::Protocol(ROUTE_PROTOCOL));
            rule.execute().await.map_err(to_io)?;
        }
        Ok(())
    }

    pub(crate) async fn unblock_ipv6(&self) {
        let ours = [RuleAttribute::Protocol(ROUTE_PROTOCOL), RuleAttribute::Priority(PRIORITY)];
        for rule in self.rules(Family::V6).await {
            if ours.iter().all(|mark| rule.attributes.contains(mark)) {
                let _ = self.handle.rule().del(rule).execute().await;
            }
        }
    }

    /// Whether any rule leads to our table.
    pub(crate) async fn consults_table(&self, family: Family) -> bool {
        let rules = self.rules(family).await;
        rules.iter().any(|rule| rule.attributes.contains(&RuleAttribute::Table(self.table)))
    }

    /// Lists the rules. A kernel that was built without them has none.
    async fn rules(&self, family: Family) -> Vec<RuleMessage> {
        let version = if family == Family::V4 { IpVersion::V4 } else { IpVersion::V6 };
        self.handle.rule().get(version).execute().try_collect().await.unwrap_or_default()
    }
}
