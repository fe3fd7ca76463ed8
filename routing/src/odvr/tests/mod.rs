//! Tests of the main engine.
//!
//! Most of them watch one [`Node`], and speak for its neighbours. [`example`] runs a whole mesh.

mod announcements;
mod example;
mod mixed;
mod replies;
mod requests;
mod search;
mod successors;
mod updates;
mod upkeep;
mod wake;

use std::time::Duration;

use super::{
    Odvr,
    message::{Body, Cause, Message, Reply, Request},
};
use crate::{
    Cost, Destination, Instant,
    engine::{
        ChannelState, Flow, Input,
        harness::{FAST, Mesh, Name},
    },
    label::{Label, label},
    time::ms,
};

/// The receiver of a broadcast.
const ALL: Name = "all";
/// Links of one hop join N to A, B and C. The others start out of its range.
const MAP: &str = "N-A N-B N-C D E F O P";

/// The node N, out of quarantine. D is the destination, and O and P are origins of requests.
/// Nothing that N sends is delivered, so it hears only what the test says.
struct Node {
    mesh: Mesh<Odvr>,
}

/// An entry that N sent.
#[derive(Clone, Copy, Debug)]
struct Sent<T> {
    at: Instant,
    to: Name,
    entry: T,
}

impl Node {
    fn new() -> Self {
        Self { mesh: Mesh::started(MAP) }
    }

    fn in_quarantine() -> Self {
        Self { mesh: Mesh::new(MAP) }
    }

    fn in_a_mixed_mesh() -> Self {
        let mut node = Self::new();
        node.mesh.use_old_timers();
        node
    }

    /// D is proactive, at these distances from these neighbours. N has passed that on.
    fn with_hints(hints: &[(Name, u32)]) -> Self {
        let mut node = Self::new();
        hints.iter().for_each(|&(from, hops)| node.hear(from, node.update(label(1, hops))));
        node.wait(10_000);
        node.take_replies();
        node
    }

    fn in_a_crowd() -> Self {
        let mut node = Self::new();
        node.tell(Input::ChannelState(ChannelState { crowded: true, rtt: Duration::ZERO }));
        node
    }

    /// N has a route to D through A, which reported (1, 2), and has advertised (1, 3).
    /// `carry` says whose data took it.
    fn routing(carry: fn(&mut Self)) -> Self {
        let mut node = Self::new();
        node.hear_report("A", label(1, 2));
        carry(&mut node);
        assert!(node.take_requests().iter().all(|it| it.entry.introduction));
        node.set_label(label(1, 3));
        assert_eq!((node.successors(), node.mesh.log.len()), (vec!["A"], 0));
        node
    }

    fn address(&self, name: Name) -> Destination {
        self.mesh.address(name)
    }

    /// O's first flood for D.
    fn request(&self) -> Request {
        Request { radius: 63, ..Request::new(self.address("D"), self.address("O"), 1) }
    }

    /// An answer for D.
    fn reply(&self, label: Label) -> Reply {
        Reply { label: Some(label), ..Reply::retraction(self.address("D")) }
    }

    /// An announcement that D is proactive.
    fn announcement(&self, label: Label) -> Reply {
        Reply { proactive: true, cause: Cause::Announcement, ..self.reply(label) }
    }

    /// An update that D is proactive.
    fn update(&self, label: Label) -> Reply {
        Reply { cause: Cause::Update, ..self.announcement(label) }
    }

    fn tell(&mut self, input: Input<Message>) {
        self.mesh.input("N", input);
    }

    fn hear(&mut self, from: Name, entry: impl Into<Message>) {
        self.tell(Input::Message(self.mesh.link_to(from), entry.into()));
    }

    fn hear_report(&mut self, from: Name, label: Label) {
        self.hear(from, self.reply(label));
    }

    /// A neighbour that carries data for D repeats its report.
    fn hear_refresh(&mut self, from: Name, label: Label) {
        self.hear(from, Reply { cause: Cause::Active, ..self.reply(label) });
    }

    /// As if N had advertised this label for D.
    fn set_label(&mut self, label: Label) {
        let destination = self.address("D");
        self.mesh.arrange("N", |engine, cx| {
            assert_eq!(engine.ordering.advertise(cx.now, destination, label), Some(label));
            engine.choose_successors(cx, destination);
        });
    }

    /// N has a packet of its own for D.
    fn send_data(&mut self) {
        self.data_from(Some(self.address("N")));
    }

    /// N has another node's packet for D.
    fn relay_data(&mut self) {
        self.data_from(None);
    }

    fn data_from(&mut self, source: Option<Destination>) {
        let flow = Flow { destination: self.address("D"), source };
        if self.successors().is_empty() {
            self.tell(Input::NoRoute(flow));
        }
        if !self.successors().is_empty() {
            self.tell(Input::Data(flow, FAST));
        }
    }

    fn wait(&mut self, millis: u64) {
        self.mesh.wait(ms(millis));
    }

    fn successors(&self) -> Vec<Name> {
        self.mesh.successors("N", "D")
    }

    /// The requests that N has sent since this was last asked.
    fn take_requests(&mut self) -> Vec<Sent<Request>> {
        self.take(|body| if let Body::Request(request) = body { Some(request) } else { None })
    }

    /// The replies that N has sent since this was last asked.
    fn take_replies(&mut self) -> Vec<Sent<Reply>> {
        self.take(|body| if let Body::Reply(reply) = body { Some(reply) } else { None })
    }

    /// As [`Self::take_requests`], with only the receiver and the reference of each.
    fn take_references(&mut self) -> Vec<(Name, Option<Label>)> {
        each(&self.take_requests(), |it| (it.to, it.entry.reference))
    }

    /// As [`Self::take_replies`], with only the receiver and the label of each.
    fn take_labels(&mut self) -> Vec<(Name, Option<Label>)> {
        each(&self.take_replies(), |it| (it.to, it.entry.label))
    }

    fn take<T>(&mut self, pick: fn(Body) -> Option<T>) -> Vec<Sent<T>> {
        let log = self.mesh.log.extract_if(.., |it| it.from == "N" && pick(it.message.0).is_some());
        log.filter_map(|it| {
            Some(Sent { at: it.at, to: it.to.unwrap_or(ALL), entry: pick(it.message.0)? })
        })
        .collect()
    }
}

/// A label whose distance need not be whole.
fn fractional(epoch: u64, hops: f64) -> Label {
    Label { distance: Cost::from_etx(hops), ..label(epoch, 0) }
}

fn each<T, U>(sent: &[Sent<T>], part: impl Fn(&Sent<T>) -> U) -> Vec<U> {
    sent.iter().map(part).collect()
}

#[track_caller]
fn only<T: Copy + std::fmt::Debug>(sent: Vec<Sent<T>>) -> Sent<T> {
    assert_eq!(sent.len(), 1, "{sent:#?}");
    sent[0]
}

/// The milliseconds from each entry to the next.
fn gaps<T>(sent: &[Sent<T>]) -> Vec<u128> {
    sent.windows(2).map(|pair| (pair[1].at - pair[0].at).as_millis()).collect()
}
