use serde_json::{Value, json};

use super::*;

/// A gateway with a LAN, in both families.
fn gateway() -> Site {
    let address = |text: &str| text.parse().unwrap();
    Site {
        duties: Duties {
            interfaces: vec!["mesh0".into()],
            addresses: vec![address("10.77.0.4"), address("fd77::4")],
            offloads: true,
            is_gateway: true,
            ..Duties::default()
        },
        lans: vec![("lan0".into(), address("10.78.4.9"))],
        uplinks: crate::ip::Family::BOTH.map(|it| ("wan0".into(), it)).into(),
    }
}

/// The fate and the certainty of each obstacle in one table of iptables.
fn in_iptables(table: &str, lines: &str) -> Vec<(Fate, bool)> {
    let chains = iptables::read("iptables", &format!("*{table}\n{}", lines.replace("; ", "\n")));
    obstacles(&chains, &gateway()).iter().map(|it| (it.fate, it.is_certain)).collect()
}

/// One base chain of nftables, which accepts by default.
fn chain(table: &str, hook: &str, rules: &[Value]) -> Vec<Chain> {
    let chain = json!({"chain": {"family": "inet", "table": table, "name": "c", "hook": hook}});
    let rule = |it| json!({"rule": {"family": "inet", "table": table, "chain": "c", "expr": it}});
    let all = Vec::from_iter([chain].into_iter().chain(rules.iter().map(rule)));
    nftables::read(&json!({ "nftables": all }).to_string())
}

#[test]
fn a_chain_is_judged_by_what_it_does_and_not_by_the_names_in_it() {
    let (drops, may_drop) = (&[(Fate::Drop, true)][..], &[(Fate::Drop, false)][..]);
    for (lines, expected) in [
        (":FORWARD ACCEPT; -A FORWARD -i eth0 -j DROP", &[][..]),
        (":FORWARD DROP; -A FORWARD -j ACCEPT", &[]),
        (":FORWARD ACCEPT; -A FORWARD -j REJECT --reject-with x", drops),
        (":FORWARD ACCEPT; -A FORWARD -i mesh0 -o odvr+ -j DROP", drops),
        (":FORWARD ACCEPT; -A FORWARD ! -s 10.0.0.0/8 -i lan0 -j DROP", &[]),
        (":FORWARD ACCEPT; -A FORWARD -m conntrack --ctstate INVALID -j DROP", drops),
        (":FORWARD ACCEPT; -A FORWARD -m mark --mark 0x1 -j DROP", may_drop),
        (":FORWARD DROP; :a -; -A FORWARD -j a; -A a -j LOG; -A a -j ACCEPT", &[]),
        (":FORWARD DROP; :a -; -A FORWARD -g a; -A FORWARD -j ACCEPT", drops),
        (":FORWARD DROP; -A FORWARD -m comment --comment \"-j ACCEPT\" -j LOG", drops),
        (":INPUT ACCEPT; -A INPUT -p tcp -m multiport --dports 22,80:90 -j DROP", &[]),
        (":INPUT ACCEPT; -A INPUT -p udp -j DROP", drops),
        (":FORWARD DROP; -A FORWARD -p tcp -j ACCEPT", drops),
        (":INPUT DROP; -A INPUT -i mesh0 -j ACCEPT", drops),
        (":OUTPUT DROP", drops),
    ] {
        assert_eq!(in_iptables("filter", lines), expected, "{lines}");
    }
}

#[test]
fn only_nat_of_the_meshs_own_packets_into_the_mesh_is_an_obstacle() {
    let nat = |rule| {
        in_iptables("nat", &format!(":POSTROUTING ACCEPT; -A POSTROUTING {rule} -j MASQUERADE"))
    };
    assert_eq!(nat("-o wan0"), []);
    assert_eq!(nat("-s 172.17.0.0/16 ! -o docker0"), []);
    assert_eq!(nat("! -o docker0"), [(Fate::Translate, true)]);
    let chains = iptables::read(
        "iptables",
        "*nat\n:POSTROUTING ACCEPT\n-A POSTROUTING -o wan0 -j MASQUERADE",
    );
    assert_eq!(untranslated(&chains, &gateway()), ["ipv6 by wan0"]);
}

#[test]
fn a_flowtable_is_an_obstacle_until_the_meshs_flows_pass_it_by() {
    let is =
        |key, value| json!({"match": {"op": "==", "left": {"meta": {"key": key}}, "right": value}});
    let cache = json!([is("l4proto", json!({"set": ["tcp", "udp"]})), {"flow": {"op": "add", "flowtable": "@ft"}}]);
    let chains = chain("fw4", "forward", std::slice::from_ref(&cache));
    let [found] = &obstacles(&chains, &gateway())[..] else { panic!() };
    assert!(found.is_certain && found.cause().contains("flowtable"));
    assert!(found.lasting_cure().contains("flow_offloading"));
    assert!(found.commands().contains(r#"iifname "lan0" oifname "mesh0""#), "{}", found.commands());

    // It hides no later rule from a flow's first packet.
    let chains = chain("fw4", "forward", &[cache.clone(), json!([{"drop": null}])]);
    let fates = Vec::from_iter(obstacles(&chains, &gateway()).iter().map(|it| it.fate));
    assert!(fates.contains(&Fate::Cache) && fates.contains(&Fate::Drop), "{fates:?}");

    let pass = |key| json!([is(key, json!("mesh0")), {"accept": null}]);
    let chains = chain("fw4", "forward", &[pass("iifname"), pass("oifname"), cache]);
    assert!(obstacles(&chains, &gateway()).is_empty());
}

#[test]
fn a_strict_reverse_path_filter_is_an_obstacle_and_a_loose_one_is_not() {
    let count = |flags: Value| {
        let left = json!({"fib": {"result": "oif", "flags": flags}});
        let rule = json!([{"match": {"op": "==", "left": left, "right": false}}, {"drop": null}]);
        obstacles(&chain("firewalld", "prerouting", &[rule]), &gateway()).len()
    };
    assert_eq!([json!(["saddr", "mark", "iif"]), json!(["saddr", "mark"])].map(count), [1, 0]);
}

#[test]
fn chains_that_jump_in_every_way_are_traced_at_once() {
    let jumps = |from| (0..40).map(move |to| format!("-A c{from} -m mark --mark 1 -j c{to}; "));
    let chains = (0..40).map(|it| format!(":c{it} -; ")).chain((0..40).flat_map(jumps));
    let lines = format!(":FORWARD DROP; {}-A FORWARD -j c0", String::from_iter(chains));
    assert_eq!(in_iptables("filter", &lines), [(Fate::Drop, true)]);
}
