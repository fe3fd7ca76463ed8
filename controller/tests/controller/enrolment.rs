use odvr_proto::{
    CONTROLLER_TLS_NAME,
    token::{JoinToken, fingerprint},
    v1::{EnrollRequest, Mode, agent_service_client::AgentServiceClient},
};
use tonic::Code;

use crate::harness::{Rig, assert_refused};

#[tokio::test]
async fn a_token_names_the_controller_and_the_ca_in_its_chain() {
    let rig = Rig::start().await;
    let (token, tls) = (rig.token(1).await, rig.tls(None).await);
    let connection = tls.get_ref().1;
    assert_eq!(token.controller, rig.address);
    assert_eq!(fingerprint(&connection.peer_certificates().unwrap()[1]), token.ca_fingerprint);
    assert_eq!(connection.protocol_version(), Some(rustls::ProtocolVersion::TLSv1_3));
    assert_eq!(connection.alpn_protocol(), Some(&b"h2"[..]));
}

#[tokio::test]
async fn a_certificate_is_valid_from_1970_and_has_no_name_that_the_node_asked_for() {
    let rig = Rig::start().await;
    let certificate = rig.enroll(&rig.token(1).await, "屋根").await.unwrap().certificate;
    let has = |text: &str| certificate.windows(text.len()).any(|bytes| bytes == text.as_bytes());
    assert!(has("屋根") && has("700101000000Z") && !has(CONTROLLER_TLS_NAME));
}

#[tokio::test]
async fn a_token_admits_as_many_nodes_as_it_has_uses_even_across_a_restart() {
    let rig = Rig::start().await;
    let token = rig.token(2).await;
    rig.enroll(&token, "a").await.unwrap();
    let rig = rig.restart().await;
    let (b, c) = tokio::join!(rig.enroll(&token, "b"), rig.enroll(&token, "c"));
    assert_refused(b.and(c), Code::PermissionDenied, "is spent; make another");
    assert_eq!(rig.nodes().await.len(), 2);
}

#[tokio::test]
async fn an_unknown_token_is_refused() {
    let rig = Rig::start().await;
    let token = JoinToken { secret: [0; 16], ..rig.token(1).await };
    assert_refused(rig.enroll(&token, "a").await, Code::PermissionDenied, "odvr token create");
}

#[tokio::test]
async fn asking_again_with_the_same_key_gives_the_same_certificate() {
    let rig = Rig::start().await;
    let token = rig.token(1).await;
    let first = rig.enroll(&token, "a").await.unwrap();
    let second = rig.enroll_key(&token, "a", first.key).await.unwrap();
    assert_eq!(first.certificate, second.certificate);
}

#[tokio::test]
async fn a_refused_enrolment_spends_nothing() {
    let rig = Rig::start().await;
    let (_online, token) = (rig.join(1).await, rig.token(1).await);
    assert_refused(rig.enroll(&token, "n1").await, Code::AlreadyExists, "another --name");
    assert_refused(rig.enroll(&token, "a\x1b[2J\n").await, Code::InvalidArgument, "control");
    let garbled = EnrollRequest {
        secret: token.secret.into(),
        name: "n2".into(),
        signing_request: vec![1],
        wants: None,
    };
    let refusal = AgentServiceClient::new(rig.remote(None).await).enroll(garbled).await;
    assert_refused(refusal, Code::InvalidArgument, "signing request");
    rig.enroll(&token, "n2").await.unwrap();
}

#[tokio::test]
async fn a_reflashed_node_is_listed_once_keeps_its_mode_and_retires_its_old_key() {
    let rig = Rig::start().await;
    let (old, agent) = rig.join(1).await;
    drop(agent);
    rig.until_node("n1", |node| !node.online).await;
    rig.set_mode("n1", Mode::Proactive).await.unwrap();

    let new = rig.enroll(&rig.token(1).await, "n1").await.unwrap();
    assert_eq!(rig.connect(Some(&new)).await.unwrap().desired().await.mode(), Mode::Proactive);
    assert_eq!(rig.nodes().await.len(), 1);
    assert_refused(rig.connect(Some(&old)).await, Code::Unauthenticated, "join again");
}

#[tokio::test]
async fn a_node_trusts_its_controller_whatever_its_clock_says() {
    use rustls::{RootCertStore, client, pki_types::UnixTime, server::ParsedCertificate};

    let rig = Rig::start().await;
    let tls = rig.tls(None).await;
    let [leaf, ca] = tls.get_ref().1.peer_certificates().unwrap() else { panic!() };
    let (leaf, mut roots) = (ParsedCertificate::try_from(leaf).unwrap(), RootCertStore::empty());
    roots.add(ca.clone()).unwrap();
    let algorithms =
        rustls::crypto::aws_lc_rs::default_provider().signature_verification_algorithms;
    for years in [0, 300] {
        let now = UnixTime::since_unix_epoch(std::time::Duration::from_hours(years * 8766));
        client::verify_server_cert_signed_by_trust_anchor(&leaf, &roots, &[], now, algorithms.all)
            .unwrap();
    }
}
