//! Policy rules, which choose a routing table.

use std::{io, net::IpAddr};

use ipnet::IpNet;
use libc::{RTM_DELRULE, RTM_GETRULE, RTM_NEWRULE};
use rtnetlink::{
    packet_core::Parseable,
    packet_route::rule::{RuleAction, RuleAttribute, RuleMessage},
};

use super::{
    connection::{ADD, Message},
    netlink::{Netlink, ROUTE_PROTOCOL, address_family},
};
use crate::ip::Family;

/// Just after the rule for the host's own addresses.
const FIRST_PRIORITY: u32 = 1;
const OURS: RuleAttribute = RuleAttribute::Protocol(ROUTE_PROTOCOL);

/// A rule that has some packets looked up in a table.
pub(crate) struct PolicyRule {
    pub(crate) family: Family,
    pub(crate) priority: u32,
    pub(crate) selector: Selector,
    pub(crate) table: u32,
}

pub(crate) enum Selector {
    All,
    /// All packets, but the table's default route is passed over.
    AllButDefault,
    Input(String),
    Source(IpAddr),
    Destination(IpNet),
}

impl PolicyRule {
    fn message(&self) -> RuleMessage {
        let mut rule = RuleMessage::default();
        (rule.header.family, rule.header.action) =
            (address_family(self.family), RuleAction::ToTable);
        let priority = RuleAttribute::Priority(self.priority.max(FIRST_PRIORITY));
        rule.attributes = vec![OURS, priority, RuleAttribute::Table(self.table)];
        rule.attributes.extend(match &self.selector {
            Selector::All => None,
            Selector::AllButDefault => Some(RuleAttribute::SuppressPrefixLen(0)),
            Selector::Input(name) => Some(RuleAttribute::Iifname(name.clone())),
            Selector::Destination(net) => {
                rule.header.dst_len = net.prefix_len();
                Some(RuleAttribute::Destination(net.network()))
            }
            &Selector::Source(address) => {
                rule.header.src_len = if address.is_ipv4() { 32 } else { 128 };
                Some(RuleAttribute::Source(address))
            }
        });
        rule
    }
}

impl Netlink {
    /// Makes these our only rules.
    pub(crate) async fn set_rules(&self, wanted: &[PolicyRule]) -> io::Result<()> {
        let mut missing = Vec::from_iter(wanted.iter().map(PolicyRule::message));
        for family in Family::BOTH {
            for rule in self.rules(family).await {
                let is_it = |it: &RuleMessage| {
                    it.header.family == rule.header.family
                        && it.attributes.iter().all(|each| rule.attributes.contains(each))
                };
                if let Some(at) = missing.iter().position(is_it) {
                    missing.swap_remove(at);
                } else if rule.attributes.contains(&OURS) {
                    let _ = self.connection.change(0, Message::new(RTM_DELRULE, &rule)).await;
                }
            }
        }
        for rule in missing {
            self.connection.change(ADD, Message::new(RTM_NEWRULE, &rule)).await?;
        }
        Ok(())
    }

    /// The priority of the first rule that leads to our table, if any does.
    pub(crate) async fn priority_of_table(&self, family: Family) -> Option<u32> {
        let mut rules = self.rules(family).await.into_iter();
        let first =
            rules.find(|rule| rule.attributes.contains(&RuleAttribute::Table(self.table)))?;
        let priority = |it| if let RuleAttribute::Priority(it) = it { Some(it) } else { None };
        Some(first.attributes.into_iter().find_map(priority).unwrap_or_default())
    }

    /// Lists the rules. A kernel that was built without them has none.
    async fn rules(&self, family: Family) -> Vec<RuleMessage> {
        let mut question = RuleMessage::default();
        question.header.family = address_family(family);
        let read = |body: &[u8]| RuleMessage::parse(body).ok();
        self.connection.dump(Message::new(RTM_GETRULE, &question), read).await.unwrap_or_default()
    }
}
