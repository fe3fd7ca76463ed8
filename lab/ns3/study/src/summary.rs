//! Means and spreads over the seeds.

use anyhow::{Result, ensure};
use serde::Serialize;
use serde_json::Value;

use crate::case::{Case, Group};

/// The mean, and the sample's standard deviation.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub(crate) struct Spread {
    pub(crate) mean: f64,
    pub(crate) deviation: f64,
}

impl Spread {
    /// A run that delivered nothing has no delay, and is left out of that figure.
    fn of(runs: &[(&Case, Value)], field: &str, unit: f64) -> Option<Self> {
        let values: Vec<_> =
            runs.iter().filter_map(|(_, run)| Some(run[field].as_f64()? / unit)).collect();
        let count = values.len() as f64;
        let mean = values.iter().sum::<f64>() / count;
        let squares: f64 = values.iter().map(|value| (value - mean).powi(2)).sum();
        (count > 0.0).then(|| Self { mean, deviation: (squares / (count - 1.0).max(1.0)).sqrt() })
    }
}

#[derive(Clone, Debug, Serialize)]
pub(crate) struct Row {
    #[serde(flatten)]
    pub(crate) group: Group,
    /// Ours need none.
    pub(crate) arp: Option<&'static str>,
    seeds: Vec<u32>,
    pub(crate) delivery: Option<Spread>,
    pub(crate) delay_median_ms: Option<Spread>,
    pub(crate) signal_kb: Option<Spread>,
    /// Over all seeds. Only our engines are watched for them.
    pub(crate) loops: Option<u64>,
}

impl Row {
    fn of(runs: &[(&Case, Value)]) -> Self {
        let case = runs[0].0;
        Self {
            group: case.group.clone(),
            arp: (!case.is_ours()).then_some(case.arp),
            seeds: runs.iter().map(|(case, _)| case.seed).collect(),
            delivery: Spread::of(runs, "delivery", 1.0),
            delay_median_ms: Spread::of(runs, "delay_median_ms", 1.0),
            signal_kb: Spread::of(runs, "signal_bytes_ip", 1000.0),
            loops: runs.iter().map(|(_, run)| run["loops"].as_u64()).sum(),
        }
    }
}

/// A row for each group, with the ARP under which it delivered more.
pub(crate) fn summarize(runs: &[(&Case, Value)]) -> Result<Vec<Row>> {
    let world = |case: &Case| (case.group.scenario.clone(), case.group.point, case.seed);
    for (case, run) in runs {
        let (first, expected) = runs.iter().find(|it| world(it.0) == world(case)).expect("itself");
        ensure!(
            run["world"] == expected["world"],
            "{} and {} met different worlds in {} with seed {}. Were the peers run on another \
             ns-3? Give --peers a new file",
            first.group.contender.name,
            case.group.contender.name,
            case.group.scenario,
            case.seed
        );
    }
    let delivery = |row: &Row| row.delivery.map_or(0.0, |it| it.mean);
    let better = |runs: &[(&Case, Value)]| {
        let rows = runs.chunk_by(|a, b| a.0.arp == b.0.arp).map(Row::of);
        rows.max_by(|a, b| delivery(a).total_cmp(&delivery(b)))
    };
    Ok(runs.chunk_by(|a, b| a.0.group == b.0.group).filter_map(better).collect())
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::case::cases;

    #[test]
    fn a_peer_gets_the_arp_with_the_better_mean_not_the_best_of_each_seed() {
        let cases = cases(&["aodv"], None, "1-2");
        let runs = [0.25, 0.75, 0.875, 0.0].map(|it| json!({"delivery": it, "world": 7}));
        let rows = summarize(&cases.iter().zip(runs).collect::<Vec<_>>()).unwrap();
        assert_eq!((rows.len(), rows[0].arp), (1, Some("stock")));
        assert_eq!(rows[0].delivery, Some(Spread { mean: 0.5, deviation: 0.125_f64.sqrt() }));
    }

    #[test]
    fn runs_in_different_worlds_are_not_compared() {
        let cases = cases(&["odvr", "oracle"], None, "1");
        let runs: Vec<_> = cases.iter().zip([json!({"world": 7}), json!({"world": 8})]).collect();
        let error = summarize(&runs).unwrap_err().to_string();
        assert!(error.starts_with("odvr and oracle met different worlds in prm"), "{error}");
    }
}
