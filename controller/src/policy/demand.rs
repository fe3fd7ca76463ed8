//! One destination's demand, and what it would cost in either mode.

use std::{collections::BTreeMap, time::Duration};

use odvr_proto::v1::Figures;

use super::prices::{Prices, Ratio, fade};
use crate::accounts::tenths;

/// Rates follow the last few of these.
const MEMORY: Duration = Duration::from_secs(120);
/// What a discovery takes is kept far longer, since proactive mode hides it.
const LONG_MEMORY: Duration = Duration::from_secs(3600);
const WAIT_GUESS_SECONDS: f64 = 0.01;
/// A rate is taken over at least this many seconds, so that one early flow is no burst.
const MIN_SECONDS: f64 = 60.0;

/// What sources reported of a destination.
#[derive(Clone, Copy, Debug, Default)]
pub struct Use {
    /// Packets that came after a long pause.
    pub flow_starts: f64,
    /// Those of them that an on-demand route would not have lasted until.
    pub cold_flows: f64,
    /// Discoveries that found it, and met no trouble.
    pub discoveries: f64,
    /// How long they took together.
    pub wait_seconds: f64,
}

/// What one step's demand cost in each mode, in bytes with waiting priced in.
#[derive(Clone, Copy, Debug)]
pub(super) struct Costs {
    pub(super) on_demand: f64,
    pub(super) proactive: f64,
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
    discoveries_per_cold_flow: Ratio,
    /// The discoveries that proactive mode did not spare.
    remaining_per_cold_flow: Ratio,
    wait_per_discovery: Ratio,
}

impl Demand {
    pub(super) fn note(&mut self, now: Duration, source: &str, used: Use) {
        self.sources.insert(source.into(), now);
        self.fresh.flow_starts += used.flow_starts;
        self.fresh.cold_flows += used.cold_flows;
        self.fresh.discoveries += used.discoveries;
        self.fresh.wait_seconds += used.wait_seconds;
    }

    /// How many discoveries proactive mode spares for each cold flow. It needs a wake for each. The
    /// other flows find their route ready, or wake it, in either mode.
    pub(super) fn spared_per_cold_flow(&self) -> f64 {
        (self.discoveries_per_cold_flow.or(1.0, 2.0) - self.remaining_per_cold_flow.or(0.0, 2.0))
            .max(0.0)
    }

    pub(super) fn step(
        &mut self,
        (now, elapsed): (Duration, Duration),
        is_proactive: bool,
        prices: &Prices,
        wait_price: f64,
    ) -> Costs {
        let (used, seconds) = (std::mem::take(&mut self.fresh), elapsed.as_secs_f64());
        self.sources.retain(|_, at| now.saturating_sub(*at) < MEMORY);
        let spared = used.cold_flows * self.spared_per_cold_flow();
        let upkeep = prices.upkeep() * seconds + spared * prices.wake();
        let measured = used.discoveries * prices.discovery() + used.wait_seconds * wait_price;
        let each =
            prices.discovery() + self.wait_per_discovery.or(WAIT_GUESS_SECONDS, 0.01) * wait_price;
        let keep = fade(elapsed, LONG_MEMORY);
        let costs = if is_proactive {
            self.remaining_per_cold_flow.add(used.discoveries, used.cold_flows, keep);
            // What remains would be paid on demand too, so it is no evidence against this mode.
            Costs { on_demand: measured + spared * each, proactive: measured + upkeep }
        } else {
            self.discoveries_per_cold_flow.add(used.discoveries, used.cold_flows, keep);
            self.wait_per_discovery.add(used.wait_seconds, used.discoveries, keep);
            let remaining = used.cold_flows * self.remaining_per_cold_flow.or(0.0, 2.0);
            Costs { on_demand: measured, proactive: remaining * each + upkeep }
        };
        let keep = fade(elapsed, MEMORY);
        self.flow_starts.add(used.flow_starts, seconds, keep);
        self.discoveries.add(used.discoveries, seconds, keep);
        self.on_demand.add(costs.on_demand, seconds, keep);
        self.proactive.add(costs.proactive, seconds, keep);
        costs
    }

    /// How long one discovery takes, in seconds, if any has been measured.
    pub(super) fn measured_wait(&self) -> Option<f64> {
        self.wait_per_discovery.measured()
    }

    /// What proactive mode saves each second.
    pub(super) fn gain(&self) -> f64 {
        rate(self.on_demand) - rate(self.proactive)
    }

    pub(super) fn is_used(&self) -> bool {
        !self.sources.is_empty()
    }

    pub(super) fn figures(&self) -> Figures {
        Figures {
            sources: self.sources.len() as u32,
            flow_starts_per_minute: tenths(rate(self.flow_starts) * 60.0),
            discoveries_per_minute: tenths(rate(self.discoveries) * 60.0),
            wait_milliseconds: tenths(self.measured_wait().unwrap_or(0.0) * 1e3),
            on_demand_cost: rate(self.on_demand).round(),
            proactive_cost: rate(self.proactive).round(),
        }
    }
}

fn rate(by_the_second: Ratio) -> f64 {
    by_the_second.at_least_over(MIN_SECONDS)
}
