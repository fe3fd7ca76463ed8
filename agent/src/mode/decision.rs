//! Decides a destination's mode. This is a pure function of its [`Inputs`].

use std::fmt;

use odvr_proto::v1;
use odvr_routing::{Mode, Protocol};

use super::popularity::Popularity;
use crate::config::PopularityThreshold;

/// All that bears on the mode, from the highest rank to the lowest.
#[derive(Clone)]
pub(super) struct Inputs {
    pub(super) protocol: Protocol,
    /// Whether it is a gateway's address, or a gateway's LAN with no mode of its own.
    pub(super) is_gateway: bool,
    /// Its own desired mode, or else its node's.
    pub(super) desired: v1::Mode,
    pub(super) set_locally: bool,
    pub(super) connected: bool,
    /// The controller's choice for a destination in `auto`.
    pub(super) verdict: Option<Decision>,
    /// The mode that it has had until now.
    pub(super) current: Mode,
    /// `None` until its sources have been counted.
    pub(super) popularity: Option<Popularity>,
    pub(super) threshold: PopularityThreshold,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Decision {
    pub(crate) mode: Mode,
    pub(crate) reason: Reason,
}

/// Why a destination has its mode. It is displayed as the end of a sentence for people.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Reason {
    NoProactiveMode(Protocol),
    Gateway,
    SetLocally,
    SetByController,
    /// It keeps the mode that it had, until the controller chooses another.
    AwaitingController,
    /// The controller chose, for this reason.
    ControllerChose(String),
    Popularity(Popularity, PopularityThreshold),
}

pub(super) fn decide(inputs: Inputs) -> Decision {
    let Inputs { protocol, current, threshold, .. } = inputs;
    let set = if inputs.set_locally { Reason::SetLocally } else { Reason::SetByController };
    let (mode, reason) = match (inputs.desired, inputs.verdict) {
        _ if !protocol.has_proactive_mode() => (Mode::OnDemand, Reason::NoProactiveMode(protocol)),
        _ if inputs.is_gateway => (Mode::Proactive, Reason::Gateway),
        (v1::Mode::Proactive, _) => (Mode::Proactive, set),
        (v1::Mode::OnDemand, _) => (Mode::OnDemand, set),
        (_, Some(verdict)) if inputs.connected => return verdict,
        _ if inputs.connected => (current, Reason::AwaitingController),
        _ => {
            let popularity = inputs.popularity.unwrap_or(Popularity::starting(current));
            let is_popular = popularity.popular && threshold.sources > 0;
            let mode = if is_popular { Mode::Proactive } else { Mode::OnDemand };
            (mode, Reason::Popularity(popularity, threshold))
        }
    };
    Decision { mode, reason }
}

impl fmt::Display for Reason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NoProactiveMode(protocol) => write!(f, "{protocol} has no other"),
            Self::Gateway => f.write_str("a gateway always is"),
            Self::SetLocally => f.write_str("it was set on the node"),
            Self::SetByController => f.write_str("it was set by the controller"),
            Self::AwaitingController => f.write_str("the controller decides"),
            Self::ControllerChose(why) => write!(f, "the controller chose so: {why}"),
            Self::Popularity(popularity, threshold) => f.write_str(&popularity.reason(*threshold)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn in_auto(current: Mode) -> Inputs {
        Inputs {
            protocol: Protocol::Odvr,
            is_gateway: false,
            desired: v1::Mode::Auto,
            set_locally: true,
            connected: false,
            verdict: None,
            current,
            popularity: None,
            threshold: PopularityThreshold { sources: 5, ..PopularityThreshold::default() },
        }
    }

    #[test]
    fn each_input_outranks_those_below_it() {
        let mut inputs = in_auto(Mode::OnDemand);
        let (popularity, threshold) = (Popularity::starting(Mode::Proactive), inputs.threshold);
        let chose = Reason::ControllerChose("it is busy".into());
        let mut after = |change: &dyn Fn(&mut Inputs)| {
            change(&mut inputs);
            let Decision { mode, reason } = decide(inputs.clone());
            (mode, reason)
        };
        assert_eq!(
            after(&|it| it.popularity = Some(popularity)),
            (Mode::Proactive, Reason::Popularity(popularity, threshold))
        );
        assert_eq!(after(&|it| it.connected = true), (Mode::OnDemand, Reason::AwaitingController));
        let verdict = Decision { mode: Mode::Proactive, reason: chose.clone() };
        assert_eq!(after(&|it| it.verdict = Some(verdict.clone())), (Mode::Proactive, chose));
        assert_eq!(
            after(&|it| it.desired = v1::Mode::OnDemand),
            (Mode::OnDemand, Reason::SetLocally)
        );
        assert_eq!(after(&|it| it.is_gateway = true), (Mode::Proactive, Reason::Gateway));
        assert_eq!(
            after(&|it| it.protocol = Protocol::Adara),
            (Mode::OnDemand, Reason::NoProactiveMode(Protocol::Adara))
        );
    }

    #[test]
    fn a_destination_that_comes_into_auto_keeps_its_mode_until_there_is_evidence() {
        for current in [Mode::OnDemand, Mode::Proactive] {
            for connected in [false, true] {
                assert_eq!(decide(Inputs { connected, ..in_auto(current) }).mode, current);
            }
        }
    }
}
