//! `odvr.v1.NodeService` on the socket in the state folder.

use std::{os::unix::net::UnixListener, sync::Arc};

use odvr_proto::v1::{
    self,
    node_service_server::{NodeService, NodeServiceServer},
};
use tokio_stream::wrappers::UnixListenerStream;
use tonic::{Request, Response, Status, transport::Server};

use crate::{agent::Agent, report::Report};

/// On one connection, which bounds the answers that a client can leave unread.
const MAX_CALLS: u32 = 16;

type Answer<T> = Result<Response<T>, Status>;

pub(crate) async fn serve(agent: Arc<Agent>, listener: UnixListener) -> anyhow::Result<()> {
    let connections = UnixListenerStream::new(tokio::net::UnixListener::from_std(listener)?);
    Ok(Server::builder()
        .max_concurrent_streams(MAX_CALLS)
        .serve_with_incoming(NodeServiceServer::from_arc(agent), connections)
        .await?)
}

impl Agent {
    fn check_is(&self, node: &str) -> Result<(), Status> {
        let name = &self.settings().network.name;
        if node.is_empty() || node == name {
            return Ok(());
        }
        Err(Status::not_found(format!(
            "this is the agent of {name:?}, not {node:?}; drop --node, or use the controller's --state-dir"
        )))
    }

    async fn report_for(&self, node: &str) -> Result<Report, Status> {
        self.check_is(node)?;
        self.report().await.ok_or_else(|| Status::unavailable("the agent is stopping"))
    }
}

#[tonic::async_trait]
impl NodeService for Agent {
    async fn get_status(
        &self,
        request: Request<v1::GetStatusRequest>,
    ) -> Answer<v1::GetStatusResponse> {
        let report = self.report_for(&request.get_ref().node).await?;
        let uplink = self.uplink.borrow();
        Ok(Response::new(v1::GetStatusResponse {
            status: Some(report.status),
            counters: Some(report.counters),
            uptime_seconds: report.uptime_seconds,
            controller: uplink.controller.clone().unwrap_or_default(),
            connected: uplink.connected,
            age_seconds: 0,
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
        self.check_is(&request.get_ref().node)?;
        let mode = request.get_ref().mode();
        if mode == v1::Mode::Unspecified {
            return Err(Status::invalid_argument(
                "no mode was given; use proactive, on-demand or auto",
            ));
        }
        if let Some(refusal) = self.refusal(mode) {
            return Err(Status::invalid_argument(refusal));
        }
        let saved = self.modes.set_locally(mode).await;
        self.apply_mode().await;
        saved.map_err(|error| Status::internal(format!("{error:#}")))?;
        Ok(Response::new(v1::SetModeResponse {
            node: self.settings().network.name.clone(),
            applied: true,
        }))
    }
}
