//! The demo's controller and dashboard, which run in this process.

use std::{
    io,
    net::{Ipv4Addr, SocketAddr, TcpListener},
    path::{Path, PathBuf},
    sync::Arc,
};

use odvr_controller::{Controller, Options};
use odvr_dashboard::{Site, StreetMap};
use odvr_proto::v1::{
    CreateJoinTokenRequest, CreateLoginRequest, Decision, ListDecisionsRequest, Mode, Role,
    SetModeRequest, admin_service_client::AdminServiceClient,
    fleet_service_client::FleetServiceClient, node_service_client::NodeServiceClient,
    operations_service_client::OperationsServiceClient,
};
use tokio::{runtime::Handle, sync::oneshot, task::JoinHandle};

use super::{Error, Result, requests::RequestSender};
use crate::testbed::ask;

const STATE_DIR: &str = "controller";
const HTTP_PORT: u16 = 7701;

/// Binds the dashboard's port, on the real host.
pub(super) fn listen(wanted: Option<SocketAddr>) -> Result<TcpListener> {
    let bind = |address| {
        TcpListener::bind(address).map_err(|cause| match cause.kind() {
            io::ErrorKind::AddrInUse => Error::PortInUse(address),
            _ => Error::Listen(address, cause),
        })
    };
    let loopback = |port| SocketAddr::from((Ipv4Addr::LOCALHOST, port));
    match wanted {
        Some(address) => bind(address),
        None => bind(loopback(HTTP_PORT)).or_else(|_| bind(loopback(0))),
    }
}

pub(super) fn bind_grpc(address: Ipv4Addr, port: u16) -> Result<TcpListener> {
    TcpListener::bind((address, port)).map_err(Error::system("listen for agents"))
}

pub(super) fn options(folder: &Path, grpc: TcpListener) -> Options {
    Options::new(folder.join(STATE_DIR), grpc)
}

pub(super) struct Control {
    state_dir: PathBuf,
    controller: odvr_controller::Handle,
    runtime: Handle,
    /// Dropping the sender stops the task.
    serving: Option<(oneshot::Sender<()>, JoinHandle<()>)>,
}

impl Control {
    /// Starts both. `options` are from [`options`], for the same folder.
    pub(super) fn start(
        folder: &Path,
        options: Options,
        (http, street_map): (TcpListener, Option<StreetMap>),
        sender: Arc<RequestSender>,
        runtime: &Handle,
    ) -> Result<Self> {
        let state_dir = folder.join(STATE_DIR);
        let mut site = Site::new(http).map_err(Error::system("read a port"))?;
        site.demo = Some(sender);
        site.street_map = street_map;
        let controller = runtime.block_on(Controller::start(options.dashboard_url(site.url())))?;
        site.certify_itself(&state_dir).map_err(Error::Certificate)?;
        let (handle, (stop, stopped)) = (controller.handle(), oneshot::channel());
        let task = runtime.spawn(async move {
            let shutdown = async { drop(stopped.await) };
            if let Err(error) = site.serve(controller.handle(), shutdown).await {
                tracing::error!("the dashboard stopped: {error}");
            }
            controller.stop().await;
        });
        Ok(Self {
            state_dir,
            controller: handle,
            runtime: runtime.clone(),
            serving: Some((stop, task)),
        })
    }

    pub(super) fn state_dir(&self) -> &Path {
        &self.state_dir
    }

    pub(super) fn join_token(&self, uses: usize) -> Result<String> {
        let request = CreateJoinTokenRequest { uses: uses as u32 };
        let answer = ask(&self.state_dir, async |channel| {
            FleetServiceClient::new(channel).create_join_token(request).await
        });
        Ok(answer?.token)
    }

    pub(super) fn login_link(&self) -> Result<String> {
        let answer = ask(&self.state_dir, async |channel| {
            let request = CreateLoginRequest { role: Role::Admin.into() };
            AdminServiceClient::new(channel).create_login(request).await
        });
        Ok(answer?.url)
    }

    pub(super) fn is_online(&self, name: &str) -> bool {
        self.controller.is_online(name)
    }

    /// The controller's decisions, newest first.
    pub(super) fn decisions(&self) -> Result<Vec<Decision>> {
        let answer = ask(&self.state_dir, async |channel| {
            OperationsServiceClient::new(channel)
                .list_decisions(ListDecisionsRequest::default())
                .await
        });
        Ok(answer?.decisions)
    }

    /// Sets a node's mode, and returns whether the node confirmed it.
    pub(super) fn set_mode(&self, name: &str, mode: Mode) -> Result<bool> {
        let request = SetModeRequest { node: name.into(), mode: mode.into() };
        let answer = ask(&self.state_dir, async |channel| {
            NodeServiceClient::new(channel).set_mode(request).await
        });
        Ok(answer?.applied)
    }
}

impl Drop for Control {
    /// Waits, so that nothing writes to the state folder while it is removed.
    fn drop(&mut self) {
        if let Some((stop, task)) = self.serving.take() {
            drop(stop);
            let _ = self.runtime.block_on(task);
        }
    }
}
