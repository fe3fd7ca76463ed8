//! What a switch did, from what its destination cost before and after.
//!
//! Traffic changes, so the two rates are not simply compared. A first packet needs a wake in either
//! mode. On demand, a cold flow needs a discovery as well. So the *excess* of on-demand mode is what
//! it cost beyond the proactive price of as many first packets. After a switch to on-demand, that
//! excess is the loss. After a switch to proactive, the gain is the excess of each cold flow before,
//! times the cold flows since. The periodic updates are then added or taken off.

use odvr_proto::v1::Mode;

use super::window::{Window, tenths};

/// With fewer on either side, a verdict would be chance.
pub(super) const MIN_FIRST_PACKETS: f64 = 5.0;
const MIN_SECONDS: f64 = 60.0;
/// With no traffic only the updates differ, and this is long enough to see two.
const MIN_IDLE_SECONDS: f64 = 300.0;
/// A difference counts if it is this share of the larger side, and not tiny in itself.
const MARGIN: f64 = 0.15;
const MIN_BYTES_PER_SECOND: f64 = 0.1;
const MIN_WAIT_SECONDS: f64 = 0.0005;

/// What the new mode has saved. Either figure may be negative.
#[derive(Clone, Copy, Debug)]
pub(super) struct Saving {
    pub bytes_per_second: f64,
    /// For each first packet. It is `None` if there has been none.
    pub wait_seconds: Option<f64>,
}

#[derive(Debug)]
pub(super) struct Effect {
    /// One of the words of `Decision.verdict`.
    pub verdict: &'static str,
    pub text: String,
    pub saving: Option<Saving>,
}

/// `before` is `None` until every node has reported it. `is_over` says that no more will come.
pub(super) fn judge(mode: Mode, before: Option<Window>, after: Window, is_over: bool) -> Effect {
    let lacking = |is_for_good: bool, why: &str| match is_over || is_for_good {
        true => Effect { verdict: "unknown", text: format!("cannot tell: {why}"), saving: None },
        false => {
            Effect { verdict: "too-early", text: format!("too early to tell: {why}"), saving: None }
        }
    };
    let Some(before) = before else {
        return lacking(false, "not every node has reported the time before it");
    };
    let (first_packets, is_idle) = (after.cost.first_packets.round(), !after.has_first_packets());
    if before.seconds == 0.0 {
        return lacking(true, "the controller did not see the time before it");
    } else if after.seconds < MIN_SECONDS {
        return lacking(false, "under a minute was measured after it");
    } else if is_idle && after.seconds < MIN_IDLE_SECONDS {
        return lacking(false, "no first packet came after it");
    } else if !is_idle && first_packets < MIN_FIRST_PACKETS {
        return lacking(false, &format!("only {first_packets} of 5 first packets came after it"));
    }
    let Some((saving, caveat)) = saving(mode, before, after) else {
        return lacking(true, "no flow like those since was measured before it");
    };
    let caveat = caveat.or(is_idle.then_some("no first packet came after it")).or_else(|| {
        (before.is_partial || after.is_partial).then_some("some nodes' bytes are not counted")
    });
    let (verdict, text) = describe(saving, after);
    let text = caveat.map_or(text.clone(), |caveat| format!("{text} ({caveat})"));
    Effect { verdict, text, saving: Some(saving) }
}

/// The saving, and why it is only a rough estimate, if it is.
fn saving(mode: Mode, before: Window, after: Window) -> Option<(Saving, Option<&'static str>)> {
    let updates = before.rate(before.cost.update_bytes) - after.rate(after.cost.update_bytes);
    if !after.has_first_packets() {
        return Some((Saving { bytes_per_second: updates, wait_seconds: None }, None));
    }
    if !before.has_first_packets() {
        return None;
    }
    let (old, new) = (before.cost, after.cost);
    let (on_demand, proactive) = if mode == Mode::Proactive { (old, new) } else { (new, old) };
    let (scale, sample) = match (old.cold_flows.round(), new.cold_flows.round()) {
        _ if mode == Mode::OnDemand => (-1.0, old.first_packets),
        (0.0, 0.0) => (new.first_packets / old.first_packets, old.first_packets),
        (0.0, _) => return None,
        (count, _) => (new.cold_flows / old.cold_flows, count),
    };
    let packets = on_demand.first_packets / proactive.first_packets;
    let bytes = scale * (on_demand.finding_bytes() - packets * proactive.finding_bytes());
    let wait = scale * (on_demand.wait_seconds - packets * proactive.wait_seconds);
    let saving = Saving {
        bytes_per_second: after.rate(bytes) + updates,
        wait_seconds: Some(wait / new.first_packets),
    };
    let is_rough = sample.round() < MIN_FIRST_PACKETS;
    Some((saving, is_rough.then_some("a rough estimate, since few flows came before it")))
}

fn describe(saving: Saving, after: Window) -> (&'static str, String) {
    let notable = |saved: f64, left: f64, least: f64| {
        Some(saved).filter(|it| it.abs() >= least.max(MARGIN * left.max(left + saved)))
    };
    let spent = after.rate(after.cost.finding_bytes() + after.cost.update_bytes);
    let bytes = notable(saving.bytes_per_second, spent, MIN_BYTES_PER_SECOND);
    let wait = saving.wait_seconds.zip(after.wait());
    let wait = wait.and_then(|(saved, left)| notable(saved, left, MIN_WAIT_SECONDS));
    let bytes_text = match bytes.map(tenths) {
        Some(saved) if saved > 0.0 => format!("saved about {saved} B/s"),
        Some(lost) => format!("cost about {} B/s more", -lost),
        None => "cost about as many bytes".into(),
    };
    let wait_text = match wait.map(|it| tenths(it * 1e3)) {
        Some(saved) if saved > 0.0 => format!(", and first packets wait {saved} ms less"),
        Some(lost) => format!(", and first packets wait {} ms more", -lost),
        None if saving.wait_seconds.is_some() => ", and first packets wait about as long".into(),
        None => String::new(),
    };
    let any = |test: fn(f64) -> bool| [bytes, wait].into_iter().flatten().any(test);
    let verdict = match (any(|it| it > 0.0), any(|it| it < 0.0)) {
        (true, false) => "better",
        (false, true) => "worse",
        (true, true) => "mixed",
        (false, false) => "same",
    };
    (verdict, bytes_text + &wait_text)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Cost;

    /// Ten minutes, in which a wake costs 300 bytes and 1 ms, and a discovery 3,000 and 11 ms.
    fn window(mode: Mode, cold: f64, warm: f64) -> Window {
        let discoveries = if mode == Mode::OnDemand { cold } else { 0.0 };
        let wakes = cold + warm - discoveries;
        let cost = Cost {
            discovery_bytes: discoveries * 3000.0,
            wake_bytes: wakes * 300.0,
            update_bytes: if mode == Mode::Proactive { 1200.0 } else { 0.0 },
            cold_flows: cold,
            first_packets: cold + warm,
            wait_seconds: discoveries * 0.011 + wakes * 0.001,
            ..Cost::default()
        };
        Window { cost, seconds: 600.0, is_partial: false }
    }

    /// The effect of a switch to `mode`, with so many cold and warm first packets before and after.
    fn effect(mode: Mode, before: (f64, f64), after: (f64, f64)) -> Effect {
        let old = if mode == Mode::Proactive { Mode::OnDemand } else { Mode::Proactive };
        judge(mode, Some(window(old, before.0, before.1)), window(mode, after.0, after.1), false)
    }

    #[test]
    fn a_switch_is_judged_by_the_flows_that_came_after_it() {
        let saved = "saved about 268 B/s, and first packets wait 10 ms less";
        for before in [(60.0, 0.0), (6.0, 0.0), (6.0, 200.0)] {
            let effect = effect(Mode::Proactive, before, (60.0, 0.0));
            assert_eq!((effect.verdict, effect.text.as_str()), ("better", saved));
        }
        let back = effect(Mode::OnDemand, (6.0, 0.0), (60.0, 0.0));
        let lost = "cost about 268 B/s more, and first packets wait 10 ms more";
        assert_eq!((back.verdict, back.text.as_str()), ("worse", lost));
    }

    #[test]
    fn flows_that_would_have_needed_no_discovery_earn_a_switch_nothing() {
        let effect = effect(Mode::Proactive, (10.0, 0.0), (0.0, 100.0));
        assert_eq!((effect.verdict, effect.saving.unwrap().bytes_per_second), ("same", -2.0));
    }

    #[test]
    fn an_unused_destination_costs_its_updates() {
        let effect = effect(Mode::Proactive, (0.0, 0.0), (0.0, 0.0));
        let text = "cost about 2 B/s more (no first packet came after it)";
        assert_eq!((effect.verdict, effect.text.as_str()), ("worse", text));
    }

    #[test]
    fn too_little_to_go_on_is_said() {
        assert_eq!(effect(Mode::Proactive, (9.0, 0.0), (4.0, 0.0)).verdict, "too-early");
        assert_eq!(effect(Mode::Proactive, (0.0, 0.0), (9.0, 0.0)).verdict, "unknown");
        assert_eq!(effect(Mode::Proactive, (0.0, 9.0), (9.0, 0.0)).verdict, "unknown");
        assert!(effect(Mode::Proactive, (1.0, 0.0), (9.0, 0.0)).text.contains("a rough estimate"));
        let after = window(Mode::Proactive, 9.0, 0.0);
        let unreported =
            [false, true].map(|over| judge(Mode::Proactive, None, after, over).verdict);
        assert_eq!(unreported, ["too-early", "unknown"]);
    }
}
