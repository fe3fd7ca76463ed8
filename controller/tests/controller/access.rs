use odvr_proto::v1::{
    fleet_service_client::FleetServiceClient, node_service_client::NodeServiceClient, *,
};
use tonic::{Code, Request, Result, transport::Channel};

use crate::harness::{Crowd, Rig, assert_refused};

fn with_key<T>(key: Option<&str>, message: T) -> Request<T> {
    let mut request = Request::new(message);
    if let Some(key) = key {
        request.metadata_mut().insert("authorization", format!("Bearer {key}").parse().unwrap());
    }
    request
}

fn code<T>(result: Result<T>) -> Code {
    result.map_or_else(|status| status.code(), |_| Code::Ok)
}

/// The outcomes of the four reads, the two mode changes and the three admin calls.
async fn try_everything(channel: Channel, key: Option<&str>) -> Vec<Code> {
    let mut one = NodeServiceClient::new(channel.clone());
    let mut fleet = FleetServiceClient::new(channel);
    let (node, mode, role) = (|| "n1".to_owned(), Mode::Proactive.into(), Role::Viewer.into());
    let all = SetModesRequest { mode, all: true, ..SetModesRequest::default() };
    vec![
        code(fleet.list_nodes(with_key(key, ListNodesRequest {})).await),
        code(one.get_status(with_key(key, GetStatusRequest { node: node() })).await),
        code(one.list_neighbors(with_key(key, ListNeighborsRequest { node: node() })).await),
        code(one.list_routes(with_key(key, ListRoutesRequest { node: node() })).await),
        code(one.set_mode(with_key(key, SetModeRequest { node: node(), mode })).await),
        code(fleet.set_modes(with_key(key, all)).await),
        code(fleet.create_join_token(with_key(key, CreateJoinTokenRequest { uses: 1 })).await),
        code(fleet.create_api_key(with_key(key, CreateApiKeyRequest { role })).await),
        code(fleet.create_login_link(with_key(key, CreateLoginLinkRequest {})).await),
    ]
}

#[tokio::test]
async fn each_role_may_make_its_own_calls_and_no_others() {
    let mut rig = Rig::start().await;
    rig.enroll(&rig.token(1).await, "n1").await.unwrap();
    for (role, allowed) in [(Role::Viewer, 4), (Role::Operator, 6), (Role::Admin, 9)] {
        let key = rig.api_key(role).await;
        rig = rig.restart().await;
        let mut expected = vec![Code::Ok; allowed];
        expected.resize(9, Code::PermissionDenied);
        assert_eq!(try_everything(rig.remote(None).await, Some(&key)).await, expected, "{role:?}");
    }
}

#[tokio::test]
async fn no_key_a_wrong_key_and_a_node_certificate_open_nothing() {
    let rig = Rig::start().await;
    let node = rig.enroll(&rig.token(1).await, "n1").await.unwrap();
    for (identity, key) in [(None, None), (None, Some("odvrkey_wrong")), (Some(&node), None)] {
        assert_eq!(
            try_everything(rig.remote(identity).await, key).await,
            [Code::Unauthenticated; 9]
        );
    }
    assert_eq!(rig.nodes().await[0].desired_mode(), Mode::Auto);
}

#[tokio::test]
async fn a_session_needs_a_certificate_from_this_controller() {
    let (rig, other) = (Rig::start().await, Rig::start().await);
    rig.enroll(&rig.token(1).await, "n1").await.unwrap();
    assert_refused(rig.connect(None).await, Code::Unauthenticated, "certificate");
    let foreign = other.enroll(&other.token(1).await, "n1").await.unwrap();
    assert!(rig.connect(Some(&foreign)).await.is_err());
}

#[tokio::test]
async fn secrets_are_not_stored() {
    let rig = Rig::start().await;
    let (token, key) = (rig.token(1).await, rig.api_key(Role::Admin).await);
    rig.enroll(&token, "findable").await.unwrap();
    let stored = std::fs::read(rig.folder.path().join("controller.db/db")).unwrap();
    let has = |text: &[u8]| stored.windows(text.len()).any(|bytes| bytes == text);
    assert!(has(b"findable") && !has(&token.secret) && !has(key.as_bytes()));
}

#[tokio::test]
async fn more_silent_callers_than_there_are_places_keep_no_agent_out() {
    let rig = Rig::start().await;
    let crowd = Crowd::gather(rig.address.parse().unwrap(), 600).await;
    rig.join(1).await;
    assert!(crowd.has_not_timed_out());
}
