//! The control socket: `odvr.v1.NodeService`, served on the socket in the state folder.

use std::{os::unix::net::UnixListener, sync::Arc};

use odvr_proto::v1::{
    self,
    node_service_server::{NodeService, NodeServiceServer},
};
use tokio::sync::watch;
use tokio_stream::wrappers::UnixListenerStream;
use tonic::{Request, Response, Status, transport::Server};

use crate::{
    config::Settings,
    management::{Report, Reporter},
    mode::ModeSelector,
};

/// The most calls at once on one connection. It bounds the answers that a client can leave unread.
const MAX_CALLS: u32 = 16;

type Answer<T> = Result<Response<T>, Status>;

pub(super) struct ControlService {
    pub(super) settings: watch::Receiver<Arc<Settings>>,
    pub(super) mode: Arc<ModeSelector>,
    pub(super) reporter: Arc<Reporter>,
}

impl ControlService {
    /// Serves until it fails. A node whose disk has failed has no socket, and serves nobody.
    pub(super) async fn serve(self, listener: Option<UnixListener>) -> anyhow::Result<()> {
        let Some(listener) = listener else { return std::future::pending().await };
        let connections = UnixListenerStream::new(tokio::net::UnixListener::from_std(listener)?);
        Ok(Server::builder()
            .max_concurrent_streams(MAX_CALLS)
            .serve_with_incoming(NodeServiceServer::new(self), connections)
            .await?)
    }

    fn name(&self) -> String {
        self.settings.borrow().network.name.clone()
    }

    fn check_name(&self, node: &str) -> Result<(), Status> {
        let name = self.name();
        if node.is_empty() || node == name {
            return Ok(());
        }
        Err(Status::not_found(format!(
            "this is the agent of {name:?}, not {node:?}; drop --node, or use the controller's --state-dir"
        )))
    }

    async fn report_for(&self, node: &str) -> Result<Report, Status> {
        self.check_name(node)?;
        self.reporter.report().await.ok_or_else(|| Status::unavailable("the agent is stopping"))
    }
}

#[tonic::async_trait]
impl NodeService for ControlService {
    async fn get_status(
        &self,
        request: Request<v1::GetStatusRequest>,
    ) -> Answer<v1::GetStatusResponse> {
        let report = self.report_for(&request.get_ref().node).await?;
        let link = self.reporter.link_status();
        Ok(Response::new(v1::GetStatusResponse {
            status: Some(report.status),
            counters: Some(report.counters),
            uptime_seconds: report.uptime_seconds,
            controller: link.controller.unwrap_or_default(),
            connected: link.connected,
            age_seconds: 0,
            typed_warnings: report.warnings.into_iter().map(Into::into).collect(),
        }))
    }

    async fn list_neighbors(
        &self,
        request: Request<v1::ListNeighborsRequest>,
    ) -> Answer<v1::ListNeighborsResponse> {
        let neighbors = self.report_for(&request.get_ref().node).await?.neighbors;
        Ok(Response::new(v1::ListNeighborsResponse { neighbors, age_seconds: 0 }))
    }

    async fn list_routes(
        &self,
        request: Request<v1::ListRoutesRequest>,
    ) -> Answer<v1::ListRoutesResponse> {
        let routes = self.report_for(&request.get_ref().node).await?.routes;
        Ok(Response::new(v1::ListRoutesResponse { routes, age_seconds: 0 }))
    }

    async fn set_mode(&self, request: Request<v1::SetModeRequest>) -> Answer<v1::SetModeResponse> {
        self.check_name(&request.get_ref().node)?;
        let mode = request.get_ref().mode();
        if mode == v1::Mode::Unspecified {
            return Err(Status::invalid_argument(
                "no mode was given; use proactive, on-demand or auto",
            ));
        }
        if let Some(refusal) = self.mode.refusal(mode) {
            return Err(Status::invalid_argument(refusal));
        }
        let saved = self.mode.set_locally(mode).await;
        saved.map_err(|error| Status::internal(format!("{error:#}")))?;
        Ok(Response::new(v1::SetModeResponse { node: self.name(), applied: true }))
    }
}
