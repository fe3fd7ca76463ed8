//! What a node sends unasked: its hello with its whole table, and its proactive replies.

use std::time::Duration;

use super::{Cx, OdvrPaper, Timer, conditions::prc, message::Reply};
use crate::{
    Cost, Mode,
    time::{jitter, ms},
};

const HELLO_INTERVAL: Duration = ms(1000);
/// Routes survive two lost replies.
pub(super) const PROACTIVE_PERIOD: Duration = ms(4000);

impl OdvrPaper {
    pub(super) fn schedule_hello(&mut self, cx: Cx) {
        let wait = HELLO_INTERVAL - jitter(cx.rng, HELLO_INTERVAL / 8);
        self.timers.wake_by(Timer::Hello, cx.now + wait);
    }

    /// A mend: the table itself goes, because no neighbour could check a hash of it.
    pub(super) fn on_hello_timer(&mut self, cx: Cx) {
        self.expire_routes(cx);
        self.relayed.retain(|_, &mut until| cx.now < until);
        self.say_hello();
        let others = self.own.iter().filter(|&&own| own != self.name);
        for destination in others.chain(self.routes.keys()).copied().collect::<Vec<_>>() {
            self.tell_distance(destination);
        }
        self.schedule_hello(cx);
    }

    pub(super) fn say_hello(&mut self) {
        self.add_entry(Reply::hello(self.name));
    }

    pub(super) fn on_mode(&mut self, cx: Cx, mode: Mode) {
        if std::mem::replace(&mut self.mode, mode) != mode {
            self.timers.cancel(Timer::Proactive);
            self.proactive_update = cx.now;
            self.announce_if_due(cx);
        }
    }

    pub(super) fn announce_if_due(&mut self, cx: Cx) {
        if !prc(cx.now, self.mode, self.proactive_update) {
            return;
        }
        for destination in self.own.clone() {
            self.add_entry(Reply::proactive(destination, Cost::ZERO));
        }
        self.proactive_update = cx.now + (PROACTIVE_PERIOD - jitter(cx.rng, PROACTIVE_PERIOD / 16));
        self.timers.wake_by(Timer::Proactive, self.proactive_update);
    }
}
