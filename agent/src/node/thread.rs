//! The routing thread. It outlasts a node that has to start afresh for new settings.

use std::{sync::Arc, thread::JoinHandle};

use anyhow::{Context, anyhow};
use odvr_routing::{Address, Config, Epoch, Event, Mode, Snapshot};
use tokio::sync::mpsc;

use super::{Command, Node, NodeHandle, Start, handle::Signals};
use crate::{
    kernel::Originals,
    settings::{Keys, Network},
};

/// What a node takes over from the one before it.
#[derive(Clone)]
pub(crate) struct Memory {
    pub(crate) epoch: Epoch,
    pub(crate) snapshot: Option<Snapshot>,
    pub(crate) mode: Mode,
    /// Of a run that could not put them back.
    pub(crate) sysctls: Originals,
}

/// The labels and last epoch of a node that has stopped, and the settings that it had.
type Ending = (Snapshot, Epoch, Arc<Network>);

pub(crate) struct NodeThread(JoinHandle<anyhow::Result<Ending>>);

impl NodeThread {
    /// Returns once the node's address and routes are set.
    pub(crate) async fn start(
        network: Arc<Network>,
        keys: Keys,
        memory: Memory,
    ) -> anyhow::Result<(Self, NodeHandle)> {
        let (handle, inbox) = NodeHandle::new();
        let signals = handle.signals.clone();
        let thread = std::thread::Builder::new().name("routing".into()).spawn(move || {
            let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
            runtime.block_on(serve(network, keys, memory, signals, inbox))
        })?;
        let thread = Self(thread);
        match handle.view().await {
            Some(_) => Ok((thread, handle)),
            None => Err(thread.stop(&handle).await.err().context("routing stopped at once")?),
        }
    }

    /// Returns once the host is as it was before, with the reason if routing had failed.
    pub(crate) async fn stop(self, handle: &NodeHandle) -> anyhow::Result<Ending> {
        let _ = handle.commands.send(Command::Stop).await;
        self.0.join().map_err(|_| anyhow!("the routing thread panicked"))?
    }
}

async fn serve(
    network: Arc<Network>,
    mut keys: Keys,
    memory: Memory,
    signals: Signals,
    mut inbox: mpsc::Receiver<Command>,
) -> anyhow::Result<Ending> {
    let mut mode = memory.mode;
    let mut node = begin(network, &keys, memory, &signals, Start::Trial).await?;
    loop {
        match node.run(&mut inbox).await? {
            Command::Mode(new) => {
                mode = new;
                node.handle(Event::Mode(mode)).await?;
            }
            Command::Configure(network, new_keys, answer) if network == node.network => {
                keys = new_keys;
                drop(answer.send(node.set_keys(keys.clone()).await));
            }
            Command::Configure(network, new_keys, answer) => {
                let (snapshot, epoch, old) = node.stop().await?;
                let memory =
                    Memory { epoch, snapshot: Some(snapshot), mode, sysctls: Originals::default() };
                let mut passed_on = memory.clone();
                passed_on.snapshot.take_if(|_| !network.can_follow(&old));
                let outcome;
                (node, outcome) =
                    match begin(network, &new_keys, passed_on, &signals, Start::Trial).await {
                        Ok(node) => {
                            keys = new_keys;
                            (node, Ok(()))
                        }
                        // It failed before it had a neighbour, so the labels still hold.
                        Err(error) => {
                            (begin(old, &keys, memory, &signals, Start::Return).await?, Err(error))
                        }
                    };
                drop(answer.send(outcome));
            }
            Command::View(_) | Command::Demand(_) | Command::Stop => return node.stop().await,
        }
    }
}

async fn begin(
    network: Arc<Network>,
    keys: &Keys,
    memory: Memory,
    signals: &Signals,
    start: Start,
) -> anyhow::Result<Node> {
    let plan = &network.plan;
    let mut config = Config::new(Address(plan.first()), keys.signing.clone(), getrandom::u64()?);
    (config.announced, config.ranges) = (plan.own[1..].to_vec(), plan.ranges.clone());
    (config.protocol, config.name) = (network.protocol, Some(network.name.clone()));
    (config.epoch, config.snapshot) = (memory.epoch, memory.snapshot);
    let mut node = Node::new(network, config, memory.sysctls, signals.clone(), start).await?;
    node.set_keys(keys.clone()).await?;
    node.handle(Event::Mode(memory.mode)).await?;
    Ok(node)
}
