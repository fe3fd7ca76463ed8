//! One engine, and what its host would keep for it.

use std::collections::BTreeMap;

use super::Name;
use crate::{
    Destination, Epoch, Instant, Link, Mac, PacketDrop,
    engine::{Context, Engine, Output, Setup},
};

pub(super) struct Node<E: Engine> {
    pub(super) name: Name,
    pub(super) address: Destination,
    /// How every neighbour knows it.
    pub(super) link: Link,
    pub(super) engine: E,
    pub(super) routes: BTreeMap<Destination, Vec<Link>>,
    pub(super) refused: Vec<(Destination, PacketDrop)>,
    pub(super) relaying: bool,
    pub(super) outputs: Vec<Output<E::Message>>,
    rng: fastrand::Rng,
}

impl<E: Engine> Node<E> {
    pub(super) fn start(name: Name, index: usize, now: Instant, mut rng: fastrand::Rng) -> Self {
        let number = u8::try_from(index + 1).expect("a small mesh");
        let address = Destination::new([10, 0, 0, number].into(), 32).unwrap();
        let mut outputs = Vec::new();
        let setup = Setup {
            own: &[address],
            ranges: &[],
            epoch: Epoch(0),
            snapshot: None,
            knows_previous_hop: false,
            ablated: false,
        };
        let engine = E::new(&mut Context { now, rng: &mut rng, outputs: &mut outputs }, setup);
        let link = Link { interface: 0, mac: Mac([2, 0, 0, 0, 0, number]) };
        let (routes, refused) = (BTreeMap::new(), Vec::new());
        Self { name, address, link, engine, routes, refused, relaying: false, outputs, rng }
    }

    pub(super) fn call(
        &mut self,
        now: Instant,
        call: impl FnOnce(&mut E, &mut Context<'_, E::Message>),
    ) {
        let mut cx = Context { now, rng: &mut self.rng, outputs: &mut self.outputs };
        call(&mut self.engine, &mut cx);
    }

    /// Leaves only the outputs that send. Returns whether forwarding changed.
    pub(super) fn apply_outputs(&mut self) -> bool {
        let mut changed = false;
        for output in std::mem::take(&mut self.outputs) {
            changed |= matches!(output, Output::SetRoute(..) | Output::StartRelaying);
            match output {
                Output::SetRoute(destination, links) => _ = self.routes.insert(destination, links),
                Output::StartRelaying => self.relaying = true,
                Output::Refuse(destination, reason) => self.refused.push((destination, reason)),
                Output::Unicast(..) | Output::Broadcast(_) => self.outputs.push(output),
                Output::KeepAliveUntil(_)
                | Output::Quiet(_)
                | Output::Count(_)
                | Output::RepeatToSilent(_)
                | Output::RelayFrom(_)
                | Output::Note(..) => {}
            }
        }
        changed
    }
}
