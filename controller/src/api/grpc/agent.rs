//! What agents call.

use futures_util::{StreamExt, stream::BoxStream};
use odvr_proto::v1::{
    AssignRequest, AssignResponse, EnrollRequest, EnrollResponse, SessionRequest, SessionResponse,
    agent_service_server::AgentService, assignment_service_server::AssignmentService,
};
use tonic::{Request, Response, Result, Streaming};

use super::Services;
use crate::{
    ingest::{Peer, SessionBody},
    refusal::Refusal,
};

#[tonic::async_trait]
impl AgentService for Services {
    type SessionStream = BoxStream<'static, Result<SessionResponse>>;

    async fn enroll(&self, request: Request<EnrollRequest>) -> Result<Response<EnrollResponse>> {
        let renews = request.metadata().contains_key(odvr_proto::RENEWS);
        Ok(self.0.enroll(request.into_inner(), renews).await?.into())
    }

    async fn session(
        &self,
        mut request: Request<Streaming<SessionRequest>>,
    ) -> Result<Response<Self::SessionStream>> {
        let Some(Peer::Remote(dialled, Some(certificate))) = request.extensions().get().cloned()
        else {
            return Err(Refusal::UnknownCertificate.into());
        };
        let renews = request.metadata().contains_key(odvr_proto::RENEWS);
        let body = request.extensions_mut().remove::<SessionBody>().ok_or(Refusal::Bug)?;
        let commands = self.0.parts.sessions.open(&certificate, dialled, renews, body.reports())?;
        Ok(Response::new(commands.boxed()))
    }
}

#[tonic::async_trait]
impl AssignmentService for Services {
    async fn assign(&self, request: Request<AssignRequest>) -> Result<Response<AssignResponse>> {
        let Some(Peer::Remote(_, Some(certificate))) = request.extensions().get().cloned() else {
            return Err(Refusal::UnknownCertificate.into());
        };
        let wants = request.into_inner().wants.unwrap_or_default();
        Ok(AssignResponse { assignment: Some(self.0.assign(certificate, wants).await?) }.into())
    }
}
