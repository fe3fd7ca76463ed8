//! The past of links and nodes, from reports to answers.

use odvr_proto::v1::*;

use crate::{
    alerts::line,
    harness::{PATIENCE, Rig, status},
};

/// Ten minutes of a link to n2, of which the fourth was bad.
fn log() -> Option<LinkLog> {
    let span = |(start_seconds, seconds, quality_percent)| LinkSpan {
        neighbor: vec![32, 10, 77, 0, 2],
        start_seconds,
        seconds,
        quality_percent,
        worst_percent: quality_percent,
        cost_percent: 150,
        rate_kilobits: 54_000,
        data_bytes: u64::from(seconds) * 1000,
        ..LinkSpan::default()
    };
    let spans = [(0, 180, 100), (180, 60, 36), (240, 360, 100)].map(span).into();
    Some(LinkLog { seconds: 600, spans, ..LinkLog::default() })
}

async fn until_link(rig: &Rig, holds: impl Fn(&LinkRecord) -> bool) -> LinkRecord {
    let find = async {
        loop {
            let links = rig.handle.link_records(Period::default(), String::new()).await.unwrap();
            if let Some(link) = links.into_iter().find(&holds) {
                return link;
            }
            tokio::time::sleep(std::time::Duration::from_millis(50)).await;
        }
    };
    tokio::time::timeout(PATIENCE, find).await.expect("such a link")
}

#[tokio::test]
async fn a_bad_minute_is_found_at_its_time_after_a_restart_and_counts_once_however_often_it_is_told()
 {
    let rig = Rig::start().await;
    let ((identity, agent), _other) = (rig.join(1).await, rig.join(2).await);
    agent.report(SessionRequest { link_log: log(), ..SessionRequest::default() });
    let link = until_link(&rig, |it| it.reported_seconds >= 600).await;
    assert_eq!(
        (link.quality, link.worst_quality, link.cost, link.rate_kilobits),
        (0.94, 0.36, Some(1.5), Some(54_000.0))
    );
    assert_eq!(
        (link.nodes, link.data_bytes_per_second),
        (vec!["n1".into(), "n2".into()], vec![1000.0, 0.0])
    );
    let age = std::time::UNIX_EPOCH.elapsed().unwrap().as_secs() - link.worst_time;
    assert!((420..500).contains(&age), "{age}");

    let rig = rig.restart().await;
    let agent = rig.connect(Some(&identity)).await.unwrap();
    agent.report(SessionRequest {
        status: Some(status(1)),
        link_log: log(),
        ..SessionRequest::default()
    });
    let down = LinkSpan { neighbor: vec![32, 10, 77, 0, 2], ..LinkSpan::default() };
    agent.report(SessionRequest {
        link_log: Some(LinkLog { seconds: 1, spans: vec![down], ..LinkLog::default() }),
        ..SessionRequest::default()
    });
    assert!(until_link(&rig, |it| it.worst_quality == 0.0).await.reported_seconds < 700);
    let then = rig.handle.past_topology(link.worst_time + 30).await.unwrap();
    assert_eq!((then.time, then.seconds, then.links[0].worst_quality), (link.worst_time, 60, 0.36));
    let steps =
        rig.handle.link_history(vec!["n2".into(), "n1".into()], Period::default()).await.unwrap();
    assert!(
        (1..=2).contains(&steps.iter().filter(|it| it.worst_quality == 0.36).count()),
        "{steps:?}"
    );
    assert_eq!(rig.handle.past_topology(1).await.unwrap().oldest, Some(steps[0].time));
}

#[tokio::test]
async fn history_follows_a_node_that_is_renamed_and_keeps_one_that_is_removed() {
    let rig = Rig::start().await;
    let agents = line(&rig, 2).await;
    agents[0].report(SessionRequest { link_log: log(), ..SessionRequest::default() });
    until_link(&rig, |it| it.worst_quality == 0.36).await;
    agents[1].report_status(NodeStatus { name: "mill".into(), can_rejoin: true, ..status(2) });
    until_link(&rig, |it| it.nodes == ["mill", "n1"] && it.worst_quality == 0.36).await;
    rig.admin().remove_node(RemoveNodeRequest { node: "mill".into(), force: false }).await.unwrap();
    let rig = rig.restart().await;
    assert_eq!(
        rig.handle.link_records(Period::default(), "mill".into()).await.unwrap()[0].worst_quality,
        0.36
    );
    assert!(rig.handle.node_history("nobody".into(), Period::default()).await.is_err());
}

#[tokio::test]
async fn a_history_that_has_lost_its_names_is_set_aside_and_never_given_to_other_nodes() {
    let rig = Rig::start().await;
    let agents = line(&rig, 2).await;
    agents[0].report(SessionRequest { link_log: log(), ..SessionRequest::default() });
    until_link(&rig, |it| it.worst_quality == 0.36).await;
    rig.controller.stop().await;
    std::fs::write(rig.folder.path().join("history/nodes.json"), "[").unwrap();
    let rig = Rig::start_in(rig.folder).await;
    assert_eq!(rig.handle.link_records(Period::default(), String::new()).await.unwrap(), []);
    let names = rig.folder.path().read_dir().unwrap().map(|it| it.unwrap().file_name());
    assert_eq!(names.filter(|it| it.to_string_lossy().starts_with("history.damaged")).count(), 1);
}
