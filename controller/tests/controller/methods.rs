//! Every method in the .proto files, with every kind of caller.

use futures_util::stream;
use odvr_proto::v1::{RevokeKeyRequest, Role};
use prost::Message;
use prost_types::FileDescriptorSet;
use tonic::{Code, Request, client::Grpc, transport::Channel};
use tonic_health::pb::{
    HealthCheckRequest, health_check_response::ServingStatus, health_client::HealthClient,
};
use tonic_reflection::pb::v1::{
    ServerReflectionRequest, server_reflection_client::ServerReflectionClient,
    server_reflection_request::MessageRequest, server_reflection_response::MessageResponse,
};

use crate::harness::Rig;

fn services() -> Vec<(String, Vec<String>)> {
    let files = FileDescriptorSet::decode(odvr_proto::DESCRIPTORS).unwrap().file;
    let services = files.into_iter().flat_map(|file| file.service);
    services
        .map(|it| {
            (
                format!("odvr.v1.{}", it.name()),
                it.method.iter().map(|it| it.name().into()).collect(),
            )
        })
        .collect()
}

/// A new method is an admin's until it is named here.
fn needed(service: &str, method: &str) -> Role {
    const READS: &str = "GetStatus ListNeighbors ListRoutes ListNodes SearchNodes WatchFleet \
        ListDestinations ListDecisions ListAlerts ListEvents ListHistory GetNetworkGraph Trace \
        GetDestinationHistory GetSpending Resolve ListLinks GetLinkHistory GetNodeHistory \
        GetPastTopology ListWeakPoints ListSilences ListWebhooks";
    match method {
        _ if service.ends_with("AdminService") => Role::Admin,
        "SetMode" | "SetDestinationMode" | "SetModes" | "ChangeNodes" | "Ping" => Role::Operator,
        "AcknowledgeAlert" | "CreateSilence" | "EndSilence" | "TestWebhook" => Role::Operator,
        _ if READS.split_whitespace().any(|it| it == method) => Role::Viewer,
        _ => Role::Admin,
    }
}

/// With an empty message. `Ok` stands for any answer that got past the door.
async fn call(channel: &Channel, path: &str, key: Option<&str>) -> Code {
    let mut request = Request::new(stream::iter([()]));
    if let Some(key) = key {
        request.metadata_mut().insert("authorization", format!("Bearer {key}").parse().unwrap());
    }
    let mut client = Grpc::new(channel.clone());
    client.ready().await.unwrap();
    let answer = client.streaming(
        request,
        path.parse().unwrap(),
        tonic_prost::ProstCodec::<(), ()>::default(),
    );
    match answer.await.map_or_else(|status| status.code(), |_| Code::Ok) {
        Code::InvalidArgument | Code::NotFound => Code::Ok,
        other => other,
    }
}

#[tokio::test]
async fn every_method_admits_only_the_callers_that_it_should() {
    let rig = Rig::start().await;
    let node = rig.enroll(&rig.token(1).await, "n1").await.unwrap();
    let (stranger, agent) = (rig.remote(None).await, rig.remote(Some(&node)).await);
    let revoked = rig.api_key(Role::Admin).await;
    rig.admin().revoke_key(RevokeKeyRequest { id: revoked.clone() }).await.unwrap();
    let mut callers =
        vec![(&stranger, None, None), (&stranger, Some(revoked), None), (&agent, None, None)];
    for role in [Role::Viewer, Role::Operator, Role::Admin] {
        callers.push((&stranger, Some(rig.api_key(role).await), Some(role)));
    }

    let mut walked = 0;
    for (service, methods) in services() {
        for (method, (channel, key, role)) in
            methods.iter().flat_map(|it| callers.iter().map(move |caller| (it, caller)))
        {
            let expected = match (method.as_str(), role) {
                // Only a join token opens it.
                ("Enroll", _) => Code::PermissionDenied,
                ("Session" | "Assign", _) if std::ptr::eq(*channel, &agent) => Code::Ok,
                ("Session" | "Assign", _) | (_, None) => Code::Unauthenticated,
                (_, Some(role)) if *role < needed(&service, method) => Code::PermissionDenied,
                _ => Code::Ok,
            };
            let outcome = call(channel, &format!("/{service}/{method}"), key.as_deref()).await;
            assert_eq!(outcome, expected, "{method} as {role:?}, with a key: {}", key.is_some());
            walked += 1;
        }
    }
    assert!(walked >= 33 * 6, "{walked}");
}

#[tokio::test]
async fn health_and_reflection_know_every_service_and_need_no_key() {
    let rig = Rig::start().await;
    let channel = rig.remote(None).await;
    let question = ServerReflectionRequest {
        host: String::new(),
        message_request: Some(MessageRequest::ListServices(String::new())),
    };
    let answers = ServerReflectionClient::new(channel.clone())
        .server_reflection_info(stream::iter([question]))
        .await;
    let answer = answers.unwrap().into_inner().message().await.unwrap().unwrap().message_response;
    let Some(MessageResponse::ListServicesResponse(listed)) = answer else { panic!("{answer:?}") };
    for (service, _) in services() {
        assert!(listed.service.iter().any(|it| it.name == service), "{service}");
        let health = HealthClient::new(channel.clone()).check(HealthCheckRequest { service }).await;
        assert_eq!(health.unwrap().get_ref().status(), ServingStatus::Serving);
    }
}
