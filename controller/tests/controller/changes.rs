//! Labels, settings and changes in bulk.

use std::collections::BTreeMap;

use odvr_proto::v1::{
    operations_service_client::OperationsServiceClient, session_response::Command, *,
};
use tonic::{Code, Request};

use crate::harness::{Rig, assert_refused, status};

fn pair(key: &str, value: &str) -> BTreeMap<String, String> {
    [(key.into(), value.into())].into()
}

fn setting() -> ChangeNodesRequest {
    ChangeNodesRequest { all: true, set_settings: pair("popular-at", "9"), ..Default::default() }
}

#[tokio::test]
async fn a_dry_run_says_what_would_change_and_changes_nothing() {
    let rig = Rig::start().await;
    let _agents = (rig.join(1).await, rig.join(2).await);
    let (before, audit) = (
        rig.nodes().await,
        rig.handle.audit_log(Page::default(), LogFilter::default()).await.unwrap(),
    );
    let (mode, set_labels) = (Mode::Proactive.into(), pair("site", "even"));
    let changes = rig
        .change(ChangeNodesRequest { mode, set_labels, dry_run: true, ..setting() })
        .await
        .unwrap();
    let [mode, setting] = ["mode: auto -> proactive", r#"popular-at: (none) -> "9""#];
    assert_eq!(changes[0].differences, [mode, r#"label site: "odd" -> "even""#, setting]);
    assert_eq!(changes[1].differences, [mode, setting]);
    let timeless = |nodes: Vec<Node>| {
        Vec::from_iter(nodes.into_iter().map(|it| Node { last_seen_seconds: None, ..it }))
    };
    assert_eq!(timeless(rig.nodes().await), timeless(before));
    assert_eq!(rig.handle.audit_log(Page::default(), LogFilter::default()).await.unwrap(), audit);
}

#[tokio::test]
async fn labels_outrank_a_nodes_own_select_it_and_outlive_a_restart() {
    let rig = Rig::start().await;
    let _agents = (rig.join(1).await, rig.join(2).await);
    let (nodes, remove_labels) = (vec!["n2".into()], vec!["site".into()]);
    let request = ChangeNodesRequest {
        nodes,
        set_labels: pair("roof", "yes"),
        remove_labels,
        ..Default::default()
    };
    assert!(rig.change(request).await.unwrap()[0].applied);

    let rig = rig.restart().await;
    let request = SearchNodesRequest { selector: pair("roof", "yes"), page: None };
    let [found] = &rig.operations().search_nodes(request).await.unwrap().into_inner().nodes[..]
    else {
        panic!()
    };
    assert_eq!((found.name.as_str(), &found.labels), ("n2", &pair("roof", "yes")));
}

#[tokio::test]
async fn a_change_with_one_bad_part_is_refused_whole() {
    let rig = Rig::start().await;
    let _agent = rig.join(1).await;
    let good = ChangeNodesRequest {
        nodes: vec!["n1".into()],
        set_labels: pair("a", "b"),
        ..Default::default()
    };
    let unknown = ChangeNodesRequest { nodes: vec!["n1".into(), "n9".into()], ..good.clone() };
    assert_refused(rig.change(unknown).await, Code::NotFound, "n9");
    let forbidden = ChangeNodesRequest { set_settings: pair("join", "x"), ..good };
    assert_refused(rig.change(forbidden).await, Code::InvalidArgument, "popular-at");
    assert_eq!(rig.nodes().await[0].labels, status(1).labels);
}

#[tokio::test]
async fn a_refused_setting_does_not_spoil_the_next_push_and_an_ignored_one_can_be_withdrawn() {
    let rig = Rig::start().await;
    let (_, mut agent) = rig.join(1).await;
    let refuse = async {
        let Ok(Command::Configuration(order)) = agent.command().await else { panic!() };
        agent.report_status(NodeStatus {
            refused_settings_revision: order.revision,
            settings_refusal: "no".into(),
            ..status(1)
        });
    };
    tokio::join!(rig.change(setting()), refuse).0.unwrap();
    drop(agent);
    rig.change(ChangeNodesRequest { set_settings: pair("table", "7"), ..setting() }).await.unwrap();
    assert_eq!(rig.nodes().await[0].desired_settings, pair("table", "7"));
    let withdrawal = ChangeNodesRequest {
        all: true,
        remove_settings: vec!["table".into()],
        ..Default::default()
    };
    assert!(rig.change(withdrawal).await.unwrap()[0].applied);
}

#[tokio::test]
async fn only_an_admin_may_push_settings() {
    let rig = Rig::start().await;
    let (mut request, key) = (Request::new(setting()), rig.api_key(Role::Operator).await);
    request.metadata_mut().insert("authorization", format!("Bearer {key}").parse().unwrap());
    let outcome = OperationsServiceClient::new(rig.remote(None).await).change_nodes(request).await;
    assert_refused(outcome, Code::PermissionDenied, "admin");
}

#[tokio::test]
async fn settings_that_a_node_gives_up_are_tried_again_only_when_pushed_again() {
    let rig = Rig::start().await;
    let (identity, mut agent) = rig.join(1).await;
    let refuse = async {
        let Ok(Command::Configuration(order)) = agent.command().await else { panic!() };
        let refused = NodeStatus {
            refused_settings_revision: order.revision,
            settings_refusal: "no".into(),
            ..status(1)
        };
        agent.report_status(refused.clone());
        refused
    };
    let (changes, refused) = tokio::join!(rig.change(setting()), refuse);
    assert_eq!(
        changes.unwrap().iter().map(|it| (it.applied, &*it.refusal)).next(),
        Some((false, "no"))
    );
    let node = rig.nodes().await.remove(0);
    assert_eq!(
        (node.desired_settings.len(), node.applied_settings.len(), node.pending),
        (1, 0, false)
    );

    let mut agent = rig.connect(Some(&identity)).await.unwrap();
    agent.desired().await;
    agent.report_status(refused.clone());
    let accept = async {
        let Ok(Command::Configuration(Configuration { revision, settings })) =
            agent.command().await
        else {
            panic!()
        };
        assert_ne!(revision, refused.refused_settings_revision);
        agent.report(SessionRequest { trial_revision: revision, ..Default::default() });
        assert_eq!(
            agent.command().await.unwrap(),
            Command::Confirmation(Confirmation { revision })
        );
        agent.report_status(NodeStatus { settings_revision: revision, settings, ..status(1) });
    };
    assert!(tokio::join!(rig.change(setting()), accept).0.unwrap()[0].applied);
    assert_eq!(rig.nodes().await[0].applied_settings, setting().set_settings);
}

#[tokio::test]
async fn a_second_push_is_refused_while_the_first_is_on_trial_and_a_label_key_has_no_equals_sign() {
    let rig = Rig::start().await;
    let (_, agent) = rig.join(1).await;
    let second = async {
        let mut agent = agent;
        agent.command().await.unwrap();
        rig.change(ChangeNodesRequest { set_settings: pair("table", "7"), ..setting() }).await
    };
    assert_refused(
        tokio::join!(rig.change(setting()), second).1,
        Code::FailedPrecondition,
        "n1 is still",
    );
    let label =
        ChangeNodesRequest { all: true, set_labels: pair("role=relay", ""), ..Default::default() };
    assert_refused(rig.change(label).await, Code::InvalidArgument, "no selector");
}
