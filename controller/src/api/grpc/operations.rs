//! The daily running of a fleet.

use futures_util::{StreamExt, stream::BoxStream};
use odvr_proto::v1::{operations_service_server::OperationsService, *};
use tonic::{Request, Response, Result};

use super::{Services, watch};
use crate::{
    api::{Handle, paths},
    intent::role_for,
};

#[tonic::async_trait]
impl OperationsService for Services {
    type WatchFleetStream = BoxStream<'static, Result<WatchFleetResponse>>;

    async fn search_nodes(
        &self,
        request: Request<SearchNodesRequest>,
    ) -> Result<Response<SearchNodesResponse>> {
        let (viewer, request) = self.admit(request, Role::Viewer)?;
        let (nodes, next_page_token) = viewer
            .read(move |it| it.search_nodes(&request.selector, &request.page.unwrap_or_default()))
            .await?;
        Ok(SearchNodesResponse { nodes, next_page_token }.into())
    }

    async fn watch_fleet(
        &self,
        request: Request<WatchFleetRequest>,
    ) -> Result<Response<Self::WatchFleetStream>> {
        Ok(watch::start(self.clone(), request).await?.boxed().into())
    }

    async fn change_nodes(
        &self,
        request: Request<ChangeNodesRequest>,
    ) -> Result<Response<ChangeNodesResponse>> {
        let needed = role_for(request.get_ref());
        let (caller, request) = self.admit(request, needed)?;
        Ok(ChangeNodesResponse { changes: caller.change_nodes(request).await? }.into())
    }

    async fn list_destinations(
        &self,
        request: Request<ListDestinationsRequest>,
    ) -> Result<Response<ListDestinationsResponse>> {
        let (viewer, request) = self.admit(request, Role::Viewer)?;
        let destinations = viewer.read(move |it| it.destinations(request.limit)).await?;
        Ok(ListDestinationsResponse { destinations }.into())
    }

    async fn list_decisions(
        &self,
        request: Request<ListDecisionsRequest>,
    ) -> Result<Response<ListDecisionsResponse>> {
        let (viewer, request) = self.admit(request, Role::Viewer)?;
        let (decisions, next_page_token) =
            viewer.decisions(request.page.unwrap_or_default()).await?;
        Ok(ListDecisionsResponse { decisions, next_page_token }.into())
    }

    async fn list_alerts(
        &self,
        request: Request<ListAlertsRequest>,
    ) -> Result<Response<ListAlertsResponse>> {
        Ok(ListAlertsResponse { alerts: self.caller(&request, Role::Viewer)?.alerts() }.into())
    }

    async fn list_events(
        &self,
        request: Request<ListEventsRequest>,
    ) -> Result<Response<ListEventsResponse>> {
        let (viewer, request) = self.admit(request, Role::Viewer)?;
        let (events, next_page_token) = viewer
            .events(request.page.unwrap_or_default(), request.filter.unwrap_or_default())
            .await?;
        Ok(ListEventsResponse { events, next_page_token, filtered: true }.into())
    }

    async fn list_history(
        &self,
        request: Request<ListHistoryRequest>,
    ) -> Result<Response<ListHistoryResponse>> {
        let (viewer, request) = self.admit(request, Role::Viewer)?;
        let (minutes, next_page_token) = viewer.history(request.page.unwrap_or_default()).await?;
        Ok(ListHistoryResponse { minutes, next_page_token }.into())
    }

    async fn get_network_graph(
        &self,
        request: Request<GetNetworkGraphRequest>,
    ) -> Result<Response<GetNetworkGraphResponse>> {
        let viewer = self.caller(&request, Role::Viewer)?;
        let netjson = viewer.read(|it| it.network_graph().to_string()).await?;
        Ok(GetNetworkGraphResponse { netjson }.into())
    }

    async fn trace(&self, request: Request<TraceRequest>) -> Result<Response<TraceResponse>> {
        let (viewer, request) = self.admit(request, Role::Viewer)?;
        let names = viewer.read(Handle::snapshot).await?;
        Ok(paths::trace(&viewer.parts.registry, names, request).await?.into())
    }

    async fn ping(&self, request: Request<PingRequest>) -> Result<Response<PingResponse>> {
        let (operator, request) = self.admit(request, Role::Operator)?;
        Ok(operator.ping(request).await?.into())
    }
}
