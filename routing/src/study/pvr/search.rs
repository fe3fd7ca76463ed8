//! Initiating a request (section II-D): flood, verify what the route cache has, or flood for a
//! feasible node.

use super::{
    Cx, Pvr,
    message::{Body, Form, Message, Request},
    path::Path,
};
use crate::{
    Cost, Destination,
    engine::{Counter, Output},
    study::reactive::{NET_DIAMETER, Ring, round_trip},
};

const MAX_CACHED: usize = 8;
/// The multiple paths optimisation: so many are verified at once, under one id.
const VERIFIED_AT_ONCE: usize = 2;
/// A verification can bring another intermediate reply, so they need a limit.
const MAX_VERIFICATIONS: u8 = 3;
const LOCAL_TTL: u8 = 3;

#[derive(Clone, Debug, Hash)]
pub(super) struct Search {
    /// The form of the last request.
    form: Form,
    ring: Ring,
    /// A relay's repair: one flood and one verification, and then an error.
    pub(super) local: bool,
    verifications: u8,
    /// rcache: paths to nodes that claim a route, and the whole cost by each.
    cache: Vec<(Path, Cost)>,
}

impl Search {
    pub(super) fn cache(&mut self, path: Path, rest: Cost) {
        let cost = path.hop_count() + rest;
        self.cache.push((path.with_u_bits_set(), cost));
        self.cache.sort_by_key(|&(_, cost)| cost);
        self.cache.truncate(MAX_CACHED);
    }
}

impl Pvr {
    /// Begins a search if it may, and returns whether it did.
    pub(super) fn begin_search(&mut self, cx: Cx, dst: Destination, local: bool) -> bool {
        let begun = self.searches.begin(cx, dst, self.routes.get(dst));
        if begun {
            let (form, ttl) = match self.verifies {
                true => (Form::Plain, 1),
                false => (Form::Feasible, self.estimated_ttl(dst)),
            };
            let ring = Ring::new(if local { LOCAL_TTL } else { ttl });
            self.flood(cx, dst, Search { form, ring, local, verifications: 0, cache: Vec::new() });
        }
        begun
    }

    /// No feasible reply came in time.
    pub(super) fn continue_search(&mut self, cx: Cx, dst: Destination, mut search: Search) {
        let failed_verification = search.form == Form::Verify;
        if !failed_verification
            && !search.cache.is_empty()
            && search.verifications < MAX_VERIFICATIONS
        {
            return self.verify(cx, dst, search);
        }
        let Some(wider) = search.ring.wider().filter(|_| !search.local) else {
            self.searches.fail(cx, dst);
            return self.report_if_used(cx, vec![dst]);
        };
        search.ring = wider;
        if failed_verification {
            search.cache.clear();
            search.form = Form::Feasible;
            if wider.ttl < self.estimated_ttl(dst) {
                search.ring = Ring::new(self.estimated_ttl(dst));
            }
        }
        self.flood(cx, dst, search);
    }

    /// The estimated TTL optimisation: the last known hop count.
    fn estimated_ttl(&self, dst: Destination) -> u8 {
        self.routes.get(dst).map_or(1, |route| route.state.path.hops())
    }

    fn flood(&mut self, cx: Cx, dst: Destination, search: Search) {
        let mut path = Path::default();
        path.push(self.own[0], Cost::ZERO);
        let (form, local, ttl) = (search.form, search.local, search.ring.ttl);
        let request = Request { dst, rreqid: self.searches.next_id(), form, local, ttl, path };
        cx.emit(Output::Count(Counter::Flood));
        cx.emit(Output::Broadcast(Message(Body::Request(request))));
        self.searches.wait(dst, search, cx.now + round_trip(ttl));
    }

    fn verify(&mut self, cx: Cx, dst: Destination, mut search: Search) {
        // The preferred paths optimisation: first those that end on our last path.
        let last_path = self.routes.get(dst).map(|route| &route.state.path);
        let was_on_path = |path: &Path| {
            last_path.zip(path.0.last()).is_some_and(|(last, end)| last.position(end.id).is_some())
        };
        search.cache.sort_by_key(|(path, cost)| (!was_on_path(path), *cost));

        let (rreqid, local, mut farthest) = (self.searches.next_id(), search.local, Cost::ZERO);
        for (path, cost) in search.cache.drain(..search.cache.len().min(VERIFIED_AT_ONCE)) {
            farthest = farthest.max(cost);
            if let Some((link, _)) =
                path.0.get(1).and_then(|first| self.neighbors.link_to(first.id))
            {
                let request =
                    Request { dst, rreqid, form: Form::Verify, local, ttl: NET_DIAMETER, path };
                cx.emit(Output::Unicast(link, Message(Body::Request(request))));
            }
        }
        (search.form, search.verifications) = (Form::Verify, search.verifications + 1);
        self.searches.wait(dst, search, cx.now + round_trip(farthest.etx() as u8));
    }
}
