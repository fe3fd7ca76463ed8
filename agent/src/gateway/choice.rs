//! Which gateway a client uses. Behind NAT a move breaks every connection, so a client keeps its
//! gateway for as long as that works, whatever the others cost.

use std::{collections::BTreeMap, time::Duration};

use odvr_routing::{Address, Cost, Instant, Uplinks};

use crate::ip::Family;

/// How long a client keeps a gateway that has no route. Most repairs are over by then.
const REPAIR_TIMEOUT: Duration = Duration::from_millis(1500);

#[derive(Default)]
pub(super) struct GatewayChoice {
    offers: BTreeMap<Address, Uplinks>,
    chosen: BTreeMap<Family, Chosen>,
}

struct Chosen {
    gateway: Address,
    /// Whether a packet has gone to the gateway. Until one has, a nearer one may take its place.
    used: bool,
    lost_at: Option<Instant>,
}

pub(crate) fn offers(uplinks: Uplinks, family: Family) -> bool {
    match family {
        Family::V4 => uplinks.ipv4,
        Family::V6 => uplinks.ipv6,
    }
}

impl GatewayChoice {
    pub(super) fn note_offer(&mut self, gateway: Address, uplinks: Uplinks) {
        match uplinks {
            Uplinks::NONE => self.offers.remove(&gateway),
            _ => self.offers.insert(gateway, uplinks),
        };
    }

    pub(super) fn knows(&self, gateway: Address) -> bool {
        self.offers.contains_key(&gateway)
    }

    /// Chooses the gateway for one family. `distance` is `None` for a gateway with no route.
    pub(super) fn review(
        &mut self,
        now: Instant,
        family: Family,
        distance: impl Fn(Address) -> Option<Cost>,
    ) {
        let offering = self.offers.iter().filter(|&(_, &uplinks)| offers(uplinks, family));
        let offering: Vec<_> = offering.map(|(&gateway, _)| gateway).collect();
        let nearest = offering.iter().filter_map(|&it| Some((distance(it)?, it))).min();
        let mut current = self.chosen.remove(&family).filter(|it| offering.contains(&it.gateway));
        if let Some(current) = &mut current {
            current.lost_at =
                distance(current.gateway).is_none().then(|| current.lost_at.unwrap_or(now));
        }
        let works = |it: &Chosen| {
            it.used && it.lost_at.is_none_or(|lost_at| now - lost_at < REPAIR_TIMEOUT)
        };
        let fresh = |gateway| Chosen { gateway, used: false, lost_at: None };
        let next = match (current, nearest) {
            (Some(current), nearest) if works(&current) || nearest.is_none() => Some(current),
            (_, Some((_, nearest))) => Some(fresh(nearest)),
            (_, None) => offering.first().copied().map(fresh),
        };
        self.chosen.extend(next.map(|next| (family, next)));
    }

    /// When the wait for a gateway that has no route ends.
    pub(super) fn deadline(&self, now: Instant) -> Option<Instant> {
        let ends = self.chosen.values().filter_map(|it| Some(it.lost_at? + REPAIR_TIMEOUT));
        ends.filter(|&end| now < end).min()
    }

    /// The gateway for a packet, which counts as used from now on.
    pub(super) fn take(&mut self, family: Family) -> Option<Address> {
        let chosen = self.chosen.get_mut(&family)?;
        chosen.used = true;
        Some(chosen.gateway)
    }

    pub(super) fn current(&self) -> BTreeMap<Family, Address> {
        self.chosen.iter().map(|(&family, chosen)| (family, chosen.gateway)).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const IPV4: Uplinks = Uplinks { ipv4: true, ipv6: false };

    fn gateway(number: usize) -> Address {
        Address([10, 77, 0, number as u8].into())
    }

    fn two_gateways() -> GatewayChoice {
        let mut choice = GatewayChoice::default();
        (0..2).for_each(|number| choice.note_offer(gateway(number), IPV4));
        choice
    }

    /// A distance of 0 stands for no route.
    fn review(choice: &mut GatewayChoice, millis: u64, distances: [f64; 2]) -> Option<Address> {
        let distance = |to| Some(distances[usize::from(to == gateway(1))]).filter(|&it| it > 0.0);
        let now = Instant::from_micros(millis * 1000);
        choice.review(now, Family::V4, |to| distance(to).map(Cost::from_etx));
        choice.current().remove(&Family::V4)
    }

    #[test]
    fn the_nearest_wins_until_the_first_packet_and_then_cost_moves_nothing() {
        let mut choice = two_gateways();
        assert_eq!(review(&mut choice, 0, [2.0, 3.0]), Some(gateway(0)));
        assert_eq!(review(&mut choice, 1, [3.0, 2.0]), Some(gateway(1)));
        assert_eq!((choice.take(Family::V4), choice.take(Family::V6)), (Some(gateway(1)), None));
        assert_eq!(review(&mut choice, 9000, [1.0, 9.0]), Some(gateway(1)));
    }

    #[test]
    fn a_client_waits_out_a_repair_but_not_a_death_or_a_withdrawal() {
        let mut choice = two_gateways();
        review(&mut choice, 0, [2.0, 3.0]);
        choice.take(Family::V4);
        let steps =
            [(1000, 0.0, 0), (2400, 2.0, 0), (3000, 0.0, 0), (4400, 0.0, 0), (4500, 0.0, 1)];
        for (millis, distance, expected) in steps {
            assert_eq!(review(&mut choice, millis, [distance, 3.0]), Some(gateway(expected)));
        }
        choice.take(Family::V4);
        choice.note_offer(gateway(1), Uplinks::NONE);
        assert_eq!(review(&mut choice, 4501, [2.0, 3.0]), Some(gateway(0)));
        choice.note_offer(gateway(0), Uplinks::NONE);
        assert_eq!(review(&mut choice, 4502, [2.0, 3.0]), None);
    }
}
