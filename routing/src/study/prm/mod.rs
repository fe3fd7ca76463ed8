//! PRM: Proactive Route Maintenance. A base protocol finds a path. The nodes that carry its data
//! then advertise watermarks, their passive neighbours offer other ways, and the path grows into a
//! corridor that heals and shortens itself.
//!
//! The rules are as published, and can loop. docs/relatives.md says how.

mod base;
mod message;
#[cfg(test)]
mod tests;
mod watermark;

use std::{collections::BTreeMap, time::Duration};

use message::{Body, Message};
use watermark::{ACT_TIME_WINDOW, Corridor, Watermark};

use crate::{
    Cost, Destination, Epoch, Instant, Link, Mode,
    engine::{Context, Engine, Flow, Input, Output, RouteInfo, Setup},
    study::{
        adara::{Adara, Variant},
        reactive::ACTIVE_ROUTE_TIMEOUT,
    },
    time::{earliest, jitter, ms},
};

type Cx<'a, 'b> = &'a mut Context<'b, Message>;

/// A watermark is forgotten this long after the last word or packet for its destination.
const WATERMARK_LIFETIME: Duration = ms(15_000);
const MAX_DESTINATIONS: usize = 16_384;

/// The `prm` engine.
#[derive(Clone, Debug, Hash)]
pub struct Prm {
    name: Destination,
    /// Our own destinations, and until when each is active.
    own: BTreeMap<Destination, Instant>,
    /// The sequence number of our own watermark.
    seqno: Epoch,
    base: Adara,
    corridors: BTreeMap<Destination, Corridor>,
    next_timeout: Option<Instant>,
    /// Whether corridors are maintained. If not, nobody advertises, and only the base is left.
    maintains: bool,
}

impl Engine for Prm {
    type Message = Message;

    fn new(cx: Cx, setup: Setup<'_>) -> Self {
        cx.emit(Output::StartRelaying);
        let mut base_cx = Context { now: cx.now, rng: cx.rng, outputs: &mut Vec::new() };
        Self {
            name: setup.own[0],
            own: setup.own.iter().map(|&own| (own, Instant::ZERO)).collect(),
            seqno: setup.epoch,
            base: Adara::start(&mut base_cx, setup, Variant::UnderPrm),
            corridors: BTreeMap::new(),
            next_timeout: None,
            maintains: !setup.ablated,
        }
    }

    fn handle(&mut self, cx: Cx, input: Input<Message>) {
        let for_base = match input {
            Input::Timer => Input::Timer,
            Input::OldNeighbor(link) => Input::OldNeighbor(link),
            Input::LinkMeasures(link, measures) => Input::LinkMeasures(link, measures),
            Input::NeighborName(link, name) => Input::NeighborName(link, name),
            Input::LinkDown(link) => {
                self.destinations().into_iter().for_each(|it| self.receive_error(cx, link, it));
                Input::LinkDown(link)
            }
            Input::Message(from, Message(body)) => return self.on_message(cx, from, body),
            Input::NoRoute(flow) if !self.on_data(cx, flow) => Input::NoRoute(flow),
            Input::Data(flow, pace) => {
                self.on_data(cx, flow);
                Input::Data(flow, pace)
            }
            _ => return,
        };
        self.with_base(cx, |base, cx| base.handle(cx, for_base));
        if self.next_timeout.take_if(|at| *at <= cx.now).is_some() {
            self.on_timeout(cx);
        }
    }

    fn deadline(&self) -> Option<Instant> {
        earliest([self.base.deadline(), self.next_timeout])
    }

    fn describe(&self, now: Instant, destination: Destination) -> Option<RouteInfo> {
        let corridor = self.corridors.get(&destination)?;
        let by_base = || Some(self.base.describe(now, destination)?.distance);
        let distance = corridor.shortest().map(Cost::hops).or_else(by_base)?;
        Some(RouteInfo { distance, mode: Mode::OnDemand, active: corridor.is_active(now) })
    }

    fn epoch(&self) -> Epoch {
        self.seqno.max(self.base.epoch())
    }
}

impl Prm {
    /// A destination's corridor, made if need be, and kept for another while. There is none for
    /// ourselves.
    fn corridor(&mut self, now: Instant, destination: Destination) -> Option<&mut Corridor> {
        let full =
            self.corridors.len() >= MAX_DESTINATIONS && !self.corridors.contains_key(&destination);
        if full || self.own.contains_key(&destination) {
            return None;
        }
        self.next_timeout.get_or_insert(now + ACT_TIME_WINDOW);
        let corridor = self.corridors.entry(destination).or_default();
        corridor.expires = now + WATERMARK_LIFETIME;
        Some(corridor)
    }

    fn destinations(&self) -> Vec<Destination> {
        self.corridors.keys().copied().collect()
    }

    /// Notes data, and returns whether it has a next hop.
    fn on_data(&mut self, cx: Cx, Flow { destination, .. }: Flow) -> bool {
        let Some(corridor) = self.corridor(cx.now, destination) else { return false };
        (corridor.active_until, corridor.wanted_until) =
            (cx.now + ACT_TIME_WINDOW, cx.now + ACTIVE_ROUTE_TIMEOUT);
        self.tell_host(cx, destination)
    }

    fn on_message(&mut self, cx: Cx, from: Link, body: Body) {
        match body {
            Body::Base(message, seqno) => self.on_base_message(cx, from, message, seqno),
            Body::Delivering(destination) => self.note_own_active(cx.now, destination),
            Body::Watermark { destination, watermark, active }
                if self.own.contains_key(&destination) =>
            {
                // Errors count up by themselves, and a reboot may have cost us our count.
                self.seqno = self.seqno.max(watermark.seqno);
                if active {
                    self.note_own_active(cx.now, destination);
                }
            }
            Body::Watermark { destination, watermark, active } if watermark.is_finite() => {
                self.receive_non_error(cx, from, destination, watermark, active);
            }
            Body::Watermark { destination, .. } => {
                self.receive_error(cx, from, destination);
                self.with_base(cx, |base, cx| base.on_error(cx, from, vec![destination]));
            }
        }
    }

    fn note_own_active(&mut self, now: Instant, destination: Destination) {
        if let Some(until) = self.own.get_mut(&destination) {
            // We hear of it only once in each window.
            *until = now + 2 * ACT_TIME_WINDOW;
            self.next_timeout.get_or_insert(now);
        }
    }

    /// RECEIVENONERROR: a passive node speaks only to offer an active one an optimal path.
    fn receive_non_error(
        &mut self,
        cx: Cx,
        from: Link,
        destination: Destination,
        theirs: Watermark,
        active: bool,
    ) {
        let Some(corridor) = self.corridor(cx.now, destination) else { return };
        corridor.hear(cx.now, from, theirs);
        let watermark = corridor.watermark();
        if active
            && !corridor.is_active(cx.now)
            && theirs.seqno <= watermark.seqno
            && theirs.hops > watermark.hops
        {
            (corridor.own, corridor.wanted_until) = (watermark, cx.now + ACTIVE_ROUTE_TIMEOUT);
            cx.emit(Output::Unicast(
                from,
                Message(Body::Watermark { destination, watermark, active: false }),
            ));
        }
        self.settle(cx, destination);
    }

    /// RECEIVEERROR, which a failed link sets off too.
    fn receive_error(&mut self, cx: Cx, from: Link, destination: Destination) {
        if self.corridors.get_mut(&destination).is_some_and(|it| it.heard.remove(&from).is_some()) {
            self.settle(cx, destination);
        }
    }

    /// ACTIVETIMEOUT, for every destination.
    fn on_timeout(&mut self, cx: Cx) {
        let now = cx.now;
        let receiving: Vec<_> =
            self.own.iter().filter(|&(_, &until)| now < until).map(|(&own, _)| own).collect();
        if !receiving.is_empty() {
            self.seqno = self.seqno.next();
        }
        for &destination in &receiving {
            let watermark = Watermark { seqno: self.seqno, hops: 0 };
            cx.emit(Output::Broadcast(Message(Body::Watermark {
                destination,
                watermark,
                active: true,
            })));
        }
        for destination in self.destinations() {
            self.advertise_if_active(cx, destination);
            self.settle(cx, destination);
        }
        self.corridors.retain(|_, corridor| now < corridor.expires || corridor.base.is_some());
        if !(receiving.is_empty() && self.corridors.is_empty()) {
            self.next_timeout = Some(now + (ACT_TIME_WINDOW - jitter(cx.rng, ACT_TIME_WINDOW / 8)));
        }
    }

    fn advertise_if_active(&mut self, cx: Cx, destination: Destination) {
        let Some(corridor) = self.corridors.get_mut(&destination) else { return };
        corridor.heard.retain(|_, &mut (_, until)| cx.now < until);
        if !(self.maintains && corridor.is_active(cx.now)) {
            return;
        }
        let watermark = corridor.watermark();
        let is_last_hop =
            || self.base.describe(cx.now, destination).is_some_and(|it| it.distance == Cost::HOP);
        if watermark.is_finite() {
            corridor.own = watermark;
            cx.emit(Output::Broadcast(Message(Body::Watermark {
                destination,
                watermark,
                active: true,
            })));
        } else if let Some(link) = corridor.base.filter(|_| is_last_hop()) {
            cx.emit(Output::Unicast(link, Message(Body::Delivering(destination))));
        }
    }

    /// Updates a corridor after any change. A proactive node gives up its base route, and with no
    /// lower neighbour left it turns reactive and says so.
    fn settle(&mut self, cx: Cx, destination: Destination) {
        let Some(corridor) = self.corridors.get_mut(&destination) else { return };
        if corridor.own.is_finite() {
            let (watermark, has_base) = (corridor.watermark(), corridor.base.take().is_some());
            if !watermark.is_finite() {
                corridor.own = watermark;
                cx.emit(Output::Broadcast(Message(Body::Watermark {
                    destination,
                    watermark,
                    active: false,
                })));
            }
            if has_base {
                self.with_base(cx, |base, cx| _ = base.invalidate(cx, destination));
            }
        }
        self.tell_host(cx, destination);
    }

    /// Tells the host of the next hops, and returns whether there is one.
    fn tell_host(&mut self, cx: Cx, destination: Destination) -> bool {
        let Some(corridor) = self.corridors.get_mut(&destination) else { return false };
        let wanted = cx.now < corridor.wanted_until || corridor.base.is_some();
        let next_hops = if wanted { corridor.next_hops() } else { Vec::new() };
        if corridor.told != next_hops {
            corridor.told.clone_from(&next_hops);
            cx.emit(Output::SetRoute(destination, next_hops));
        }
        if !corridor.told.is_empty() {
            self.base.end_search(destination);
        }
        !corridor.told.is_empty()
    }
}
