//! TLS to a controller that is known only by its CA's fingerprint.

use std::{io, sync::Arc, time::Duration};

use anyhow::Context;
use odvr_common::channel::{self, Dialling, Io};
use odvr_proto::{CONTROLLER_TLS_NAME, HEARTBEAT, token::fingerprint};
use rcgen::KeyPair;
#[cfg(not(odvr_router))]
use rustls::crypto::aws_lc_rs::default_provider as provider;
use rustls::{
    ClientConfig, DigitallySignedStruct, Error, RootCertStore, SignatureScheme,
    client::{
        danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier},
        verify_server_cert_signed_by_trust_anchor, verify_server_name,
    },
    crypto::{WebPkiSupportedAlgorithms, verify_tls12_signature, verify_tls13_signature},
    pki_types::{CertificateDer, PrivatePkcs8KeyDer, ServerName, UnixTime},
    server::ParsedCertificate,
};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;
use tonic::transport::{Channel, Endpoint};

#[cfg(odvr_router)]
use super::small_tls::provider;
use super::{ByteCounter, byte_counter::CountedStream};

/// How long a connection may take. It allows for a quarantine and a discovery on the way.
pub(super) const CONNECT_TIMEOUT: Duration = Duration::from_secs(15);

/// Makes one connection. The channel never dials again, so the caller must retry.
pub(crate) async fn connect(
    address: &str,
    ca_fingerprint: [u8; 32],
    identity: Option<(&[u8], &KeyPair)>,
    bytes: ByteCounter,
) -> anyhow::Result<Channel> {
    let dial = async {
        let tcp = TcpStream::connect(address).await?;
        tcp.set_nodelay(true)?;
        // Heartbeats that go unacknowledged end the connection, so it needs no pings.
        socket2::SockRef::from(&tcp).set_tcp_user_timeout(Some(HEARTBEAT))?;
        secure(Box::new(tcp), ca_fingerprint, identity, bytes).await
    };
    tokio::time::timeout(CONNECT_TIMEOUT, dial).await.ok().context("no answer")?
}

/// Makes a connection over a stream that leads to the controller, or is said to.
pub(super) async fn secure(
    stream: Box<dyn Io>,
    ca_fingerprint: [u8; 32],
    identity: Option<(&[u8], &KeyPair)>,
    bytes: ByteCounter,
) -> anyhow::Result<Channel> {
    let connector = TlsConnector::from(Arc::new(config(ca_fingerprint, identity)?));
    let shake =
        connector.connect(ServerName::try_from(CONTROLLER_TLS_NAME)?, CountedStream(stream, bytes));
    let stream = tokio::time::timeout(CONNECT_TIMEOUT, shake).await.ok().context("no answer")??;
    let never = || Box::pin(async { Err(io::ErrorKind::ConnectionReset.into()) }) as Dialling;
    let endpoint = Endpoint::try_from(format!("http://{CONTROLLER_TLS_NAME}"))?;
    Ok(channel::connect(endpoint, Box::new(stream), Box::new(never)).await?)
}

fn config(
    ca_fingerprint: [u8; 32],
    identity: Option<(&[u8], &KeyPair)>,
) -> anyhow::Result<ClientConfig> {
    let provider = Arc::new(provider());
    let pinned =
        PinnedCa { ca_fingerprint, algorithms: provider.signature_verification_algorithms };
    let builder = ClientConfig::builder_with_provider(provider)
        .with_protocol_versions(&[&rustls::version::TLS13])?
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(pinned));
    let mut config = match identity {
        None => builder.with_no_client_auth(),
        Some((certificate, key)) => {
            let key = PrivatePkcs8KeyDer::from(key.serialize_der());
            builder.with_client_auth_cert(vec![certificate.to_vec().into()], key.into())?
        }
    };
    config.alpn_protocols = vec![b"h2".into()];
    Ok(config)
}

/// Verifies a server as usual, with one root: the one in its chain that has the fingerprint.
#[derive(Debug)]
struct PinnedCa {
    ca_fingerprint: [u8; 32],
    algorithms: WebPkiSupportedAlgorithms,
}

impl ServerCertVerifier for PinnedCa {
    fn verify_server_cert(
        &self,
        leaf: &CertificateDer<'_>,
        chain: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        _ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        let wrong_ca = || {
            Error::General(
                "it is not the controller that made the join token or key; get a new one from it"
                    .into(),
            )
        };
        let ca = chain
            .iter()
            .find(|each| fingerprint(each) == self.ca_fingerprint)
            .ok_or_else(wrong_ca)?;
        let mut roots = RootCertStore::empty();
        roots.add(ca.clone())?;
        let leaf = ParsedCertificate::try_from(leaf)?;
        verify_server_cert_signed_by_trust_anchor(&leaf, &roots, &[], now, self.algorithms.all)?;
        verify_server_name(&leaf, name)?;
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        verify_tls12_signature(message, certificate, signature, &self.algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        verify_tls13_signature(message, certificate, signature, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}

#[cfg(test)]
mod tests {
    use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, IsCa, KeyPair};

    use super::*;

    fn authority() -> CertifiedIssuer<'static, KeyPair> {
        let mut params = CertificateParams::default();
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap()
    }

    #[test]
    fn only_the_controllers_own_certificate_from_the_pinned_ca_passes() {
        let (ours, other) = (authority(), authority());
        let algorithms = provider().signature_verification_algorithms;
        let pinned = PinnedCa { ca_fingerprint: fingerprint(ours.der()), algorithms };
        let passes = |name: &str, signer: &CertifiedIssuer<_>, shown: &CertifiedIssuer<_>| {
            let params = CertificateParams::new([name.into()]).unwrap();
            let leaf = params.signed_by(&KeyPair::generate().unwrap(), signer).unwrap();
            let wanted = CONTROLLER_TLS_NAME.try_into().unwrap();
            pinned
                .verify_server_cert(
                    leaf.der(),
                    &[shown.der().clone()],
                    &wanted,
                    &[],
                    UnixTime::now(),
                )
                .is_ok()
        };
        assert!(passes(CONTROLLER_TLS_NAME, &ours, &ours));
        assert!(!passes(CONTROLLER_TLS_NAME, &other, &other));
        assert!(!passes(CONTROLLER_TLS_NAME, &other, &ours), "the CA's certificate is public");
        assert!(!passes("n3.invalid", &ours, &ours), "a node must not pass for the controller");
    }
}
