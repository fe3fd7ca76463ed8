//! The JSON API, the live stream and the assets.

use std::{env, fs};

use odvr_proto::v1::{Counters, Demand, Neighbor, Role, SessionRequest, session_response::Command};
use serde_json::{Value, json};
use tokio::time::timeout;

use crate::{
    harness::{PATIENCE, until},
    site::{PROACTIVE, Site, next_event, rest},
};

#[tokio::test]
async fn an_api_key_reads_the_nodes_and_the_metrics() {
    let site = Site::start().await;
    let (_agent, key) = (site.rig.join(4).await, site.bearer(Role::Viewer).await);
    let node = &site.ask("GET /api/v1/nodes", &[&key], "").await.json()[0];
    let fields = ["name", "address", "online", "mode", "desired_mode"].map(|field| &node[field]);
    assert_eq!(json!(fields), json!(["n4", "10.77.0.4", true, "on-demand", "auto"]));
    assert!(site.ask("GET /metrics", &[&key], "").await.body.contains("\nodvr_nodes_online 1\n"));
    assert_eq!(site.ask("GET /api/v1/nodes/n5", &[&key], "").await.status, 404);
}

#[tokio::test]
async fn the_page_switches_a_mode() {
    let site = Site::start().await;
    let (_, mut agent) = site.rig.join(1).await;
    let headers = [&*site.sign_in().await, &*site.origin()];
    let (reply, _) = tokio::join!(site.ask("PUT /api/v1/mode", &headers, PROACTIVE), agent.obey(1));
    assert_eq!(reply.json(), json!({ "node": "n1", "applied": true }));
    let mark = &site.ask("GET /api/v1/overhead", &headers, "").await.json()["mode_changes"][0];
    assert_eq!(json!([mark["node"], mark["mode"]]), json!(["n1", "proactive"]));
}

#[tokio::test]
async fn a_bad_mode_is_refused_with_the_choices() {
    let site = Site::start().await;
    let key = site.bearer(Role::Operator).await;
    let reply = site.ask("PUT /api/v1/mode", &[&key], r#"{"node":"n1","mode":"fast"}"#).await;
    assert_eq!(reply.status, 400);
    assert_eq!(reply.json()["error"], r#""fast" is not a mode; use proactive, on-demand or auto"#);
}

#[tokio::test]
async fn a_live_stream_hurries_the_agents_sends_changes_and_ends_with_the_server() {
    let site = Site::start().await;
    let ((_, mut agent), key) = (site.rig.join(1).await, site.bearer(Role::Viewer).await);
    let mut events = site.send("GET /api/v1/events?node=n1", &[&key], "").await;
    let first = next_event(&mut events).await;
    assert_eq!((&first["detail"]["status"]["name"], &first["links"]), (&json!("n1"), &json!([])));
    assert!(matches!(agent.command().await, Ok(Command::Watch(_))));

    drop(agent);
    loop {
        let event = next_event(&mut events).await;
        assert_eq!(event.get("links"), None);
        if event["nodes"][0]["online"] == false {
            break;
        }
    }
    site.stop.send(()).unwrap();
    timeout(PATIENCE, site.server).await.unwrap().unwrap().unwrap();
    rest(events).await;
}

#[tokio::test]
async fn assets_come_from_the_binary_with_their_type() {
    let site = Site::start().await;
    let script = site.ask("GET /assets/js/main.js", &[], "").await;
    assert_eq!((script.status, script.header("content-type")), (200, "text/javascript"));
    assert_eq!(site.ask("GET /assets/../Cargo.toml", &[], "").await.status, 404);
}

#[tokio::test]
async fn the_description_in_the_docs_is_the_one_that_is_served() {
    let site = Site::start().await;
    let key = site.bearer(Role::Viewer).await;
    let served = site.ask("GET /api/v1/openapi.json", &[&key], "").await.json();
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/../docs/openapi.json");
    if env::var_os("UPDATE_DOCS").is_some() {
        fs::write(path, format!("{served:#}\n")).unwrap();
    }
    let kept: Value = fs::read_to_string(path).unwrap().parse().unwrap();
    assert!(kept == served, "docs/openapi.json is out of date; test again with UPDATE_DOCS=1");

    let text = served.to_string();
    for name in text.split("#/components/schemas/").skip(1).filter_map(|it| it.split('"').next()) {
        assert!(served["components"]["schemas"][name].is_object(), "{name} is not described");
    }
}

#[tokio::test]
async fn the_stream_carries_only_the_rows_that_changed_or_went() {
    let site = Site::start().await;
    let (_first, _second) = (site.rig.join(1).await, site.rig.join(2).await);
    let key = site.bearer(Role::Admin).await;
    let mut events = site.send("GET /api/v1/events?sections=nodes", &[&key], "").await;
    assert_eq!(next_event(&mut events).await["nodes"].as_array().unwrap().len(), 2);
    let quiet = next_event(&mut events).await;
    assert_eq!(quiet, json!({ "now": quiet["now"] }));

    let mut next_with = async |field: &str| loop {
        if let Some(value) = next_event(&mut events).await.get(field) {
            return value.clone();
        }
    };
    site.ask("POST /api/v1/changes", &[&key], r#"{"nodes":["n2"],"set_labels":{"a":"b"}}"#).await;
    let nodes = next_with("nodes").await;
    assert_eq!(
        json!([nodes[0]["key"], nodes[0]["labels"]["a"], nodes[1]]),
        json!(["n2", "b", null])
    );
    assert_eq!(site.ask("DELETE /api/v1/nodes?name=n1", &[&key], "").await.status, 204);
    assert_eq!(next_with("removed").await, json!({ "nodes": ["n1"] }));
}

#[tokio::test]
async fn a_link_that_both_ends_have_forgotten_is_listed_as_lost() {
    let site = Site::start().await;
    let agents = [(site.rig.join(1).await.1, 2), (site.rig.join(2).await.1, 1)];
    agents.iter().for_each(|(agent, other)| agent.hear(&[(*other, true)]));
    until(|| site.rig.handle.links().pop().filter(|link| link.up && link.since.is_none())).await;
    for (agent, other) in &agents {
        let removed_neighbors = vec![Neighbor { mac: other.to_string(), ..Neighbor::default() }];
        agent.report(SessionRequest { removed_neighbors, ..SessionRequest::default() });
    }
    let is_forgotten = |name| site.rig.handle.node_detail(name).unwrap().neighbors.is_empty();
    until(|| (is_forgotten("n1") && is_forgotten("n2")).then_some(())).await;
    let links = site.ask("GET /api/v1/links", &[&site.bearer(Role::Viewer).await], "").await.json();
    assert_eq!(json!([links[0]["ends"], links[0]["up"]]), json!([["n1", "n2"], false]));
    assert!(links[0]["since"].is_u64());
}

#[tokio::test]
async fn the_summary_gives_the_mean_wait_of_the_discoveries_that_were_reported() {
    let site = Site::start().await;
    let ((_, agent), key) = (site.rig.join(1).await, site.bearer(Role::Viewer).await);
    for (uptime_seconds, discoveries) in [(1, 0), (2, 4)] {
        let counters =
            Some(Counters { discoveries, repairs: discoveries / 2, ..Counters::default() });
        // One of the discoveries failed.
        let (destination, found) = ("10.77.0.2/32".into(), discoveries * 3 / 4);
        let demand = vec![Demand {
            destination,
            discoveries: found,
            wait_microseconds: found * 2500,
            ..Demand::default()
        }];
        agent.report(SessionRequest {
            counters,
            uptime_seconds,
            demand,
            ..SessionRequest::default()
        });
    }
    until(|| (site.rig.handle.summary().discoveries > 0).then_some(())).await;
    let summary = site.ask("GET /api/v1/summary", &[&key], "").await.json();
    let fields = ["nodes_online", "discoveries", "discovery_wait_milliseconds", "repairs"];
    assert_eq!(json!(fields.map(|field| &summary[field])), json!([1, 4, 2.5, 2]));
}
