//! The summary as a Markdown table.

use crate::summary::{Row, Spread};

pub(crate) fn markdown(rows: &[Row]) -> String {
    let head = "| scenario | protocol | delivery | median delay, ms | signalling, kB | loops |\n\
                |---|---|--:|--:|--:|--:|\n";
    rows.iter().map(line).fold(head.into(), |table, line| table + &line)
}

fn line(row: &Row) -> String {
    let cell = |spread: Option<Spread>, digits: usize| {
        spread
            .map_or("–".into(), |it| format!("{:.digits$} ± {:.digits$}", it.mean, it.deviation))
    };
    let point = row.group.point.map_or(String::new(), |it| format!(", {} {}", it.axis, it.value));
    let name = &row.group.contender.name;
    let chosen = row.arp.filter(|_| name == "aodv" || name == "olsr");
    format!(
        "| {}{point} | {name}{} | {} | {} | {} | {} |\n",
        row.group.scenario,
        chosen.map_or(String::new(), |arp| format!(":{arp}")),
        cell(row.delivery, 3),
        cell(row.delay_median_ms, 1),
        cell(row.signal_kb, 0),
        row.loops.map_or("–".into(), |loops| loops.to_string()),
    )
}
