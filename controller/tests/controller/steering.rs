//! The policy, from reported demand to a verdict and its record.

use odvr_proto::v1::{session_response::Command, *};

use crate::harness::{Agent, Rig, assert_refused, status, until};

/// Ten discoveries of `n{number}`, of half a second each. They are repeated until the policy lists it.
async fn seek(rig: &Rig, source: &Agent, number: u8) -> Destination {
    let destination = format!("10.77.0.{number}/32");
    let demand = vec![Demand {
        destination,
        flow_starts: 10,
        discoveries: 10,
        wait_microseconds: 5_000_000,
        cold_flows: None,
    }];
    let mut polls = 0..;
    until(|| {
        if polls.next().unwrap() % 50 == 0 {
            source.report(SessionRequest { demand: demand.clone(), ..Default::default() });
        }
        let is_advised =
            |it: &Destination| it.node == status(number).name && it.advice() == Mode::Proactive;
        rig.handle.destinations(0).into_iter().find(is_advised)
    })
    .await
}

#[tokio::test]
async fn a_popular_node_in_auto_is_switched_and_the_reason_outlives_a_restart() {
    let rig = Rig::start().await;
    let ((_, source), (_, mut popular)) = (rig.join(1).await, rig.join(2).await);
    let top = seek(&rig, &source, 2).await;
    assert!(top.automatic && top.figures.unwrap().wait_milliseconds > 450.0, "{top:?}");
    let Ok(Command::Verdict(verdict)) = popular.command().await else { panic!() };
    assert_eq!(verdict.mode(), Mode::Proactive);

    assert_eq!(verdict.destination, "", "an agent of the first release has one mode");
    assert_eq!(rig.handle.decisions(Page::default()).await.unwrap().0, [], "it is not so yet");
    popular.report_status(NodeStatus { mode: verdict.mode, ..status(2) });
    rig.until_node("n2", |node| node.mode == verdict.mode).await;

    let rig = rig.restart().await;
    let [decision] = &rig.handle.decisions(Page::default()).await.unwrap().0[..] else { panic!() };
    assert_eq!((decision.id, decision.node.as_str(), &decision.reason), (1, "n2", &verdict.reason));
    assert_eq!((decision.by.as_str(), decision.figures.unwrap().sources), ("policy", 1));
}

#[tokio::test]
async fn a_node_that_is_not_in_auto_gets_only_advice() {
    let rig = Rig::start().await;
    let ((_, source), (_, mut popular)) = (rig.join(1).await, rig.join(2).await);
    tokio::join!(rig.set_mode("n2", Mode::OnDemand), popular.obey(2)).0.unwrap();
    assert!(!seek(&rig, &source, 2).await.automatic);
    // It panics if a verdict comes first.
    tokio::join!(rig.set_mode("n2", Mode::OnDemand), popular.obey(2)).0.unwrap();
    assert_eq!(rig.handle.decisions(Page::default()).await.unwrap().0, []);
}

#[tokio::test]
async fn an_agent_with_one_mode_for_all_is_not_sent_a_destinations() {
    let rig = Rig::start().await;
    let _agent = rig.join(1).await;
    let (destination, mode) = ("10.77.0.1".into(), Mode::Proactive.into());
    let request = SetDestinationModeRequest { destination, mode, ..Default::default() };
    let refusal = rig.destinations().set_destination_mode(request).await;
    assert_refused(refusal, tonic::Code::InvalidArgument, "set the node's mode");
}

#[tokio::test]
async fn neither_a_failed_search_nor_a_wait_for_an_outage_moves_the_mean_wait() {
    let rig = Rig::start().await;
    let ((_, source), _popular) = (rig.join(1).await, rig.join(2).await);
    let demand = |wait_microseconds| Demand {
        destination: "10.77.0.2/32".into(),
        discoveries: 1,
        wait_microseconds,
        ..Demand::default()
    };
    let counters = Counters { discoveries: 9, searches_failed: 7, ..Counters::default() };
    let demand = vec![demand(2_500_000), demand(8000)];
    source.report(SessionRequest { demand, counters: Some(counters), ..Default::default() });
    let listed = until(|| rig.handle.destinations(0).pop()).await;
    let waits = (
        rig.handle.summary().discovery_wait_milliseconds,
        listed.figures.unwrap().wait_milliseconds,
    );
    assert_eq!(waits, (Some(8.0), 8.0));
}

#[tokio::test]
async fn behind_a_forwarded_port_the_controller_knows_its_own_node_by_the_advertised_address() {
    let rig = Rig::start_with(|it| it.advertise("10.77.0.1:7700")).await;
    let (_, mut own) = rig.join(1).await;
    let Ok(Command::Verdict(verdict)) = own.command().await else { panic!() };
    assert!(verdict.reason.contains("reports to the controller through it"), "{verdict:?}");
}
