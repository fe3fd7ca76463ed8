//! How the rest of the agent talks to the routing thread, which never waits for it.

use std::{collections::BTreeMap, sync::Arc};

use anyhow::Context;
use odvr_routing::{Answer, Charges, Demand, Destination, Question};
use tokio::sync::{mpsc, oneshot, watch};

use super::RoutingState;
use crate::{
    config::{NetworkSettings, Profile},
    linux::{Device, OriginalSysctls},
};

/// The node's use of each destination, and what it has spent on each.
pub(crate) type Usage = (BTreeMap<Destination, Demand>, Charges);

pub(crate) enum Command {
    GetState(oneshot::Sender<RoutingState>),
    TakeUsage(oneshot::Sender<Usage>),
    SetProactive(Vec<Destination>),
    LookUp(Question, oneshot::Sender<Answer>),
    /// Moves to new settings. If they fail, the node goes on with the old ones and says why.
    Configure(Arc<NetworkSettings>, Profile, oneshot::Sender<anyhow::Result<()>>),
    Stop,
}

/// What the routing and host threads publish.
#[derive(Clone, Default)]
pub(super) struct Notifications {
    pub(super) request_answered: watch::Sender<()>,
    pub(super) state_changed: watch::Sender<()>,
    pub(super) became_busy: watch::Sender<()>,
    pub(super) devices: watch::Sender<Vec<Device>>,
    pub(super) original_sysctls: watch::Sender<OriginalSysctls>,
}

#[derive(Clone)]
pub(crate) struct RoutingHandle {
    pub(super) commands: mpsc::Sender<Command>,
    pub(super) notifications: Notifications,
    is_simulated: bool,
}

impl RoutingHandle {
    pub(crate) fn new() -> (Self, mpsc::Receiver<Command>) {
        let (commands, receiver) = mpsc::channel(16);
        (Self { commands, notifications: Notifications::default(), is_simulated: false }, receiver)
    }

    /// The handle of a simulated node, which answers commands but sends no notifications.
    pub(crate) fn simulated() -> (Self, mpsc::Receiver<Command>) {
        let (handle, receiver) = Self::new();
        (Self { is_simulated: true, ..handle }, receiver)
    }

    pub(crate) fn notifies_of_changes(&self) -> bool {
        !self.is_simulated
    }

    /// The thread's state, or `None` once it has stopped.
    pub(crate) async fn state(&self) -> Option<RoutingState> {
        let (answer, state) = oneshot::channel();
        self.commands.send(Command::GetState(answer)).await.ok()?;
        state.await.ok()
    }

    /// The usage since the last call.
    pub(crate) async fn take_usage(&self) -> Usage {
        let (answer, usage) = oneshot::channel();
        let _ = self.commands.send(Command::TakeUsage(answer)).await;
        usage.await.unwrap_or_default()
    }

    /// Makes these of the node's destinations proactive, and the others on demand.
    pub(crate) async fn set_proactive(&self, destinations: Vec<Destination>) {
        // A node that has stopped has no mode.
        let _ = self.commands.send(Command::SetProactive(destinations)).await;
    }

    pub(crate) async fn look_up(&self, question: Question) -> Answer {
        let (answer, outcome) = oneshot::channel();
        let _ = self.commands.send(Command::LookUp(question, answer)).await;
        outcome.await.unwrap_or(Answer::CutOff)
    }

    pub(crate) async fn configure(
        &self,
        network: Arc<NetworkSettings>,
        profile: Profile,
    ) -> anyhow::Result<()> {
        let (answer, outcome) = oneshot::channel();
        let _ = self.commands.send(Command::Configure(network, profile, answer)).await;
        outcome.await.context("routing has stopped")?
    }

    /// Wakes when the node has answered a route request for itself.
    pub(crate) fn requests_answered(&self) -> watch::Receiver<()> {
        self.notifications.request_answered.subscribe()
    }

    /// Wakes when a link, a gateway or a conflict has come or gone, or the quarantine has ended.
    pub(crate) fn state_changes(&self) -> watch::Receiver<()> {
        self.notifications.state_changed.subscribe()
    }

    /// Wakes when the node carries a flow or searches for a route, but at most once a second.
    pub(crate) fn activity(&self) -> watch::Receiver<()> {
        self.notifications.became_busy.subscribe()
    }

    /// The mesh interfaces that can be used, without their counts of bytes.
    pub(crate) fn devices(&self) -> watch::Receiver<Vec<Device>> {
        self.notifications.devices.subscribe()
    }

    pub(crate) fn original_sysctls(&self) -> watch::Receiver<OriginalSysctls> {
        self.notifications.original_sysctls.subscribe()
    }

    pub(crate) async fn ended(&self) {
        self.commands.closed().await;
    }
}
