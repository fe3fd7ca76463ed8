//! Results side by side, a column for each protocol and mode.

use std::collections::{BTreeMap, BTreeSet};

use odvr_common::print::{print_line, print_table};
use odvr_lab::sim::{Effort, Report, Summary};

use super::Args;

struct Table<'a, T> {
    columns: &'a [T],
    rows: Vec<Vec<String>>,
}

impl<T> Table<'_, T> {
    fn row<C: ToString>(&mut self, name: &str, cell: impl Fn(&T) -> C) -> &mut Self {
        let cells = self.columns.iter().map(|column| cell(column).to_string());
        self.rows.push([name.to_owned()].into_iter().chain(cells).collect());
        self
    }

    fn breakdown(&mut self, parts: impl Fn(&T) -> &BTreeMap<&'static str, u64>) -> &mut Self {
        let names: BTreeSet<_> =
            self.columns.iter().flat_map(|column| parts(column).keys().copied()).collect();
        for name in names {
            self.row(&format!("  {name}"), |column| parts(column).get(name).copied().unwrap_or(0));
        }
        self
    }

    fn engine(
        &mut self,
        of: impl Fn(&T) -> (&'static str, Option<&'static str>, &str),
    ) -> &mut Self {
        self.row("protocol", |it| of(it).0);
        if self.columns.iter().any(|it| of(it).1.is_some()) {
            self.row("  without", |it| of(it).1.unwrap_or("-"));
        }
        self.row("mode", |it| of(it).2.to_owned())
    }

    fn effort(&mut self, of: impl Fn(&T) -> Effort) -> &mut Self {
        self.row("discoveries", |it| of(it).discoveries)
            .row("repairs", |it| of(it).repairs)
            .row("floods", |it| of(it).floods)
            .row("request frames", |it| of(it).request_frames)
            .row("answers by destinations", |it| of(it).destination_answers)
            .row("  that no other could give", |it| of(it).resets)
    }

    fn print(&mut self) -> anyhow::Result<()> {
        print_table(&[], std::mem::take(&mut self.rows))
    }
}

fn decimal(value: Option<f64>, places: usize) -> String {
    value.map_or("-".into(), |value| format!("{value:.places$}"))
}

pub(super) fn print_reports(reports: &[Report]) -> anyhow::Result<()> {
    let Report { nodes, flows, seconds, seed, .. } = reports[0];
    print_line(format_args!("{nodes} nodes, {flows} flows, {seconds} s, seed {seed}\n"))?;
    Table { columns: reports, rows: Vec::new() }
        .engine(|it| (it.protocol, it.without, &it.mode))
        .row("packets sent", |it| it.sent)
        .row("delivery", |it| decimal(it.delivery, 3))
        .row("the oracle's delivery", |it| decimal(it.oracle_delivery, 3))
        .row("packets lost", |it| it.sent - it.delivered)
        .breakdown(|it| &it.lost)
        .row("median delay, ms", |it| decimal(it.delay_median_ms, 1))
        .row("99th percentile, ms", |it| decimal(it.delay_p99_ms, 1))
        .row("path stretch", |it| decimal(it.stretch, 2))
        .row("signalling frames", |it| it.signalling_frames)
        .row("signalling bytes", |it| it.signalling_bytes)
        .breakdown(|it| &it.signalling_bytes_by_kind)
        .effort(|it| it.effort)
        .row("loops", |it| it.loops)
        .row("liveness", |it| {
            if it.liveness.ok {
                format!("ok, {} pairs", it.liveness.pairs)
            } else {
                "FAILED".into()
            }
        })
        .print()?;
    for report in reports {
        if let Some(group) = &report.multicast {
            let [mean, worst] = [group.delivery, group.worst_delivery].map(|it| decimal(it, 3));
            print_line(format_args!(
                "\nmulticast to {} listeners: delivery {mean}, at worst {worst}, in {} frames a packet",
                group.listeners,
                decimal(group.frames_per_packet, 1)
            ))?;
        }
        if let Some(failure) = report.failure() {
            print_line(format_args!("\n{}, {}: {failure}", report.protocol, report.mode))?;
        }
    }
    Ok(())
}

pub(super) fn print_summaries(summaries: &[Summary], args: &Args) -> anyhow::Result<()> {
    let share = |part: u64, whole: u64| decimal((whole > 0).then(|| part as f64 / whole as f64), 3);
    Table { columns: summaries, rows: Vec::new() }
        .engine(|it| (it.protocol, it.without, &it.mode))
        .row("runs", |it| it.runs)
        .row("packets sent", |it| it.sent)
        .row("delivery", |it| share(it.delivered, it.sent))
        .row("the oracle's delivery", |it| share(it.oracle_delivered, it.sent))
        .row("signalling bytes a run", |it| it.signalling_bytes / it.runs.max(1))
        .effort(|it| it.effort)
        .row("runs with a loop", |it| it.runs_with_loops)
        .row("runs that did not recover", |it| it.runs_not_live)
        .print()?;
    for summary in summaries {
        for failure in &summary.failures {
            print_line(format_args!(
                "\n{}\n  {}",
                failure.what,
                args.replay(summary, failure.seed)
            ))?;
        }
    }
    Ok(())
}
