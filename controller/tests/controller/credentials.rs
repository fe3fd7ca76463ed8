//! How tokens, keys and certificates come to an end.

use std::time::{Duration, SystemTime};

use odvr_proto::{
    RENEWS,
    token::JoinToken,
    v1::{agent_service_client::AgentServiceClient, session_response::Command, *},
};
use rcgen::{CertificateParams, KeyPair};
use tonic::{Code, Request};

use crate::harness::{Identity, Rig, assert_refused, until};

async fn until_second(second: u64) {
    until(|| (SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs() >= second).then_some(())).await;
}

async fn tokens(rig: &Rig) -> Vec<Token> {
    rig.admin().list_tokens(ListTokensRequest {}).await.unwrap().into_inner().tokens
}

fn renewing<T>(message: T) -> Request<T> {
    let mut request = Request::new(message);
    request.metadata_mut().insert(RENEWS, "1".parse().unwrap());
    request
}

async fn enroll_renewing(rig: &Rig, token: &JoinToken) -> Identity {
    let key = KeyPair::generate().unwrap();
    let signing_request =
        CertificateParams::default().serialize_request(&key).unwrap().der().to_vec();
    let request = renewing(EnrollRequest {
        secret: token.secret.into(),
        name: "n1".into(),
        signing_request,
        wants: None,
    });
    let answer = AgentServiceClient::new(rig.remote(None).await).enroll(request).await.unwrap();
    Identity { key, certificate: answer.into_inner().certificate }
}

fn lapses(certificate: &[u8]) -> u64 {
    x509_parser::parse_x509_certificate(certificate).unwrap().1.validity().not_after.timestamp()
        as u64
}

#[tokio::test]
async fn a_token_counts_its_uses_and_ends_when_it_expires_or_is_revoked() {
    let rig = Rig::start().await;
    let lasting = rig.token(3).await;
    let brief = rig.admin().create_token(CreateTokenRequest { uses: 3, lifetime_seconds: 1 }).await;
    rig.enroll(&lasting, "a").await.unwrap();
    let [first, second] = &tokens(&rig).await[..] else { panic!() };
    assert_eq!((first.used, first.uses_left), (1, 2));
    assert!((first.expires() - first.created()).abs_diff(30 * 24 * 3600) <= 1, "{first:?}");

    until_second(second.expires()).await;
    let brief = brief.unwrap().into_inner().token.parse().unwrap();
    assert_refused(rig.enroll(&brief, "b").await, Code::PermissionDenied, "expired");
    let revoke =
        async || rig.admin().revoke_token(RevokeTokenRequest { id: first.id.clone() }).await;
    revoke().await.unwrap();
    assert_refused(rig.enroll(&lasting, "b").await, Code::PermissionDenied, "does not know");
    assert_refused(revoke().await, Code::NotFound, "`odvr token list`");
}

#[tokio::test]
async fn a_key_that_expires_stops_working_and_cannot_be_signed_out() {
    let rig = Rig::start().await;
    let request =
        CreateKeyRequest { role: Role::Viewer.into(), name: "Süd".into(), lifetime_seconds: 3 };
    let key = rig.admin().create_key(request).await.unwrap().into_inner().key;
    rig.handle.sign_out(&key).await.unwrap();
    let [listed] = &rig.admin().list_keys(ListKeysRequest {}).await.unwrap().into_inner().keys[..]
    else {
        panic!()
    };
    assert_eq!((listed.kind.as_str(), listed.name.as_str()), ("api-key", "Süd"));
    until_second(listed.expires()).await;
    assert!(rig.handle.authorize(&key, Role::Viewer).is_err());
}

#[tokio::test]
async fn a_removed_node_is_cut_off_at_once_and_only_a_later_token_brings_it_back() {
    let rig = Rig::start().await;
    let earlier = rig.token(5).await;
    let (identity, mut agent) = rig.join(1).await;
    rig.admin().remove_node(RemoveNodeRequest { node: "n1".into(), force: false }).await.unwrap();
    assert_refused(agent.command().await, Code::PermissionDenied, "was removed");

    let rig = rig.restart().await;
    assert_eq!(rig.nodes().await, []);
    assert_refused(rig.connect(Some(&identity)).await, Code::Unauthenticated, "knows no node");
    assert_refused(rig.enroll(&earlier, "n1").await, Code::PermissionDenied, "was removed");
    assert_refused(
        rig.enroll_key(&earlier, "alias", identity.key).await,
        Code::PermissionDenied,
        "was removed",
    );
    rig.enroll(&rig.token(1).await, "n1").await.unwrap();
}

#[tokio::test]
async fn a_certificate_is_renewed_half_way_and_the_old_one_lapses() {
    let rig = Rig::start_with(|it| it.certificate_lifetime(Duration::from_secs(8))).await;
    let old = enroll_renewing(&rig, &rig.token(1).await).await;
    let mut client = AgentServiceClient::new(rig.remote(Some(&old)).await);
    let mut commands =
        client.session(renewing(futures_util::stream::pending())).await.unwrap().into_inner();
    let mut renew = async || loop {
        if let Some(Command::Certificate(new)) = commands.message().await.unwrap().unwrap().command
        {
            return new.certificate;
        }
    };
    assert!(lapses(&renew().await) >= lapses(&old.certificate) + 3);
    until_second(lapses(&old.certificate) + 1).await;
    assert_refused(rig.connect(Some(&old)).await, Code::Unauthenticated, "lapsed");
    renew().await;
    rig.connect(Some(&Identity { certificate: renew().await, ..old })).await.unwrap();
}

#[tokio::test]
async fn an_agent_that_cannot_renew_gets_a_certificate_that_never_lapses() {
    let rig = Rig::start_with(|it| it.certificate_lifetime(Duration::from_secs(8))).await;
    let identity = rig.enroll(&rig.token(1).await, "n1").await.unwrap();
    assert!(lapses(&identity.certificate) > 250_000_000_000);
}

#[tokio::test]
async fn browsers_and_links_end_with_the_key_that_they_came_of_and_bear_its_name() {
    let rig = Rig::start().await;
    let key = rig.handle.create_key(Role::Admin, "ann".into(), None).await.unwrap();
    let link_by = |secret: &str| {
        let link = rig.handle.authorize(secret, Role::Operator).unwrap().create_login_link();
        link.unwrap().split_once("code=").unwrap().1.to_owned()
    };
    let browser = rig.handle.sign_in(&link_by(&key.key)).await.unwrap();
    let (second, unused) =
        (rig.handle.sign_in(&link_by(&browser)).await.unwrap(), link_by(&key.key));
    let (lines, _) = rig.handle.audit_log(Page::default(), LogFilter::default()).await.unwrap();
    assert!(
        lines[0].actor.starts_with("browser ") && lines[0].actor.ends_with("(ann)"),
        "{lines:?}"
    );

    rig.handle.revoke_key(&key.id).await.unwrap();
    assert!(rig.handle.sign_in(&unused).await.is_err());
    assert!([browser, second].iter().all(|it| rig.handle.role(it).is_err()));
}
