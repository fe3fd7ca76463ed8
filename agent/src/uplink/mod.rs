//! The link to the controller. The agent always dials out, and routes as well without it.

pub(crate) mod backoff;
mod delta;
mod enroll;
mod meter;
mod probe;
mod session;
pub(crate) mod tls;

use std::sync::Arc;

use backoff::{Backoff, FIRST_RETRY};

use enroll::{Enrollment, NodeKey};
pub(crate) use meter::Meter;
use odvr_proto::{RENEWS, names::printable, token::JoinToken};
use tokio::time::Instant;
use tonic::{Code, Request, Status, metadata::MetadataValue};

use crate::{agent::Agent, daemon::warn_if_unsaved, settings::Settings};

#[derive(Clone, Debug, Default)]
pub(crate) struct UplinkState {
    /// Its address, if the node has one.
    pub(crate) controller: Option<String>,
    pub(crate) connected: bool,
    pub(crate) problem: Option<String>,
}

/// Why an attempt ended.
enum Failure {
    /// Worth trying again as it is.
    Unreachable(String),
    /// The controller answered, and said no.
    Refused(String),
}

impl From<Status> for Failure {
    fn from(status: Status) -> Self {
        use Code::{AlreadyExists, InvalidArgument, PermissionDenied, Unauthenticated};
        let message = printable(status.message());
        match status.code() {
            AlreadyExists | InvalidArgument | PermissionDenied | Unauthenticated => {
                Self::Refused(message)
            }
            _ => Self::Unreachable(message),
        }
    }
}

impl From<anyhow::Error> for Failure {
    fn from(error: anyhow::Error) -> Self {
        Self::Unreachable(error.root_cause().to_string())
    }
}

/// A node that cannot store a new certificate asks for one that never lapses.
fn call<T>(agent: &Agent, message: T) -> Request<T> {
    let mut request = Request::new(message);
    if agent.store.is_on_disk() {
        request.metadata_mut().insert(RENEWS, MetadataValue::from_static("1"));
    }
    request
}

struct Uplink {
    agent: Arc<Agent>,
    key: NodeKey,
    token: Option<JoinToken>,
    enrollment: Option<Enrollment>,
}

/// Keeps the node in touch with its controller, if it has one. It never returns.
pub(crate) async fn run<T>(agent: Arc<Agent>) -> T {
    let mut settings = agent.settings.subscribe();
    loop {
        let old = settings.borrow_and_update().clone();
        let keep_in_touch = async {
            match Uplink::load(agent.clone()) {
                Ok(Some(uplink)) => uplink.keep_in_touch().await,
                Ok(None) => {}
                Err(error) => complain(&agent, format!("cannot use the controller: {error:#}")),
            }
            std::future::pending().await
        };
        let differs =
            |new: &Arc<Settings>| new.token != old.token || new.network.name != old.network.name;
        tokio::select! {
            () = keep_in_touch => {}
            _ = async { settings.wait_for(differs).await.map(drop) } => {}
        }
        agent.uplink.send_replace(UplinkState::default());
    }
}

/// Says each new problem once.
fn complain(agent: &Agent, problem: String) {
    agent.uplink.send_modify(|state| {
        state.connected = false;
        if state.problem.as_ref() != Some(&problem) {
            tracing::warn!("{problem}");
            state.problem = Some(problem);
        }
    });
}

impl Uplink {
    fn load(agent: Arc<Agent>) -> anyhow::Result<Option<Self>> {
        let (settings, store) = (agent.settings(), &agent.store);
        let (token, mut enrollment) = (settings.token.clone(), store.get::<Enrollment>());
        if let Some(token) = &token {
            // A token may stay in the settings for good. It also says where the controller is now.
            enrollment = enrollment.filter(|known| known.is_for(token, &settings.network.name));
            enrollment.iter_mut().for_each(|known| known.controller.clone_from(&token.controller));
        }
        let Some(controller) = enrollment
            .as_ref()
            .map(|it| &it.controller)
            .or(token.as_ref().map(|it| &it.controller))
        else {
            return Ok(None);
        };
        agent.uplink.send_modify(|state| state.controller = Some(printable(controller)));
        let key = match store.is_on_disk() {
            true => NodeKey::load_or_make(&settings.state_dir)?,
            false => NodeKey(rcgen::KeyPair::generate()?),
        };
        Ok(Some(Self { agent, key, token, enrollment }))
    }

    async fn keep_in_touch(mut self) {
        let controller = self.agent.uplink.borrow().controller.clone().unwrap_or_default();
        let mut backoff = Backoff::default();
        loop {
            let began = Instant::now();
            let problem = match self.attempt().await {
                Failure::Unreachable(why) => {
                    format!("cannot reach the controller at {controller}: {why}; routing goes on")
                }
                Failure::Refused(why) => {
                    backoff = Backoff::longest();
                    format!("the controller at {controller} refused this node: {why}")
                }
            };
            if self.agent.uplink.borrow().connected && began.elapsed() > FIRST_RETRY {
                backoff = Backoff::default();
            }
            complain(&self.agent, problem);
            tokio::time::sleep(backoff.pause()).await;
        }
    }

    async fn attempt(&mut self) -> Failure {
        if let Some(enrollment) = &mut self.enrollment {
            match session::run(&self.agent, enrollment, &self.key).await {
                // The controller has forgotten us, and the token may let us in again.
                Err(Failure::Refused(_)) if self.token.is_some() => {}
                Err(failure) => return failure,
            }
        }
        let Some(token) = &self.token else {
            return Failure::Refused("start the agent with --join TOKEN".into());
        };
        let settings = self.agent.settings();
        let enrollment =
            match enroll::enroll(&self.agent, token, &settings.network.name, &self.key).await {
                Ok(enrollment) => enrollment,
                Err(failure) => return failure,
            };
        tracing::info!("enrolled with the controller at {}", printable(&token.controller));
        warn_if_unsaved(self.agent.modes.forget_revision().await);
        warn_if_unsaved(self.agent.store.put(&enrollment).await);
        let Err(failure) =
            session::run(&self.agent, self.enrollment.insert(enrollment), &self.key).await;
        failure
    }
}
