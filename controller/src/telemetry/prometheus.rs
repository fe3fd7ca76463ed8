//! The metrics in Prometheus's text format.
//!
//! A large fleet's run to tens of megabytes. They are written a part at a time as they are sent,
//! so a scrape takes little memory, and never keeps a thread for long.

use std::{fmt::Write, sync::Arc};

use super::metrics::{Kind, Label, METRICS, Metric, Source};

const NODES_IN_A_PART: usize = 48;

/// The parts of the text, all from one moment.
pub(crate) fn scrape(source: &Source) -> impl Iterator<Item = String> + Send + use<> {
    let reading = Arc::new(source.read());
    METRICS.iter().flat_map(move |metric| {
        let (reading, name) = (reading.clone(), name(metric));
        let count = if metric.is_per_node() { reading.nodes.len() } else { 1 };
        // A metric with no series has no heading either.
        let mut heading = Some(heading(&name, metric));
        (0..count).step_by(NODES_IN_A_PART).map(move |first| {
            let nodes = &reading.nodes[first..reading.nodes.len().min(first + NODES_IN_A_PART)];
            let mut text = String::new();
            metric.each(&reading, nodes, |labels, value| {
                text.extend(heading.take());
                write_series(&mut text, &name, labels);
                let _ = match metric.kind {
                    Kind::Seconds => writeln!(text, " {}", value as f64 / 1e6),
                    Kind::Scaled(divisor) => writeln!(text, " {}", value as f64 / divisor),
                    Kind::Gauge | Kind::Counter => writeln!(text, " {value}"),
                };
            });
            text
        })
    })
}

fn name(metric: &Metric) -> String {
    metric.name.replace('.', "_") + if metric.is_gauge() { "" } else { "_total" }
}

fn heading(name: &str, metric: &Metric) -> String {
    let kind = if metric.is_gauge() { "gauge" } else { "counter" };
    format!("# HELP {name} {}\n# TYPE {name} {kind}\n", metric.help)
}

fn write_series(text: &mut String, name: &str, labels: &[Label<'_>]) {
    text.push_str(name);
    for (at, (label, value)) in labels.iter().enumerate() {
        text.extend([if at == 0 { "{" } else { "," }, label, "=\""]);
        // Most values need no escape, and copying them whole is several times faster.
        match value.bytes().any(|it| matches!(it, b'\\' | b'"' | b'\n')) {
            true => *text += &value.replace('\\', "\\\\").replace('"', "\\\"").replace('\n', "\\n"),
            false => *text += value,
        }
        text.push('"');
    }
    text.extend((!labels.is_empty()).then_some('}'));
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use tokio::sync::watch;

    use super::*;
    use crate::{
        accounts::Accounts, clock::Clock, journal::Journal, registry::Registry, store::Database,
    };

    fn text(names: impl IntoIterator<Item = String>) -> String {
        let folder = tempfile::tempdir().unwrap();
        let db = Database::open(folder.path()).unwrap();
        let journal = Arc::new(Journal::load(&db).unwrap());
        let registry = Arc::new(Registry::load(&db, Clock::start(), journal.clone()).unwrap());
        names.into_iter().for_each(|name| registry.admit(&name, Vec::new()));
        let accounts = Accounts::load(&db, registry.clone(), journal).unwrap().into();
        scrape(&Source {
            registry,
            accounts,
            alerts: watch::channel([].into()).1,
            webhooks: Default::default(),
        })
        .collect()
    }

    #[test]
    fn every_node_and_heading_comes_once_however_the_fleet_divides_into_parts() {
        for count in [0, 1, NODES_IN_A_PART, 2 * NODES_IN_A_PART + 1] {
            let text = text((0..count).map(|number| format!("n{number}")));
            assert!(text.contains(&format!("\nodvr_nodes_enrolled {count}\n")));
            assert_eq!(text.matches("\nodvr_node_online{").count(), count);
            assert_eq!(text.contains("# TYPE odvr_node_online gauge"), count > 0);
            assert_eq!(text.lines().collect::<HashSet<_>>().len(), text.lines().count());
        }
    }

    #[test]
    fn a_name_cannot_break_out_of_its_label() {
        let line = r#"odvr_node_mode{mode="on-demand",node="é\"} 1\n\\"} 1"#;
        assert!(text(["é\"} 1\n\\".into()]).lines().any(|it| it == line));
    }
}
