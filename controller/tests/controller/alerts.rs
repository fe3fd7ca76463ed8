//! Each kind of alert, from the reports that cause it, and what operators do about them.

use std::time::Duration;

use odvr_controller::Options;
use odvr_proto::v1::*;

use crate::harness::{Agent, Rig, assert_refused, status, until};

pub(crate) fn prompt(options: Options) -> Options {
    options.alert_delay(Duration::ZERO)
}

/// `n1` to `n{count}`, each linked to the next.
pub(crate) async fn line(rig: &Rig, count: u8) -> Vec<Agent> {
    let mut agents = Vec::new();
    for number in 1..=count {
        let (_, agent) = rig.join(number).await;
        agent.hear(&[(number - 1, true), (number + 1, true)]);
        agents.push(agent);
    }
    until(|| {
        (rig.handle.links().iter().filter(|it| it.up).count() == usize::from(count - 1))
            .then_some(())
    })
    .await;
    agents
}

pub(crate) async fn alert(rig: &Rig, kind: &str, nodes: usize) -> Alert {
    until(|| rig.handle.alerts().into_iter().find(|it| it.kind == kind && it.nodes.len() == nodes))
        .await
}

pub(crate) async fn until_none(rig: &Rig) {
    until(|| rig.handle.alerts().is_empty().then_some(())).await;
}

#[tokio::test]
async fn a_relay_with_twenty_nodes_behind_it_is_one_incident_that_names_it_first() {
    let rig = Rig::start_with(prompt).await;
    let mut agents = line(&rig, 23).await;
    agents[1].hear(&[(3, false)]);
    agents.truncate(2);
    let outage = alert(&rig, "offline", 21).await;
    assert!(
        outage.text.starts_with("n3 is offline") && outage.text.contains("all behind it"),
        "{outage:?}"
    );
    assert_eq!(rig.handle.alerts(), std::slice::from_ref(&outage));

    rig.controller.stop().await;
    let rig = Rig::start_in_with(rig.folder, prompt).await;
    // A new alert shows that the fleet has been looked over since.
    drop(rig.join(99).await);
    alert(&rig, "offline", 1).await;
    assert_eq!(alert(&rig, "offline", 21).await.id, outage.id);
    let (events, _) = rig.handle.events(Page::default(), LogFilter::default()).await.unwrap();
    assert!(events.iter().all(|it| it.kind != "alert-resolved"), "{events:?}");
}

#[tokio::test]
async fn a_dead_nodes_links_are_stale_with_an_age_and_it_is_listed_once_when_reflashed() {
    let rig = Rig::start_with(prompt).await;
    let mut agents = line(&rig, 3).await;
    agents.pop();
    until(|| rig.handle.links().into_iter().find(|it| it.age_seconds > 0)).await;
    assert_eq!(Vec::from_iter(rig.handle.links().iter().map(|it| it.stale)), [false, true]);
    alert(&rig, "offline", 1).await;

    let (_, reflashed) = rig.join(3).await;
    reflashed.hear(&[(2, true)]);
    until_none(&rig).await;
    assert_eq!((rig.nodes().await.len(), rig.handle.links().iter().any(|it| it.stale)), (3, false));
}

#[tokio::test]
async fn a_cut_is_a_partition_but_a_mesh_that_was_always_apart_is_not() {
    let rig = Rig::start_with(prompt).await;
    let (agents, _island) = (line(&rig, 5).await, rig.join(9).await);
    // Any alert shows that the fleet has been looked over whole.
    drop(rig.join(20).await);
    alert(&rig, "offline", 1).await;
    rig.admin().remove_node(RemoveNodeRequest { node: "n20".into(), force: false }).await.unwrap();

    agents[2].hear(&[(4, false)]);
    agents[3].hear(&[(3, false)]);
    assert_eq!(alert(&rig, "partition", 2).await.nodes, ["n4", "n5"]);
    agents[2].hear(&[(4, true)]);
    agents[3].hear(&[(3, true)]);
    until_none(&rig).await;
}

#[tokio::test]
async fn relays_that_were_removed_and_still_route_make_no_partition() {
    let rig = Rig::start_with(prompt).await;
    let _agents = line(&rig, 4).await;
    let mut next_review = 20..;
    for relay in [None, Some("n2"), Some("n3")] {
        if let Some(node) = relay.map(String::from) {
            rig.admin().remove_node(RemoveNodeRequest { node, force: false }).await.unwrap();
        }
        let number = next_review.next().unwrap();
        drop(rig.join(number).await);
        until(|| rig.handle.alerts().into_iter().find(|it| it.nodes == [format!("n{number}")]))
            .await;
        assert!(rig.handle.alerts().iter().all(|it| it.kind == "offline"), "{relay:?}");
    }
}

#[tokio::test]
async fn a_shared_address_a_flapping_link_and_an_ignored_change_each_open_one() {
    let rig = Rig::start_with(prompt).await;
    let (agents, (_, twin)) = (line(&rig, 2).await, rig.join(7).await);
    [false, true].iter().cycle().take(8).for_each(|&up| agents[0].hear(&[(2, up)]));
    assert_eq!(
        alert(&rig, "flapping-link", 2).await.text,
        "the link between n1 and n2 went down 4 times in 10 minutes"
    );
    twin.report_status(NodeStatus { addresses: status(1).addresses, ..status(7) });
    assert_eq!(
        alert(&rig, "duplicate-address", 2).await.text,
        "more than one node claims 10.77.0.1/32: n1, n7"
    );
    rig.set_mode("n2", Mode::Proactive).await.unwrap();
    assert_eq!(alert(&rig, "not-applied", 1).await.nodes, ["n2"]);
    assert!(rig.handle.metrics().contains(r#"odvr_alerts_open{kind="not-applied"} 1"#));
}

#[tokio::test]
async fn two_agents_with_one_identity_open_an_alert_and_one_that_reconnects_does_not() {
    let rig = Rig::start_with(prompt).await;
    let (identity, first) = rig.join(1).await;
    let mut agents = vec![first];
    for takeovers in 1..=6 {
        assert!(rig.handle.alerts().iter().all(|it| it.kind != "cloned-node"), "{takeovers}");
        agents.push(rig.connect(Some(&identity)).await.unwrap());
    }
    assert!(alert(&rig, "cloned-node", 1).await.text.contains("state folder is copied"));
}

pub(crate) fn gateway(number: u8, works: bool) -> NodeStatus {
    NodeStatus {
        gateway: true,
        uplinks: works.then(|| "ipv4".into()).into_iter().collect(),
        ..status(number)
    }
}

#[tokio::test]
async fn a_lost_uplink_is_an_alert_that_worsens_with_the_last_and_outlasts_a_restart() {
    let rig = Rig::start_with(prompt).await;
    let agents = line(&rig, 3).await;
    agents[0].report_status(gateway(1, true));
    rig.until_node("n1", |_| rig.handle.metrics().contains("odvr_gateways_working 1")).await;
    agents[2].report_status(gateway(3, false));
    let first = alert(&rig, "uplink-down", 1).await;
    assert_eq!(first.text, "the gateway n3 has lost its uplink");
    assert!(
        !rig.handle.acknowledge_alert(first.id, false).await.unwrap().acknowledged_by.is_empty()
    );

    agents[0].report_status(gateway(1, false));
    let worse = alert(&rig, "no-gateway", 2).await;
    assert_eq!(worse.text, "the mesh has no gateway: n1, n3 have lost their uplinks");
    assert_eq!(
        (worse.id, &*worse.opened_as, &*worse.acknowledged_by),
        (first.id, "uplink-down", "")
    );
    assert!(rig.handle.metrics().contains(r#"odvr_gateway_uplink{family="ipv4",node="n3"} 0"#));
    let worse = rig.handle.acknowledge_alert(first.id, false).await.unwrap();

    rig.controller.stop().await;
    let rig = Rig::start_in_with(rig.folder, prompt).await;
    drop(rig.join(99).await);
    alert(&rig, "offline", 1).await;
    assert_eq!(rig.handle.alerts()[0], worse);
}

#[tokio::test]
async fn a_poor_link_is_an_alert_only_in_use_and_then_until_it_is_good() {
    let rig = Rig::start_with(prompt).await;
    let agents = line(&rig, 3).await;
    let report = |agent: &Agent, to: u8, quality, active| {
        let (address, mac) = (format!("10.77.0.{to}"), to.to_string());
        let route = Route {
            destination: format!("{address}/32"),
            next_hops: vec![address.clone()],
            active,
            ..Route::default()
        };
        let neighbor = Neighbor {
            address,
            mac,
            up: true,
            receive_quality: quality,
            transmit_quality: 1.0,
            ..Neighbor::default()
        };
        agent.report(SessionRequest {
            neighbors: vec![neighbor],
            routes: vec![route],
            ..SessionRequest::default()
        });
    };
    report(&agents[1], 1, 1.0, false);
    report(&agents[2], 2, 0.1, false);
    report(&agents[0], 2, 0.36, true);
    let bad = alert(&rig, "bad-link", 2).await;
    assert_eq!(bad.text, "the link between n1 and n2 went bad while in use: its quality is 36%");
    report(&agents[0], 2, 0.6, false);
    until(|| rig.handle.alerts().iter().find(|it| it.text.contains("60%")).map(drop)).await;
    assert_eq!(Vec::from_iter(rig.handle.alerts().iter().map(|it| it.id)), [bad.id]);
    report(&agents[0], 2, 0.9, false);
    until_none(&rig).await;
}

#[tokio::test]
async fn a_silence_holds_its_own_alerts_back_through_a_restart_until_it_is_ended() {
    let rig = Rig::start_with(prompt).await;
    let (first, second) = (rig.join(1).await, rig.join(2).await);
    let of_n1 =
        CreateSilenceRequest { nodes: vec!["n1".into()], seconds: 3600, ..Default::default() };
    let refusals = [
        (
            CreateSilenceRequest { seconds: 0, ..of_n1.clone() },
            tonic::Code::InvalidArgument,
            "30 days",
        ),
        (
            CreateSilenceRequest { nodes: Vec::new(), ..of_n1.clone() },
            tonic::Code::InvalidArgument,
            "say what",
        ),
        (
            CreateSilenceRequest { kinds: vec!["ofline".into()], ..of_n1.clone() },
            tonic::Code::InvalidArgument,
            "offline",
        ),
        (
            CreateSilenceRequest { nodes: vec!["n9".into()], ..of_n1.clone() },
            tonic::Code::NotFound,
            "n9",
        ),
        (
            CreateSilenceRequest { alert: 7, seconds: 9, ..Default::default() },
            tonic::Code::NotFound,
            "no open alert",
        ),
    ];
    for (request, code, words) in refusals {
        assert_refused(rig.handle.create_silence(request).await.map_err(Into::into), code, words);
    }
    let silence = rig.handle.create_silence(of_n1).await.unwrap();
    drop(first);
    rig.until_node("n1", |it| it.outage.is_some()).await;
    drop(second);
    let open = alert(&rig, "offline", 1).await;
    assert_eq!((rig.handle.alerts().len(), &*open.nodes[0]), (1, "n2"));
    let of_alert = CreateSilenceRequest { alert: open.id, seconds: 60, ..Default::default() };
    let until_then = rig.handle.create_silence(of_alert).await.unwrap().until;
    assert_eq!(rig.handle.alerts()[0].silenced_until, Some(until_then));

    rig.controller.stop().await;
    let rig = Rig::start_in_with(rig.folder, prompt).await;
    assert_eq!(rig.handle.silences().await.unwrap()[0], silence);
    rig.handle.end_silence(silence.id).await.unwrap();
    until(|| rig.handle.alerts().iter().find(|it| it.nodes.contains(&"n1".into())).map(drop)).await;
}
