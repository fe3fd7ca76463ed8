//! Questions about one node, answered on its behalf.

use odvr_proto::v1::{
    GetStatusRequest, GetStatusResponse, ListNeighborsRequest, ListNeighborsResponse,
    ListRoutesRequest, ListRoutesResponse, Role, SetModeRequest, SetModeResponse,
    node_service_server::NodeService,
};
use tonic::{Request, Response, Result};

use super::Services;
use crate::node::Node;

#[tonic::async_trait]
impl NodeService for Services {
    async fn get_status(
        &self,
        request: Request<GetStatusRequest>,
    ) -> Result<Response<GetStatusResponse>> {
        let name = self.admit(request, Role::Viewer)?.1.node;
        let read = |node: &Node| GetStatusResponse {
            status: Some(node.full_status()),
            counters: Some(node.counters.clone()),
            uptime_seconds: node.sample.as_ref().map_or(0, |sample| sample.uptime_seconds),
            connected: node.online,
            ..GetStatusResponse::default()
        };
        let (response, age_seconds) = self.0.read_fresh(&name, read).await?;
        Ok(Response::new(GetStatusResponse { age_seconds, ..response }))
    }

    async fn list_neighbors(
        &self,
        request: Request<ListNeighborsRequest>,
    ) -> Result<Response<ListNeighborsResponse>> {
        let name = self.admit(request, Role::Viewer)?.1.node;
        let read = |node: &Node| node.tables.neighbors.values().cloned().collect();
        let (neighbors, age_seconds) = self.0.read_fresh(&name, read).await?;
        Ok(Response::new(ListNeighborsResponse { neighbors, age_seconds }))
    }

    async fn list_routes(
        &self,
        request: Request<ListRoutesRequest>,
    ) -> Result<Response<ListRoutesResponse>> {
        let name = self.admit(request, Role::Viewer)?.1.node;
        let read = |node: &Node| node.tables.routes.values().cloned().collect();
        let (routes, age_seconds) = self.0.read_fresh(&name, read).await?;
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
