//! What the node shows its controller: a key of its own, and a join token or the certificate that it
//! has traded one for.

use std::{fs, io::ErrorKind, path::Path, time::Duration};

use anyhow::Context;
use futures_util::{StreamExt, stream::FuturesUnordered};
use odvr_common::disk::save_private;
use odvr_proto::{
    names::printable,
    token::JoinToken,
    v1::{
        AssignRequest, Assignment, EnrollRequest, Wants, agent_service_client::AgentServiceClient,
        assignment_service_client::AssignmentServiceClient,
    },
};
use rcgen::{CertificateParams, KeyPair};
use serde::{Deserialize, Serialize};
use tokio::{io::DuplexStream, time::timeout};
use tonic::transport::Channel;

use super::{ByteCounter, failure::Failure, request, tls};
use crate::{
    config::NODE_KEY_FILE,
    store::{Record, Store, warn_if_unsaved},
};

/// The head start that each of the controller's addresses has over the next.
const DIAL_STAGGER: Duration = Duration::from_secs(1);
const MAX_ADDRESSES: usize = 16;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Enrollment {
    /// The address that answered last.
    controller: String,
    ca_fingerprint: [u8; 32],
    certificate: Vec<u8>,
    /// The addresses that the controller has told us of.
    #[serde(default)]
    addresses: Vec<String>,
    /// The address in the token, as of the last connection. A token that has another is news.
    #[serde(default)]
    invited_at: String,
}

impl Record for Enrollment {
    const KEY: &str = "enrollment";
}

/// The private key of a node that has no disk, in PEM.
#[derive(Serialize, Deserialize)]
struct PassingKey(String);

impl Record for PassingKey {
    const KEY: &str = "node-key";
}

pub(super) struct Credentials {
    /// It never leaves the node.
    key: KeyPair,
    token: Option<JoinToken>,
    pub(super) ca_fingerprint: [u8; 32],
    store: Store,
    bytes: ByteCounter,
}

impl Credentials {
    /// The node's credentials, or `None` if it has no controller.
    pub(super) async fn load(
        token: Option<JoinToken>,
        folder: &Path,
        store: &Store,
        bytes: ByteCounter,
    ) -> anyhow::Result<Option<Self>> {
        let enrolled = || store.get::<Enrollment>().map(|it| it.ca_fingerprint);
        let Some(ca_fingerprint) = token.as_ref().map(|it| it.ca_fingerprint).or_else(enrolled)
        else {
            return Ok(None);
        };
        let key = match (store.is_on_disk(), store.get()) {
            (true, _) => load_or_make_key(&folder.join(NODE_KEY_FILE))?,
            (false, Some(PassingKey(pem))) => KeyPair::from_pem(&pem)?,
            (false, None) => {
                let key = KeyPair::generate()?;
                store.put(&PassingKey(key.serialize_pem())).await.map(|()| key)?
            }
        };
        Ok(Some(Self { key, token, ca_fingerprint, store: store.clone(), bytes }))
    }

    /// The enrolment, unless it is with another controller than the token's, or for a key that is lost.
    fn enrollment(&self) -> Option<Enrollment> {
        let key = self.key.public_key_raw();
        self.store.get::<Enrollment>().filter(|it| {
            it.ca_fingerprint == self.ca_fingerprint
                && it.certificate.windows(key.len()).any(|it| it == key)
        })
    }

    pub(super) fn is_enrolled(&self) -> bool {
        self.enrollment().is_some()
    }

    pub(super) fn has_token(&self) -> bool {
        self.token.is_some()
    }

    /// The addresses that the controller has told us of.
    pub(super) fn told_addresses(&self) -> Vec<String> {
        self.enrollment().map(|it| it.addresses).unwrap_or_default()
    }

    /// Every address at which the controller may be, the likeliest first.
    pub(super) fn addresses(&self) -> Vec<String> {
        let (invited, known) =
            (self.token.as_ref().map(|it| it.controller.clone()), self.enrollment());
        let invited =
            invited.filter(|it| known.as_ref().is_none_or(|known| known.invited_at != *it));
        let known =
            known.into_iter().flat_map(|it| [it.controller].into_iter().chain(it.addresses));
        let mut all = Vec::new();
        for address in invited.into_iter().chain(known) {
            all.extend((!all.contains(&address)).then_some(address));
        }
        all
    }

    /// Dials all of the controller's addresses. Returns the first that answers, and the connection.
    pub(super) async fn dial(&self) -> Result<(String, Channel), Failure> {
        let dial = async |turn: u32, address: String| {
            tokio::time::sleep(DIAL_STAGGER * turn).await;
            (turn, self.dial_at(&address).await.map(|channel| (address, channel)))
        };
        let mut calls = FuturesUnordered::from_iter(
            (0..).zip(self.addresses()).map(|(turn, it)| dial(turn, it)),
        );
        let mut failure = Failure::Refused("start the agent with --join TOKEN".into());
        while let Some((turn, outcome)) = calls.next().await {
            match outcome {
                Ok(answered) => return Ok(answered),
                Err(error) if turn == 0 => failure = error,
                Err(_) => {}
            }
        }
        Err(failure)
    }

    pub(super) async fn dial_at(&self, address: &str) -> Result<Channel, Failure> {
        let certificate = self.enrollment().map(|it| it.certificate);
        let identity = certificate.as_deref().map(|it| (it, &self.key));
        Ok(tls::connect(address, self.ca_fingerprint, identity, self.bytes.clone()).await?)
    }

    pub(super) async fn dial_through(&self, proxy: DuplexStream) -> Result<Channel, Failure> {
        let certificate = self.enrollment().map(|it| it.certificate);
        let identity = certificate.as_deref().map(|it| (it, &self.key));
        Ok(tls::secure(Box::new(proxy), self.ca_fingerprint, identity, self.bytes.clone()).await?)
    }

    /// Trades the token for a certificate, and stores that.
    pub(super) async fn enroll(
        &self,
        channel: Channel,
        name: &str,
        wants: Wants,
    ) -> Result<Assignment, Failure> {
        let token = self
            .token
            .as_ref()
            .ok_or(Failure::Refused("start the agent with --join TOKEN".into()))?;
        let signing_request =
            CertificateParams::default().serialize_request(&self.key).context("cannot sign")?;
        let message = EnrollRequest {
            secret: token.secret.into(),
            name: name.into(),
            signing_request: signing_request.der().to_vec(),
            wants: Some(wants),
        };
        let mut client = AgentServiceClient::new(channel);
        let answer =
            timeout(tls::CONNECT_TIMEOUT, client.enroll(request(&self.store, message))).await;
        let answer = answer.context("no answer")??.into_inner();
        let mut assignment = answer.assignment.unwrap_or_default();
        assignment.controller_addresses.truncate(MAX_ADDRESSES);
        let enrollment = Enrollment {
            controller: token.controller.clone(),
            ca_fingerprint: self.ca_fingerprint,
            certificate: answer.certificate,
            addresses: assignment.controller_addresses.clone(),
            invited_at: token.controller.clone(),
        };
        warn_if_unsaved(self.store.put(&enrollment).await);
        tracing::info!("enrolled with the controller at {}", printable(&token.controller));
        Ok(assignment)
    }

    /// Asks for something by the certificate.
    pub(super) async fn assign(
        &self,
        channel: Channel,
        wants: Wants,
    ) -> Result<Assignment, Failure> {
        let mut client = AssignmentServiceClient::new(channel);
        let answer =
            timeout(tls::CONNECT_TIMEOUT, client.assign(AssignRequest { wants: Some(wants) }))
                .await;
        let assignment = answer.context("no answer")??.into_inner().assignment.unwrap_or_default();
        self.note_addresses(assignment.controller_addresses.clone()).await;
        Ok(assignment)
    }

    pub(super) async fn note_answer(&self, address: &str) {
        self.update(|it| {
            it.controller = address.into();
            self.token.iter().for_each(|token| it.invited_at.clone_from(&token.controller));
        })
        .await;
    }

    pub(super) async fn note_addresses(&self, mut addresses: Vec<String>) {
        addresses.truncate(MAX_ADDRESSES);
        self.update(|it| it.addresses = addresses).await;
    }

    pub(super) async fn note_certificate(&self, certificate: Vec<u8>) {
        self.update(|it| it.certificate = certificate).await;
    }

    /// Writes only what has changed, to spare the flash.
    async fn update(&self, change: impl FnOnce(&mut Enrollment)) {
        let Some(old) = self.enrollment() else { return };
        let mut new = old.clone();
        change(&mut new);
        if new != old {
            warn_if_unsaved(self.store.put(&new).await);
        }
    }
}

fn load_or_make_key(path: &Path) -> anyhow::Result<KeyPair> {
    match fs::read_to_string(path) {
        Ok(pem) => KeyPair::from_pem(&pem)
            .with_context(|| format!("{path:?} is damaged; remove it and join again")),
        Err(error) if error.kind() == ErrorKind::NotFound => {
            let key = KeyPair::generate()?;
            save_private(path, key.serialize_pem()).map(|()| key)
        }
        Err(error) => Err(error).with_context(|| format!("cannot read {path:?}")),
    }
}
