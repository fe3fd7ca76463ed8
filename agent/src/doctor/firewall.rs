//! Looks for a chain that drops the mesh's packets. It reads rules, and does not run them.

use std::{io::ErrorKind, process::Command};

use serde_json::Value;

use super::{Outcome, Verdict};
use crate::linux::TUN_NAME;

/// A chain on the forward hook that drops whatever no rule accepts.
#[derive(Debug, PartialEq)]
pub(crate) struct DroppingChain {
    name: String,
    /// The interface names and patterns in its table's rules.
    mentions: Vec<String>,
    /// The command that adds a rule, for the interfaces `$i` and `$o`.
    accept_command: String,
}

pub(super) fn check(interfaces: &[String]) -> Vec<Outcome> {
    let mut readings = vec![run("nft", &["--json", "list", "ruleset"]).map(|it| nftables(&it))];
    for (tables, program) in [("ip", "iptables-legacy"), ("ip6", "ip6tables-legacy")] {
        let loaded = std::fs::read_to_string(format!("/proc/net/{tables}_tables_names"));
        // Asking for a table that is not loaded would load it.
        if loaded.is_ok_and(|names| names.contains("filter")) {
            readings.push(run(program, &["-S"]).map(|it| iptables(program, &it)));
        }
    }
    let ours: Vec<_> = interfaces.iter().map(String::as_str).chain([TUN_NAME]).collect();
    let mut outcomes = Vec::new();
    for reading in readings {
        match reading {
            Ok(chains) => outcomes.extend(chains.iter().map(|it| it.assess(&ours))),
            Err(why) => outcomes.push((Verdict::Warning, format!("not checked: {why}"))),
        }
    }
    if outcomes.is_empty() {
        outcomes.push((Verdict::Ok, "no chain drops forwarded packets by default".into()));
    }
    outcomes
}

fn run(program: &str, arguments: &[&str]) -> Result<String, String> {
    // Debian keeps them off an ordinary user's path.
    let path = format!("{}:/usr/sbin:/sbin", std::env::var("PATH").unwrap_or_default());
    match Command::new(program).args(arguments).env("PATH", path).output() {
        Ok(output) if output.status.success() => Ok(String::from_utf8_lossy(&output.stdout).into()),
        Ok(_) => Err(format!("{program} cannot list the rules; run this as root")),
        Err(error) if error.kind() == ErrorKind::NotFound => {
            Err(format!("there is no {program} to list the rules; install it if you have any"))
        }
        Err(error) => Err(format!("cannot run {program}: {error}")),
    }
}

impl DroppingChain {
    pub(crate) fn assess(&self, ours: &[&str]) -> Outcome {
        let Self { name, mentions, accept_command } = self;
        let is_named = |interface: &&str| {
            mentions.iter().any(|it| match it.strip_suffix(['*', '+']) {
                Some(start) => interface.starts_with(start),
                None => it == interface,
            })
        };
        let missing: Vec<_> = ours.iter().copied().filter(|it| !is_named(it)).collect();
        let (all, missing) = (ours.join(" "), missing.join(" or "));
        if missing.is_empty() {
            return (Verdict::Ok, format!("{name} drops by default, and has rules for {all}"));
        }
        let cure =
            format!("run `for i in {all}; do for o in {all}; do {accept_command}; done; done`");
        let cause = format!("{name} drops forwarded packets, and no rule names {missing}");
        (Verdict::Failure, format!("{cause}; {cure}, and save the rules"))
    }
}

pub(crate) fn nftables(json: &str) -> Vec<DroppingChain> {
    let ruleset: Value = serde_json::from_str(json).unwrap_or_default();
    let objects = ruleset["nftables"].as_array().map_or(&[][..], Vec::as_slice);
    let all = |kind: &'static str| objects.iter().filter_map(move |it| it.get(kind));
    let dropping_chain = |chain: &Value| {
        let is_beside = |it: &&Value| ["family", "table"].iter().all(|&key| it[key] == chain[key]);
        let mut own = all("rule").filter(is_beside).filter(|rule| rule["chain"] == chain["name"]);
        let last = own.next_back().and_then(|rule| rule["expr"].as_array());
        let always = |verdicts: &[&str]| {
            let has = |steps: &Vec<Value>, key: &str| steps.iter().any(|it| it.get(key).is_some());
            last.is_some_and(|it| !has(it, "match") && verdicts.iter().any(|key| has(it, key)))
        };
        let drops =
            always(&["drop", "reject"]) || (chain["policy"] == "drop" && !always(&["accept"]));
        let [family, table, name] = ["family", "table", "name"].map(|key| chain[key].as_str());
        let name = format!("{} {} {}", family.filter(|&it| it != "bridge")?, table?, name?);
        let mut mentions = Vec::new();
        all("rule").filter(is_beside).for_each(|rule| texts(&rule["expr"], &mut mentions));
        all("set").filter(is_beside).for_each(|set| texts(&set["elem"], &mut mentions));
        (chain["hook"] == "forward" && drops).then(|| DroppingChain {
            accept_command: format!("nft insert rule {name} iifname $i oifname $o accept"),
            name: format!("the chain {name}"),
            mentions,
        })
    };
    all("chain").filter_map(dropping_chain).collect()
}

fn texts(value: &Value, found: &mut Vec<String>) {
    match value {
        Value::String(text) => found.push(text.clone()),
        Value::Array(items) => items.iter().for_each(|it| texts(it, found)),
        Value::Object(fields) => fields.values().for_each(|it| texts(it, found)),
        _ => {}
    }
}

pub(crate) fn iptables(program: &str, rules: &str) -> Vec<DroppingChain> {
    let last = rules.lines().rfind(|line| line.starts_with("-A FORWARD ")).unwrap_or_default();
    let always = |verdict| last.starts_with(&format!("-A FORWARD -j {verdict}"));
    let by_policy = rules.contains("-P FORWARD DROP") && !always("ACCEPT");
    let dropping_chain = || DroppingChain {
        name: format!("the chain FORWARD of {program}"),
        mentions: rules.split_whitespace().map(Into::into).collect(),
        accept_command: format!("{program} -I FORWARD -i $i -o $o -j ACCEPT"),
    };
    (by_policy || always("DROP") || always("REJECT")).then(dropping_chain).into_iter().collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn legacy_rules_bar_the_mesh_until_they_name_each_of_its_devices() {
        let cases: [(&str, &[Verdict]); 5] = [
            ("-P FORWARD ACCEPT\n-A FORWARD -i eth0 -j DROP", &[]),
            ("-P FORWARD DROP\n-A FORWARD -j ACCEPT", &[]),
            ("-P FORWARD ACCEPT\n-A FORWARD -j REJECT --reject-with x", &[Verdict::Failure]),
            ("-P FORWARD DROP\n-A FORWARD -i mesh0 -o mesh0 -j ACCEPT", &[Verdict::Failure]),
            ("-P FORWARD DROP\n-A FORWARD -i mesh0 -o odvr+ -j ACCEPT", &[Verdict::Ok]),
        ];
        for (rules, expected) in cases {
            let chains = iptables("iptables", rules);
            let verdicts = chains.iter().map(|it| it.assess(&["mesh0", "odvr0"]).0);
            assert_eq!(verdicts.collect::<Vec<_>>(), expected, "{rules}");
        }
    }
}
