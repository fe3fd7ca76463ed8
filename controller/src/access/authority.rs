//! The controller's own certificate authority.

use std::{error::Error, path::Path, sync::Arc, time::Duration};

use odvr_proto::{CONTROLLER_TLS_NAME, token::fingerprint};
use rcgen::{
    BasicConstraints, CertificateParams, CertificateSigningRequestParams, DistinguishedName,
    DnType, ExtendedKeyUsagePurpose, IsCa, Issuer, KeyPair, KeyUsagePurpose, PublicKey,
    PublicKeyData, SanType, SubjectPublicKeyInfo,
};
use rustls::{
    RootCertStore, ServerConfig,
    pki_types::{CertificateDer, PrivatePkcs8KeyDer, UnixTime, pem::PemObject},
    server::WebPkiClientVerifier,
    time_provider::TimeProvider,
};

use crate::{
    clock::unix_time,
    error::StartError,
    refusal::Refusal,
    store::{CA_CERTIFICATE, CA_KEY, read_file, write_file},
};

/// The start of 2026. A clock before it has not been set.
const EARLIEST_REAL_TIME: Duration = Duration::from_secs(1_767_225_600);

/// What a certificate from our CA says of its holder.
#[derive(Clone, Debug)]
pub(crate) struct NodeCertificate {
    pub name: String,
    pub public_key: Vec<u8>,
    /// When it lapses, since 1970.
    pub lapses: Duration,
}

impl NodeCertificate {
    pub(crate) fn parse(certificate: &[u8]) -> Option<Self> {
        let (_, it) = x509_parser::parse_x509_certificate(certificate).ok()?;
        Some(Self {
            name: it.subject().iter_common_name().next()?.as_str().ok()?.into(),
            public_key: it.public_key().subject_public_key.data.to_vec(),
            lapses: Duration::from_secs(it.validity().not_after.timestamp().try_into().ok()?),
        })
    }

    pub(crate) fn has_lapsed(&self) -> bool {
        self.lapses < unix_time()
    }
}

/// A handshake that fails tells a node nothing, so a lapsed certificate is refused after it.
#[derive(Debug)]
struct FixedTime;

impl TimeProvider for FixedTime {
    fn current_time(&self) -> Option<UnixTime> {
        Some(UnixTime::since_unix_epoch(EARLIEST_REAL_TIME))
    }
}

pub(crate) struct Authority {
    issuer: Issuer<'static, KeyPair>,
    certificate: CertificateDer<'static>,
}

impl Authority {
    /// Reads the CA in a state folder, or makes it.
    pub(crate) fn open(folder: &Path) -> Result<Self, StartError> {
        let (key_path, path) = (folder.join(CA_KEY), folder.join(CA_CERTIFICATE));
        let (key, certificate) = match (read_file(&key_path)?, read_file(&path)?) {
            (Some(key), Some(certificate)) => (key, certificate),
            (None, Some(_)) => return Err(StartError::Unreadable(key_path, "it is gone".into())),
            (key, None) => {
                let (key, certificate) = create(key).map_err(StartError::setup("the CA"))?;
                write_file(&key_path, &key)?;
                write_file(&path, &certificate)?;
                (key, certificate)
            }
        };
        let damaged = |path: &Path| StartError::Unreadable(path.into(), "it is damaged".into());
        let key = KeyPair::from_pem(&key).map_err(|_| damaged(&key_path))?;
        let certificate =
            CertificateDer::from_pem_slice(certificate.as_bytes()).map_err(|_| damaged(&path))?;
        let issuer = Issuer::from_ca_cert_der(&certificate, key).map_err(|_| damaged(&path))?;
        Ok(Self { issuer, certificate })
    }

    pub(crate) fn fingerprint(&self) -> [u8; 32] {
        fingerprint(&self.certificate)
    }

    /// A certificate, in DER, that is good for nothing but being this node.
    pub(crate) fn certify(
        &self,
        name: &str,
        key: &impl PublicKeyData,
        lifetime: Option<Duration>,
    ) -> Result<Vec<u8>, Refusal> {
        let mut params = params(name);
        // Made by an unset clock, it would lapse the moment that the clock is set.
        if let Some(lifetime) = lifetime.filter(|_| unix_time() > EARLIEST_REAL_TIME) {
            let longest = (params.not_after - params.not_before).unsigned_abs();
            params.not_after =
                params.not_before + longest.min(unix_time().saturating_add(lifetime));
        }
        params.extended_key_usages = vec![ExtendedKeyUsagePurpose::ClientAuth];
        let certificate = params.signed_by(key, &self.issuer).map_err(bad_request)?;
        Ok(certificate.der().to_vec())
    }

    /// A new certificate for the same name and key.
    pub(crate) fn renew(
        &self,
        name: &str,
        old: &[u8],
        lifetime: Duration,
    ) -> Result<Vec<u8>, Refusal> {
        let old = x509_parser::parse_x509_certificate(old).ok();
        let key = old.and_then(|(_, it)| SubjectPublicKeyInfo::from_der(it.public_key().raw).ok());
        let key =
            key.ok_or_else(|| Refusal::Storage(format!("the certificate of {name} is damaged")))?;
        self.certify(name, &key, Some(lifetime))
    }

    /// The server's key is new on every start and never stored: agents trust only the CA.
    pub(crate) fn server_config(&self) -> Result<ServerConfig, Box<dyn Error>> {
        let key = KeyPair::generate()?;
        let mut params = params(CONTROLLER_TLS_NAME);
        params.subject_alt_names = vec![SanType::DnsName(CONTROLLER_TLS_NAME.try_into()?)];
        params.extended_key_usages = vec![ExtendedKeyUsagePurpose::ServerAuth];
        let chain = vec![params.signed_by(&key, &self.issuer)?.into(), self.certificate.clone()];

        let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
        let mut roots = RootCertStore::empty();
        roots.add(self.certificate.clone())?;
        let clients = WebPkiClientVerifier::builder_with_provider(roots.into(), provider.clone())
            .allow_unauthenticated()
            .build()?;
        let mut config = ServerConfig::builder_with_details(provider, Arc::new(FixedTime))
            .with_protocol_versions(&[&rustls::version::TLS13])?
            .with_client_cert_verifier(clients)
            .with_single_cert(chain, PrivatePkcs8KeyDer::from(key.serialize_der()).into())?;
        config.alpn_protocols = vec![b"h2".to_vec()];
        config.send_tls13_tickets = 0;
        Ok(config)
    }
}

/// The key of a signing request whose signature holds. All else that it asks for is dropped.
pub(crate) fn requested_key(signing_request: &[u8]) -> Result<PublicKey, Refusal> {
    let request = CertificateSigningRequestParams::from_der(&signing_request.into());
    Ok(request.map_err(bad_request)?.public_key)
}

fn bad_request(error: rcgen::Error) -> Refusal {
    Refusal::Invalid(format!("the signing request is unusable: {error}; send PKCS #10 in DER"))
}

/// The CA's key and certificate in PEM. A key is already there if a first start was cut short.
fn create(key: Option<String>) -> Result<(String, String), rcgen::Error> {
    let key = key.map_or_else(KeyPair::generate, |pem| KeyPair::from_pem(&pem))?;
    let mut params = params("odvr controller CA");
    params.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
    params.key_usages = vec![KeyUsagePurpose::KeyCertSign, KeyUsagePurpose::CrlSign];
    Ok((key.serialize_pem(), params.self_signed(&key)?.pem()))
}

fn params(name: &str) -> CertificateParams {
    let mut params = CertificateParams::default();
    params.distinguished_name = DistinguishedName::new();
    params.distinguished_name.push(DnType::CommonName, name);
    // Many routers have no battery clock, and boot in 1970.
    params.not_before = rcgen::date_time_ymd(1970, 1, 1);
    params.not_after = rcgen::date_time_ymd(9999, 12, 31);
    params.key_usages = vec![KeyUsagePurpose::DigitalSignature];
    params.use_authority_key_identifier_extension = true;
    params
}
