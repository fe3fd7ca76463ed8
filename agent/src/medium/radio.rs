//! The settings of a radio that work against routing, and their cures.

use crate::{
    linux::nl80211::RadioSetup,
    warning::{Warning, WarningKind},
};

/// The band whose lowest rate is 1 Mbit/s. The others start at 6.
const LOW_BAND_MEGAHERTZ: std::ops::Range<u32> = 2400..2500;

/// The rates that broadcasts can have, in kbit/s. Only the low band has the first four.
const MCAST_RATES: [u64; 12] =
    [1000, 2000, 5500, 11_000, 6000, 9000, 12_000, 18_000, 24_000, 36_000, 48_000, 54_000];

/// `radio` is `None` for any other device. `mcast_rate` is the one that the agent sets.
pub(crate) fn radio_warnings(
    name: &str,
    radio: Option<RadioSetup>,
    mcast_rate: Option<u64>,
) -> Vec<Warning> {
    let radio = radio.unwrap_or_default();
    let mesh_param = |it| format!("run `iw dev {name} set mesh_param {it}` after every join");
    let mut texts = Vec::new();
    if radio.forwards {
        texts.push(format!(
            "{name} has mesh_fwding=1, so 802.11s relays frames and every node looks like a \
             neighbour; {}",
            mesh_param("mesh_fwding=0")
        ));
    }
    if radio.learns {
        texts.push(format!(
            "{name} has mesh_nolearn=0, so 802.11s may hold a frame for 1.5 s and hides a broken \
             link; {}",
            mesh_param("mesh_nolearn=1")
        ));
    }
    if radio.saves_power {
        let cure = match radio.is_mesh_point {
            true => mesh_param("mesh_power_mode=active"),
            false => format!("run `iw dev {name} set power_save off`"),
        };
        texts.push(format!(
            "{name} has power saving on, so frames for it may wait for seconds; {cure}"
        ));
    }
    texts.extend(mcast_rate_fault(name, radio, mcast_rate));
    texts.into_iter().map(|text| Warning::new(WarningKind::RadioSetup, text)).collect()
}

/// Linux neither shows the rate, nor says when the band lacks the one that it is given.
fn mcast_rate_fault(name: &str, radio: RadioSetup, rate: Option<u64>) -> Option<String> {
    let is_low = radio.megahertz.is_some_and(|it| LOW_BAND_MEGAHERTZ.contains(&it));
    let allowed = &MCAST_RATES[if is_low || radio.megahertz.is_none() { 0 } else { 4 }..];
    let harm = "multicast rate of 1 Mbit/s, at which a poor link looks perfect";
    let cure = format!("--mcast-rate {name}=12");
    Some(match (rate.map(|it| it / 1000), radio.has_mcast_rate) {
        (None, true) if is_low => format!(
            "{name} may have the default {harm}; Linux does not show the rate, so have the agent \
             set it with {cure}"
        ),
        (Some(_), false) => {
            format!("--mcast-rate does nothing for {name}, which is not 802.11s or IBSS")
        }
        (Some(rate), true) if !allowed.contains(&rate) => format!(
            "the band of {name} has no multicast rate of {} Mbit/s; use 6, 9, 12, 18, 24, 36, 48 or 54",
            rate as f64 / 1e3
        ),
        (Some(1000), true) => format!("{name} has a {harm}; use {cure}"),
        _ => return None,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_multicast_rate_must_suit_the_device_and_its_band() {
        let fault = |megahertz: Option<u32>, megabits: Option<u64>| {
            let radio = RadioSetup {
                has_mcast_rate: megahertz.is_some(),
                megahertz,
                ..RadioSetup::default()
            };
            mcast_rate_fault("mesh0", radio, megabits.map(|it| it * 1_000_000)).unwrap_or_default()
        };
        assert!(fault(Some(2412), None).contains("may have the default"));
        assert!(fault(Some(2412), Some(1)).contains("has a multicast rate of 1 Mbit/s"));
        assert!(fault(Some(5180), Some(11)).contains("no multicast rate of 11 Mbit/s"));
        assert!(fault(None, Some(12)).contains("does nothing"));
        assert_eq!(
            [fault(Some(2412), Some(11)), fault(Some(5180), None), fault(None, None)],
            [""; 3]
        );
    }
}
