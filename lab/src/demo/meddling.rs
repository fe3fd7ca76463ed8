//! What visitors do to the mesh from the dashboard.

use std::{
    collections::BTreeMap,
    sync::{Arc, Mutex, MutexGuard, PoisonError, mpsc},
    time::Duration,
};

use odvr_dashboard::{Act, Answer, Stage};

use super::Nodes;
use crate::topology::{Link, Topology};

const MAX_FLOWS: usize = 8;
const MAX_WAITING: usize = 32;

/// The dashboard's end.
pub(super) struct Desk {
    stage: Mutex<Stage>,
    requests: mpsc::SyncSender<(Act, Answer)>,
}

impl Desk {
    fn lock(&self) -> MutexGuard<'_, Stage> {
        self.stage.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl odvr_dashboard::Demo for Desk {
    fn stage(&self) -> Stage {
        self.lock().clone()
    }

    fn request(&self, act: Act, answer: Answer) {
        // An answer that is dropped says that we are busy.
        let _ = self.requests.try_send((act, answer));
    }
}

/// The mesh's end.
pub(super) struct Meddling<V> {
    desk: Arc<Desk>,
    requests: mpsc::Receiver<(Act, Answer)>,
    flows: BTreeMap<[String; 2], V>,
}

impl<V> Meddling<V> {
    pub(super) fn new() -> Self {
        let (sender, requests) = mpsc::sync_channel(MAX_WAITING);
        let desk = Arc::new(Desk { stage: Mutex::default(), requests: sender });
        Self { desk, requests, flows: BTreeMap::new() }
    }

    pub(super) fn desk(&self) -> Arc<Desk> {
        self.desk.clone()
    }

    /// Carries out one request, if it comes in time.
    pub(super) fn serve(&mut self, mesh: &mut impl Nodes<Visit = V>, patience: Duration) {
        if let Ok((act, answer)) = self.requests.recv_timeout(patience) {
            let mut stage = self.desk.lock().clone();
            let outcome = self.carry_out(act, mesh, &mut stage).map_err(|why| why.to_string());
            stage.flows = self.flows.keys().cloned().collect();
            if outcome.is_ok() {
                *self.desk.lock() = stage;
            }
            let _ = answer.send(outcome);
        }
    }

    fn carry_out(
        &mut self,
        act: Act,
        mesh: &mut impl Nodes<Visit = V>,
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

/// As the map has it. Puts the names in order.
fn link(topology: &Topology, ends: &mut [String; 2]) -> anyhow::Result<Link> {
    ends.sort();
    let (a, b) = (number(topology, &ends[0])?, number(topology, &ends[1])?);
    let link = topology.links.iter().find(|it| [(a, b), (b, a)].contains(&(it.a, it.b)));
    link.copied().ok_or_else(|| anyhow::anyhow!("{} and {} have no link", ends[0], ends[1]))
}
