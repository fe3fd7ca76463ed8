//! Reads what `nft --json list ruleset` prints.

use std::{net::IpAddr, ops::RangeInclusive};

use ipnet::IpNet;
use serde_json::Value;

use super::rules::{Base, Chain, Fate, Hook, Rule, Table, Target, Test};
use crate::{ip::Family, linux::nftables::TABLE};

pub(crate) fn read(json: &str) -> Vec<Chain> {
    let ruleset: Value = serde_json::from_str(json).unwrap_or_default();
    let objects = ruleset["nftables"].as_array().map_or(&[][..], Vec::as_slice);
    let all = |kind: &'static str| objects.iter().filter_map(move |it| it.get(kind));
    let read_chain = |chain: &Value| {
        let is_beside = |it: &&Value| ["family", "table"].iter().all(|&key| it[key] == chain[key]);
        let sets = Sets(all("set").chain(all("map")).filter(is_beside).collect());
        let own = all("rule").filter(is_beside).filter(|rule| rule["chain"] == chain["name"]);
        let family = match chain["family"].as_str()? {
            "ip" => Some(Family::V4),
            "ip6" => Some(Family::V6),
            "inet" => None,
            _ => return None,
        };
        Some(Chain {
            table: Table { program: "nft".into(), family, name: chain["table"].as_str()?.into() },
            name: chain["name"].as_str()?.into(),
            base: chain["hook"].as_str().and_then(Hook::named).map(|hook| Base {
                hook,
                priority: chain["prio"].as_i64().unwrap_or_default(),
                is_nat: chain["type"] == "nat",
                drops: chain["policy"] == "drop",
            }),
            rules: own.flat_map(|rule| sets.rules(rule)).collect(),
        })
    };
    // The agent's own table drops nothing while the agent runs.
    all("chain")
        .filter(|it| it["family"] != "inet" || it["table"] != TABLE)
        .filter_map(read_chain)
        .collect()
}

/// The named sets and maps of one table, by which its rules are read.
struct Sets<'a>(Vec<&'a Value>);

impl<'a> Sets<'a> {
    /// A rule with a verdict map becomes one for each entry, and one with no verdict becomes none.
    fn rules(&self, rule: &'a Value) -> Vec<Rule> {
        let (mut tests, mut rules) = (Vec::new(), Vec::new());
        let steps = rule["expr"].as_array().into_iter().flatten();
        for (kind, body) in steps.filter_map(|it| it.as_object()?.iter().next()) {
            match kind.as_str() {
                "match" => {
                    let values = self.members(&body["right"]);
                    let is_negated = body["op"] == "!=";
                    let is_plain = is_negated || body["op"] == "==" || body["op"] == "in";
                    tests.extend(implied(&body["left"]));
                    let test = values.filter(|_| is_plain).and_then(|it| test(&body["left"], &it));
                    tests.push(test.unwrap_or(Test::Unknown).negated_if(is_negated));
                }
                "limit" => tests.push(Test::Always(body["inv"] != true)),
                "xt" if body["type"] != "target" => tests.push(Test::Unknown),
                "vmap" => {
                    let entries = self.members(&body["data"]);
                    for entry in entries.iter().flatten() {
                        let key = test(&body["key"], &[&entry[0]]).unwrap_or(Test::Unknown);
                        let verdict = entry[1].as_object().and_then(|it| it.iter().next());
                        let tests = [&tests[..], &implied(&body["key"]), &[key]].concat();
                        let target = verdict.and_then(|(kind, body)| target(kind, body));
                        rules.extend(target.map(|target| Rule { tests, target }));
                    }
                    // A map that was not listed may hold either verdict.
                    for fate in [Fate::Accept, Fate::Drop].into_iter().filter(|_| entries.is_none())
                    {
                        let tests = [&tests[..], &[Test::Unknown]].concat();
                        rules.push(Rule { tests, target: Target::End(fate) });
                    }
                }
                _ => rules
                    .extend(target(kind, body).map(|it| Rule { tests: tests.clone(), target: it })),
            }
        }
        rules
    }

    /// The values that something stands for. It is `None` for a set whose members are not listed.
    fn members(&self, value: &'a Value) -> Option<Vec<&'a Value>> {
        let list = match value.as_str().and_then(|it| it.strip_prefix('@')) {
            Some(name) => self.0.iter().find(|set| set["name"] == name)?.get("elem")?,
            None => value.get("set").unwrap_or(value),
        };
        let all = list.as_array().map_or(std::slice::from_ref(list), Vec::as_slice);
        Some(all.iter().map(|it| it.pointer("/elem/val").unwrap_or(it)).collect())
    }
}

fn target(kind: &str, body: &Value) -> Option<Target> {
    let name = if kind == "xt" { body["name"].as_str()? } else { kind };
    Some(Target::End(match name.to_lowercase().as_str() {
        "jump" => return Some(Target::Jump(body["target"].as_str()?.into())),
        "goto" => return Some(Target::Goto(body["target"].as_str()?.into())),
        "accept" => Fate::Accept,
        "drop" | "reject" => Fate::Drop,
        "return" => Fate::Return,
        "masquerade" | "snat" => Fate::Translate,
        "flow" | "flowoffload" => Fate::Cache,
        "notrack" => Fate::Untrack,
        _ => return None,
    }))
}

/// A test of a header's field holds only for packets that have that header, even if it is negated.
fn implied(left: &Value) -> Vec<Test> {
    match left.pointer("/payload/protocol").and_then(Value::as_str) {
        None | Some("th" | "ether") => Vec::new(),
        Some("ip") => vec![Test::Family(Family::V4)],
        Some("ip6") => vec![Test::Family(Family::V6)],
        Some(transport) => vec![Test::Protocol(vec![transport.into()])],
    }
}

fn test(left: &Value, values: &[&Value]) -> Option<Test> {
    let words =
        || values.iter().map(|it| Some(it.as_str()?.into())).collect::<Option<Vec<String>>>();
    let addresses = || values.iter().map(|it| addresses(it)).collect::<Option<_>>();
    let ports = || values.iter().map(|it| ports(it)).collect::<Option<_>>();
    let (kind, body) = left.as_object()?.iter().next()?;
    let field = ["key", "field", "result"].into_iter().find_map(|it| body[it].as_str())?;
    let has_flag =
        |flag: &str| body["flags"].as_array().is_some_and(|all| all.contains(&flag.into()));
    Some(match (kind.as_str(), field) {
        ("meta", "iifname" | "iif") => Test::Input(words()?),
        ("meta", "oifname" | "oif") => Test::Output(words()?),
        ("meta", "nfproto") if values.len() == 1 => {
            Test::Family(if values[0] == "ipv4" { Family::V4 } else { Family::V6 })
        }
        ("meta", "l4proto") | ("payload", "protocol" | "nexthdr") => Test::Protocol(words()?),
        ("payload", "saddr") => Test::Source(addresses()?),
        ("payload", "daddr") => Test::Destination(addresses()?),
        ("payload", "sport") => Test::SourcePort(ports()?),
        ("payload", "dport") => Test::DestinationPort(ports()?),
        ("ct", "state") => Test::State(words()?),
        ("ct", "status") if words()? == ["dnat"] => Test::Always(false),
        ("fib", "type") if has_flag("daddr") => Test::AddressType(words()?),
        ("fib", "oif" | "check") if has_flag("saddr") => {
            let is_missing = values.iter().any(|it| **it == false || **it == 0 || **it == "0");
            let is_found = if has_flag("iif") { Test::ReversePath } else { Test::Always(true) };
            is_found.negated_if(is_missing)
        }
        _ => return None,
    })
}

fn addresses(value: &Value) -> Option<RangeInclusive<IpAddr>> {
    let address = |it: &Value| it.as_str()?.parse::<IpAddr>().ok();
    if let Some(prefix) = value.get("prefix") {
        let net =
            IpNet::new(address(&prefix["addr"])?, prefix["len"].as_u64()?.try_into().ok()?).ok()?;
        return Some(net.network()..=net.broadcast());
    }
    range(value, address)
}

fn ports(value: &Value) -> Option<RangeInclusive<u16>> {
    range(value, |it| it.as_u64()?.try_into().ok())
}

fn range<T>(value: &Value, read: impl Fn(&Value) -> Option<T>) -> Option<RangeInclusive<T>> {
    let [first, last] = value.get("range").map_or([value; 2], |ends| [&ends[0], &ends[1]]);
    Some(read(first)?..=read(last)?)
}
