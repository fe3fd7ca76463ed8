//! Reads what `iptables-save` prints.

use std::{net::IpAddr, ops::RangeInclusive};

use ipnet::IpNet;

use super::rules::{Base, Chain, Fate, Hook, Rule, Table, Target, Test};
use crate::ip::Family;

/// `program` is the one that edits these rules, such as `ip6tables-nft`.
pub(crate) fn read(program: &str, listing: &str) -> Vec<Chain> {
    let family = Some(if program.starts_with("ip6") { Family::V6 } else { Family::V4 });
    let mut table = Table { program: program.into(), family, name: String::new() };
    let mut chains = Vec::<Chain>::new();
    for line in listing.lines() {
        // A quoted text is a comment or a log's prefix, and may look like anything.
        let unquoted = line.replace("\\\"", "");
        let words: Vec<_> =
            unquoted.split('"').step_by(2).flat_map(str::split_whitespace).collect();
        match words[..] {
            [name] if name.starts_with('*') => table.name = name[1..].into(),
            [name, policy, ..] if name.starts_with(':') => {
                let base = Hook::named(&name[1..]).filter(|_| policy != "-").map(|hook| Base {
                    hook,
                    priority: priority(&table.name),
                    is_nat: table.name == "nat",
                    drops: policy == "DROP",
                });
                chains.push(Chain {
                    table: table.clone(),
                    name: name[1..].into(),
                    base,
                    rules: Vec::new(),
                });
            }
            ["-A", name, ref options @ ..] => {
                let chain = chains.iter_mut().rfind(|it| it.name == name && it.table == table);
                chain.into_iter().for_each(|chain| chain.rules.extend(rule(options)));
            }
            _ => {}
        }
    }
    chains
}

fn priority(table: &str) -> i64 {
    match table {
        "raw" => -300,
        "mangle" => -150,
        _ => 0,
    }
}

fn rule(words: &[&str]) -> Option<Rule> {
    let has = |word| words.contains(&word);
    let mut tests = Vec::new();
    for (at, &option) in words.iter().enumerate().filter(|(_, it)| it.starts_with('-')) {
        let value = words.get(at + 1).copied().unwrap_or_default();
        let list = || value.split(',').map(String::from).collect();
        let ports = || value.split(',').map(ports).collect::<Option<_>>();
        let test = match (option, value) {
            ("-j", _) => return Some(Rule { tests, target: target(value, has("--notrack")) }),
            ("-g", _) => return Some(Rule { tests, target: Target::Goto(value.into()) }),
            ("-i", _) => Some(Test::Input(list())),
            ("-o", _) => Some(Test::Output(list())),
            ("-s", _) => addresses(value).map(Test::Source),
            ("-d", _) => addresses(value).map(Test::Destination),
            ("-p", _) => Some(Test::Protocol(list())),
            ("--sport" | "--sports", _) => ports().map(Test::SourcePort),
            ("--dport" | "--dports", _) => ports().map(Test::DestinationPort),
            ("--ctstate" | "--state", _) => Some(Test::State(list())),
            ("--dst-type", _) => Some(Test::AddressType(list())),
            ("-m", "rpfilter") => {
                let passes = if has("--loose") { Test::Always(true) } else { Test::ReversePath };
                Some(passes.negated_if(has("--invert")))
            }
            ("--rt-type" | "-f", _) => Some(Test::Always(false)),
            ("-m" | "--comment" | "--limit" | "--limit-burst", _) => continue,
            ("--loose" | "--invert" | "--validmark" | "--accept-local", _) => continue,
            _ => None,
        };
        tests.push(test.unwrap_or(Test::Unknown).negated_if(at > 0 && words[at - 1] == "!"));
    }
    None
}

/// Any other target is taken for a chain. If there is none of that name, the packet goes on.
fn target(name: &str, has_notrack: bool) -> Target {
    Target::End(match name {
        "ACCEPT" => Fate::Accept,
        "DROP" | "REJECT" => Fate::Drop,
        "RETURN" => Fate::Return,
        "MASQUERADE" | "SNAT" => Fate::Translate,
        "FLOWOFFLOAD" => Fate::Cache,
        "NOTRACK" => Fate::Untrack,
        "CT" if has_notrack => Fate::Untrack,
        _ => return Target::Jump(name.into()),
    })
}

fn addresses(text: &str) -> Option<Vec<RangeInclusive<IpAddr>>> {
    let net: IpNet = text.parse().ok()?;
    Some(vec![net.network()..=net.broadcast()])
}

fn ports(text: &str) -> Option<RangeInclusive<u16>> {
    let (first, last) = text.split_once(':').unwrap_or((text, text));
    Some(first.parse().ok()?..=last.parse().ok()?)
}
