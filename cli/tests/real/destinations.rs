//! Modes of single destinations, and the figures that say what they cost.

use std::{net::Ipv4Addr, time::Duration};

use odvr_lab::{
    testbed::{Signal, address},
    topology::Topology,
};
use odvr_proto::v1::Mode;
use serde_json::Value;

use crate::harness::{Lab, assert_refused, await_answers, find, wait_for, wait_until};

const LAN: &str = "10.78.7.0/24";
const SERVER: Ipv4Addr = Ipv4Addr::new(10, 78, 7, 1);

impl Lab {
    /// A line whose last node has 64 LANs, and an address in one of them.
    fn with_lans(nodes: usize) -> Option<Self> {
        let mut lab = Self::with_tools(&Topology::line(nodes))?;
        lab.nodes().for_each(|node| lab.add_args(node, ["--lan-range=10.78.0.0/16"]));
        lab.add_args(nodes - 1, ["--announce=10.78.0.0/18"]);
        lab.sh(nodes - 1, &format!("ip address add {SERVER}/24 dev lo"));
        Some(lab)
    }

    /// Waits until these are the only proactive routes of node 1, other than to the controller.
    #[track_caller]
    fn await_proactive(&self, expected: &[&str]) {
        wait_until(&format!("proactive routes to {expected:?}"), || {
            let routes = self.routes(1).unwrap().into_iter();
            let proactive =
                routes.filter(|it| it.mode() == Mode::Proactive).map(|it| it.destination);
            proactive.filter(|it| it != "10.77.0.1/32").eq(expected.iter().copied())
        });
    }

    /// The switches of one destination, oldest first, each as its mode and who made it.
    fn switches(&self, destination: &str) -> Vec<String> {
        let all = self.json(&self.controller_dir(), "decisions --limit 500");
        let own =
            all.as_array().unwrap().iter().rev().filter(|it| it["destination"] == destination);
        own.map(|it| format!("{} by {}", it["mode"], it["by"]).replace('"', "")).collect()
    }

    fn api(&self, path: &str) -> String {
        let key = self.manage("api-key create --role viewer");
        let header = format!("Authorization: Bearer {}\r\n", key.trim());
        let response = self.http_get(&format!("http://127.0.0.1:7701{path}"), &header);
        response.split_once("\r\n\r\n").unwrap().1.into()
    }

    /// Has every node report now.
    fn gather_reports(&self) {
        self.nodes().for_each(|node| drop(self.manage(&format!("status --node n{node}"))));
    }
}

#[test]
fn one_lan_of_many_is_made_proactive_and_stays_so_when_both_daemons_restart() {
    let Some(mut lab) = Lab::with_lans(3) else { return };
    let mut controller = lab.boot_fleet("");
    let said = lab.manage(&format!("mode proactive --destination {LAN}"));
    assert_eq!(said.trim(), "10.78.7.0/24 of n2 is now proactive");
    lab.await_proactive(&[LAN]);
    assert!(lab.manage("nodes").contains("on-demand, 10.78.7.0/24 proactive"));
    assert_eq!(lab.switches(LAN), ["proactive by operator"]);

    controller.end(Signal::SIGKILL).unwrap();
    for node in [1, 2] {
        lab.end(node, Signal::SIGKILL).unwrap();
        lab.start(node).unwrap();
    }
    lab.node_status(1);
    lab.await_proactive(&[LAN]);
    let _controller = lab.start_controller();
    lab.await_all_online();

    let said = lab.manage("mode on-demand --node n2");
    assert!(said.contains("except 10.78.7.0/24, which keeps its own mode, proactive"), "{said}");
    lab.text(&lab.state_dir(2), &format!("mode inherit --destination {SERVER}/24"));
    lab.await_proactive(&[]);
    wait_until("both switches", || lab.switches(LAN).len() == 2);
    assert_eq!(lab.switches(LAN), ["proactive by operator", "on-demand by local-operator"]);

    for (folder, given, words) in [
        (lab.controller_dir(), "10.78.0.0/18", "give exactly one, such as 10.78.0.0/24"),
        (lab.controller_dir(), "10.79.0.0/24", "no enrolled node has"),
        (lab.state_dir(1), LAN, "no address or LAN of n1"),
    ] {
        let command = lab.command_in(&folder, &format!("mode proactive --destination {given}"));
        assert_refused(&lab.run(command), 1, &[words]);
    }
}

#[test]
fn a_destinations_mode_waits_for_its_node_to_return() {
    let Some(mut lab) = Lab::with_lans(3) else { return };
    let _controller = lab.boot_fleet("");
    lab.end(2, Signal::SIGTERM).unwrap();
    wait_until("the node to be offline", || lab.online().len() == 2);
    assert!(lab.manage(&format!("mode proactive --destination {LAN}")).contains(LAN));
    assert!(lab.manage("nodes").contains("(pending)"));
    lab.start(2).unwrap();
    lab.await_proactive(&[LAN]);
    wait_until("it to be confirmed", || !lab.manage("nodes").contains("(pending)"));
}

#[test]
fn the_policy_promotes_a_popular_lan_alone_and_no_restart_undoes_that() {
    let Some(mut lab) = Lab::with_lans(6) else { return };
    let mut controller = lab.boot_fleet("");
    for source in [3, 2, 1] {
        assert!(lab.reaches(source, SERVER));
    }
    lab.await_proactive(&[LAN]);
    wait_until("its record", || !lab.switches(LAN).is_empty());

    controller.end(Signal::SIGTERM).unwrap();
    lab.end(5, Signal::SIGTERM).unwrap();
    let _controller = lab.start_controller();
    lab.start(5).unwrap();
    lab.await_all_online();
    lab.await_proactive(&[LAN]);
    assert_eq!(lab.switches(LAN), ["proactive by policy"]);
}

#[test]
fn with_no_controller_a_popular_lan_turns_proactive_alone() {
    let Some(mut lab) = Lab::with_lans(4) else { return };
    lab.boot_with("--popular-at 2 --popular-window 2s");
    let interval = Duration::from_millis(20);
    let flows = [0, 1].map(|source| lab.host(source).flow(SERVER, interval).unwrap());
    let _one_source = lab.pings(2, 3);
    lab.await_proactive(&[LAN]);
    drop(flows);
    lab.await_proactive(&[]);
}

#[test]
fn a_popular_node_that_goes_from_proactive_to_auto_is_never_on_demand() {
    for is_managed in [false, true] {
        let Some(mut lab) = Lab::line(3) else { return };
        lab.add_args(2, ["--popular-at=2", "--popular-window=2s"]);
        let _controller = is_managed.then(|| lab.boot_fleet(""));
        if !is_managed {
            lab.boot();
        }
        lab.text(&lab.state_dir(2), "mode proactive");
        let flows = [lab.pings(0, 2), lab.pings(1, 2)];
        lab.text(&lab.state_dir(2), "mode auto");
        await_answers(&flows[0], 600);
        assert_eq!(lab.node_status(2).mode(), Mode::Proactive);
        assert!(!lab.log(2).contains("is on-demand"), "{}", lab.log(2));
    }
}

#[test]
fn a_gateway_is_never_said_to_be_on_demand_but_its_lan_can_be() {
    let Some(mut lab) = Lab::with_lans(3) else { return };
    lab.add_args(2, ["--gateway"]);
    let _controller = lab.boot_fleet("");
    for (folder, options) in [
        (lab.controller_dir(), "--node n2"),
        (lab.controller_dir(), "--destination 10.77.0.3"),
        (lab.state_dir(2), ""),
    ] {
        let output = lab.run(lab.command_in(&folder, &format!("mode on-demand {options}")));
        assert_refused(&output, 2, &["n2 is a gateway, and so stays proactive"]);
    }
    let said = lab.manage("mode on-demand --all");
    assert!(said.contains("n1 is now on-demand") && said.contains("n2 is a gateway"), "{said}");
    assert!(!said.contains("n2 is now"), "{said}");
    assert!(lab.manage("audit").contains("changed n0, n1: mode on-demand"));
    let said = lab.manage(&format!("mode on-demand --destination {LAN}"));
    assert!(said.contains("is now on-demand"), "{said}");
    assert_eq!(lab.node_status(2).mode(), Mode::Proactive);
}

/// The sum of the series of a metric whose labels have this text.
fn metric(page: &str, name: &str, labels: &str) -> f64 {
    let series = page.lines().filter(|it| it.starts_with(name) && it.contains(labels));
    series.map(|it| it.rsplit(' ').next().unwrap().parse::<f64>().unwrap()).sum()
}

#[test]
fn what_is_charged_and_the_upkeep_add_up_to_the_medium_and_all_who_show_it_agree() {
    let Some(mut lab) = Lab::new(&Topology::grid(3, 3)) else { return };
    let _controller = lab.boot_fleet("");
    lab.manage("mode on-demand --node n8");
    let accounted = || {
        lab.gather_reports();
        let page = lab.api("/metrics");
        let sum = |name| metric(&page, &format!("odvr_{name}_signalling_bytes_total"), "");
        (sum("destination"), sum("uncharged"))
    };
    let monitor = lab.monitor().unwrap();
    let (before, counted_before) = (accounted(), monitor.counts().signalling_bytes);
    // The nearest first, so that no source has just relayed another's flow and is taken to answer.
    for source in [2, 4, 6, 1, 3] {
        await_answers(&lab.pings(source, 8), 600);
    }
    let _to_nobody = lab.host(4).ping(address(99), Duration::from_secs(10));
    let (after, counted) = (accounted(), monitor.counts().signalling_bytes - counted_before);
    let (charged, uncharged) = (after.0 - before.0, after.1 - before.1);
    let share = (charged + uncharged) / counted as f64;
    assert!((0.95..1.05).contains(&share) && charged > 0.0, "{charged} + {uncharged} of {counted}");

    // The figures move on as nodes report, so they are read until none has moved meanwhile.
    let row = |all: Value| find(&all, "node", "n8").unwrap();
    let top = || row(lab.json(&lab.controller_dir(), "top"));
    let (listed, http, text, page) = wait_for("figures that hold still", || {
        lab.gather_reports();
        let (listed, http) = (top(), row(lab.api("/api/v1/destinations").parse().unwrap()));
        let (text, page, again) = (lab.manage("top"), lab.api("/metrics"), top());
        let is_still = ["usage", "totals"].iter().all(|it| listed[it] == again[it]);
        (is_still && listed["usage"]["estimated"] == false).then_some((listed, http, text, page))
    });
    assert_eq!((&listed["usage"], &listed["totals"]), (&http["usage"], &http["totals"]));
    let number = |part: &str, name: &str| listed[part][name].as_f64().unwrap();
    let line = text.lines().find(|it| it.contains(" n8 ")).unwrap();
    assert!(line.contains(&format!(" {} B/s ", number("usage", "bytes_per_second"))), "{line}");
    assert!(line.contains(&format!(" {} ms ", number("usage", "wait_milliseconds"))), "{line}");
    assert!(
        line.contains(&format!(" ~{} B/s", number("other_mode", "bytes_per_second"))),
        "{line}"
    );
    let of_n8 = |name, labels| metric(&page, &format!("odvr_destination_{name}_total"), labels);
    assert_eq!(
        of_n8("signalling_bytes", r#"node="n8",purpose="flows""#),
        number("totals", "bytes")
    );
    assert_eq!(of_n8("flows", "n8"), number("totals", "flows"));
    // A source that relays the controller's calls to n8 just then is taken to answer, so some may be missing.
    assert!(number("totals", "flows") >= 2.0, "{listed}");
    assert!(metric(&page, "odvr_uncharged_signalling_bytes_total", "other") > 0.0);
}
