//! Single destinations, and what they cost.

use odvr_proto::v1::{destination_service_server::DestinationService, *};
use tonic::{Request, Response, Result};

use super::Services;
use crate::api::Handle;

#[tonic::async_trait]
impl DestinationService for Services {
    async fn set_destination_mode(
        &self,
        request: Request<SetDestinationModeRequest>,
    ) -> Result<Response<SetDestinationModeResponse>> {
        let (operator, request) = self.admit(request, Role::Operator)?;
        Ok(operator.set_destination_mode(request).await?.into())
    }

    async fn get_destination_history(
        &self,
        request: Request<GetDestinationHistoryRequest>,
    ) -> Result<Response<GetDestinationHistoryResponse>> {
        let (viewer, request) = self.admit(request, Role::Viewer)?;
        let read = move |it: &Handle| it.destination_history(&request.destination, &request.node);
        Ok(GetDestinationHistoryResponse { steps: viewer.read(read).await?? }.into())
    }

    async fn get_spending(
        &self,
        request: Request<GetSpendingRequest>,
    ) -> Result<Response<GetSpendingResponse>> {
        let spending = self.caller(&request, Role::Viewer)?.read(Handle::spending).await?;
        Ok(GetSpendingResponse { spending: Some(spending) }.into())
    }
}
