//! One destination's demand, and what it would cost in either mode.

use std::{collections::BTreeMap, time::Duration};

use odvr_proto::v1::{Figures, Outcome};

use super::prices::{Prices, Ratio, fade};

/// Rates follow the last few of these.
const MEMORY: Duration = Duration::from_secs(120);
/// What a discovery takes is kept far longer, since proactive mode hides it.
const LONG_MEMORY: Duration = Duration::from_secs(3600);
const WAIT_GUESS_SECONDS: f64 = 0.01;
/// A discovery that takes this long has waited for an outage to end, which no mode would spare it.
const OUTAGE_SECONDS: f64 = 1.0;

/// What sources reported of a destination.
#[derive(Clone, Copy, Debug, Default)]
pub struct Use {
    /// Packets that came after a long pause.
    pub flow_starts: f64,
    /// Discoveries that found it.
    pub discoveries: f64,
    /// How long they took together.
    pub wait_seconds: f64,
}

/// Bytes on the air, and seconds of waiting.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Cost {
    bytes: f64,
    wait: f64,
}

impl Cost {
    pub(super) fn priced(self, wait_price: f64) -> f64 {
        self.bytes + self.wait * wait_price
    }
}

/// What one step's demand cost in each mode. One of the two is an estimate.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Costs {
    pub(super) used: Use,
    pub(super) on_demand: Cost,
    pub(super) proactive: Cost,
}

impl Costs {
    pub(super) fn add_to(self, outcome: &mut Outcome, proactive: bool) {
        let sign = if proactive { 1.0 } else { -1.0 };
        outcome.flow_starts += self.used.flow_starts as u64;
        outcome.discoveries += self.used.discoveries as u64;
        outcome.saved_bytes += sign * (self.on_demand.bytes - self.proactive.bytes);
        outcome.saved_wait_seconds += sign * (self.on_demand.wait - self.proactive.wait);
    }
}

#[derive(Debug, Default)]
pub(super) struct Demand {
    fresh: Use,
    /// When each source last used the destination.
    sources: BTreeMap<String, Duration>,
    /// These four are by the second.
    flow_starts: Ratio,
    discoveries: Ratio,
    on_demand: Ratio,
    proactive: Ratio,
    discoveries_per_start: Ratio,
    /// The discoveries that proactive mode did not spare.
    remaining_per_start: Ratio,
    wait_per_discovery: Ratio,
}

impl Demand {
    pub(super) fn note_flows(&mut self, now: Duration, source: &str, used: Use) {
        self.sources.insert(source.into(), now);
        self.fresh.flow_starts += used.flow_starts;
    }

    pub(super) fn note_discoveries(&mut self, used: Use) {
        if used.wait_seconds < used.discoveries * OUTAGE_SECONDS {
            self.fresh.discoveries += used.discoveries;
            self.fresh.wait_seconds += used.wait_seconds;
        }
    }

    /// Flow starts a second.
    pub(super) fn flow_rate(&self) -> f64 {
        rate(self.flow_starts)
    }

    /// How many of the flows just noted would have needed a discovery on demand. In proactive mode
    /// those need a wake. The others find their route ready, or wake it, in either mode.
    pub(super) fn fresh_wakes(&self) -> f64 {
        self.fresh.flow_starts * self.spared_per_start()
    }

    fn spared_per_start(&self) -> f64 {
        (self.discoveries_per_start.or(1.0, 2.0) - self.remaining_per_start.or(0.0, 2.0)).max(0.0)
    }

    pub(super) fn step(
        &mut self,
        (now, elapsed): (Duration, Duration),
        is_proactive: bool,
        prices: &Prices,
        wait_price: f64,
    ) -> Costs {
        let wakes = self.fresh_wakes();
        let (used, seconds) = (std::mem::take(&mut self.fresh), elapsed.as_secs_f64());
        self.sources.retain(|_, at| now.saturating_sub(*at) < MEMORY);
        let measured =
            Cost { bytes: used.discoveries * prices.discovery(), wait: used.wait_seconds };
        let upkeep = prices.upkeep() * seconds + wakes * prices.wake();
        let (keep, wait) = (fade(elapsed, LONG_MEMORY), self.wait());
        let estimate = |per_start: f64| {
            let discoveries = used.flow_starts * per_start;
            Cost { bytes: discoveries * prices.discovery(), wait: discoveries * wait }
        };
        let (on_demand, proactive) = if is_proactive {
            self.remaining_per_start.add(used.discoveries, used.flow_starts, keep);
            // What remains would be paid on demand too, so it is no evidence against this mode.
            let spared = estimate(self.spared_per_start());
            let (bytes, wait) = (measured.bytes + spared.bytes, measured.wait + spared.wait);
            (Cost { bytes, wait }, measured)
        } else {
            self.discoveries_per_start.add(used.discoveries, used.flow_starts, keep);
            self.wait_per_discovery.add(used.wait_seconds, used.discoveries, keep);
            (measured, estimate(self.remaining_per_start.or(0.0, 2.0)))
        };
        let costs = Costs {
            used,
            on_demand,
            proactive: Cost { bytes: proactive.bytes + upkeep, ..proactive },
        };
        let keep = fade(elapsed, MEMORY);
        self.flow_starts.add(used.flow_starts, seconds, keep);
        self.discoveries.add(used.discoveries, seconds, keep);
        self.on_demand.add(costs.on_demand.priced(wait_price), seconds, keep);
        self.proactive.add(costs.proactive.priced(wait_price), seconds, keep);
        costs
    }

    /// How long one discovery takes, in seconds.
    pub(super) fn wait(&self) -> f64 {
        self.wait_per_discovery.or(WAIT_GUESS_SECONDS, 0.01)
    }

    /// What proactive mode saves each second.
    pub(super) fn gain(&self) -> f64 {
        rate(self.on_demand) - rate(self.proactive)
    }

    pub(super) fn is_used(&self) -> bool {
        !self.sources.is_empty()
    }

    pub(super) fn figures(&self) -> Figures {
        let tenths = |value: f64| (value * 10.0).round() / 10.0;
        Figures {
            sources: self.sources.len() as u32,
            flow_starts_per_minute: tenths(rate(self.flow_starts) * 60.0),
            discoveries_per_minute: tenths(rate(self.discoveries) * 60.0),
            wait_milliseconds: tenths(self.wait() * 1e3),
            on_demand_cost: rate(self.on_demand).round(),
            proactive_cost: rate(self.proactive).round(),
        }
    }
}

fn rate(by_the_second: Ratio) -> f64 {
    by_the_second.or(0.0, 0.1)
}
