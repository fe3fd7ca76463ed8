//! Results on standard output.

use std::{
    fmt::Display,
    io::{ErrorKind, Write},
    time::Duration,
};

use odvr_proto::names::printable;
use unicode_width::UnicodeWidthStr;

/// The error for output whose reader has gone.
#[derive(Debug, thiserror::Error)]
#[error("standard output is closed")]
pub(crate) struct Closed;

/// Prints text that is ours, or already made printable.
pub fn print_line(text: impl Display) -> anyhow::Result<()> {
    match writeln!(std::io::stdout(), "{text}") {
        Err(error) if error.kind() == ErrorKind::BrokenPipe => Err(Closed.into()),
        written => Ok(written?),
    }
}

/// Prints a value as indented JSON.
pub fn print_json(value: &impl serde::Serialize) -> anyhow::Result<()> {
    print_line(serde_json::to_string_pretty(value)?)
}

/// Prints aligned columns, under headings if there are any. Cells may hold any text.
pub fn print_table(headings: &[&str], rows: Vec<Vec<String>>) -> anyhow::Result<()> {
    table(headings, rows).into_iter().try_for_each(print_line)
}

/// A time for people, such as `1h 5m`.
pub fn span(seconds: u64) -> String {
    humantime::format_duration(Duration::from_secs(seconds)).to_string()
}

fn table(headings: &[&str], rows: Vec<Vec<String>>) -> Vec<String> {
    let headings =
        (!headings.is_empty()).then(|| headings.iter().map(ToString::to_string).collect());
    let rows: Vec<Vec<_>> = headings
        .into_iter()
        .chain(rows)
        .map(|row| row.iter().map(|cell| printable(cell)).collect())
        .collect();
    let width = |column| {
        rows.iter().filter_map(|row| row.get(column)).map(|cell: &String| cell.width()).max()
    };
    let widths: Vec<_> = (0..).map_while(width).collect();
    let pad = |(cell, width): (&String, &usize)| {
        format!("{cell}{}", " ".repeat(width + 2 - cell.width()))
    };
    rows.iter()
        .map(|row| row.iter().zip(&widths).map(pad).collect::<String>().trim_end().into())
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn columns_line_up_in_any_script_and_escapes_stay_text() {
        let rows = [["屋根", "1"], ["\x1b[m", "2"]].map(|row| row.map(String::from).to_vec());
        assert_eq!(
            table(&["NAME", "N"], rows.into()),
            ["NAME      N", "屋根      1", "\\u{1b}[m  2"]
        );
    }
}
