//! The time before a node has its addresses and its key. It routes nothing, but says why not.

use std::{os::unix::net::UnixListener, sync::Arc, time::Instant};

use odvr_common::systemd::notify_systemd;
use odvr_proto::{
    names::printable,
    v1::{
        self,
        node_service_server::{NodeService, NodeServiceServer},
    },
};
use odvr_routing::{Address, Config, Router, Snapshot};
use tokio::{signal::unix::Signal, sync::watch};
use tonic::{Request, Response, Result, Status, service::Routes};

use super::reload::{self, SettingsReader};
use crate::{
    config::{OwnSettings, Settings},
    linux::{self, TUN_NAME, TunDevice},
    management::{join, stored_settings},
    store::Store,
    warning::Warning,
};

/// Waits until the node has joined. The snapshot has what is left of its quarantine.
pub(super) async fn until_joined(
    mut own: Arc<OwnSettings>,
    store: &Store,
    listener: Option<&UnixListener>,
    (hangups, read): (&mut Signal, SettingsReader),
) -> anyhow::Result<(Settings, Snapshot)> {
    // While we have the device, no agent on this host is routing. So the quarantine runs already.
    let (_claim, silent_since) = (TunDevice::create(TUN_NAME, true)?, linux::now());
    let (trouble, started) = (watch::Sender::new(None), Instant::now());
    let settings = loop {
        let service = Waiting { own: own.clone(), trouble: trouble.subscribe(), started };
        tokio::select! {
            joined = join(&own, store, &trouble) => break joined?,
            Err(error) = service.serve(listener) => return Err(error),
            () = notify_systemd(async || ()) => {}
            Some(()) = hangups.recv() => {}
        }
        match reload::read_own(read, own.state_dir()).await {
            Ok(new) => own = new.into(),
            Err(error) => reload::warning(&error).log(),
        }
        trouble.send_replace(None);
        if let Some(settings) = stored_settings(&own, store)? {
            break settings;
        }
    };
    let address = Address(settings.network.plan.primary_address());
    let mut config = Config::new(address, settings.profile.keys.signing.clone(), 0);
    config.protocol = settings.network.protocol;
    Ok((settings, Router::<()>::new(config, silent_since).stop()))
}

struct Waiting {
    own: Arc<OwnSettings>,
    trouble: watch::Receiver<Option<Warning>>,
    started: Instant,
}

impl Waiting {
    async fn serve(self, listener: Option<&UnixListener>) -> anyhow::Result<()> {
        let Some(listener) = listener else { return Ok(()) };
        let services = Routes::new(NodeServiceServer::new(self));
        Ok(super::socket::serve(listener.try_clone()?, services).await?)
    }
}

#[tonic::async_trait]
impl NodeService for Waiting {
    async fn get_status(
        &self,
        _: Request<v1::GetStatusRequest>,
    ) -> Result<Response<v1::GetStatusResponse>> {
        let warning = self.trouble.borrow().clone();
        let status = v1::NodeStatus {
            name: self.own.name(),
            interfaces: self.own.interfaces().into(),
            labels: self.own.labels.clone(),
            version: env!("CARGO_PKG_VERSION").into(),
            warnings: warning.iter().map(|it| it.text.clone()).collect(),
            quarantined: true,
            joining: true,
            ..v1::NodeStatus::default()
        };
        Ok(Response::new(v1::GetStatusResponse {
            status: Some(status),
            counters: Some(v1::Counters::default()),
            uptime_seconds: self.started.elapsed().as_secs(),
            controller: self
                .own
                .token
                .as_ref()
                .map(|it| printable(&it.controller))
                .unwrap_or_default(),
            typed_warnings: warning.into_iter().map(Into::into).collect(),
            ..v1::GetStatusResponse::default()
        }))
    }

    async fn list_neighbors(
        &self,
        _: Request<v1::ListNeighborsRequest>,
    ) -> Result<Response<v1::ListNeighborsResponse>> {
        Ok(v1::ListNeighborsResponse::default().into())
    }

    async fn list_routes(
        &self,
        _: Request<v1::ListRoutesRequest>,
    ) -> Result<Response<v1::ListRoutesResponse>> {
        Ok(v1::ListRoutesResponse::default().into())
    }

    async fn set_mode(
        &self,
        _: Request<v1::SetModeRequest>,
    ) -> Result<Response<v1::SetModeResponse>> {
        Err(Status::failed_precondition("the node has yet to join; `odvr status` says why"))
    }
}
