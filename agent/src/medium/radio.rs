//! The settings of a radio that work against routing, and their cures.

use crate::{
    linux::nl80211::RadioSetup,
    warning::{Warning, WarningKind},
};

/// The band whose lowest rate is 1 Mbit/s. The others start at 6.
const LOW_BAND_MEGAHERTZ: std::ops::Range<u32> = 2400..2500;

/// `has_mcast_rate` is whether the agent sets the rate of broadcasts. Linux does not show it.
pub(crate) fn radio_warnings(name: &str, radio: RadioSetup, has_mcast_rate: bool) -> Vec<Warning> {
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
    let is_low = radio.megahertz.is_some_and(|it| LOW_BAND_MEGAHERTZ.contains(&it));
    if is_low && radio.has_mcast_rate && !has_mcast_rate {
        texts.push(format!(
            "{name} may have the default multicast rate of 1 Mbit/s, at which a poor link looks \
             perfect; Linux does not show the rate, so have the agent set it with --mcast-rate {name}=12"
        ));
    }
    texts.into_iter().map(|text| Warning::new(WarningKind::RadioSetup, text)).collect()
}
