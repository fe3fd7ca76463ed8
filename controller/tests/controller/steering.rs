//! The policy, from reported demand to a verdict and its record.

use odvr_proto::v1::{session_response::Command, *};

use crate::harness::{Agent, Rig, status, until};

/// Ten discoveries of `n{number}`, of half a second each. They are repeated until the policy lists it.
async fn seek(rig: &Rig, source: &Agent, number: u8) -> Destination {
    let destination = format!("10.77.0.{number}/32");
    let demand = vec![Demand {
        destination,
        flow_starts: 10,
        discoveries: 10,
        wait_microseconds: 5_000_000,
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

    let rig = rig.restart().await;
    let [decision] = &rig.handle.decisions(Page::default()).await.unwrap().0[..] else { panic!() };
    assert_eq!((decision.id, decision.node.as_str(), &decision.reason), (1, "n2", &verdict.reason));
    assert_eq!(decision.figures.unwrap().sources, 1);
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
