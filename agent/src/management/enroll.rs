//! Enrolment: the node makes a key of its own, and trades a join token for a certificate.

use std::{fs, io::ErrorKind, path::Path};

use anyhow::Context;
use odvr_common::disk::save_private;
use odvr_proto::{
    token::JoinToken,
    v1::{EnrollRequest, agent_service_client::AgentServiceClient},
};
use rcgen::{CertificateParams, KeyPair};
use serde::{Deserialize, Serialize};

use super::{ByteCounter, failure::Failure, request, tls};
use crate::store::{Record, Store};

const KEY_FILE: &str = "node.key";

/// The node's private key, which never leaves it.
pub(super) struct NodeKey(pub(super) KeyPair);

impl NodeKey {
    pub(super) fn load_or_make(folder: &Path) -> anyhow::Result<Self> {
        let path = folder.join(KEY_FILE);
        match fs::read_to_string(&path) {
            Ok(pem) => KeyPair::from_pem(&pem)
                .map(Self)
                .with_context(|| format!("{path:?} is damaged; remove it and join again")),
            Err(error) if error.kind() == ErrorKind::NotFound => {
                let key = KeyPair::generate()?;
                save_private(&path, key.serialize_pem()).map(|()| Self(key))
            }
            Err(error) => Err(error).with_context(|| format!("cannot read {path:?}")),
        }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Enrollment {
    pub(super) controller: String,
    pub(super) ca_fingerprint: [u8; 32],
    name: String,
    pub(super) certificate: Vec<u8>,
}

impl Record for Enrollment {
    const KEY: &str = "enrollment";
}

impl Enrollment {
    pub(super) fn is_for(&self, token: &JoinToken, name: &str) -> bool {
        self.ca_fingerprint == token.ca_fingerprint && self.name == name
    }
}

pub(super) async fn enroll(
    token: &JoinToken,
    name: &str,
    key: &NodeKey,
    store: &Store,
    bytes: ByteCounter,
) -> Result<Enrollment, Failure> {
    let signing_request =
        CertificateParams::default().serialize_request(&key.0).context("cannot sign")?;
    let message = EnrollRequest {
        secret: token.secret.into(),
        name: name.into(),
        signing_request: signing_request.der().to_vec(),
    };
    let channel = tls::connect(&token.controller, token.ca_fingerprint, None, bytes).await?;
    let mut client = AgentServiceClient::new(channel);
    let answer = tokio::time::timeout(tls::CONNECT_TIMEOUT, client.enroll(request(store, message)))
        .await
        .context("no answer")??;
    Ok(Enrollment {
        controller: token.controller.clone(),
        ca_fingerprint: token.ca_fingerprint,
        name: name.into(),
        certificate: answer.into_inner().certificate,
    })
}
