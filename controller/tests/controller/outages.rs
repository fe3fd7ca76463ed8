//! Why nodes went offline, what would be lost with others, and the search of the logs.

use odvr_proto::v1::*;

use crate::{
    alerts::{gateway, line, prompt},
    harness::{Identity, Rig, assert_refused, status, until},
};

async fn search(rig: &Rig, filter: LogFilter) -> Vec<Event> {
    rig.handle.events(Page::default(), filter).await.unwrap().0
}

/// The newest line of a kind about a node, once there is one.
async fn line_of(rig: &Rig, node: &str, kind: &str) -> Event {
    let filter = LogFilter { node: node.into(), kind: kind.into(), ..LogFilter::default() };
    let find = async {
        loop {
            if let Some(line) = search(rig, filter.clone()).await.into_iter().next() {
                return line;
            }
            tokio::time::sleep(std::time::Duration::from_millis(20)).await;
        }
    };
    tokio::time::timeout(crate::harness::PATIENCE, find).await.expect("such a line")
}

async fn come_back(
    rig: &Rig,
    identity: &Identity,
    number: u8,
    previous_run: PreviousRun,
) -> crate::harness::Agent {
    let agent = rig.connect(Some(identity)).await.unwrap();
    agent.report(SessionRequest {
        status: Some(status(number)),
        previous_run: previous_run.into(),
        ..Default::default()
    });
    agent
}

#[tokio::test]
async fn a_node_says_that_it_stops_and_on_its_return_whether_it_crashed_or_rebooted() {
    let rig = Rig::start_with(prompt).await;
    let (identity, agent) = rig.join(1).await;
    agent.report(SessionRequest { stopping: true, ..SessionRequest::default() });
    assert_eq!(line_of(&rig, "n1", "stopped").await.text, "n1: offline; its agent was stopped");
    let outage = rig.until_node("n1", |it| it.outage.is_some()).await.outage;

    let rig = rig.restart().await;
    assert_eq!(rig.nodes().await[0].outage, outage);
    let _agent = come_back(&rig, &identity, 1, PreviousRun::Rebooted).await;
    let back = line_of(&rig, "n1", "rebooted").await;
    assert!(
        back.kind == "node-online" && back.text.ends_with("its host had been rebooted"),
        "{back:?}"
    );
    assert_eq!(rig.nodes().await[0].outage, None);

    // It is back before anyone has missed it.
    let _agent = come_back(&rig, &identity, 1, PreviousRun::Crashed).await;
    assert_eq!(line_of(&rig, "n1", "crashed").await.kind, "node-restarted");
}

#[tokio::test]
async fn a_break_is_named_for_all_behind_it_but_a_node_that_several_have_lost_is_not_called_cut_off()
 {
    let rig = Rig::start_with(prompt).await;
    let mut agents = line(&rig, 6).await;
    agents[3].hear(&[(5, false)]);
    until(|| rig.handle.links().into_iter().find(|it| !it.up)).await;
    agents.truncate(4);
    let explained = |it: &Node| it.outage.as_ref().is_some_and(|it| it.link == ["n4", "n5"]);
    let text = async |name| rig.until_node(name, explained).await.outage.unwrap().text;
    assert_eq!(
        text("n5").await,
        "cut off behind the link between n4 and n5, unless it is down itself"
    );
    assert_eq!(text("n6").await, "cut off behind the link between n4 and n5");

    [0, 2].iter().for_each(|&it| agents[it].hear(&[(2, false)]));
    agents.remove(1);
    let has_lost = |it: &Node| {
        it.outage.as_ref().is_some_and(|it| it.text.starts_with("n1, n3 have all lost it"))
    };
    assert_eq!(rig.until_node("n2", has_lost).await.outage.unwrap().cause, "unknown");
}

#[tokio::test]
async fn a_search_covers_the_whole_log_in_pages_and_refuses_a_kind_that_cannot_be() {
    let rig = Rig::start().await;
    let _agent = rig.join(1).await;
    for number in 0..30 {
        let name = format!("Key {}", if number % 10 == 0 { "of Ann" } else { "of Bo" });
        rig.handle.create_key(Role::Viewer, name, None).await.unwrap();
    }
    let find = async |filter: LogFilter, token: &str| {
        rig.handle.audit_log(Page { size: 2, token: token.into() }, filter).await
    };
    let of_ann = LogFilter { kind: "key".into(), text: "ANN key".into(), ..LogFilter::default() };
    let (first, token) = find(of_ann.clone(), "").await.unwrap();
    let (second, last) = find(of_ann.clone(), &token).await.unwrap();
    assert_eq!((first.len(), second.len(), &*last), (2, 1, ""));
    let count = async |filter| find(filter, "").await.unwrap().0.len();
    assert_eq!(count(LogFilter { node: "n1".into(), ..LogFilter::default() }).await, 1);
    assert_eq!(count(LogFilter { since: first[0].time + 60, ..of_ann.clone() }).await, 0);
    assert_eq!(count(LogFilter { until: second[0].time - 1, ..of_ann }).await, 0);
    let refused = find(LogFilter { kind: "keys".into(), ..LogFilter::default() }, "").await;
    assert_refused(refused.map_err(Into::into), tonic::Code::InvalidArgument, "key-created");
}

#[tokio::test]
async fn weak_points_count_who_would_lose_every_gateway_and_name_them_when_asked() {
    let rig = Rig::start().await;
    let agents = line(&rig, 4).await;
    agents[0].report_status(gateway(1, true));
    let points = || {
        Vec::from_iter(
            rig.handle
                .weak_points(&[])
                .unwrap()
                .iter()
                .map(|it| format!("{} {}", it.nodes.join("-"), it.lose_gateway)),
        )
    };
    until(|| (points() == ["n1 3", "n1-n2 3", "n2 2", "n2-n3 2", "n3 1", "n3-n4 1"]).then_some(()))
        .await;
    assert_eq!(
        rig.handle.weak_points(&["n3".into(), "n2".into()]).unwrap()[0].without_gateway,
        ["n3", "n4"]
    );
    agents[3].report_status(gateway(4, true));
    until(|| points().is_empty().then_some(())).await;
}
