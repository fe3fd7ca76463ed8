//! Which agent or controller a command talks to.

use std::{path::PathBuf, time::Duration};

use anyhow::{Context, anyhow};
use odvr_common::{
    cli::Usage,
    local::{self, StateDirError},
    text_file::{MAX_SETTINGS_BYTES, read_secret, read_text},
};
use odvr_proto::token::{fingerprint, fingerprint_in};
use rustls::pki_types::{CertificateDer, pem::PemObject};
use tonic::{
    Code, Request, Status,
    metadata::AsciiMetadataValue,
    service::{Interceptor, interceptor::InterceptedService},
    transport::Channel,
};

use crate::{
    config::DEFAULT_STATE_DIR,
    management::{ByteCounter, tls},
};

const CONTROLLER_STATE_DIR: &str = "/var/lib/odvr-controller";
const CALL_TIMEOUT: Duration = Duration::from_secs(30);
const REMOTE: &str = "A controller on another machine";

/// A channel whose calls carry the API key, if there is one.
pub type Connection = InterceptedService<Channel, Bearer>;

/// Adds an `authorization` header.
#[derive(Clone)]
pub struct Bearer(Option<AsciiMetadataValue>);

impl Interceptor for Bearer {
    fn call(&mut self, mut request: Request<()>) -> Result<Request<()>, Status> {
        if let Some(value) = &self.0 {
            request.metadata_mut().insert("authorization", value.clone());
        }
        Ok(request)
    }
}

/// The options that pick a daemon.
#[derive(Debug, clap::Args)]
pub struct Target {
    /// The state folder of a running agent or controller [default: /var/lib/odvr or /var/lib/odvr-controller]
    #[arg(long, value_name = "DIR")]
    state_dir: Option<PathBuf>,
    /// Its gRPC address
    #[arg(long, value_name = "HOST:PORT", conflicts_with = "state_dir", help_heading = REMOTE)]
    controller: Option<String>,
    /// A key from `odvr api-key create`. ODVR_API_KEY keeps it out of the process list
    #[arg(long, value_name = "KEY", help_heading = REMOTE)]
    api_key: Option<String>,
    /// Read that key from a file
    #[arg(long, value_name = "FILE", conflicts_with = "api_key", help_heading = REMOTE)]
    api_key_file: Option<PathBuf>,
    /// The controller's ca.crt [default: the one that the key names]
    #[arg(long, value_name = "FILE", help_heading = REMOTE)]
    ca_file: Option<PathBuf>,
}

impl Target {
    /// Connects for a command that is meant for a controller.
    pub async fn connect(&self) -> anyhow::Result<Connection> {
        self.connect_preferring(true).await
    }

    pub(super) async fn connect_preferring(&self, controller: bool) -> anyhow::Result<Connection> {
        match &self.controller {
            Some(address) => self.dial(address.trim()).await,
            None => Ok(Connection::new(self.find(controller).await?, Bearer(None))),
        }
    }

    async fn dial(&self, address: &str) -> anyhow::Result<Connection> {
        let key = match (&self.api_key, &self.api_key_file) {
            (Some(key), _) => key.clone(),
            (None, Some(path)) => read_secret("API key file", path)?,
            (None, None) => Err(Usage("--controller needs --api-key or --api-key-file".into()))?,
        };
        // Mail and terminals wrap long lines.
        let key: String = key.split_whitespace().collect();
        let damaged = || {
            Usage("the API key is cut short or mistyped; copy it again, or if it is an old and short one, add --ca-file".into())
        };
        let ca = match &self.ca_file {
            Some(path) => CertificateDer::from_pem_slice(
                read_text("CA file", path, MAX_SETTINGS_BYTES)?.as_bytes(),
            )
            .map(|certificate| fingerprint(&certificate))
            .map_err(|_| {
                anyhow!(
                    "{path:?} holds no certificate; copy ca.crt from the controller's state folder"
                )
            })?,
            None => fingerprint_in(&key).ok_or_else(damaged)?,
        };
        let bearer = Bearer(Some(format!("Bearer {key}").parse().map_err(|_| damaged())?));
        let channel = tls::connect(address, ca, None, ByteCounter::default()).await;
        let channel = channel.map_err(|error| anyhow!("{}", error.root_cause()));
        Ok(Connection::new(
            channel.with_context(|| format!("cannot reach the controller at {address}"))?,
            bearer,
        ))
    }

    async fn find(&self, controller: bool) -> anyhow::Result<Channel> {
        if let Some(folder) = &self.state_dir {
            return Ok(local::connect(folder).await?);
        }
        let mut folders = [DEFAULT_STATE_DIR, CONTROLLER_STATE_DIR];
        folders.rotate_left(controller.into());
        match local::connect(folders[0].as_ref()).await {
            Err(error @ StateDirError::NotRunning(_)) => {
                Ok(local::connect(folders[1].as_ref()).await.or(Err(error))?)
            }
            connected => Ok(connected?),
        }
    }
}

/// Waits for a call's answer, but not for ever.
pub async fn answer<T>(
    call: impl Future<Output = Result<tonic::Response<T>, Status>>,
) -> anyhow::Result<T> {
    let silent = |_| {
        anyhow!("the daemon has not answered in {CALL_TIMEOUT:?}; check that it is not stopped")
    };
    Ok(tokio::time::timeout(CALL_TIMEOUT, call)
        .await
        .map_err(silent)?
        .map_err(explain)?
        .into_inner())
}

/// A refusal from a daemon, as the user should read it.
pub fn explain(status: Status) -> anyhow::Error {
    match status.code() {
        Code::Unimplemented => anyhow!(
            "that needs a controller, and this is an agent or an older odvr; check that the controller runs, and give its --state-dir"
        ),
        Code::InvalidArgument => Usage(status.message().into()).into(),
        _ => anyhow!("{}", status.message()),
    }
}
