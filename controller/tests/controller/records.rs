//! The audit log, paging, the watch stream, NetJSON and backups.

use std::fs;

use futures_util::TryStreamExt;
use odvr_controller::restore;
use odvr_proto::v1::{operations_service_client::OperationsServiceClient, *};
use serde_json::json;
use tonic::{Code, Request};

use crate::harness::{PATIENCE, Rig, assert_refused, until};

#[tokio::test]
async fn the_audit_log_says_who_changed_what_a_page_at_a_time() {
    let rig = Rig::start().await;
    drop(rig.join(1).await);
    let request = CreateKeyRequest {
        role: Role::Operator.into(),
        name: "night shift".into(),
        lifetime_seconds: 0,
    };
    let CreateKeyResponse { key, id } = rig.admin().create_key(request).await.unwrap().into_inner();
    rig.handle
        .authorize(&key, Role::Operator)
        .unwrap()
        .set_mode("n1", Mode::Proactive)
        .await
        .unwrap();

    let (rig, mut page, mut pages) =
        (rig.restart().await, Page { size: 3, token: String::new() }, Vec::new());
    while pages.is_empty() || !page.token.is_empty() {
        let answer = rig
            .admin()
            .list_audit(ListAuditRequest { page: Some(page.clone()), filter: None })
            .await
            .unwrap()
            .into_inner();
        pages.push(answer.events);
        page.token = answer.next_page_token;
    }
    let kinds = pages.iter().map(|page| Vec::from_iter(page.iter().map(|it| it.kind.as_str())));
    assert_eq!(
        Vec::from_iter(kinds),
        [vec!["nodes-changed", "key-created", "node-enrolled"], vec!["token-created"]]
    );
    let [change, grant, join] = &pages[0][..] else { panic!() };
    assert_eq!(
        (&change.actor, change.text.as_str()),
        (&format!("key {id} (night shift)"), "changed n1: mode proactive")
    );
    assert!(
        grant.actor.starts_with("local user ") && join.actor.starts_with("token "),
        "{pages:?}"
    );
}

#[tokio::test]
async fn pages_of_nodes_miss_none_when_one_is_removed_between_them() {
    let rig = Rig::start().await;
    for name in ["a", "b", "c", "d"] {
        rig.enroll(&rig.token(1).await, name).await.unwrap();
    }
    let search = async |token| {
        let request =
            SearchNodesRequest { page: Some(Page { size: 2, token }), ..Default::default() };
        let answer = rig.operations().search_nodes(request).await.unwrap().into_inner();
        (String::from_iter(answer.nodes.into_iter().map(|it| it.name)), answer.next_page_token)
    };
    let (first, token) = search(String::new()).await;
    rig.admin().remove_node(RemoveNodeRequest { node: "b".into(), force: false }).await.unwrap();
    assert_eq!((first, search(token).await), ("ab".into(), ("cd".into(), String::new())));
}

#[tokio::test]
async fn a_watch_gives_every_node_then_only_changes_and_ends_when_its_key_is_revoked() {
    let rig = Rig::start().await;
    let (_first, (_, second), key) =
        (rig.join(1).await, rig.join(2).await, rig.api_key(Role::Viewer).await);
    let mut request = Request::new(WatchFleetRequest::default());
    request.metadata_mut().insert("authorization", format!("Bearer {key}").parse().unwrap());
    let mut client = OperationsServiceClient::new(rig.remote(None).await);
    let mut stream = client.watch_fleet(request).await.unwrap().into_inner();
    assert_eq!(stream.message().await.unwrap().unwrap().nodes.len(), 2);

    drop(second);
    let mut all = WatchFleetResponse::default();
    while all.events.last().is_none_or(|it| !it.text.starts_with("n2: offline")) {
        let news =
            tokio::time::timeout(PATIENCE, stream.message()).await.unwrap().unwrap().unwrap();
        all.nodes.extend(news.nodes);
        all.events.extend(news.events);
    }
    assert_eq!(Vec::from_iter(all.nodes.iter().map(|it| (&*it.name, it.online))), [("n2", false)]);
    rig.admin().revoke_key(RevokeKeyRequest { id: key }).await.unwrap();
    assert_refused(stream.try_collect::<Vec<_>>().await, Code::Unauthenticated, "API key");
}

#[tokio::test]
async fn one_agents_empty_or_odd_report_leaves_the_graph_of_the_others_whole() {
    let rig = Rig::start().await;
    let ((_, first), (_, second)) = (rig.join(1).await, rig.join(2).await);
    let odd = rig.enroll(&rig.token(1).await, "=1+1 <b>\"").await.unwrap();
    let odd = rig.connect(Some(&odd)).await.unwrap();
    odd.report(SessionRequest {
        neighbors: vec![Neighbor::default()],
        routes: vec![Route::default()],
        ..Default::default()
    });
    odd.hear(&[(99, true), (1, true)]);
    first.hear(&[(2, true)]);
    second.hear(&[(1, true)]);
    until(|| Some(rig.handle.links()).filter(|it| it.len() == 2 && it[1].up)).await;

    let graph = rig.operations().get_network_graph(GetNetworkGraphRequest {}).await.unwrap();
    let graph: serde_json::Value = graph.get_ref().netjson.parse().unwrap();
    assert_eq!([&graph["type"], &graph["nodes"][0]["id"]], ["NetworkGraph", "=1+1 <b>\""]);
    assert_eq!(graph["nodes"][1]["local_addresses"], json!(["10.77.0.1"]));
    let properties = json!({ "routing_cost": 8.0 });
    assert_eq!(
        graph["links"],
        json!([{ "source": "n1", "target": "n2", "cost": 2.0, "properties": properties }])
    );
}

#[tokio::test]
async fn a_restored_backup_takes_its_agents_and_keys_back_and_a_damaged_one_touches_nothing() {
    let rig = Rig::start().await;
    let (identity, mut agent) = rig.join(1).await;
    tokio::join!(rig.set_mode("n1", Mode::Proactive), agent.obey(1)).0.unwrap();
    let key = rig.api_key(Role::Admin).await;
    let parts = rig.admin().backup(BackupRequest {}).await.unwrap().into_inner();
    let bytes: Vec<u8> = parts.map_ok(|part| part.data).try_concat().await.unwrap();
    let (file, folder) = (rig.folder.path().join("backup"), tempfile::tempdir().unwrap());

    for (bad, words) in [(&bytes[..bytes.len() - 1], "cut short"), (&bytes[1..], "not a file from")]
    {
        fs::write(&file, bad).unwrap();
        assert!(restore(&file, folder.path()).unwrap_err().to_string().contains(words));
        assert_eq!(folder.path().read_dir().unwrap().count(), 0);
    }
    fs::write(&file, &bytes).unwrap();
    fs::File::options().write(true).open(&file).unwrap().set_len((1 << 30) + 1).unwrap();
    assert!(restore(&file, folder.path()).unwrap_err().to_string().contains("over 1 GiB"));
    fs::write(&file, bytes).unwrap();
    restore(&file, folder.path()).unwrap();
    assert!(restore(&file, folder.path()).unwrap_err().to_string().contains("move it aside"));

    let restored = Rig::start_in(folder).await;
    assert_eq!(restored.nodes().await[0].address, "10.77.0.1");
    assert_eq!(
        restored.connect(Some(&identity)).await.unwrap().desired().await.mode(),
        Mode::Proactive
    );
    restored.handle.authorize(&key, Role::Admin).unwrap();

    let (_, later) = tokio::join!(rig.set_mode("n1", Mode::Auto), agent.obey(1));
    restored.set_mode("n1", Mode::OnDemand).await.unwrap();
    assert_ne!(
        restored.connect(Some(&identity)).await.unwrap().desired().await.revision,
        later.revision
    );
}
