//! What agents call.

use futures_util::{StreamExt, stream::BoxStream};
use odvr_proto::v1::{
    EnrollRequest, EnrollResponse, SessionRequest, SessionResponse,
    agent_service_server::AgentService,
};
use tonic::{Request, Response, Result, Streaming};

use super::Services;
use crate::{refusal::Refusal, session::SILENCE, transport::Peer};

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
        request: Request<Streaming<SessionRequest>>,
    ) -> Result<Response<Self::SessionStream>> {
        let Some(Peer::Remote(dialled, Some(holder))) = request.extensions().get().cloned() else {
            return Err(Refusal::UnknownCertificate.into());
        };
        let renews = request.metadata().contains_key(odvr_proto::RENEWS);
        let commands = self.0.open_session(&holder, renews, request.into_inner(), SILENCE)?;
        self.0.fleet().steering.reached_at(dialled);
        Ok(Response::new(commands.boxed()))
    }
}
