//! Questions about one node, answered on its behalf.

use std::sync::Arc;

use odvr_proto::v1::{
    GetStatusRequest, GetStatusResponse, ListNeighborsRequest, ListNeighborsResponse,
    ListRoutesRequest, ListRoutesResponse, ResolveRequest, ResolveResponse, Role, SetModeRequest,
    SetModeResponse, name_service_server::NameService, node_service_server::NodeService,
};
use tonic::{Request, Response, Result};

use super::Services;
use crate::{
    model::{Neighbor, Node, Route},
    refusal::Refusal,
};

impl Services {
    /// A node just after it was asked to report, and how old that is in seconds.
    async fn fresh(&self, name: &str) -> Result<(Arc<Node>, u64), Refusal> {
        Ok(self.0.parts.registry.member(name)?.refresh(None).await)
    }
}

#[tonic::async_trait]
impl NodeService for Services {
    async fn get_status(
        &self,
        request: Request<GetStatusRequest>,
    ) -> Result<Response<GetStatusResponse>> {
        let name = self.admit(request, Role::Viewer)?.1.node;
        let (node, age_seconds) = self.fresh(&name).await?;
        let (counters, uptime_seconds) = node.counters_and_uptime();
        Ok(Response::new(GetStatusResponse {
            status: Some(node.full_status()),
            counters: Some(counters),
            uptime_seconds,
            connected: node.online,
            age_seconds,
            ..GetStatusResponse::default()
        }))
    }

    async fn list_neighbors(
        &self,
        request: Request<ListNeighborsRequest>,
    ) -> Result<Response<ListNeighborsResponse>> {
        let name = self.admit(request, Role::Viewer)?.1.node;
        let (node, age_seconds) = self.fresh(&name).await?;
        let neighbors = node.neighbors.table.iter().map(Neighbor::to_message).collect();
        Ok(Response::new(ListNeighborsResponse { neighbors, age_seconds }))
    }

    async fn list_routes(
        &self,
        request: Request<ListRoutesRequest>,
    ) -> Result<Response<ListRoutesResponse>> {
        let name = self.admit(request, Role::Viewer)?.1.node;
        let (node, age_seconds) = self.fresh(&name).await?;
        let routes = node.routes.iter().map(Route::to_message).collect();
        Ok(Response::new(ListRoutesResponse { routes, age_seconds }))
    }

    async fn set_mode(
        &self,
        request: Request<SetModeRequest>,
    ) -> Result<Response<SetModeResponse>> {
        let (operator, request) = self.admit(request, Role::Operator)?;
        let applied = operator.set_mode(&request.node, request.mode()).await?;
        Ok(Response::new(SetModeResponse { node: request.node, applied }))
    }
}

#[tonic::async_trait]
impl NameService for Services {
    async fn resolve(&self, request: Request<ResolveRequest>) -> Result<Response<ResolveResponse>> {
        let (viewer, request) = self.admit(request, Role::Viewer)?;
        Ok(viewer.read(move |it| it.resolve(&request.name)).await??.into())
    }
}
