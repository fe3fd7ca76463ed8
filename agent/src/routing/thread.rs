//! Starts and stops the routing thread. New network settings replace its loop with a fresh one.

use std::{sync::Arc, thread::JoinHandle};

use anyhow::{Context, anyhow};
use odvr_routing::{Destination, Epoch};
use tokio::sync::mpsc;

use super::{Command, RoutingHandle, event_loop::EventLoop, handle::Notifications};
use crate::{
    config::{NetworkSettings, Profile},
    host::OnClash,
    linux::OriginalSysctls,
    store::snapshot::Labels,
};

/// What a routing loop takes over from the one before it.
#[derive(Clone)]
pub(crate) struct InitialState {
    pub(crate) epoch: Epoch,
    pub(crate) labels: Option<Labels>,
    pub(crate) proactive: Vec<Destination>,
    pub(crate) yielded: Vec<Destination>,
    /// Whether the mesh may not know the node by this name and these addresses.
    pub(crate) is_new_host: bool,
    /// The host's own sysctl values, from a run that could not put them back.
    pub(crate) sysctls: OriginalSysctls,
}

/// What a routing loop leaves when it stops.
pub(crate) struct Stopped {
    pub(crate) labels: Labels,
    pub(crate) epoch: Epoch,
    pub(crate) yielded: Vec<Destination>,
    pub(crate) network: Arc<NetworkSettings>,
}

pub(crate) struct RoutingThread(JoinHandle<anyhow::Result<Stopped>>);

impl RoutingThread {
    /// Starts the thread, and waits until the node's address and routes are set.
    pub(crate) async fn start(
        network: Arc<NetworkSettings>,
        profile: Profile,
        initial: InitialState,
    ) -> anyhow::Result<(Self, RoutingHandle)> {
        let (handle, commands) = RoutingHandle::new();
        let notifications = handle.notifications.clone();
        let thread = std::thread::Builder::new().name("routing".into()).spawn(move || {
            let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
            runtime.block_on(run(network, profile, initial, notifications, commands))
        })?;
        let thread = Self(thread);
        match handle.state().await {
            Some(_) => Ok((thread, handle)),
            None => Err(thread.stop(&handle).await.err().context("routing stopped at once")?),
        }
    }

    /// Stops the thread, and waits until the host is as it was. An error says why routing failed.
    pub(crate) async fn stop(self, handle: &RoutingHandle) -> anyhow::Result<Stopped> {
        let _ = handle.commands.send(Command::Stop).await;
        self.0.join().map_err(|_| anyhow!("the routing thread panicked"))?
    }
}

async fn run(
    network: Arc<NetworkSettings>,
    mut profile: Profile,
    initial: InitialState,
    notifications: Notifications,
    mut commands: mpsc::Receiver<Command>,
) -> anyhow::Result<Stopped> {
    let start = |network, profile, initial, on_clash| {
        EventLoop::start(network, profile, initial, notifications.clone(), on_clash)
    };
    let mut proactive = initial.proactive.clone();
    let mut running = start(network, profile.clone(), initial, OnClash::Fail).await?;
    loop {
        match running.run(&mut commands).await? {
            Command::SetProactive(new) => {
                proactive.clone_from(&new);
                running.set_proactive(new).await?;
            }
            Command::Configure(network, new_profile, answer) if *network == *running.network() => {
                profile = new_profile;
                drop(answer.send(running.set_profile(profile.clone()).await));
            }
            Command::Configure(network, new_profile, answer) => {
                let Stopped { labels, epoch, yielded, network: old } = running.stop().await?;
                let sysctls = OriginalSysctls::default();
                let (labels, proactive) = (Some(labels), proactive.clone());
                let for_old =
                    InitialState { epoch, labels, proactive, yielded, is_new_host: false, sysctls };
                let is_new_host = (&network.plan.addresses, &new_profile.name)
                    != (&old.plan.addresses, &profile.name);
                let mut for_new = InitialState { is_new_host, ..for_old.clone() };
                for_new.labels.take_if(|_| !network.can_reuse_labels_of(&old));
                let outcome =
                    match start(network, new_profile.clone(), for_new, OnClash::Fail).await {
                        Ok(started) => {
                            (running, profile) = (started, new_profile);
                            Ok(())
                        }
                        // It failed before it had a neighbour, so the labels still hold.
                        Err(error) => {
                            running = start(old, profile.clone(), for_old, OnClash::Warn).await?;
                            Err(error)
                        }
                    };
                drop(answer.send(outcome));
            }
            Command::GetState(_) | Command::TakeUsage(_) | Command::LookUp(..) | Command::Stop => {
                return running.stop().await;
            }
        }
    }
}
