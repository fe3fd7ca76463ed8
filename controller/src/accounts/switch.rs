//! The record of one switch, while it still grows.

use odvr_proto::v1::{Decision, Outcome, Usage};

use super::{
    account::{Account, HOUR},
    effect::judge,
    steps::floor,
    window::{Window, tenths, whole},
};
use crate::{
    model::{Cost, Destination, Name},
    store::{Change, DECISIONS, OpenSwitch},
};

pub(super) struct Switch {
    pub record: Decision,
    /// The name of its destination's account.
    pub account: Name,
    /// When the stretch that follows it began. It is `None` if that was before a restart.
    began: Option<f64>,
    before: Option<Window>,
    /// What earlier runs of the controller measured after it.
    carried: Window,
    after: Window,
}

impl Switch {
    /// `is_seen` says whether the controller was in touch with the node when it switched.
    pub(super) fn new(record: Decision, account: Name, at: f64, is_seen: bool) -> Self {
        let (before, after) = ((!is_seen).then(Window::default), Window::default());
        let mut switch = Self { record, account, began: Some(at), before, carried: after, after };
        switch.judge(false);
        switch
    }

    pub(super) fn rename(&mut self, old: &str, new: &str) {
        if self.record.node == old {
            self.record.node = new.into();
            self.account = Destination::name_of(&self.record.destination, new);
        }
    }

    pub(super) fn resume(record: Decision, sums: OpenSwitch) -> Self {
        let window = |cost: Cost, usage: Option<Usage>| {
            let Usage { seconds, estimated, .. } = usage.unwrap_or_default();
            Window { cost, seconds, is_partial: estimated }
        };
        let before =
            sums.before.map(|cost| window(cost, record.before)).or(Some(Window::default()));
        let after = window(sums.after, record.after);
        let account = Destination::name_of(&record.destination, &record.node);
        Self { record, account, began: None, before, carried: after, after }
    }

    /// Takes in all that is known up to `reported`, which is the end of a step.
    pub(super) fn update(&mut self, account: Option<&Account>, reported: f64, is_partial: bool) {
        let stretches = account.map_or(&[][..], |it| &it.stretches);
        let follows = |at: &usize| match self.began {
            Some(began) => stretches[*at].span.start == began,
            None => *at == 0 && stretches[0].mode == self.record.mode(),
        };
        let Some(at) = (0..stretches.len()).find(follows) else { return self.judge(true) };
        let stretch = &stretches[at];
        if self.before.is_none() && stretch.span.start <= reported {
            let before = at.checked_sub(1).map(|at| stretches[at].ending()).unwrap_or_default();
            self.before = Some(Window { is_partial, ..before });
        }
        let end = floor(stretch.span.start + HOUR - self.carried.seconds);
        let is_partial = is_partial || self.after.is_partial;
        self.after = self.carried + Window { is_partial, ..stretch.window(0.0..reported.min(end)) };
        self.judge(end.min(stretch.span.end) <= reported);
    }

    fn judge(&mut self, is_over: bool) {
        let (record, after) = (&mut self.record, self.after);
        let effect = judge(record.mode(), self.before, after, is_over);
        let wait = effect.saving.and_then(|it| it.wait_seconds);
        let bytes = effect.saving.map(|it| it.bytes_per_second);
        record.before = self.before.filter(|it| it.seconds > 0.0).map(|it| it.usage());
        record.after = (after.seconds > 0.0).then(|| after.usage());
        (record.verdict, record.verdict_text) = (effect.verdict.into(), effect.text);
        record.saved_bytes_per_second = bytes.map(tenths);
        record.saved_wait_milliseconds = wait.map(|it| tenths(it * 1e3));
        record.settled = is_over;
        record.outcome = Some(Outcome {
            seconds: tenths(after.seconds),
            flow_starts: whole(after.cost.flows),
            discoveries: whole(after.cost.discoveries),
            saved_bytes: bytes
                .map_or(0.0, |it| tenths(it * after.seconds - after.cost.switch_bytes)),
            saved_wait_seconds: wait.map_or(0.0, |it| it * after.cost.first_packets),
        });
    }

    /// What a restart needs to go on with the record.
    pub(super) fn sums(&self) -> OpenSwitch {
        OpenSwitch { before: self.before.map(|it| it.cost), after: self.after.cost }
    }

    /// The write that stores the record and its sums.
    pub(super) fn save(&self) -> Change {
        let id = self.record.id;
        let change = DECISIONS.write(Change::default(), id, &self.record);
        match self.record.settled {
            true => change.remove::<OpenSwitch>(id.to_be_bytes()),
            false => change.put(id.to_be_bytes(), &self.sums()),
        }
    }
}
