//! What operators ask about the whole mesh.

use odvr_proto::v1::{
    ChangeNodesRequest, CreateApiKeyRequest, CreateApiKeyResponse, CreateJoinTokenRequest,
    CreateJoinTokenResponse, CreateLoginLinkRequest, CreateLoginLinkResponse, ListNodesRequest,
    ListNodesResponse, Role, SetModesRequest, SetModesResponse, fleet_service_server::FleetService,
};
use tonic::{Request, Response, Result};

use super::Services;
use crate::api::Handle;

#[tonic::async_trait]
impl FleetService for Services {
    async fn list_nodes(
        &self,
        request: Request<ListNodesRequest>,
    ) -> Result<Response<ListNodesResponse>> {
        self.admit(request, Role::Viewer)?;
        Ok(Response::new(ListNodesResponse { nodes: self.0.read(Handle::nodes).await? }))
    }

    async fn set_modes(
        &self,
        request: Request<SetModesRequest>,
    ) -> Result<Response<SetModesResponse>> {
        let (operator, SetModesRequest { mode, selector, all }) =
            self.admit(request, Role::Operator)?;
        let request = ChangeNodesRequest { mode, selector, all, ..Default::default() };
        let mut outcome = SetModesResponse::default();
        for change in operator.change_nodes(request).await? {
            match (change.applied, change.refusal.is_empty()) {
                (true, _) => outcome.applied.push(change.node),
                (false, true) => outcome.queued.push(change.node),
                (false, false) => drop(outcome.refused.insert(change.node, change.refusal)),
            }
        }
        Ok(Response::new(outcome))
    }

    async fn create_join_token(
        &self,
        request: Request<CreateJoinTokenRequest>,
    ) -> Result<Response<CreateJoinTokenResponse>> {
        let (admin, request) = self.admit(request, Role::Admin)?;
        Ok(Response::new(CreateJoinTokenResponse {
            token: admin.create_join_token(request.uses).await?,
        }))
    }

    async fn create_api_key(
        &self,
        request: Request<CreateApiKeyRequest>,
    ) -> Result<Response<CreateApiKeyResponse>> {
        let (admin, request) = self.admit(request, Role::Admin)?;
        Ok(Response::new(CreateApiKeyResponse { key: admin.create_api_key(request.role()).await? }))
    }

    async fn create_login_link(
        &self,
        request: Request<CreateLoginLinkRequest>,
    ) -> Result<Response<CreateLoginLinkResponse>> {
        let admin = self.caller(&request, Role::Admin)?;
        Ok(Response::new(CreateLoginLinkResponse { url: admin.create_login_link()? }))
    }
}
