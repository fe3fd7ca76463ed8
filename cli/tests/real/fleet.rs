//! Agents and a controller that they reach across the mesh.

use std::time::{Duration, Instant};

use odvr_lab::testbed::{Process, Signal, address};
use odvr_proto::v1::Mode;
use serde_json::json;

use crate::harness::{Lab, find, wait_until};

/// A line whose every node is online.
fn fleet(nodes: usize) -> Option<(Lab, Process)> {
    let mut lab = Lab::line(nodes)?;
    let controller = lab.boot_fleet("");
    Some((lab, controller))
}

#[test]
fn agents_join_only_once_the_mesh_connects_them_to_the_controller() {
    let Some(mut lab) = Lab::line(5) else { return };
    let _controller = lab.start_controller();
    lab.invite(&[0, 1, 2, 3, 4]);
    lab.cut(1, 2).unwrap();
    lab.start_all().unwrap();
    wait_until("the near nodes to join", || lab.online() == ["n0", "n1"]);
    wait_until("the far end to search in vain", || {
        lab.status(4).is_ok_and(|answer| answer.counters.unwrap().searches_failed > 0)
    });
    assert_eq!(lab.online(), ["n0", "n1"]);

    lab.heal(1, 2).unwrap();
    wait_until("the far nodes to join", || lab.online().len() == 5);
    let far = lab.listed("n4");
    assert_eq!((&far["address"], &far["mode"]), (&json!("10.77.0.5"), &json!("on-demand")));
    let routes = lab.json(&lab.controller_dir(), "routes --node n4");
    let way_home = find(&routes, "destination", "10.77.0.1/32").unwrap();
    assert_eq!(way_home["next_hops"], json!(["10.77.0.4"]));
}

#[test]
fn a_mode_survives_a_restart_of_the_agent_and_of_the_controller() {
    let Some((mut lab, mut controller)) = fleet(3) else { return };
    let said = lab.text(&lab.controller_dir(), "mode proactive --node n2");
    assert!(!said.contains("queued"), "{said}");
    assert_eq!(lab.node_status(2).mode(), Mode::Proactive);

    // Each comes back alone, so that neither can learn the mode from the other.
    controller.end(Signal::SIGKILL).unwrap();
    lab.end(2, Signal::SIGKILL).unwrap();
    lab.start(2).unwrap();
    assert_eq!(lab.node_status(2).mode(), Mode::Proactive);
    lab.end(2, Signal::SIGTERM).unwrap();
    let _controller = lab.start_controller();
    assert_eq!(lab.listed("n2")["desired_mode"], "proactive");

    lab.start(2).unwrap();
    wait_until("every node to be back", || lab.online().len() == 3);
    assert_eq!(lab.listed("n2")["mode"], "proactive");
}

#[test]
fn an_agent_that_stops_tells_the_controller_before_its_routes_go() {
    let Some((mut lab, mut controller)) = fleet(4) else { return };
    for node in [3, 2, 1] {
        lab.end(node, Signal::SIGTERM).unwrap();
        wait_until("the node to be offline", || lab.online().len() == node);
    }
    let log = controller.end(Signal::SIGTERM).unwrap().stderr;
    assert!(log.contains("offline") && !log.contains("no report for"), "{log}");
}

#[test]
fn a_mode_set_while_its_node_is_away_is_applied_on_its_return() {
    let Some((mut lab, _controller)) = fleet(3) else { return };
    lab.end(2, Signal::SIGTERM).unwrap();
    wait_until("the node to be offline", || lab.online() == ["n0", "n1"]);
    let said = lab.text(&lab.controller_dir(), "mode proactive --node n2");
    assert!(said.contains("queued"), "{said}");
    let away = lab.listed("n2");
    assert_eq!((&away["mode"], &away["desired_mode"]), (&json!("on-demand"), &json!("proactive")));

    lab.start(2).unwrap();
    wait_until("the mode to be applied", || lab.listed("n2")["mode"] == "proactive");
    assert_eq!(lab.node_status(2).mode(), Mode::Proactive);
}

#[test]
fn traffic_goes_on_and_routes_are_found_with_the_controller_stopped() {
    let Some((lab, mut controller)) = fleet(5) else { return };
    let flow = lab.host(0).flow(address(4), Duration::from_millis(20)).unwrap();
    let output = controller.end(Signal::SIGTERM).unwrap();
    assert!(output.status.success(), "{output:?}");
    wait_until("the far node to miss it", || !lab.status(4).unwrap().connected);

    let alone = Instant::now();
    wait_until("the flow to go on", || flow.answered_since(alone) >= 50);
    assert_eq!(lab.route(3, 1).unwrap(), None);
    assert_eq!(lab.ping(3, 1), 2);
}

#[test]
fn the_overhead_that_agents_report_shows_in_the_metrics() {
    let Some((lab, _controller)) = fleet(2) else { return };
    let key = lab.text(&lab.controller_dir(), "api-key create --role viewer");
    let header = format!("Authorization: Bearer {}\r\n", key.trim());
    wait_until("the far node's bytes to be counted", || {
        let metrics = lab.http_get("http://127.0.0.1:7701/metrics", &header);
        let mut own = metrics.lines().filter(|line| line.contains(r#""n1""#));
        own.any(|line| line.contains("bytes") && !line.ends_with(" 0"))
    });
}

#[test]
fn an_agent_with_a_spent_token_says_so_once_and_goes_on_routing() {
    let Some(mut lab) = Lab::line(2) else { return };
    let _controller = lab.start_controller();
    let token = lab.invite(&[0]);
    lab.start(0).unwrap();
    wait_until("the token to be used", || lab.online() == ["n0"]);

    lab.add_args(1, ["--join", &token]);
    lab.start(1).unwrap();
    let warning = |lab: &Lab| lab.node_status(1).warnings.into_iter().find(|w| w.contains("spent"));
    wait_until("a warning", || warning(&lab).is_some());
    assert!(warning(&lab).unwrap().contains("odvr token create"));
    lab.wait_until_ready().unwrap();
    assert_eq!(lab.ping(1, 0), 1);
    assert_eq!(lab.log(1).lines().filter(|line| line.contains("spent")).count(), 1);
    assert_eq!(lab.online(), ["n0"]);
}

#[test]
fn a_resting_node_that_loses_its_power_is_called_and_found_offline() {
    let Some((lab, mut controller)) = fleet(4) else { return };
    // Longer than a heartbeat, which only a node that rests may be silent for.
    wait_until("the far node to rest", || {
        lab.listed("n3")["last_seen_seconds"].as_u64() > Some(25)
    });
    assert_eq!(lab.online().len(), 4);
    lab.cut(1, 2).unwrap();
    wait_until("the part that is cut off to be offline", || lab.online() == ["n0", "n1"]);
    let log = controller.end(Signal::SIGTERM).unwrap().stderr;
    assert!(log.contains("did not answer a call"), "{log}");
}
