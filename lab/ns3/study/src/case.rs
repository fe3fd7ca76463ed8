//! What to run.

use std::str::FromStr;

use anyhow::{Context, Error, Result, bail, ensure};
use odvr_routing::Protocol;
use serde::Serialize;
use serde_json::Value;

const MAX_SEEDS: u32 = 1000;
/// The `odvr` scenario's popular destinations are its first nodes.
const POPULAR: u32 = 6;

/// A protocol, and how it is set up.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(into = "String")]
pub(crate) struct Contender {
    pub(crate) name: String,
    protocol: String,
    arps: &'static [&'static str],
    /// For our engines alone: their feedback, and how many nodes are proactive.
    setup: Option<(Feedback, u32)>,
}

/// What the link layer tells an engine.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Feedback {
    Full,
    AsOnLinux,
    None,
}

impl From<Contender> for String {
    fn from(contender: Contender) -> Self {
        contender.name
    }
}

impl FromStr for Contender {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        let (protocol, variant) = name.split_once(':').unwrap_or((name, ""));
        let ours = Protocol::ALL.iter().any(|it| it.to_string() == protocol);
        let (arps, setup): (&[&str], _) = match (protocol, variant) {
            ("oracle", "") | ("aodv" | "olsr", "static") => (&["static"], None),
            ("aodv" | "olsr", "stock") => (&["stock"], None),
            ("aodv" | "olsr", "") => (&["stock", "static"], None),
            (_, "") if ours => (&["stock"], Some((Feedback::Full, 0))),
            (_, "no-feedback") if ours => (&["stock"], Some((Feedback::None, 0))),
            (_, "linux") if ours => (&["stock"], Some((Feedback::AsOnLinux, 0))),
            (_, "hybrid") if ours => (&["stock"], Some((Feedback::Full, POPULAR))),
            _ if ours || ["oracle", "aodv", "olsr"].contains(&protocol) => {
                bail!("{protocol} has no variant called `{variant}`")
            }
            _ => bail!(
                "the protocols are odvr, odvr-paper, adara, prm, ldr, pvr, aodv, olsr and oracle"
            ),
        };
        Ok(Self { name: name.into(), protocol: protocol.into(), arps, setup })
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Seeds(Vec<u32>);

impl FromStr for Seeds {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let number = |it: &str| it.trim().parse::<u32>().context("give seeds as in 4-8 or 1,3");
        let mut seeds = Vec::new();
        for part in text.split(',') {
            let (first, last) = part.split_once('-').unwrap_or((part, part));
            let (first, last) = (number(first)?, number(last)?);
            ensure!(first <= last, "{part} runs backwards");
            ensure!(last - first < MAX_SEEDS, "a range takes at most {MAX_SEEDS} seeds");
            seeds.extend(first..=last);
        }
        seeds.sort_unstable();
        seeds.dedup();
        Ok(Self(seeds))
    }
}

/// One setting of a scenario, changed.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub(crate) struct Point {
    pub(crate) axis: &'static str,
    pub(crate) value: u32,
}

#[derive(Clone, Debug)]
pub(crate) struct Sweep(Vec<Point>);

impl FromStr for Sweep {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let (axis, values) = text.split_once('=').context("give it as in speed=1,10,20")?;
        let axis = ["speed", "pause", "flows"].into_iter().find(|&it| it == axis);
        let axis = axis.context("the axes are speed, pause and flows")?;
        let point = |value: &str| {
            let value = value.trim().parse().context("the values are whole numbers")?;
            ensure!(value > 0 || axis == "pause", "{axis} starts at 1");
            Ok(Point { axis, value })
        };
        values.split(',').map(point).collect::<Result<_>>().map(Self)
    }
}

/// The cases of one row of the report.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub(crate) struct Group {
    pub(crate) scenario: String,
    pub(crate) point: Option<Point>,
    #[serde(rename = "protocol")]
    pub(crate) contender: Contender,
}

pub(crate) fn groups(
    scenarios: &[String],
    sweeps: &[Sweep],
    contenders: &[Contender],
) -> Vec<Group> {
    let mut points: Vec<_> = sweeps.iter().flat_map(|it| &it.0).copied().map(Some).collect();
    if points.is_empty() {
        points.push(None);
    }
    let mut groups = Vec::new();
    for scenario in scenarios {
        for (&point, contender) in
            points.iter().flat_map(|at| contenders.iter().map(move |it| (at, it)))
        {
            let group = Group { scenario: scenario.clone(), point, contender: contender.clone() };
            if !groups.contains(&group) {
                groups.push(group);
            }
        }
    }
    groups
}

impl Group {
    pub(crate) fn cases(&self, seeds: &Seeds, seconds: u32) -> Vec<Case> {
        let case = |arp, seed| Case { group: self.clone(), arp, seed, seconds };
        let with = |&arp| seeds.0.iter().map(move |&seed| case(arp, seed));
        self.contender.arps.iter().flat_map(with).collect()
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Case {
    pub(crate) group: Group,
    pub(crate) arp: &'static str,
    pub(crate) seed: u32,
    seconds: u32,
}

impl Case {
    pub(crate) fn is_ours(&self) -> bool {
        self.group.contender.setup.is_some()
    }

    /// Each setting, under the name that both its flag and its field in the result have.
    fn settings(&self) -> Vec<(&'static str, Value)> {
        let Group { scenario, point, contender } = &self.group;
        let mut settings = vec![
            ("scenario", scenario.as_str().into()),
            ("protocol", contender.protocol.as_str().into()),
            ("arp", self.arp.into()),
            ("seed", self.seed.into()),
        ];
        settings.extend(point.map(|it| (it.axis, it.value.into())));
        if let Some((feedback, proactive)) = contender.setup {
            let (is_full, is_linux) = (feedback == Feedback::Full, feedback == Feedback::AsOnLinux);
            settings.extend([("feedback", is_full.into()), ("proactive", proactive.into())]);
            settings.extend((!is_full).then(|| ("linux", is_linux.into())));
        }
        settings
    }

    pub(crate) fn flags(&self) -> Vec<String> {
        let flag =
            |(name, value): (_, Value)| format!("--{name}={}", value.to_string().trim_matches('"'));
        self.settings().into_iter().chain([("seconds", self.seconds.into())]).map(flag).collect()
    }

    /// Whether a run was of this case. A sweep's points may be the scenario as it stands.
    pub(crate) fn gave(&self, run: &Value) -> bool {
        self.settings().iter().all(|(name, value)| run[name] == *value)
            && run["sim_seconds"] == self.seconds
            && (run["varied"] == "" || self.group.point.is_some_and(|it| run["varied"] == it.axis))
    }
}

#[cfg(test)]
pub(crate) fn cases(protocols: &[&str], sweep: Option<&str>, seeds: &str) -> Vec<Case> {
    let contenders: Vec<_> = protocols.iter().map(|it| it.parse().unwrap()).collect();
    let sweep = sweep.map(|it| it.parse().unwrap());
    let groups = groups(&["prm".into()], sweep.as_slice(), &contenders);
    groups.iter().flat_map(|it| it.cases(&seeds.parse().unwrap(), 100)).collect()
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_run_stands_only_for_the_case_that_it_was() {
        let run = |varied, speed| {
            json!({"scenario": "prm", "protocol": "olsr", "arp": "static", "seed": 4,
            "sim_seconds": 100, "varied": varied, "speed": speed})
        };
        let gave = |sweep, run| cases(&["olsr:static"], sweep, "4")[0].gave(&run);
        assert!(gave(None, run("", 10)) && gave(Some("speed=10"), run("", 10)));
        assert!(gave(Some("speed=5"), run("speed", 5)));
        assert!(!gave(None, run("speed", 5)) && !gave(Some("speed=10"), run("pause", 10)));
    }

    #[test]
    fn bad_lists_are_refused_with_the_cause() {
        assert_eq!("5, 1-3,2".parse::<Seeds>().unwrap(), Seeds(vec![1, 2, 3, 5]));
        assert_eq!("8-4".parse::<Seeds>().unwrap_err().to_string(), "8-4 runs backwards");
        assert_eq!("flows=0".parse::<Sweep>().unwrap_err().to_string(), "flows starts at 1");
        let error = "aodv:hybrid".parse::<Contender>().unwrap_err();
        assert_eq!(error.to_string(), "aodv has no variant called `hybrid`");
    }
}
