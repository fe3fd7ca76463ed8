//! Says what an obstacle does, which commands remove it now, and how to make that last.

use std::collections::BTreeSet;

use odvr_proto::names::printable;

use super::{
    Obstacle,
    paths::{Path, State},
    rules::{Fate, Hook, Target},
};
use crate::{gateway::TUNNEL_PORT, ip::Family};

/// A rule that lets one path through.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Opening<'a> {
    input: Option<&'a str>,
    output: Option<&'a str>,
    is_for_answers: bool,
    is_tunnel: bool,
}

impl Obstacle<'_> {
    pub(crate) fn cause(&self) -> String {
        let (table, mut purposes) = (&self.chain.table, Vec::new());
        for path in &self.paths {
            purposes.extend(Some(path.purpose).filter(|it| !purposes.contains(it)));
        }
        let verb = match (self.fate, self.is_certain) {
            (Fate::Translate, true) => "rewrites the source of",
            (Fate::Translate, false) => "may rewrite the source of",
            (Fate::Cache, true) => "keeps a next hop in a flowtable, past any repair, for",
            (Fate::Cache, false) => "may keep a next hop in a flowtable, past any repair, for",
            _ if self.paths.iter().all(|it| it.state == State::Invalid) => {
                "drops packets of connections that it sees only one way, and so some of"
            }
            (_, true) => "drops",
            (_, false) => "may drop",
        };
        let chain = format!("{} of table {} ({})", self.chain.name, table.name, table.program);
        printable(&format!("the firewall's chain {chain} {verb} {}", purposes.join(", and ")))
    }

    /// One line for a shell.
    pub(crate) fn commands(&self) -> String {
        let (table, chain) = (&self.chain.table, &self.chain.name);
        let command = |it: &Opening<'_>| match table.program.as_str() {
            "nft" => {
                let family = match table.family {
                    Some(Family::V4) => "ip",
                    Some(Family::V6) => "ip6",
                    None => "inet",
                };
                let tests = it.spell(
                    |device| format!("iifname \"{device}\""),
                    |device| format!("oifname \"{device}\""),
                    ["ct state established,related", "udp dport"],
                );
                format!("nft 'insert rule {family} {} {chain} {tests} accept'", table.name)
            }
            program => {
                let tests = it.spell(
                    |device| format!("-i {device}"),
                    |device| format!("-o {device}"),
                    ["-m conntrack --ctstate ESTABLISHED,RELATED", "-p udp --dport"],
                );
                format!("{program} -t {} -I {chain} {tests} -j ACCEPT", table.name)
            }
        };
        printable(&Vec::from_iter(self.openings().iter().map(command)).join("; "))
    }

    /// What to change so that a reload or a reboot does not bring the obstacle back.
    pub(crate) fn lasting_cure(&self) -> String {
        let jumps_to = |start: &str| {
            let mut targets = self.chain.rules.iter().map(|it| &it.target);
            targets.any(|it| matches!(it, Target::Jump(name) if name.starts_with(start)))
        };
        let devices = BTreeSet::from_iter(self.paths.iter().flat_map(Path::devices));
        let devices = printable(&Vec::from_iter(devices).join(", "));
        let is_one_way = self.paths.iter().all(|it| it.state == State::Invalid);
        let is_on = |hook| self.chain.base.as_ref().is_some_and(|it| it.hook == hook);
        match (self.chain.table.name.as_str(), self.fate) {
            ("fw4", Fate::Cache) => "turn flow_offloading off in /etc/config/firewall".into(),
            ("fw4", Fate::Translate) => {
                "turn masq off for the mesh's zone in /etc/config/firewall".into()
            }
            ("fw4", _) if is_one_way => "turn drop_invalid off in /etc/config/firewall".into(),
            ("fw4", _) => format!("give {devices} zones and forwardings in /etc/config/firewall"),
            ("firewalld", Fate::Drop) if is_on(Hook::Prerouting) => {
                "set IPv6_rpfilter=no in /etc/firewalld/firewalld.conf".into()
            }
            ("firewalld", Fate::Drop) if is_one_way => {
                "give firewalld a direct rule that keeps relayed packets out of connection tracking"
                    .into()
            }
            ("firewalld", Fate::Drop) => {
                format!(
                    "give {devices} zones that accept them, as `firewall-cmd --permanent --zone=trusted --add-interface=NAME` does"
                )
            }
            (_, Fate::Drop) if jumps_to("ufw") && !is_one_way => {
                let commands = Vec::from_iter(self.openings().iter().map(Opening::for_ufw));
                printable(&format!("run `{}`", commands.join("; ")))
            }
            (_, Fate::Drop) if jumps_to("DOCKER") => {
                "set \"ip-forward-no-drop\": true in /etc/docker/daemon.json, or save the rules"
                    .into()
            }
            _ => format!(
                "add rules that accept packets by {devices} to the file that sets your firewall up at boot"
            ),
        }
    }

    fn openings(&self) -> BTreeSet<Opening<'_>> {
        let hook = self.chain.base.as_ref().map_or(Hook::Forward, |it| it.hook);
        let mut all = BTreeSet::from_iter(self.paths.iter().map(|path| Opening {
            input: path.input.as_deref().filter(|_| hook.knows_input()),
            output: path.output.as_deref().filter(|_| hook.knows_output()),
            // Connection tracking may not have run yet. A flow is cached once it is answered.
            is_for_answers: self.fate == Fate::Cache
                || (path.is_for_answers && hook != Hook::Prerouting),
            is_tunnel: path.is_tunnel && hook == Hook::Input,
        }));
        let whole = all.iter().filter(|it| !it.is_for_answers && !it.is_tunnel);
        let whole = Vec::from_iter(whole.map(|it| (it.input, it.output)));
        all.retain(|it| !it.is_for_answers || !whole.contains(&(it.input, it.output)));
        all
    }
}

impl Opening<'_> {
    fn spell(
        &self,
        input: impl Fn(&str) -> String,
        output: impl Fn(&str) -> String,
        [answers, udp_port]: [&str; 2],
    ) -> String {
        let parts = [
            self.input.map(input),
            self.output.map(output),
            self.is_for_answers.then(|| answers.into()),
            self.is_tunnel.then(|| format!("{udp_port} {TUNNEL_PORT}")),
        ];
        Vec::from_iter(parts.into_iter().flatten().filter(|it| !it.is_empty())).join(" ")
    }

    fn for_ufw(&self) -> String {
        let route = if self.input.is_some() && self.output.is_some() { "route " } else { "" };
        let (input, output) = (|it: &str| format!("in on {it}"), |it: &str| format!("out on {it}"));
        format!("ufw {route}allow {}", self.spell(input, output, ["", "proto udp to any port"]))
    }
}
