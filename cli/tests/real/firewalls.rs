//! Under the usual firewalls the mesh works, or else the cause is named with a cure that works.
//!
//! Each rule set has the shape of its tool's default, in fewer rules.

use std::process::Command;

use odvr_lab::{
    testbed::{Signal, site::*, test_has_programs},
    topology::Topology,
};

use crate::{
    doctor::examine_node,
    gateways::SERVERS,
    harness::{Lab, wait_until},
    traffic::assert_tcp_is_intact,
};

const DOCKER: &str = "for t in iptables-nft ip6tables-nft; do
    $t -N DOCKER-USER; $t -A DOCKER-USER -j RETURN; $t -P FORWARD DROP; $t -A FORWARD -j DOCKER-USER
    $t -A FORWARD -o docker0 -m conntrack --ctstate RELATED,ESTABLISHED -j ACCEPT
    $t -A FORWARD -i docker0 -j ACCEPT
done";

const UFW: &str = "for t in iptables-nft ip6tables-nft; do
    $t -N ufw-before; $t -N ufw-not-local
    $t -A ufw-not-local -m addrtype --dst-type LOCAL -j RETURN; $t -A ufw-not-local -j DROP
    $t -A ufw-before -m conntrack --ctstate RELATED,ESTABLISHED -j ACCEPT
    $t -A ufw-before -i lo -j ACCEPT; $t -A ufw-before -p icmp -j ACCEPT; $t -A ufw-before -p icmpv6 -j ACCEPT
    for c in INPUT FORWARD; do $t -P $c DROP; $t -A $c -j ufw-before; done
    $t -A INPUT -m conntrack --ctstate INVALID -j DROP; $t -A INPUT -j ufw-not-local
done";

const FIREWALLD: &str = "nft 'table inet firewalld {
    chain filter_PREROUTING { type filter hook prerouting priority 10;
        icmpv6 type { nd-router-advert, nd-neighbor-solicit } accept;
        meta nfproto ipv6 fib saddr . mark . iif oif missing drop; }
    chain public { meta l4proto { icmp, ipv6-icmp } accept; tcp dport 22 accept; reject; }
    chain zones { ct state { established, related } accept; ct status dnat accept;
        iifname lo accept; ct state invalid drop; goto public; }
    chain filter_INPUT { type filter hook input priority 10; jump zones; reject; }
    chain filter_FORWARD { type filter hook forward priority 10; jump zones; reject; }
}'";

const OPENWRT: &str = "nft 'table inet fw4 {
    chain handle_reject { meta l4proto tcp reject with tcp reset; reject; }
    chain syn_flood { limit rate 25/second burst 50 packets return; drop; }
    chain input { type filter hook input priority 0; policy drop; iifname lo accept;
        ct state vmap { established : accept, related : accept };
        tcp flags & (fin | syn | rst | ack) == syn jump syn_flood;
        iifname lan0 accept; meta l4proto { icmp, ipv6-icmp } accept; jump handle_reject; }
    chain forward { type filter hook forward priority 0; policy drop;
        ct state vmap { established : accept, related : accept };
        iifname lan0 oifname { lan0, wan0 } accept; jump handle_reject; }
}'";

fn run(lab: &Lab, node: usize, script: &str) {
    let mut shell = Command::new("sh");
    shell.args(["-ec", &format!("PATH=$PATH:/usr/sbin; {script}")]);
    let output = lab.host(node).run(shell).unwrap();
    assert!(output.status.success(), "{script}: {output:?}");
}

fn assert_named_and_cured(rules: &str, lasting_cure: &str) {
    let has_programs = test_has_programs(&["iptables-nft"]);
    let Some(lab) = has_programs.then(|| Lab::site(|_| {})).flatten() else { return };
    (0..HOST_A).for_each(|node| run(&lab, node, rules));
    for node in 0..HOST_A {
        lab.await_warning(node, lasting_cure);
        let findings = examine_node(&lab, node);
        assert!(
            findings.failed().iter().all(|&it| it == "firewall") && !findings.failed().is_empty()
        );
        for finding in findings.0.iter().filter(|it| it["verdict"] == "failure") {
            run(&lab, node, finding["text"].as_str().unwrap().split('`').nth(1).unwrap());
        }
    }
    for node in 0..HOST_A {
        let findings = examine_node(&lab, node);
        assert!(
            findings.0.iter().all(|it| it["check"] != "firewall" || it["verdict"] == "ok"),
            "{:?}",
            findings.0
        );
    }
    for (peer, server) in behind(ROUTER_B).into_iter().zip(SERVERS) {
        assert_tcp_is_intact(&lab, HOST_A, HOST_B, peer);
        assert_tcp_is_intact(&lab, HOST_A, SERVER, server);
        assert_tcp_is_intact(&lab, RELAY, SERVER, server);
    }
    wait_until("the warnings to end", || {
        (0..HOST_A).all(|it| lab.node_status(it).warnings.is_empty())
    });
}

#[test]
fn dockers_rules_are_named_and_cured() {
    assert_named_and_cured(DOCKER, "daemon.json");
}

#[test]
fn ufws_rules_are_named_and_cured() {
    assert_named_and_cured(UFW, "ufw route allow in on mesh0 out on mesh0");
}

#[test]
fn firewallds_rules_are_named_and_cured() {
    assert_named_and_cured(FIREWALLD, "IPv6_rpfilter");
}

#[test]
fn openwrts_rules_are_named_and_cured() {
    assert_named_and_cured(OPENWRT, "/etc/config/firewall");
}

#[test]
fn a_gateway_that_masquerades_nothing_is_told_so() {
    let Some(lab) = Lab::site(|_| {}) else { return };
    lab.sh(GATEWAYS[0], "nft flush ruleset");
    assert!(examine_node(&lab, GATEWAYS[0]).text("firewall", "warning").contains("ipv4 by wan0"));
}

#[test]
fn a_tool_that_is_slow_to_start_does_not_keep_the_device_of_an_agent_that_stops() {
    let Some(lab) = Lab::with_tools(&Topology::line(1)) else { return };
    // The search for `nft` along this path takes about a second.
    std::os::unix::fs::symlink("./".repeat(2000), lab.folder().join("l")).unwrap();
    let options = "agent --open --address 10.77.0.1/16 --interface mesh0";
    let mut command = lab.command_in(&lab.state_dir(0), options);
    command.current_dir(lab.folder()).env("PATH", "l/l/l/l/l/l/l/l/x:".repeat(7000));
    let mut agent = lab.host(0).spawn(command).unwrap();
    lab.node_status(0);
    assert!(agent.end(Signal::SIGTERM).unwrap().status.success());
    assert!(!lab.sh(0, "ip link").contains("odvr0"));
}
