//! One two-way stream: reports go up, desired state comes down.

use std::{convert::Infallible, time::Duration};

use odvr_proto::{
    HEARTBEAT,
    v1::{agent_service_client::AgentServiceClient, session_response::Command},
};
use tokio::{
    sync::mpsc,
    time::{Instant, sleep_until, timeout},
};
use tokio_stream::wrappers::ReceiverStream;

use super::{
    Failure,
    delta::delta,
    enroll::{Enrollment, NodeKey},
    tls,
};
use crate::{
    daemon::warn_if_unsaved,
    report::{Agent, Report},
};

/// The pace while someone watches. A link's change waits as long, in case more follow.
const QUICK: Duration = Duration::from_secs(1);
const LONGEST_WATCH: Duration = Duration::from_secs(600);

pub(super) async fn run(
    agent: &Agent,
    enrollment: &Enrollment,
    key: &NodeKey,
) -> Result<Infallible, Failure> {
    let ended = |why: &str| Failure::Unreachable(why.into());
    let identity = Some((&enrollment.certificate[..], key));
    let channel = tls::connect(&enrollment.controller, enrollment.ca_fingerprint, identity).await?;
    let mut client = AgentServiceClient::new(channel);
    let (mut news, mut modes) = (agent.node.news(), agent.modes.watch());

    // With one slot, a controller that stops reading costs no memory.
    let (reports, outgoing) = mpsc::channel(1);
    let mut told = Report::default();
    let mut send = async |refresh_id| {
        let slot =
            timeout(HEARTBEAT, reports.reserve()).await.map_err(|_| ended("it stopped reading"))?;
        let slot = slot.map_err(|_| ended("the connection closed"))?;
        let report = agent.report().await.ok_or_else(|| ended("the agent is stopping"))?;
        slot.send(delta(&told, &report, refresh_id));
        told = report;
        Ok::<_, Failure>(())
    };

    let opened = timeout(tls::PATIENCE, client.session(ReceiverStream::new(outgoing)));
    // Whatever kept us away is over, and must not stand in the first report.
    let problem = agent.uplink.borrow().problem.clone();
    agent.uplink.send_modify(|state| state.problem = None);
    let first = send(0).await;
    agent.uplink.send_modify(|state| state.problem = problem);
    first?;
    let mut commands = opened.await.map_err(|_| ended("no answer"))??.into_inner();
    agent.uplink.send_modify(|state| (state.connected, state.problem) = (true, None));
    tracing::info!("connected to the controller");

    let (mut due, mut watched_until, mut refresh_id) =
        (Instant::now() + HEARTBEAT, Instant::now(), 0);
    loop {
        tokio::select! {
            command = commands.message() => match command?.ok_or_else(|| ended("it closed the connection"))?.command {
                Some(Command::DesiredState(state)) => {
                    warn_if_unsaved(agent.modes.follow(state).await);
                    agent.apply_mode().await;
                }
                Some(Command::Refresh(refresh)) => (due, refresh_id) = (Instant::now(), refresh.id),
                Some(Command::Watch(watch)) => {
                    watched_until = Instant::now() + LONGEST_WATCH.min(Duration::from_secs(watch.seconds.into()));
                    due = due.min(Instant::now() + QUICK);
                }
                None => {}
            },
            Ok(()) = modes.changed() => due = Instant::now(),
            Ok(()) = news.changed() => due = due.min(Instant::now() + QUICK),
            () = sleep_until(due) => {
                send(std::mem::take(&mut refresh_id)).await?;
                due = Instant::now() + if Instant::now() < watched_until { QUICK } else { HEARTBEAT };
            }
        }
    }
}
