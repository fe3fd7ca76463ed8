//! Who may join and who may ask.

use std::time::Duration;

use futures_util::{StreamExt, stream, stream::BoxStream};
use odvr_proto::v1::{
    admin_service_server::AdminService, controller_service_server::ControllerService, *,
};
use tonic::{Request, Response, Result};

use super::Services;
use crate::api::Handle;

const BACKUP_PART: usize = 1 << 20;

fn lifetime(seconds: u64) -> Option<Duration> {
    (seconds > 0).then(|| Duration::from_secs(seconds))
}

#[tonic::async_trait]
impl AdminService for Services {
    type BackupStream = BoxStream<'static, Result<BackupResponse>>;

    async fn create_token(
        &self,
        request: Request<CreateTokenRequest>,
    ) -> Result<Response<CreateTokenResponse>> {
        let (admin, request) = self.admit(request, Role::Admin)?;
        Ok(admin.create_token(request.uses, lifetime(request.lifetime_seconds)).await?.into())
    }

    async fn list_tokens(
        &self,
        request: Request<ListTokensRequest>,
    ) -> Result<Response<ListTokensResponse>> {
        let admin = self.caller(&request, Role::Admin)?;
        Ok(ListTokensResponse { tokens: admin.tokens().await? }.into())
    }

    async fn revoke_token(
        &self,
        request: Request<RevokeTokenRequest>,
    ) -> Result<Response<RevokeTokenResponse>> {
        let (admin, request) = self.admit(request, Role::Admin)?;
        admin.revoke_token(&request.id).await?;
        Ok(RevokeTokenResponse {}.into())
    }

    async fn create_key(
        &self,
        request: Request<CreateKeyRequest>,
    ) -> Result<Response<CreateKeyResponse>> {
        let (admin, request) = self.admit(request, Role::Admin)?;
        Ok(admin
            .create_key(request.role(), request.name, lifetime(request.lifetime_seconds))
            .await?
            .into())
    }

    async fn create_login(
        &self,
        request: Request<CreateLoginRequest>,
    ) -> Result<Response<CreateLoginResponse>> {
        let (admin, request) = self.admit(request, Role::Admin)?;
        Ok(CreateLoginResponse { url: admin.create_login(request.role())? }.into())
    }

    async fn list_keys(
        &self,
        request: Request<ListKeysRequest>,
    ) -> Result<Response<ListKeysResponse>> {
        Ok(ListKeysResponse { keys: self.caller(&request, Role::Admin)?.keys() }.into())
    }

    async fn revoke_key(
        &self,
        request: Request<RevokeKeyRequest>,
    ) -> Result<Response<RevokeKeyResponse>> {
        let (admin, request) = self.admit(request, Role::Admin)?;
        admin.revoke_key(&request.id).await?;
        Ok(RevokeKeyResponse {}.into())
    }

    async fn remove_node(
        &self,
        request: Request<RemoveNodeRequest>,
    ) -> Result<Response<RemoveNodeResponse>> {
        let (admin, request) = self.admit(request, Role::Admin)?;
        Ok(admin.remove_node(request).await?.into())
    }

    async fn rotate_mesh_key(
        &self,
        request: Request<RotateMeshKeyRequest>,
    ) -> Result<Response<RotateMeshKeyResponse>> {
        let (admin, request) = self.admit(request, Role::Admin)?;
        admin.rotate_mesh_key(request.key, request.force).await?;
        Ok(RotateMeshKeyResponse {}.into())
    }

    async fn get_rotation(
        &self,
        request: Request<GetRotationRequest>,
    ) -> Result<Response<GetRotationResponse>> {
        let admin = self.caller(&request, Role::Admin)?;
        Ok(admin.read(Handle::rotation).await?.into())
    }

    async fn list_audit(
        &self,
        request: Request<ListAuditRequest>,
    ) -> Result<Response<ListAuditResponse>> {
        let (admin, request) = self.admit(request, Role::Admin)?;
        let (events, next_page_token) = admin
            .audit_log(request.page.unwrap_or_default(), request.filter.unwrap_or_default())
            .await?;
        Ok(ListAuditResponse { events, next_page_token, filtered: true }.into())
    }

    async fn backup(
        &self,
        request: Request<BackupRequest>,
    ) -> Result<Response<Self::BackupStream>> {
        let bytes = self.caller(&request, Role::Admin)?.backup().await?;
        let parts: Vec<_> =
            bytes.chunks(BACKUP_PART).map(|it| BackupResponse { data: it.into() }).collect();
        Ok(stream::iter(parts).map(Ok).boxed().into())
    }
}

#[tonic::async_trait]
impl ControllerService for Services {
    async fn list_addresses(
        &self,
        request: Request<ListAddressesRequest>,
    ) -> Result<Response<ListAddressesResponse>> {
        let addresses = self.caller(&request, Role::Admin)?.read(Handle::addresses).await?;
        Ok(ListAddressesResponse { addresses }.into())
    }

    async fn change_addresses(
        &self,
        request: Request<ChangeAddressesRequest>,
    ) -> Result<Response<ChangeAddressesResponse>> {
        let (admin, request) = self.admit(request, Role::Admin)?;
        Ok(ChangeAddressesResponse { addresses: admin.change_addresses(request).await? }.into())
    }
}
