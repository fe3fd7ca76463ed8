//! The dashboard's certificate: the operator's, read again as it is renewed, or one of its own.

use std::{
    fs,
    io::Write,
    path::Path,
    sync::{Arc, Mutex, PoisonError},
    time::{Duration, Instant},
};

use rustls::{
    InconsistentKeys, ServerConfig,
    crypto::aws_lc_rs,
    pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject},
};
use tokio_rustls::TlsAcceptor;

const OWN_CERTIFICATE: &str = "dashboard.crt";
const OWN_KEY: &str = "dashboard.key";
const REREAD_AFTER: Duration = Duration::from_secs(2);

/// The texts of two files.
#[derive(Clone, PartialEq)]
pub struct Pem {
    /// The certificate, and then any that lead from it to a CA.
    pub chain: String,
    /// Its private key.
    pub key: String,
}

type Reader = Box<dyn Fn() -> Result<Pem, String> + Send + Sync>;

/// What the dashboard shows in a TLS handshake.
pub struct Certificate {
    read: Reader,
    loaded: Mutex<Loaded>,
}

struct Loaded {
    acceptor: TlsAcceptor,
    /// What the last reading gave, so that a fault is told once.
    seen: Result<Pem, String>,
    at: Instant,
}

impl Certificate {
    /// `read` is called again for new connections, every few seconds at most.
    pub fn new(
        read: impl Fn() -> Result<Pem, String> + Send + Sync + 'static,
    ) -> Result<Self, String> {
        let pem = read()?;
        let loaded = Loaded { acceptor: pem.acceptor()?, seen: Ok(pem), at: Instant::now() };
        Ok(Self { read: Box::new(read), loaded: Mutex::new(loaded) })
    }

    /// It is kept while the names stay the same, so that a browser's exception lasts.
    pub(crate) fn own(folder: &Path, names: Vec<String>) -> Result<Self, String> {
        let heading = format!("For {}\n", names.join(", "));
        let text = |name| fs::read_to_string(folder.join(name)).unwrap_or_default();
        let mut pem = Pem { chain: text(OWN_CERTIFICATE), key: text(OWN_KEY) };
        if !pem.chain.starts_with(&heading) || pem.acceptor().is_err() {
            let (certificate, key) = sign(names)
                .map_err(|error| format!("cannot make the dashboard's certificate: {error}"))?;
            pem = Pem { chain: heading + &certificate, key };
            keep(&folder.join(OWN_KEY), &pem.key)?;
            keep(&folder.join(OWN_CERTIFICATE), &pem.chain)?;
        }
        Self::new(move || Ok(pem.clone()))
    }

    pub(crate) fn acceptor(&self) -> TlsAcceptor {
        let mut loaded = self.loaded.lock().unwrap_or_else(PoisonError::into_inner);
        if loaded.at.elapsed() >= REREAD_AFTER {
            loaded.at = Instant::now();
            let pem = (self.read)();
            if std::mem::replace(&mut loaded.seen, pem.clone()) != pem {
                match pem.and_then(|pem| pem.acceptor()) {
                    Ok(acceptor) => loaded.acceptor = acceptor,
                    Err(fault) => {
                        tracing::warn!("the dashboard keeps its old certificate: {fault}")
                    }
                }
            }
        }
        loaded.acceptor.clone()
    }
}

fn sign(names: Vec<String>) -> Result<(String, String), rcgen::Error> {
    let (key, mut params) = (rcgen::KeyPair::generate()?, rcgen::CertificateParams::new(names)?);
    params.distinguished_name.push(rcgen::DnType::CommonName, "odvr dashboard");
    Ok((params.self_signed(&key)?.pem(), key.serialize_pem()))
}

/// Whole or not at all, and for its owner alone.
fn keep(path: &Path, text: &str) -> Result<(), String> {
    let write = || {
        let mut draft = tempfile::NamedTempFile::new_in(path.with_file_name("."))?;
        draft.write_all(text.as_bytes())?;
        draft.persist(path)?.sync_all()
    };
    write().map_err(|error| format!("cannot write {path:?}: {error}"))
}

impl Pem {
    fn acceptor(&self) -> Result<TlsAcceptor, String> {
        // Text that was pasted often comes indented.
        let tidy = |text: &str| text.lines().map(str::trim).collect::<Vec<_>>().join("\n");
        let chain: Result<Vec<_>, _> =
            CertificateDer::pem_slice_iter(tidy(&self.chain).as_bytes()).collect();
        let chain = chain.ok().filter(|chain| !chain.is_empty()).ok_or(
            "the certificate file holds no whole certificate; give one in PEM, from BEGIN CERTIFICATE to its END",
        )?;
        let key = PrivateKeyDer::from_pem_slice(tidy(&self.key).as_bytes()).map_err(
            |_| "the key file holds no whole private key; give one in PEM, with no passphrase",
        )?;
        let config = ServerConfig::builder_with_provider(aws_lc_rs::default_provider().into())
            .with_safe_default_protocol_versions()
            .and_then(|it| it.with_no_client_auth().with_single_cert(chain, key));
        match config {
            Ok(config) => Ok(Arc::new(config).into()),
            Err(rustls::Error::InconsistentKeys(InconsistentKeys::KeyMismatch)) => {
                Err("the key is not the first certificate's; give the pair that belong together"
                    .into())
            }
            Err(error) => Err(format!("cannot use the certificate and its key: {error}")),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn its_own_certificate_lasts_until_its_names_change() {
        let folder = tempfile::tempdir().unwrap();
        let own = |name: &str| {
            Certificate::own(folder.path(), vec![name.into()]).unwrap();
            fs::read(folder.path().join(OWN_CERTIFICATE)).unwrap()
        };
        let first = own("192.0.2.1");
        assert_eq!(own("192.0.2.1"), first);
        assert_ne!(own("mesh.example"), first);
    }

    #[test]
    fn each_fault_of_a_pair_is_named() {
        let [(chain, key), (_, other)] = [(); 2].map(|()| sign(vec!["a".into()]).unwrap());
        let fault = |chain: &str, key: &str| {
            Pem { chain: chain.into(), key: key.into() }.acceptor().err().unwrap_or_default()
        };
        assert_eq!(fault(&chain.replace('\n', " \n  "), &format!("{chain}{key}")), "");
        assert!(fault(&key, &key).contains("no whole certificate"));
        assert!(fault(&chain, &chain).contains("no whole private key"));
        assert!(fault(&chain, &other).contains("not the first certificate's"));
    }
}
