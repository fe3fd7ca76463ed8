//! TLS, on the port that plain HTTP has.

use std::{
    io,
    sync::{Arc, Mutex},
    time::Duration,
};

use odvr_dashboard::{Certificate, Pem};
use rustls::{
    ClientConfig, RootCertStore,
    pki_types::{CertificateDer, pem::PemObject},
};
use tokio::{
    io::AsyncWriteExt,
    net::TcpStream,
    time::{sleep, timeout},
};
use tokio_rustls::TlsConnector;

use crate::{
    harness::{Crowd, PATIENCE, Rig},
    site::{Site, rest},
};

fn pair() -> Pem {
    let made = rcgen::generate_simple_self_signed(["localhost".into()]).unwrap();
    Pem { chain: made.cert.pem(), key: made.signing_key.serialize_pem() }
}

async fn start(files: Arc<Mutex<Pem>>, https_only: bool) -> Site {
    let certificate = Certificate::new(move || Ok(files.lock().unwrap().clone())).unwrap();
    Site::serve(Rig::start().await, |handle, listener, shutdown| {
        let mut site = odvr_dashboard::Site::new(listener).unwrap();
        (site.certificate, site.https_only) = (Some(certificate), https_only);
        site.serve(handle, shutdown)
    })
}

/// By a client that trusts only that certificate.
async fn get(site: &Site, trusted: &Pem, path: &str) -> io::Result<String> {
    let mut roots = RootCertStore::empty();
    roots.add(CertificateDer::from_pem_slice(trusted.chain.as_bytes()).unwrap()).unwrap();
    let config =
        ClientConfig::builder_with_provider(rustls::crypto::aws_lc_rs::default_provider().into())
            .with_safe_default_protocol_versions()
            .unwrap()
            .with_root_certificates(roots)
            .with_no_client_auth();
    let (name, stream) = ("localhost".try_into().unwrap(), TcpStream::connect(site.address).await?);
    let mut stream = TlsConnector::from(Arc::new(config)).connect(name, stream).await?;
    stream.write_all(format!("GET {path} HTTP/1.0\r\nHost: localhost\r\n\r\n").as_bytes()).await?;
    Ok(rest(stream).await)
}

#[tokio::test]
async fn a_cookie_that_is_set_over_tls_stays_there_and_plain_http_can_be_refused() {
    let pem = pair();
    for (https_only, plain) in [(false, 200), (true, 403)] {
        let site = start(Arc::new(pem.clone().into()), https_only).await;
        let _silent = TcpStream::connect(site.address).await.unwrap();
        let answer = get(&site, &pem, &site.login_path()).await.unwrap();
        assert!(answer.contains("; SameSite=Strict; Secure\r\n"), "{answer}");
        assert_eq!(site.ask(&format!("GET {}", site.login_path()), &[], "").await.status, plain);
    }
}

#[tokio::test]
async fn a_renewed_certificate_is_taken_up_once_its_key_has_come_too() {
    let (old, new) = (pair(), pair());
    let files = Arc::new(Mutex::new(old.clone()));
    let site = start(files.clone(), true).await;
    files.lock().unwrap().chain.clone_from(&new.chain);
    assert!(get(&site, &old, "/").await.is_ok());
    assert!(get(&site, &new, "/").await.is_err());

    files.lock().unwrap().key.clone_from(&new.key);
    let renewed = async {
        while get(&site, &new, "/").await.is_err() {
            sleep(Duration::from_millis(50)).await;
        }
    };
    timeout(PATIENCE, renewed).await.unwrap();
}

#[tokio::test]
async fn more_silent_callers_than_there_are_places_keep_no_browser_out() {
    let pem = pair();
    let site = start(Arc::new(pem.clone().into()), true).await;
    let crowd = Crowd::gather(site.address, 300).await;
    assert!(get(&site, &pem, "/").await.unwrap().contains("odvr login"));
    assert!(crowd.has_not_timed_out());
}
