//! Each kind of alert, from the reports that cause it to the webhook.

use std::time::Duration;

use odvr_controller::Options;
use odvr_proto::v1::*;
use serde_json::Value;

use crate::{
    harness::{Agent, Rig, status, until},
    receiver::Receiver,
};

fn prompt(options: Options) -> Options {
    options.alert_delay(Duration::ZERO)
}

/// `n1` to `n{count}`, each linked to the next.
async fn line(rig: &Rig, count: u8) -> Vec<Agent> {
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

async fn alert(rig: &Rig, kind: &str, nodes: usize) -> Alert {
    until(|| rig.handle.alerts().into_iter().find(|it| it.kind == kind && it.nodes.len() == nodes))
        .await
}

async fn until_none(rig: &Rig) {
    until(|| rig.handle.alerts().is_empty().then_some(())).await;
}

#[tokio::test]
async fn a_relay_with_twenty_nodes_behind_it_is_one_incident_that_names_it_first() {
    let rig = Rig::start_with(prompt).await;
    let mut agents = line(&rig, 23).await;
    agents[1].hear(&[(3, false)]);
    agents.truncate(2);
    let outage = alert(&rig, "offline", 21).await;
    assert!(outage.text.starts_with("n3 is offline, and so is all behind it"), "{outage:?}");
    assert_eq!(rig.handle.alerts(), std::slice::from_ref(&outage));

    rig.controller.stop().await;
    let rig = Rig::start_in_with(rig.folder, prompt).await;
    assert_eq!(alert(&rig, "offline", 23).await.id, outage.id);
    let (events, _) = rig.handle.events(Page::default()).await.unwrap();
    assert_eq!(events.iter().filter(|it| it.alert.is_some()).count(), 1, "{events:?}");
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
    assert_eq!(alert(&rig, "partition", 2).await.nodes, ["n4", "n5"]);
    agents[2].hear(&[(4, true)]);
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
async fn the_webhook_is_tried_until_it_answers_even_after_a_restart_and_hears_each_event_in_order()
{
    let receiver = Receiver::start(usize::MAX).await;
    let hooked = |options| prompt(options).webhook(format!("{}/hook", receiver.url));
    let rig = Rig::start_with(hooked).await;
    drop(rig.join(1).await);
    until(|| (*receiver.refusals.lock().unwrap() < usize::MAX).then_some(())).await;
    rig.controller.stop().await;

    *receiver.refusals.lock().unwrap() = 1;
    let rig = Rig::start_in_with(rig.folder, hooked).await;
    let _back = rig.join(1).await;
    let bodies = until(|| Some(receiver.bodies("/hook")).filter(|it| it.len() == 2)).await;
    let [opened, resolved] = [0, 1].map(|it| serde_json::from_slice::<Value>(&bodies[it]).unwrap());
    assert_eq!(
        [&opened["kind"], &opened["text"], &resolved["kind"]],
        ["alert-opened", "n1 is offline", "alert-resolved"]
    );
    assert_eq!(opened["alert"]["id"], resolved["alert"]["id"]);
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
