//! The mesh's past, its weak points, and what is done about alerts.

use odvr_proto::v1::{
    alert_service_server::AlertService, history_service_server::HistoryService, *,
};
use tonic::{Request, Response, Result};

use super::Services;

#[tonic::async_trait]
impl HistoryService for Services {
    async fn list_links(
        &self,
        request: Request<ListLinksRequest>,
    ) -> Result<Response<ListLinksResponse>> {
        let (viewer, request) = self.admit(request, Role::Viewer)?;
        let links = viewer.link_records(request.period.unwrap_or_default(), request.node).await?;
        Ok(ListLinksResponse { links }.into())
    }

    async fn get_link_history(
        &self,
        request: Request<GetLinkHistoryRequest>,
    ) -> Result<Response<GetLinkHistoryResponse>> {
        let (viewer, request) = self.admit(request, Role::Viewer)?;
        let steps = viewer.link_history(request.nodes, request.period.unwrap_or_default()).await?;
        Ok(GetLinkHistoryResponse { steps }.into())
    }

    async fn get_node_history(
        &self,
        request: Request<GetNodeHistoryRequest>,
    ) -> Result<Response<GetNodeHistoryResponse>> {
        let (viewer, request) = self.admit(request, Role::Viewer)?;
        let steps = viewer.node_history(request.node, request.period.unwrap_or_default()).await?;
        Ok(GetNodeHistoryResponse { steps }.into())
    }

    async fn get_past_topology(
        &self,
        request: Request<GetPastTopologyRequest>,
    ) -> Result<Response<GetPastTopologyResponse>> {
        let (viewer, request) = self.admit(request, Role::Viewer)?;
        Ok(viewer.past_topology(request.time).await?.into())
    }

    async fn list_weak_points(
        &self,
        request: Request<ListWeakPointsRequest>,
    ) -> Result<Response<ListWeakPointsResponse>> {
        let (viewer, request) = self.admit(request, Role::Viewer)?;
        let weak_points = viewer.read(move |it| it.weak_points(&request.nodes)).await??;
        Ok(ListWeakPointsResponse { weak_points }.into())
    }
}

#[tonic::async_trait]
impl AlertService for Services {
    async fn acknowledge_alert(
        &self,
        request: Request<AcknowledgeAlertRequest>,
    ) -> Result<Response<AcknowledgeAlertResponse>> {
        let (operator, request) = self.admit(request, Role::Operator)?;
        let alert = Some(operator.acknowledge_alert(request.id, request.undo).await?);
        Ok(AcknowledgeAlertResponse { alert }.into())
    }

    async fn create_silence(
        &self,
        request: Request<CreateSilenceRequest>,
    ) -> Result<Response<CreateSilenceResponse>> {
        let (operator, request) = self.admit(request, Role::Operator)?;
        Ok(CreateSilenceResponse { silence: Some(operator.create_silence(request).await?) }.into())
    }

    async fn list_silences(
        &self,
        request: Request<ListSilencesRequest>,
    ) -> Result<Response<ListSilencesResponse>> {
        Ok(ListSilencesResponse {
            silences: self.caller(&request, Role::Viewer)?.silences().await?,
        }
        .into())
    }

    async fn end_silence(
        &self,
        request: Request<EndSilenceRequest>,
    ) -> Result<Response<EndSilenceResponse>> {
        let (operator, request) = self.admit(request, Role::Operator)?;
        operator.end_silence(request.id).await?;
        Ok(EndSilenceResponse {}.into())
    }

    async fn list_webhooks(
        &self,
        request: Request<ListWebhooksRequest>,
    ) -> Result<Response<ListWebhooksResponse>> {
        Ok(ListWebhooksResponse { webhooks: self.caller(&request, Role::Viewer)?.webhooks() }
            .into())
    }

    async fn test_webhook(
        &self,
        request: Request<TestWebhookRequest>,
    ) -> Result<Response<TestWebhookResponse>> {
        let (operator, request) = self.admit(request, Role::Operator)?;
        Ok(operator.test_webhook(request.number).await?.into())
    }
}
