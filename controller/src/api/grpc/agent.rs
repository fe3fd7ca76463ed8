//! What agents call.

use futures_util::{StreamExt, stream::BoxStream};
use odvr_proto::v1::{
    EnrollRequest, EnrollResponse, SessionRequest, SessionResponse,
    agent_service_server::AgentService,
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
        let certificate = self.0.enroll(request.into_inner(), renews).await?;
        Ok(Response::new(EnrollResponse { certificate }))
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
