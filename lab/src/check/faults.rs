//! Everything that may go wrong, where it may, and what it does.

use std::{fmt, time::Duration};

use odvr_routing::{
    Cost, Mode,
    engine::{Engine, FORWARDING_LAG, FRAME_DELAY, HOLD_TIME, Input},
};

use super::{
    mesh::{Event, Frame, Mesh},
    names::{D, Id, Set, name},
    story::Step,
    world::Traffic,
};

/// A cost above that of any path of plain links.
const HIGH_ETX: f64 = 5.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Fault {
    /// A fault of the frame that is about to arrive.
    Frame(FrameFault),
    /// A link is cut, or made. Only the ends in `noticed` learn of it.
    Link {
        ends: (Id, Id),
        up: bool,
        noticed: Set,
    },
    /// An end that had not noticed learns of a cut, a heal or a new boot.
    Notice {
        id: Id,
        peer: Id,
    },
    /// One direction starts or stops losing everything but keep-alives.
    Lossy {
        from: Id,
        to: Id,
        lossy: bool,
    },
    /// One end measures a new cost.
    Cost {
        id: Id,
        peer: Id,
        cost: Cost,
    },
    /// Only the neighbours in `noticed` learn of it.
    Reboot {
        id: Id,
        keeps: KeptState,
        noticed: Set,
    },
    /// The agent stops, while its routes go on forwarding for as long as they may.
    Stall {
        id: Id,
        span: Duration,
    },
    Source {
        id: Id,
        sink: Id,
        sends: bool,
    },
    Mode(Mode),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum FrameFault {
    Lost,
    Late,
    Repeated,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum KeptState {
    Nothing,
    Epoch,
    Snapshot,
}

impl<E: Engine> Mesh<E> {
    /// The faults that may come just before this event. Before an arrival they are those of its
    /// frame, link and recipient: any other can wait for a frame that it touches, or for a tick.
    pub(super) fn faults(&self, event: Event, faults: &mut Vec<Fault>) {
        match (event, self.in_flight.front()) {
            (Event::Arrival, Some(frame)) => {
                faults.push(Fault::Frame(FrameFault::Lost));
                if self.now < frame.sent + FRAME_DELAY {
                    faults.extend([FrameFault::Late, FrameFault::Repeated].map(Fault::Frame));
                }
                self.link_faults(frame.from, frame.to, faults);
                self.end_faults(frame.to, frame.from, faults);
                self.node_faults(frame.to, faults);
            }
            (Event::Tick, _) => self.all_faults(faults),
            _ => {}
        }
    }

    fn all_faults(&self, faults: &mut Vec<Fault>) {
        for id in 0..self.nodes.len() {
            for peer in (0..self.nodes.len()).filter(|&peer| peer != id) {
                if id < peer {
                    self.link_faults(id, peer, faults);
                }
                self.end_faults(id, peer, faults);
            }
            self.node_faults(id, faults);
            if id != self.sink {
                faults.push(Fault::Source { id, sink: self.sink, sends: !self.sources.has(id) });
            }
        }
        faults.push(Fault::Mode(match self.mode {
            Mode::OnDemand => Mode::Proactive,
            Mode::Proactive => Mode::OnDemand,
        }));
    }

    fn link_faults(&self, a: Id, b: Id, faults: &mut Vec<Fault>) {
        let (ends, up) = ((a.min(b), a.max(b)), !self.wires[a][b].up);
        let who: [&[Id]; 4] = [&[a, b], &[a], &[b], &[]];
        let noticed = who.map(|ends| ends.iter().copied().collect());
        faults.extend(noticed.map(|noticed| Fault::Link { ends, up, noticed }));
    }

    fn end_faults(&self, id: Id, peer: Id, faults: &mut Vec<Fault>) {
        let (view, wire) = (self.nodes[id].links[peer], self.wires[peer][id]);
        if wire.up {
            faults.push(Fault::Lossy { from: peer, to: id, lossy: !wire.lossy });
        }
        if view != self.truth(id, peer) {
            faults.push(Fault::Notice { id, peer });
        } else if let Some(view) = view {
            let cost = if view.cost == Cost::HOP { Cost::from_etx(HIGH_ETX) } else { Cost::HOP };
            faults.push(Fault::Cost { id, peer, cost });
        }
    }

    fn node_faults(&self, id: Id, faults: &mut Vec<Fault>) {
        let peers = self.peers(id);
        for keeps in [KeptState::Nothing, KeptState::Epoch, KeptState::Snapshot] {
            faults.extend([peers, Set::EMPTY].map(|noticed| Fault::Reboot { id, keeps, noticed }));
        }
        // It then relays for the others, while one still forwards by what it has forgotten.
        let all_but_one = peers.iter().map(|peer| peers.without(peer)).filter(|it| !it.is_empty());
        let keeps = KeptState::Nothing;
        faults.extend(all_but_one.map(|noticed| Fault::Reboot { id, keeps, noticed }));
        if self.nodes[id].is_running() {
            faults.extend(
                [FORWARDING_LAG, HOLD_TIME + FORWARDING_LAG].map(|span| Fault::Stall { id, span }),
            );
        }
    }

    /// The stall that hurts most: just as a timer would take a route off a link gone silent, or off
    /// a relay that no longer renews its report.
    pub(super) fn worst_stall(&self, event: Event) -> Option<Fault> {
        let Event::Wake(id) = event else { return None };
        let node = &self.nodes[id];
        let silent = |peer| {
            self.traffic == Traffic::Unseen || !self.hears(id, peer) || self.wires[peer][id].lossy
        };
        if !node.is_running() || !node.routes[D].iter().any(silent) {
            return None;
        }
        let mut woken = node.clone();
        woken.call(self.now, Input::Timer, &mut Vec::new());
        (woken.routes[D] != node.routes[D]).then_some(Fault::Stall { id, span: FORWARDING_LAG })
    }

    pub(super) fn suffer(&mut self, fault: Fault) {
        if !matches!(fault, Fault::Frame(_)) {
            self.note(D, || Step::Fault(fault.to_string()));
        }
        match fault {
            Fault::Frame(frame_fault) => self.mishandle(frame_fault),
            Fault::Link { ends: (a, b), up, noticed } => {
                (self.wires[a][b].up, self.wires[b][a].up) = (up, up);
                noticed.iter().for_each(|id| self.notice(id, a + b - id));
            }
            Fault::Notice { id, peer } => self.notice(id, peer),
            Fault::Lossy { from, to, lossy } => self.wires[from][to].lossy = lossy,
            Fault::Cost { id, peer, cost } => {
                self.wires[id][peer].cost = cost;
                self.notice(id, peer);
            }
            Fault::Reboot { id, keeps, noticed } => self.reboot(id, keeps, noticed),
            Fault::Stall { id, span } => self.nodes[id].stalled_until = Some(self.now + span),
            Fault::Source { id, .. } => self.sources = self.sources.toggled(id),
            Fault::Mode(mode) => {
                self.mode = mode;
                self.tell(D, Input::Mode(mode));
            }
        }
    }

    fn mishandle(&mut self, frame_fault: FrameFault) {
        let Some(frame) = self.in_flight.pop_front() else { return };
        self.note(D, || Step::Fault(frame.describe(frame_fault)));
        let latest = frame.sent + FRAME_DELAY;
        if frame_fault == FrameFault::Repeated {
            self.in_flight.push_front(frame.clone());
        }
        if frame_fault != FrameFault::Lost {
            self.post(Frame { arrives: latest, ..frame });
        }
    }

    fn peers(&self, id: Id) -> Set {
        (0..self.nodes.len()).filter(|&peer| self.wires[id][peer].up).collect()
    }

    fn reboot(&mut self, id: Id, keeps: KeptState, noticed: Set) {
        let peers = self.peers(id);
        for peer in peers.iter().filter(|&peer| !noticed.has(peer)) {
            // The old boot's reports live longest if its last frame is as late as can be.
            self.post(self.keep_alive(id, peer, FRAME_DELAY));
        }
        self.restart(id, keeps != KeptState::Nothing, keeps == KeptState::Snapshot);
        if id == D {
            self.tell(D, Input::Mode(self.mode));
        }
        for peer in peers.iter() {
            self.notice(id, peer);
            if noticed.has(peer) {
                self.notice(peer, id);
            }
        }
    }
}

impl<M: fmt::Display> Frame<M> {
    fn describe(&self, frame_fault: FrameFault) -> String {
        let messages: Vec<_> = self.messages.iter().map(M::to_string).collect();
        let contents = if messages.is_empty() { "keep-alive".into() } else { messages.join("; ") };
        format!("{}'s frame to {} {frame_fault}: {contents}", name(self.from), name(self.to))
    }
}

impl fmt::Display for FrameFault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Lost => "is lost",
            Self::Late => "is held up",
            Self::Repeated => "will come twice",
        })
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let either = |yes, this, that| if yes { this } else { that };
        match *self {
            Self::Frame(frame_fault) => write!(f, "a frame {frame_fault}"),
            Self::Link { ends: (a, b), up, noticed } => {
                let change = either(up, "comes up", "is cut");
                write!(f, "link {}-{} {change}, noticed by {noticed}", name(a), name(b))
            }
            Self::Notice { id, peer } => {
                write!(f, "{} notices what became of its link to {}", name(id), name(peer))
            }
            Self::Lossy { from, to, lossy } => {
                let what = either(lossy, "only keep-alives", "every frame");
                write!(f, "from now on {} gets {what} from {}", name(to), name(from))
            }
            Self::Cost { id, peer, cost } => {
                write!(f, "{}'s link to {} now costs {}", name(id), name(peer), cost.etx())
            }
            Self::Reboot { id, keeps, noticed } => {
                let keeps = match keeps {
                    KeptState::Nothing => "nothing",
                    KeptState::Epoch => "only its epoch",
                    KeptState::Snapshot => "its snapshot",
                };
                write!(f, "{} reboots with {keeps} saved, noticed by {noticed}", name(id))
            }
            Self::Stall { id, span } => {
                write!(f, "{}'s agent stalls for {} s", name(id), span.as_secs())
            }
            Self::Source { id, sink, sends } => {
                write!(
                    f,
                    "{} {} sending to {}",
                    name(id),
                    either(sends, "starts", "stops"),
                    name(sink)
                )
            }
            Self::Mode(mode) => {
                write!(f, "D turns {}", either(mode == Mode::Proactive, "proactive", "on-demand"))
            }
        }
    }
}
