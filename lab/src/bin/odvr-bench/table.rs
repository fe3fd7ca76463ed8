//! The results: a row for each figure, and a column for each contender.

use std::thread;

use odvr_common::print::print_line;

use crate::contender::Contender;

/// One contender's figures, by the names of their rows.
pub(crate) type Figures = Vec<(String, String)>;

pub(crate) fn figure(name: impl Into<String>, value: impl ToString) -> (String, String) {
    (name.into(), value.to_string())
}

pub(crate) fn median(values: impl IntoIterator<Item = f64>) -> f64 {
    let mut values: Vec<_> = values.into_iter().collect();
    values.sort_by(f64::total_cmp);
    values.get(values.len() / 2).copied().unwrap_or(f64::NAN)
}

/// Runs `work` on every item at once.
pub(crate) fn together<T: Send, R: Send>(
    items: impl IntoIterator<Item = T>,
    work: impl Fn(T) -> anyhow::Result<R> + Sync,
) -> anyhow::Result<Vec<R>> {
    thread::scope(|scope| {
        let threads: Vec<_> = items.into_iter().map(|item| scope.spawn(|| work(item))).collect();
        threads.into_iter().map(|thread| thread.join().expect("no measurement panics")).collect()
    })
}

pub(crate) struct Table {
    columns: Vec<Contender>,
    rows: Vec<(String, Vec<String>)>,
}

impl Table {
    pub(crate) fn new(columns: Vec<Contender>) -> Self {
        Self { columns, rows: Vec::new() }
    }

    /// The contenders that were asked for, and that suit a test.
    pub(crate) fn contenders(&self, suits: impl Fn(Contender) -> bool) -> Vec<Contender> {
        self.columns.iter().copied().filter(|&contender| suits(contender)).collect()
    }

    /// Measures the contenders at the same time, so that the machine treats them alike.
    pub(crate) fn measure(
        &mut self,
        suits: impl Fn(Contender) -> bool,
        test: impl Fn(Contender) -> anyhow::Result<Figures> + Sync,
    ) -> anyhow::Result<()> {
        let results = together(self.contenders(suits), |it| Ok((it, test(it)?)))?;
        results.into_iter().for_each(|(contender, figures)| self.add(contender, figures));
        Ok(())
    }

    pub(crate) fn add(&mut self, contender: Contender, figures: Figures) {
        let column = self.columns.iter().position(|&it| it == contender).expect("it was asked for");
        for (name, value) in figures {
            eprintln!("  {contender}: {name}: {value}");
            let row = self.rows.iter().position(|row| row.0 == name).unwrap_or_else(|| {
                self.rows.push((name, vec![String::new(); self.columns.len()]));
                self.rows.len() - 1
            });
            self.rows[row].1[column] = value;
        }
    }

    /// Prints the table as Markdown.
    pub(crate) fn print(&self) -> anyhow::Result<()> {
        let heads = (String::new(), self.columns.iter().map(ToString::to_string).collect());
        let rule = ("---".into(), vec!["--:".into(); self.columns.len()]);
        let width = self.rows.iter().map(|row| row.0.chars().count()).max().unwrap_or_default();
        [&heads, &rule].into_iter().chain(&self.rows).try_for_each(|(name, cells)| {
            let cells: String = cells.iter().map(|cell| format!(" {cell:>12} |")).collect();
            print_line(format_args!("| {name:width$} |{cells}"))
        })
    }
}
