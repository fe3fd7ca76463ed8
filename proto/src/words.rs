//! How modes, roles and stages are spelled on the command line and in JSON.

use std::{fmt, str::FromStr};

use crate::v1::{KeyStage, Mode, Role};

impl fmt::Display for Mode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Mode::Unspecified => "unknown",
            Mode::OnDemand => "on-demand",
            Mode::Proactive => "proactive",
            Mode::Auto => "auto",
        })
    }
}

impl FromStr for Mode {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        [Mode::Proactive, Mode::OnDemand, Mode::Auto]
            .into_iter()
            .find(|mode| mode.to_string().eq_ignore_ascii_case(text.trim()))
            .ok_or_else(|| format!("{text:?} is not a mode; use proactive, on-demand or auto"))
    }
}

impl fmt::Display for Role {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Role::Unspecified => "none",
            Role::Viewer => "viewer",
            Role::Operator => "operator",
            Role::Admin => "admin",
        })
    }
}

impl fmt::Display for KeyStage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            KeyStage::Unspecified => "none",
            KeyStage::Accept => "accept",
            KeyStage::Sign => "sign",
            KeyStage::Retire => "retire",
        })
    }
}

pub(crate) fn serialize<E, S>(number: &i32, to: S) -> Result<S::Ok, S::Error>
where
    E: TryFrom<i32> + Default + fmt::Display,
    S: serde::Serializer,
{
    to.collect_str(&E::try_from(*number).unwrap_or_default())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::v1::Route;

    #[test]
    fn json_spells_modes_as_the_command_line_does() {
        let route = Route { mode: Mode::OnDemand.into(), ..Route::default() };
        assert_eq!(serde_json::to_value(route).unwrap()["mode"], "on-demand");
        assert_eq!(" On-Demand".parse(), Ok(Mode::OnDemand));
        assert!("unknown".parse::<Mode>().is_err());
    }
}
