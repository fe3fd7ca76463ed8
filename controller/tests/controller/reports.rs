use odvr_controller::NodeDetail;
use odvr_proto::v1::{session_response::Command, *};
use tonic::Code;

use crate::harness::{Agent, Rig, assert_refused, status, until};

fn route(number: u32) -> Route {
    let destination = format!("10.77.{}.{}/32", number / 256, number % 256);
    Route { destination, next_hops: vec!["10.77.0.2".into()], distance: 2.0, ..Route::default() }
}

fn neighbor(number: u8, up: bool) -> Neighbor {
    let (address, mac) = (format!("10.77.0.{number}"), format!("02:00:00:00:00:{number:02x}"));
    Neighbor { address, mac, interface: "mesh0".into(), up, cost: 1.5, ..Neighbor::default() }
}

fn with_routes(routes: impl IntoIterator<Item = u32>) -> SessionRequest {
    SessionRequest { routes: routes.into_iter().map(route).collect(), ..SessionRequest::default() }
}

fn with_neighbors(neighbors: &[Neighbor]) -> SessionRequest {
    SessionRequest { neighbors: neighbors.into(), ..SessionRequest::default() }
}

async fn routes(rig: &Rig) -> ListRoutesResponse {
    let request = ListRoutesRequest { node: "n1".into() };
    rig.node_service().list_routes(request).await.unwrap().into_inner()
}

/// Has `n1` send a report in answer to a question, so that it is surely in on return.
async fn deliver(rig: &Rig, agent: &mut Agent, report: SessionRequest) -> NodeDetail {
    let answer = async {
        let Ok(Command::Refresh(Refresh { id })) = agent.command().await else { panic!() };
        agent.report(SessionRequest { refresh_id: id, ..report });
    };
    assert_eq!(tokio::join!(routes(rig), answer).0.age_seconds, 0);
    rig.handle.node_detail("n1").unwrap()
}

#[tokio::test]
async fn later_reports_change_only_what_they_name() {
    let rig = Rig::start().await;
    let (_, mut agent) = rig.join(1).await;
    agent.report(with_neighbors(&[neighbor(2, true), neighbor(3, true)]));
    agent.report(with_routes([10, 9, 3]));
    let report = SessionRequest {
        removed_routes: vec![route(3).destination],
        removed_neighbors: vec![Neighbor { address: String::new(), ..neighbor(2, false) }],
        ..with_routes([4])
    };
    let detail = deliver(&rig, &mut agent, report).await;
    assert_eq!(detail.routes, [4, 9, 10].map(route));
    assert_eq!(detail.neighbors, [neighbor(3, true)]);
}

#[tokio::test]
async fn a_node_that_does_not_answer_is_read_from_the_cache_with_its_age() {
    let rig = Rig::start().await;
    let (_, mut agent) = rig.join(1).await;
    deliver(&rig, &mut agent, with_routes([3])).await;
    let cached = routes(&rig).await;
    assert_eq!(cached.routes, [route(3)]);
    assert!(cached.age_seconds >= 2, "{cached:?}");
}

#[tokio::test]
async fn a_new_session_replaces_the_old_one_and_all_that_it_said() {
    let rig = Rig::start().await;
    let (identity, mut old) = rig.join(1).await;
    deliver(&rig, &mut old, with_routes([3])).await;
    let mut new = rig.connect(Some(&identity)).await.unwrap();
    new.desired().await;
    assert_refused(old.command().await, Code::Aborted, "took over");
    drop(old);
    assert_eq!(deliver(&rig, &mut new, with_routes([4])).await.routes, [route(4)]);
    assert!(rig.nodes().await[0].online);
}

#[tokio::test]
async fn a_node_cannot_report_as_another() {
    let rig = Rig::start().await;
    let ((_, mut agent), _other) = (rig.join(1).await, rig.join(2).await);
    let status = NodeStatus { name: "n2".into(), mode: Mode::Proactive.into(), ..status(1) };
    let detail =
        deliver(&rig, &mut agent, SessionRequest { status: Some(status), ..with_routes([]) }).await;
    assert_eq!(detail.status.warnings, [r#"It calls itself "n2", but it joined as "n1"."#]);
    let modes: Vec<_> = rig.nodes().await.iter().map(Node::mode).collect();
    assert_eq!(modes, [Mode::Proactive, Mode::OnDemand]);
}

#[tokio::test]
async fn a_bad_field_is_cleaned_and_the_rest_is_kept() {
    let rig = Rig::start().await;
    let (_, mut agent) = rig.join(1).await;
    let mut report = with_routes([3, 4]);
    report.routes[0].destination = "<b>".into();
    report.routes[1].distance = f64::NAN;
    report.routes[1].next_hops.push("\x1b[2J".into());
    let labels = [("k".into(), "\n".into())].into();
    let (version, protocol) = ("\x1b[2J".into(), "x".repeat(5000));
    report.status = Some(NodeStatus { version, protocol, labels, mode: 77, ..status(1) });

    let NodeDetail { status, routes, .. } = deliver(&rig, &mut agent, report).await;
    assert_eq!(routes, [Route { distance: 0.0, ..route(4) }]);
    assert_eq!((status.version.as_str(), status.protocol.len()), ("\\u{1b}[2J", 63));
    assert_eq!((status.labels.len(), status.mode()), (0, Mode::OnDemand));
}

#[tokio::test]
async fn a_node_gets_only_so_much_room() {
    let rig = Rig::start().await;
    let (_, mut agent) = rig.join(1).await;
    agent.report(with_routes(0..20_000));
    let detail =
        until(|| rig.handle.node_detail("n1").ok().filter(|it| !it.routes.is_empty())).await;
    assert_eq!(detail.routes.len(), 16_384);
    assert!(detail.status.warnings[0].contains("16384 routes"));

    agent.report_status(NodeStatus { version: "x".repeat(3 << 20), ..status(1) });
    assert_refused(agent.command().await, Code::OutOfRange, "too large");
}

#[tokio::test]
async fn agents_are_asked_to_hurry_only_while_someone_watches() {
    let rig = Rig::start().await;
    let (identity, mut early) = rig.join(1).await;
    let watcher = rig.handle.watch();
    let (_, mut late) = rig.join(2).await;
    for agent in [&mut early, &mut late] {
        assert_eq!(
            agent.command().await.unwrap(),
            Command::Watch(Watch { seconds: 20, interval_seconds: 1, while_busy: false })
        );
    }
    drop(watcher);
    let mut unwatched = rig.connect(Some(&identity)).await.unwrap();
    unwatched.desired().await;
    // This fails unless the very next command is the question.
    deliver(&rig, &mut unwatched, SessionRequest::default()).await;
}

#[tokio::test]
async fn a_link_is_up_only_while_every_online_end_says_so() {
    let rig = Rig::start().await;
    let ((_, first), (_, second)) = (rig.join(1).await, rig.join(2).await);
    let until_link = async |up| until(|| rig.handle.links().pop().filter(|it| it.up == up)).await;
    first.report(with_neighbors(&[neighbor(2, true), neighbor(99, true)]));
    until_link(false).await;
    second.report(with_neighbors(&[neighbor(1, true)]));
    let link = until_link(true).await;
    assert_eq!((link.ends, link.cost), (["n1", "n2"].map(String::from), 1.5));
    drop((first, second));
    until_link(false).await;
    assert_eq!(rig.handle.links().len(), 1);
}

#[tokio::test]
async fn metrics_carry_what_the_nodes_report() {
    let rig = Rig::start().await;
    let (_, mut agent) = rig.join(1).await;
    rig.enroll(&rig.token(1).await, r#"a"b\"#).await.unwrap();
    let counters = Counters {
        signalling_frames_sent: 7,
        signalling_bytes_by_kind: [("hello".into(), 420)].into(),
        frames_dropped: [("replayed".into(), 2), ("\"}\n".into(), 1)].into(),
        discoveries: 3,
        repairs: 1,
        ..Counters::default()
    };
    agent.report(with_neighbors(&[neighbor(2, true), neighbor(3, false)]));
    deliver(&rig, &mut agent, SessionRequest { counters: Some(counters), ..with_routes([3, 4]) })
        .await;

    let text = rig.handle.metrics();
    for line in [
        "odvr_nodes_enrolled 2",
        "odvr_nodes_online 1",
        r#"odvr_node_online{node="a\"b\\"} 0"#,
        r#"odvr_node_mode{mode="on-demand",node="n1"} 1"#,
        r#"odvr_node_neighbors{node="n1"} 1"#,
        r#"odvr_node_routes{node="n1"} 2"#,
        r#"odvr_signalling_sent_bytes_total{kind="hello",node="n1"} 420"#,
        r#"odvr_signalling_sent_frames_total{node="n1"} 7"#,
        r#"odvr_dropped_frames_total{node="n1",reason="replayed"} 2"#,
        r#"odvr_discoveries_total{node="n1"} 3"#,
        r#"odvr_repairs_total{node="n1"} 1"#,
    ] {
        assert!(text.lines().any(|it| it == line), "no {line} in\n{text}");
    }
    assert_eq!(text.matches("odvr_dropped_frames_total{").count(), 1);
}

#[tokio::test]
async fn metrics_do_not_overflow_at_two_thousand_series() {
    let rig = Rig::start().await;
    let frames_dropped = (0..32).map(|reason| (format!("r{reason}"), 1)).collect();
    let counters = Some(Counters { frames_dropped, ..Counters::default() });
    let mut agents = Vec::new();
    for number in 1..=64 {
        let (_, agent) = rig.join(number).await;
        agent.report(SessionRequest { counters: counters.clone(), ..SessionRequest::default() });
        agents.push(agent);
    }
    let series = || rig.handle.metrics().matches("odvr_dropped_frames_total{node=").count();
    until(|| (series() == 64 * 32).then_some(())).await;
}

#[tokio::test]
async fn a_flooding_agent_is_held_back_and_the_others_go_on() {
    let rig = Rig::start().await;
    let ((_, flooder), (_, mut other)) = (rig.join(1).await, rig.join(2).await);
    (0..5000).for_each(|number| flooder.report(with_routes([number])));
    let calm = r#"odvr_limited_reports_total{node="n1"} 0"#;
    until(|| (!rig.handle.metrics().contains(calm)).then_some(())).await;

    assert!(tokio::join!(rig.set_mode("n2", Mode::Proactive), other.obey(2)).0.unwrap());
    assert!(rig.handle.node_detail("n1").unwrap().routes.len() < 2500);
    assert!(rig.handle.metrics().contains(&calm.replace("n1", "n2")));
}

#[tokio::test]
async fn an_agent_that_reconnects_without_end_is_refused() {
    let rig = Rig::start().await;
    let (identity, _) = rig.join(1).await;
    let mut client =
        agent_service_client::AgentServiceClient::new(rig.remote(Some(&identity)).await);
    let mut refusal = None;
    for _ in 0..200 {
        refusal = refusal.or(client.session(futures_util::stream::empty()).await.err());
    }
    assert_refused(refusal.map_or(Ok(()), Err), Code::ResourceExhausted, "too often");
}
