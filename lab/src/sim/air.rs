//! Frames on their way from one router to others.

use std::{rc::Rc, time::Duration};

use odvr_routing::{Event, Mac};

use super::{
    Simulation,
    faults::Impairments,
    node::Backlog,
    radio::airtime,
    simulation::{SimEvent, Watcher},
};
use crate::numbering::{link_to, node_with};

impl Simulation {
    pub(super) fn transmit(&mut self, from: usize, to: Mac, bytes: Rc<[u8]>) {
        if to == Mac::BROADCAST {
            let at = self.nodes[from].in_turn(to, self.now + airtime(bytes.len()));
            self.queue.push(at, SimEvent::Broadcast { from, bytes });
        } else if let Some(taken) =
            self.radio.unicast(from, node_with(to), bytes.len(), &mut self.rng)
        {
            let at = self.nodes[from].in_turn(to, self.now + taken);
            self.send_copies(at - self.now, from, node_with(to), false, &bytes);
        }
    }

    pub(super) fn spread(&mut self, from: usize, bytes: &Rc<[u8]>, observer: Watcher<'_>) {
        for index in 0..self.radio.around(from).len() {
            let reach = self.radio.around(from)[index];
            if self.rng.f64() >= reach.out {
                continue;
            }
            if self.impairments == Impairments::default() {
                self.receive(from, reach.to, true, bytes, observer);
            } else {
                self.send_copies(Duration::ZERO, from, reach.to, true, bytes);
            }
        }
    }

    fn send_copies(
        &mut self,
        taken: Duration,
        from: usize,
        to: usize,
        broadcast: bool,
        bytes: &Rc<[u8]>,
    ) {
        for extra in self.impairments.copies(&mut self.rng) {
            self.queue.push(
                self.now + taken + extra,
                SimEvent::Frame { from, to, broadcast, bytes: bytes.clone() },
            );
        }
    }

    pub(super) fn receive(
        &mut self,
        from: usize,
        to: usize,
        broadcast: bool,
        bytes: &Rc<[u8]>,
        observer: Watcher<'_>,
    ) {
        match &mut self.nodes[to].stall {
            Some(stall) => stall.backlog.push(Backlog::Frame {
                at: self.now,
                from,
                broadcast,
                bytes: bytes.clone(),
            }),
            None => {
                self.handle(to, Event::Frame { from: link_to(from), broadcast, bytes }, observer)
            }
        }
    }
}
