//! The control socket: `NodeService`, `NameService` and a part of `DestinationService`, in the state folder.

use std::{os::unix::net::UnixListener, sync::Arc};

use ipnet::IpNet;
use odvr_proto::{
    destination, names,
    v1::{
        self,
        destination_service_server::{DestinationService, DestinationServiceServer},
        name_service_server::{NameService, NameServiceServer},
        node_service_server::{NodeService, NodeServiceServer},
    },
};
use odvr_routing::{Destination, Question};
use tokio::sync::watch;
use tonic::{Request, Response, Status, service::Routes};

use crate::{
    config::Settings,
    management::{Report, Reporter},
    mode::{ModeSelector, to_proto},
    routing::RoutingHandle,
};

type Answer<T> = Result<Response<T>, Status>;

#[derive(Clone)]
pub(super) struct ControlService {
    pub(super) settings: watch::Receiver<Arc<Settings>>,
    pub(super) mode: Arc<ModeSelector>,
    pub(super) reporter: Arc<Reporter>,
    pub(super) routing: RoutingHandle,
}

impl ControlService {
    /// Serves until it fails. A node whose disk has failed has no socket, and serves nobody.
    pub(super) async fn serve(self, listener: Option<UnixListener>) -> anyhow::Result<()> {
        let Some(listener) = listener else { return std::future::pending().await };
        let services = Routes::new(NodeServiceServer::new(self.clone()))
            .add_service(NameServiceServer::new(self.clone()))
            .add_service(DestinationServiceServer::new(self));
        Ok(super::socket::serve(listener, services).await?)
    }

    fn name(&self) -> String {
        self.settings.borrow().profile.name.clone()
    }

    fn check_name(&self, node: &str) -> Result<(), Status> {
        let name = self.name();
        if node.is_empty() || node == name {
            return Ok(());
        }
        Err(Status::not_found(format!(
            "this is the agent of {name:?}, not {node:?}; drop --node, or use the controller's --state-dir"
        )))
    }

    /// The destination of ours that a user has named.
    fn own_destination(&self, text: &str) -> Result<Destination, Status> {
        let given = destination::parse(text).map_err(Status::invalid_argument)?;
        let own = self.settings.borrow().network.plan.own.clone();
        let prefix = |own: &Destination| IpNet::new_assert(own.address(), own.length());
        own.iter().copied().find(|own| destination::is_named(prefix(own), given)).ok_or_else(|| {
            Status::not_found(destination::near_miss(given, own.iter().map(prefix)).unwrap_or(format!(
                "{given} is no address or LAN of {}; run this on the node that has it, or on the controller",
                self.name()
            )))
        })
    }

    async fn set_locally(
        &self,
        destination: Option<Destination>,
        mode: v1::Mode,
    ) -> Result<(), Status> {
        if let Some(refusal) = self.mode.refusal(destination, mode) {
            return Err(Status::invalid_argument(refusal));
        }
        let saved = self.mode.set_locally(destination, mode).await;
        saved.map_err(|error| Status::internal(format!("{error:#}")))
    }

    async fn report_for(&self, node: &str) -> Result<Report, Status> {
        self.check_name(node)?;
        self.reporter.report().await.ok_or_else(|| Status::unavailable("the agent is stopping"))
    }
}

#[tonic::async_trait]
impl NodeService for ControlService {
    async fn get_status(
        &self,
        request: Request<v1::GetStatusRequest>,
    ) -> Answer<v1::GetStatusResponse> {
        let report = self.report_for(&request.get_ref().node).await?;
        let link = self.reporter.link_status();
        Ok(Response::new(v1::GetStatusResponse {
            status: Some(report.status),
            counters: Some(report.counters),
            uptime_seconds: report.uptime_seconds,
            controller: link.controller.unwrap_or_default(),
            connected: link.connected,
            age_seconds: 0,
            typed_warnings: report.warnings.into_iter().map(Into::into).collect(),
        }))
    }

    async fn list_neighbors(
        &self,
        request: Request<v1::ListNeighborsRequest>,
    ) -> Answer<v1::ListNeighborsResponse> {
        let neighbors = self.report_for(&request.get_ref().node).await?.neighbors;
        Ok(Response::new(v1::ListNeighborsResponse { neighbors, age_seconds: 0 }))
    }

    async fn list_routes(
        &self,
        request: Request<v1::ListRoutesRequest>,
    ) -> Answer<v1::ListRoutesResponse> {
        let routes = self.report_for(&request.get_ref().node).await?.routes;
        Ok(Response::new(v1::ListRoutesResponse { routes, age_seconds: 0 }))
    }

    async fn set_mode(&self, request: Request<v1::SetModeRequest>) -> Answer<v1::SetModeResponse> {
        self.check_name(&request.get_ref().node)?;
        let mode = request.get_ref().mode();
        if mode == v1::Mode::Unspecified {
            return Err(Status::invalid_argument(
                "no mode was given; use proactive, on-demand or auto",
            ));
        }
        self.set_locally(None, mode).await?;
        Ok(Response::new(v1::SetModeResponse { node: self.name(), applied: true }))
    }
}

#[tonic::async_trait]
impl DestinationService for ControlService {
    async fn set_destination_mode(
        &self,
        request: Request<v1::SetDestinationModeRequest>,
    ) -> Answer<v1::SetDestinationModeResponse> {
        let request = request.into_inner();
        if request.dry_run {
            return Err(Status::unimplemented("only a controller does dry runs"));
        }
        self.check_name(&request.node)?;
        let mode = destination::mode_in(&request).map_err(Status::invalid_argument)?;
        let own = self.own_destination(&request.destination)?;
        let old = self.mode.desired().of(own).filter(|it| !it.inherits());
        self.set_locally(Some(own), mode).await?;
        let decision = self.mode.decisions().into_iter().find(|it| it.0 == own);
        Ok(Response::new(v1::SetDestinationModeResponse {
            node: self.name(),
            destination: own.to_string(),
            applied: true,
            mode: decision.map_or(v1::Mode::Unspecified, |it| to_proto(it.1.mode)).into(),
            difference: destination::difference(
                own,
                old.map_or(v1::Mode::Unspecified, |it| it.mode()),
                mode,
            ),
        }))
    }

    async fn get_destination_history(
        &self,
        _: Request<v1::GetDestinationHistoryRequest>,
    ) -> Answer<v1::GetDestinationHistoryResponse> {
        Err(Status::unimplemented("only a controller keeps a history"))
    }

    async fn get_spending(
        &self,
        _: Request<v1::GetSpendingRequest>,
    ) -> Answer<v1::GetSpendingResponse> {
        Err(Status::unimplemented("only a controller knows what the mesh spends"))
    }
}

#[tonic::async_trait]
impl NameService for ControlService {
    async fn resolve(&self, request: Request<v1::ResolveRequest>) -> Answer<v1::ResolveResponse> {
        use odvr_routing::Answer::{CutOff, Found, NotFound, Rationed};
        let text = request.get_ref().name.trim();
        let question =
            text.parse().map_or_else(|_| Question::Name(names::label_in(text)), Question::Address);
        let is_outside = |it| self.settings.borrow().network.plan.destination_of(it).is_none();
        let answer = match question {
            Question::Address(address) if is_outside(address) => NotFound,
            question => self.routing.look_up(question).await,
        };
        match answer {
            Found(host) => Ok(names::resolved(&host.name, &host.addresses).into()),
            NotFound => Err(Status::not_found(format!("no node in reach answers to {text:.80?}"))),
            Rationed => Err(Status::resource_exhausted(
                "too many look-ups have found nothing lately; try again in a few seconds",
            )),
            CutOff => {
                Err(Status::unavailable("this node has no neighbour to ask; see `odvr status`"))
            }
        }
    }
}
