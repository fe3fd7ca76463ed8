//! A controller in a temporary folder, and scripted agents. The dashboard's tests use it too.

use std::{net::TcpListener, path::Path, sync::Arc, time::Duration};

use hyper_util::rt::TokioIo;
use odvr_controller::{Controller, Handle, Options};
use odvr_proto::{
    CONTROLLER_TLS_NAME,
    token::JoinToken,
    v1::{
        admin_service_client::AdminServiceClient, agent_service_client::AgentServiceClient,
        destination_service_client::DestinationServiceClient,
        fleet_service_client::FleetServiceClient, node_service_client::NodeServiceClient,
        operations_service_client::OperationsServiceClient, session_response::Command, *,
    },
};
use rcgen::{CertificateParams, KeyPair};
use rustls::{
    ClientConfig, RootCertStore,
    pki_types::{CertificateDer, PrivatePkcs8KeyDer, pem::PemObject},
};
use tempfile::TempDir;
use tokio::{net::TcpStream, sync::mpsc, time::timeout};
use tokio_rustls::{TlsConnector, client::TlsStream};
use tokio_stream::wrappers::UnboundedReceiverStream;
use tonic::{
    Code, Result, Streaming,
    transport::{Channel, Endpoint},
};

pub(crate) const PATIENCE: Duration = Duration::from_secs(20);

pub(crate) struct Rig {
    pub controller: Controller,
    pub handle: Handle,
    pub address: String,
    pub folder: TempDir,
    local: Channel,
}

/// What an agent keeps after it enrols.
pub(crate) struct Identity {
    pub key: KeyPair,
    pub certificate: Vec<u8>,
}

pub(crate) fn options(folder: &Path) -> Options {
    Options::new(folder, TcpListener::bind("127.0.0.1:0").unwrap())
}

impl Rig {
    pub(crate) async fn start() -> Self {
        Self::start_in(tempfile::tempdir().unwrap()).await
    }

    pub(crate) async fn start_in(folder: TempDir) -> Self {
        Self::start_in_with(folder, |options| options).await
    }

    pub(crate) async fn start_with(adjust: impl FnOnce(Options) -> Options) -> Self {
        Self::start_in_with(tempfile::tempdir().unwrap(), adjust).await
    }

    pub(crate) async fn start_in_with(
        folder: TempDir,
        adjust: impl FnOnce(Options) -> Options,
    ) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let address = listener.local_addr().unwrap().to_string();
        let options = Options::new(folder.path(), listener).dashboard_url("http://127.0.0.1:7701/");
        let controller = Controller::start(adjust(options)).await.unwrap();
        let local = odvr_common::local::connect(folder.path()).await.unwrap();
        Self { handle: controller.handle(), controller, address, folder, local }
    }

    pub(crate) async fn restart(self) -> Self {
        self.controller.stop().await;
        Self::start_in(self.folder).await
    }

    pub(crate) fn fleet(&self) -> FleetServiceClient<Channel> {
        FleetServiceClient::new(self.local.clone())
    }

    pub(crate) fn operations(&self) -> OperationsServiceClient<Channel> {
        OperationsServiceClient::new(self.local.clone())
    }

    pub(crate) fn destinations(&self) -> DestinationServiceClient<Channel> {
        DestinationServiceClient::new(self.local.clone())
    }

    pub(crate) fn admin(&self) -> AdminServiceClient<Channel> {
        AdminServiceClient::new(self.local.clone())
    }

    pub(crate) async fn change(&self, request: ChangeNodesRequest) -> Result<Vec<NodeChange>> {
        Ok(self.operations().change_nodes(request).await?.into_inner().changes)
    }

    pub(crate) fn node_service(&self) -> NodeServiceClient<Channel> {
        NodeServiceClient::new(self.local.clone())
    }

    pub(crate) async fn nodes(&self) -> Vec<Node> {
        self.fleet().list_nodes(ListNodesRequest {}).await.unwrap().into_inner().nodes
    }

    /// Whether the node confirmed.
    pub(crate) async fn set_mode(&self, node: &str, mode: Mode) -> Result<bool> {
        let request = SetModeRequest { node: node.into(), mode: mode.into() };
        Ok(self.node_service().set_mode(request).await?.into_inner().applied)
    }

    pub(crate) async fn token(&self, uses: u32) -> JoinToken {
        let response = self.fleet().create_join_token(CreateJoinTokenRequest { uses }).await;
        response.unwrap().into_inner().token.parse().unwrap()
    }

    pub(crate) async fn api_key(&self, role: Role) -> String {
        let request = CreateApiKeyRequest { role: role.into() };
        self.fleet().create_api_key(request).await.unwrap().into_inner().key
    }

    pub(crate) async fn tls(&self, identity: Option<&Identity>) -> TlsStream<TcpStream> {
        let mut roots = RootCertStore::empty();
        roots
            .add(CertificateDer::from_pem_file(self.folder.path().join("ca.crt")).unwrap())
            .unwrap();
        let provider = rustls::crypto::aws_lc_rs::default_provider().into();
        let builder = ClientConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()
            .unwrap()
            .with_root_certificates(roots);
        let mut config = match identity {
            None => builder.with_no_client_auth(),
            Some(Identity { key, certificate }) => {
                let key = PrivatePkcs8KeyDer::from(key.serialize_der()).into();
                builder.with_client_auth_cert(vec![certificate.clone().into()], key).unwrap()
            }
        };
        config.alpn_protocols = vec![b"h2".to_vec()];
        let stream = TcpStream::connect(&self.address).await.unwrap();
        stream.set_nodelay(true).unwrap();
        let name = CONTROLLER_TLS_NAME.try_into().unwrap();
        TlsConnector::from(Arc::new(config)).connect(name, stream).await.unwrap()
    }

    pub(crate) async fn remote(&self, identity: Option<&Identity>) -> Channel {
        let mut stream = Some(TokioIo::new(self.tls(identity).await));
        let connector =
            tower::service_fn(move |_| std::future::ready(stream.take().ok_or("closed")));
        Endpoint::from_static("http://localhost").connect_with_connector_lazy(connector)
    }

    pub(crate) async fn enroll_key(
        &self,
        token: &JoinToken,
        name: &str,
        key: KeyPair,
    ) -> Result<Identity> {
        // It asks to be the controller, which it must not get.
        let params = CertificateParams::new([CONTROLLER_TLS_NAME.into()]).unwrap();
        let signing_request = params.serialize_request(&key).unwrap().der().to_vec();
        let request = EnrollRequest {
            secret: token.secret.into(),
            name: name.into(),
            signing_request,
            wants: None,
        };
        let response = AgentServiceClient::new(self.remote(None).await).enroll(request).await?;
        Ok(Identity { key, certificate: response.into_inner().certificate })
    }

    pub(crate) async fn enroll(&self, token: &JoinToken, name: &str) -> Result<Identity> {
        self.enroll_key(token, name, KeyPair::generate().unwrap()).await
    }

    pub(crate) async fn connect(&self, identity: Option<&Identity>) -> Result<Agent> {
        let (reports, outgoing) = mpsc::unbounded_channel();
        let mut client = AgentServiceClient::new(self.remote(identity).await);
        let commands = client.session(UnboundedReceiverStream::new(outgoing)).await?.into_inner();
        Ok(Agent { reports, commands })
    }

    /// Node `n{number}`, online, with its first command already read.
    pub(crate) async fn join(&self, number: u8) -> (Identity, Agent) {
        let status = status(number);
        let identity = self.enroll(&self.token(1).await, &status.name).await.unwrap();
        let mut agent = self.connect(Some(&identity)).await.unwrap();
        agent.desired().await;
        agent.report_status(status.clone());
        self.until_node(&status.name, |node| node.online).await;
        (identity, agent)
    }

    pub(crate) async fn until_node(&self, name: &str, condition: impl Fn(&Node) -> bool) -> Node {
        until(|| self.handle.nodes().into_iter().find(|it| it.name == name && condition(it))).await
    }
}

pub(crate) struct Agent {
    reports: mpsc::UnboundedSender<SessionRequest>,
    commands: Streaming<SessionResponse>,
}

impl Agent {
    pub(crate) fn report(&self, report: SessionRequest) {
        self.reports.send(report).unwrap();
    }

    pub(crate) fn report_status(&self, status: NodeStatus) {
        self.report(SessionRequest { status: Some(status), ..SessionRequest::default() });
    }

    pub(crate) async fn command(&mut self) -> Result<Command> {
        let message = timeout(PATIENCE, self.commands.message()).await.expect("a command")?;
        Ok(message.and_then(|message| message.command).expect("an open session"))
    }

    pub(crate) async fn desired(&mut self) -> DesiredState {
        match self.command().await.unwrap() {
            Command::DesiredState(desired) => desired,
            other => panic!("expected the desired state, got {other:?}"),
        }
    }

    /// Reports these as its neighbours, and whether each link works.
    pub(crate) fn hear(&self, neighbors: &[(u8, bool)]) {
        let neighbor = |&(number, up): &(u8, bool)| {
            let (address, mac) = (format!("10.77.0.{number}"), number.to_string());
            let (cost, receive_quality, transmit_quality) = (8.0, 0.5, 1.0);
            Neighbor {
                address,
                mac,
                up,
                cost,
                receive_quality,
                transmit_quality,
                ..Neighbor::default()
            }
        };
        self.report(SessionRequest {
            neighbors: neighbors.iter().map(neighbor).collect(),
            ..SessionRequest::default()
        });
    }

    /// Waits for a desired state, and confirms it as node `n{number}`.
    pub(crate) async fn obey(&mut self, number: u8) -> DesiredState {
        let desired @ DesiredState { mode, revision } = self.desired().await;
        let status = status(number);
        self.report_status(NodeStatus {
            mode,
            desired_mode: mode,
            applied_revision: revision,
            ..status
        });
        desired
    }
}

pub(crate) fn status(number: u8) -> NodeStatus {
    let site = if number.is_multiple_of(2) { "even" } else { "odd" };
    NodeStatus {
        name: format!("n{number}"),
        addresses: vec![format!("10.77.0.{number}/16")],
        labels: [("site".into(), site.into())].into(),
        mode: Mode::OnDemand.into(),
        desired_mode: Mode::Auto.into(),
        ..NodeStatus::default()
    }
}

pub(crate) async fn until<T>(mut check: impl FnMut() -> Option<T>) -> T {
    let poll = async {
        loop {
            match check() {
                Some(value) => return value,
                None => tokio::time::sleep(Duration::from_millis(5)).await,
            }
        }
    };
    timeout(PATIENCE, poll).await.expect("the condition to come true")
}

#[track_caller]
pub(crate) fn assert_refused<T>(result: Result<T>, code: Code, words: &str) {
    let status = result.err().expect("a refusal");
    assert_eq!(status.code(), code, "{status}");
    assert!(status.message().contains(words) && !status.message().contains('\n'), "{status}");
}

/// Callers that say nothing.
pub(crate) struct Crowd(Vec<std::net::TcpStream>);

impl Crowd {
    /// One comes from an address of its own, and after many others, so it is never the one that must give way.
    pub(crate) async fn gather(at: std::net::SocketAddr, count: usize) -> Self {
        let mut callers = Vec::new();
        for index in 0..count {
            let socket = tokio::net::TcpSocket::new_v4().unwrap();
            socket.bind(([127, 0, 0, if index == count / 4 { 2 } else { 1 }], 0).into()).unwrap();
            callers.push(socket.connect(at).await.unwrap().into_std().unwrap());
        }
        Self(callers)
    }

    pub(crate) fn has_not_timed_out(&self) -> bool {
        self.0[self.0.len() / 4]
            .peek(&mut [0])
            .is_err_and(|it| it.kind() == std::io::ErrorKind::WouldBlock)
    }
}
