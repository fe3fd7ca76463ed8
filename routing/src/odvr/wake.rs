//! Waking a dormant route.
//!
//! A route that carries no data is not set, and nothing is sent to keep it. Its first packet is
//! held while the node asks the neighbour that its [hints](super::hints) name. That neighbour
//! answers at once from its own hints, and asks the next. So the requests run one hop ahead of the
//! packet, which waits for only one round trip, and each link is tested just before it is used.
//!
//! The answer is an ordinary reply, so the ordering rules cover it. A node that has answered from a
//! wrong hint holds the packet and searches, as after any break.

use super::{
    Cx, Odvr,
    distances::Report,
    hints::Way,
    message::Request,
    pending::{PendingRequest, Slot},
    successors::Offer,
    upkeep::SHORTCUT_MARGIN,
};
use crate::{
    Destination, Instant, Link,
    engine::Output,
    label::Label,
    timers::{ACTIVE_FOR, DOUBT_TIME},
};

impl Odvr {
    /// The cheapest way that we remember, other than by `except`. No route is dormant in a mixed
    /// mesh.
    pub(super) fn best_way(
        &self,
        now: Instant,
        to: Destination,
        except: Option<Link>,
    ) -> Option<Way> {
        let route = self.routes.get(&to).filter(|_| !self.mixed.is_on())?;
        let all = [&route.last_successors, &route.proactive.hints];
        let ways = all.into_iter().flat_map(|hints| hints.trusted(now, &self.link_costs));
        ways.filter(|way| Some(way.report.link) != except).min_by_key(|way| way.distance)
    }

    /// Asks one neighbour for its report.
    pub(super) fn ask_neighbor(&mut self, cx: Cx, destination: Destination, via: Link) {
        let request = Request { directed: true, ..self.request(destination) };
        cx.emit(Output::Unicast(via, request.into()));
    }

    /// Drops the reports that are too old to trust with a first packet, if there is a hint to wake
    /// the route by. A neighbour's beacons can keep a report long after its path has broken.
    pub(super) fn distrust_old_reports(&mut self, now: Instant, destination: Destination) {
        let is_dormant = self.routes.get(&destination).is_some_and(|it| it.successors.is_empty());
        if is_dormant && self.best_way(now, destination, None).is_some() {
            let old =
                self.ordering.usable(destination).filter(|it| now - it.received >= ACTIVE_FOR);
            for link in old.map(|report| report.link).collect::<Vec<_>>() {
                self.ordering.discard(destination, link);
            }
        }
    }

    /// The path that we may answer a wake with, from a hint.
    pub(super) fn offer_from_hint(&self, now: Instant, slot: Slot) -> Option<Offer> {
        let PendingRequest { request, predecessor, .. } = self.pending[slot];
        let route = self.routes.get(&request.destination)?;
        if !request.directed || !route.successors.is_empty() || route.is_searching() {
            return None;
        }
        let Way { report, distance } =
            self.best_way(now, request.destination, Some(predecessor))?;
        // A hint's epoch says nothing of its path, and the destination has issued the asker's too.
        let epoch =
            request.reference.map_or(report.label.epoch, |it| it.epoch.max(report.label.epoch));
        let report = Report { label: Label { epoch, distance: report.distance }, ..report };
        let label = Label { epoch, distance };
        let label = self.ordering.label(request.destination).map_or(label, |own| own.min(label));
        Offer { report, distance, label }.below(request.reference)
    }

    /// Asks for the report of a neighbour whose hint is much shorter than the path in use.
    pub(super) fn try_shorter_hint(&mut self, cx: Cx, destination: Destination) {
        let Some(way) = self.best_way(cx.now, destination, None) else { return };
        let moving = self.is_moving(cx.now);
        let route = self.route(destination);
        if !moving
            && route.is_active(cx.now)
            && !route.successors.is_empty()
            && !route.successors.contains(&way.report.link)
            && way.distance + SHORTCUT_MARGIN < route.distance
            && route.try_shortcut(cx.now, DOUBT_TIME)
        {
            self.ask_neighbor(cx, destination, way.report.link);
        }
    }
}
