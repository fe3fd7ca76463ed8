use std::collections::BTreeSet;

use odvr_proto::{
    token::JoinToken,
    v1::{
        Assignment, EnrollRequest, RemoveNodeRequest, Wants,
        agent_service_client::AgentServiceClient,
    },
};
use rcgen::{CertificateParams, KeyPair};
use tokio::task::JoinSet;
use tonic::{Code, Status};

use crate::harness::{Rig, assert_refused};

/// A blank router's request, which may be sent more than once.
fn application(token: &JoinToken) -> EnrollRequest {
    let key = KeyPair::generate().unwrap();
    let signing_request = CertificateParams::default().serialize_request(&key).unwrap();
    EnrollRequest {
        secret: token.secret.into(),
        name: "OpenWrt".into(),
        signing_request: signing_request.der().to_vec(),
        wants: Some(Wants { addresses: true, keys: true, name: true, ..Wants::default() }),
    }
}

async fn send_together(rig: &Rig, requests: &[EnrollRequest]) -> Vec<Result<Assignment, Status>> {
    let mut calls = JoinSet::new();
    for (index, request) in requests.iter().cloned().enumerate() {
        let mut client = AgentServiceClient::new(rig.remote(None).await);
        calls.spawn(async move { (index, client.enroll(request).await) });
    }
    let mut answers = calls.join_all().await;
    answers.sort_by_key(|it| it.0);
    answers.into_iter().map(|it| Ok(it.1?.into_inner().assignment.unwrap())).collect()
}

#[tokio::test]
async fn a_hundred_joiners_get_names_and_addresses_of_their_own_and_the_same_when_they_ask_again() {
    let with_range = |it: odvr_controller::Options| it.mesh_range("10.77.0.0/16".parse().unwrap());
    let rig = Rig::start_with(with_range).await;
    let token = rig.token(100).await;
    let requests = Vec::from_iter((0..100).map(|_| application(&token)));
    let first = send_together(&rig, &requests[..50]).await;
    rig.controller.stop().await;

    let rig = Rig::start_in_with(rig.folder, with_range).await;
    let all = Vec::from_iter(send_together(&rig, &requests).await.into_iter().map(Result::unwrap));
    for (before, after) in first.into_iter().map(Result::unwrap).zip(&all) {
        assert_eq!((&before.name, &before.addresses), (&after.name, &after.addresses));
        assert_eq!(before.keys, after.keys);
    }
    assert_eq!(BTreeSet::from_iter(all.iter().map(|it| &it.addresses)).len(), 100);
    assert_eq!(BTreeSet::from_iter(all.iter().map(|it| &it.name)).len(), 100);
}

#[tokio::test]
async fn a_removed_nodes_address_is_the_last_to_be_given() {
    let rig = Rig::start_with(|it| it.mesh_range("10.77.0.0/29".parse().unwrap())).await;
    let join = async || send_together(&rig, &[application(&rig.token(1).await)]).await.remove(0);
    let removed = join().await.unwrap();
    let request = RemoveNodeRequest { node: removed.name, force: false };
    rig.admin().remove_node(request).await.unwrap();
    for _ in 0..5 {
        assert_ne!(join().await.unwrap().addresses, removed.addresses);
    }
}

#[tokio::test]
async fn a_controller_with_no_range_says_so_and_spends_no_token() {
    let rig = Rig::start().await;
    let token = rig.token(1).await;
    let answer = send_together(&rig, &[application(&token)]).await.remove(0);
    assert_refused(answer, Code::FailedPrecondition, "--mesh-");
    rig.enroll(&token, "a").await.unwrap();
}
