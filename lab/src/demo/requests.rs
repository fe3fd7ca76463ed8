//! Carries out what users ask of the demo's mesh from the dashboard.

use std::{
    collections::BTreeMap,
    sync::{Arc, Mutex, MutexGuard, PoisonError, mpsc},
    time::Duration,
};

use odvr_dashboard::{Act, Answer, Stage};

use super::{Nodes, control::Control};
use crate::topology::{Link, Topology};

const MAX_FLOWS: usize = 8;
const MAX_WAITING: usize = 32;

/// The dashboard's end of the queue of requests.
pub(super) struct RequestSender {
    stage: Mutex<Stage>,
    requests: mpsc::SyncSender<(Act, Answer)>,
}

impl RequestSender {
    fn lock(&self) -> MutexGuard<'_, Stage> {
        self.stage.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl odvr_dashboard::Demo for RequestSender {
    fn stage(&self) -> Stage {
        self.lock().clone()
    }

    fn request(&self, act: Act, answer: Answer) {
        // An answer that is dropped says that we are busy.
        let _ = self.requests.try_send((act, answer));
    }
}

/// The mesh's end of the queue of requests.
pub(super) struct RequestHandler<V> {
    sender: Arc<RequestSender>,
    requests: mpsc::Receiver<(Act, Answer)>,
    flows: BTreeMap<[String; 2], V>,
}

impl<V> RequestHandler<V> {
    pub(super) fn new() -> Self {
        let (queue, requests) = mpsc::sync_channel(MAX_WAITING);
        let sender = Arc::new(RequestSender { stage: Mutex::default(), requests: queue });
        Self { sender, requests, flows: BTreeMap::new() }
    }

    pub(super) fn sender(&self) -> Arc<RequestSender> {
        self.sender.clone()
    }

    /// Carries out one request, if it comes in time.
    pub(super) fn serve(
        &mut self,
        mesh: &mut impl Nodes<Visit = V>,
        control: &Control,
        timeout: Duration,
    ) {
        if let Ok((act, answer)) = self.requests.recv_timeout(timeout) {
            let mut stage = self.sender.lock().clone();
            let outcome =
                self.carry_out(act, mesh, control, &mut stage).map_err(|why| why.to_string());
            stage.flows = self.flows.keys().cloned().collect();
            if outcome.is_ok() {
                *self.sender.lock() = stage;
            }
            let _ = answer.send(outcome);
        }
    }

    fn carry_out(
        &mut self,
        act: Act,
        mesh: &mut impl Nodes<Visit = V>,
        control: &Control,
        stage: &mut Stage,
    ) -> anyhow::Result<()> {
        match act {
            Act::CutLink(mut ends) => {
                let link = link(mesh.topology(), &mut ends)?;
                mesh.set_link(Link { a_to_b: 0.0, b_to_a: 0.0, ..link })?;
                stage.cut_links.insert(ends);
            }
            Act::MendLink(mut ends) => {
                mesh.set_link(link(mesh.topology(), &mut ends)?)?;
                stage.cut_links.remove(&ends);
            }
            Act::StopNode(name) => {
                mesh.set_running(number(mesh.topology(), &name)?, false)?;
                stage.stopped_nodes.insert(name);
            }
            Act::StartNode(name) => {
                mesh.set_running(number(mesh.topology(), &name)?, true)?;
                stage.stopped_nodes.remove(&name);
            }
            Act::AddNode(beside) => {
                mesh.add_node(number(mesh.topology(), &beside)?, &control.join_token(1)?)?
            }
            Act::StartFlow(ends) => {
                let [source, target] = ends.each_ref().map(|name| number(mesh.topology(), name));
                anyhow::ensure!(
                    ends[0] != ends[1],
                    "a flow needs two nodes; choose another target"
                );
                anyhow::ensure!(
                    self.flows.len() < MAX_FLOWS,
                    "the demo runs at most {MAX_FLOWS} flows; stop one first"
                );
                let flow = mesh.visit(source?, target?, super::traffic::BUSY)?;
                self.flows.insert(ends, flow);
            }
            Act::StopFlow(ends) => drop(self.flows.remove(&ends)),
        }
        Ok(())
    }
}

fn number(topology: &Topology, name: &str) -> anyhow::Result<usize> {
    let number = topology.names.iter().position(|it| it == name);
    number.ok_or_else(|| anyhow::anyhow!("the demo has no node named {name:?}"))
}

/// The link between two nodes, as the map has it. It also puts their names in order.
fn link(topology: &Topology, ends: &mut [String; 2]) -> anyhow::Result<Link> {
    ends.sort();
    let (a, b) = (number(topology, &ends[0])?, number(topology, &ends[1])?);
    let link = topology.links.iter().find(|it| [(a, b), (b, a)].contains(&(it.a, it.b)));
    link.copied().ok_or_else(|| anyhow::anyhow!("{} and {} have no link", ends[0], ends[1]))
}
