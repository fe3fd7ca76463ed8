//! One engine, and what its host remembers for it.

use std::{
    hash::{Hash, Hasher},
    rc::Rc,
};

use odvr_routing::{
    Cost, Epoch, Instant, Snapshot,
    engine::{Context, Engine, FORWARDING_LAG, Input, Output, Setup},
};

use super::names::{Id, MAX_NODES, Set, address, owner, peer};

pub(super) type Outputs<E> = Vec<Output<<E as Engine>::Message>>;

/// A link as one end believes it to be.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct View {
    /// The neighbour's boot that this end has accepted.
    pub(super) boot: u8,
    pub(super) cost: Cost,
}

#[derive(Clone)]
pub(super) struct Node<E> {
    pub(super) id: Id,
    pub(super) boot: u8,
    /// The engine, shared with the states that branched from here until one of them changes it.
    engine: Rc<E>,
    pub(super) deadline: Option<Instant>,
    pub(super) links: [Option<View>; MAX_NODES],
    /// Successors, by destination.
    pub(super) routes: [Set; MAX_NODES],
    /// The neighbours that it relays for. That is all of them once its quarantine is over.
    pub(super) relays_for: Set,
    pub(super) stalled_until: Option<Instant>,
    /// Every successor that it could fall back on, if that has been worked out.
    pub(super) fallbacks: Option<Set>,
}

impl<E: Engine> Node<E> {
    pub(super) fn start(
        (id, boot): (Id, u8),
        now: Instant,
        (epoch, snapshot): (Epoch, Option<&Snapshot>),
        outputs: &mut Outputs<E>,
    ) -> Self {
        let setup = Setup {
            own: &[address(id)],
            ranges: &[],
            epoch,
            snapshot,
            knows_previous_hop: true,
            ablated: false,
        };
        let engine = E::new(&mut Context { now, rng: &mut chance(id, boot), outputs }, setup);
        let mut node = Self {
            id,
            boot,
            engine: Rc::new(engine),
            deadline: None,
            links: [None; MAX_NODES],
            routes: [Set::EMPTY; MAX_NODES],
            relays_for: Set::EMPTY,
            stalled_until: None,
            fallbacks: None,
        };
        node.obey(outputs);
        node
    }

    /// One engine call. Its frames are left in `outputs`, which must come empty.
    pub(super) fn call(
        &mut self,
        now: Instant,
        input: Input<E::Message>,
        outputs: &mut Outputs<E>,
    ) {
        if !matches!(input, Input::Heard(_) | Input::Data(..)) {
            self.fallbacks = None;
        }
        let mut cx = Context { now, rng: &mut chance(self.id, self.boot), outputs };
        Rc::make_mut(&mut self.engine).handle(&mut cx, input);
        self.obey(outputs);
    }

    fn obey(&mut self, outputs: &Outputs<E>) {
        self.deadline = self.engine.deadline();
        for output in outputs {
            match output {
                Output::SetRoute(destination, links) => {
                    self.routes[owner(*destination)] = links.iter().copied().map(peer).collect();
                }
                Output::StartRelaying => self.relays_for = (0..MAX_NODES).collect(),
                Output::RelayFrom(link) => self.relays_for = self.relays_for.with(peer(*link)),
                _ => {}
            }
        }
    }

    pub(super) fn engine(&self) -> &E {
        &self.engine
    }

    pub(super) fn is_running(&self) -> bool {
        self.stalled_until.is_none()
    }

    pub(super) fn is_due(&self, now: Instant) -> bool {
        self.deadline.is_some_and(|deadline| deadline <= now)
    }

    pub(super) fn wakes_at(&self) -> Option<Instant> {
        self.stalled_until.or(self.deadline)
    }

    pub(super) fn in_quarantine(&self) -> bool {
        !self.relays_for.has(self.id)
    }

    /// Whether any neighbour's packets pass through it.
    pub(super) fn forwards(&self, now: Instant) -> bool {
        !self.relays_for.is_empty()
            && self.deadline.is_none_or(|deadline| now <= deadline + FORWARDING_LAG)
    }

    pub(super) fn neighbors(&self) -> Set {
        (0..MAX_NODES).filter(|&peer| self.links[peer].is_some()).collect()
    }
}

/// The random numbers for an engine call. Every call of one boot draws the same ones, so that runs
/// which differ only in their past reach the same state.
fn chance(id: Id, boot: u8) -> fastrand::Rng {
    fastrand::Rng::with_seed(u64::from(boot) << 8 | id as u64)
}

impl<E: Hash> Hash for Node<E> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        (self.boot, &self.engine, self.links, self.routes).hash(state);
        (self.relays_for, self.stalled_until).hash(state);
    }
}
