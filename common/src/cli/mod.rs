//! The conventions of every odvr command.
//!
//! An option comes from a flag, an `ODVR_*` variable or a settings file. Results go to standard
//! output, and a failure is one line on standard error. Wrong usage exits with 2, and any other
//! failure with 1.

mod layers;
mod settings_file;

use std::process::ExitCode;

pub use layers::{command, parse as parse_from};
use odvr_proto::names::printable;

use crate::print::Closed;

/// An error that quotes a huge input is cut to this.
const MAX_ERROR_CHARS: usize = 2000;

/// An error in the command itself, rather than in what it met. The program exits with 2.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Usage(pub String);

/// Parses the options, runs the command, and reports a failure.
pub fn main<C: clap::Parser>(run: impl FnOnce(C) -> anyhow::Result<()>) -> ExitCode {
    finish(parse().and_then(run))
}

/// Parses this process's flags and variables, and the settings file as it is now.
pub fn parse<C: clap::Parser>() -> anyhow::Result<C> {
    parse_from(std::env::args_os().collect(), &|name| std::env::var(name).ok())
}

/// Prints a command's error, if it has one, and gives its exit code.
fn finish(outcome: anyhow::Result<()>) -> ExitCode {
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        // A reader such as `head` may stop early, which is no failure.
        Err(error) if error.is::<Closed>() => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {}", printable(&shorten(&format!("{error:#}"), MAX_ERROR_CHARS)));
            ExitCode::from(if error.is::<Usage>() { 2 } else { 1 })
        }
    }
}

/// Leaves out the middle of a text that is too long, since the cure comes at the end.
fn shorten(text: &str, most: usize) -> String {
    let ends = text.char_indices().nth(most / 2).zip(text.char_indices().nth_back(most / 2));
    match ends {
        Some(((head, _), (tail, _))) if head < tail => {
            format!("{}…{}", &text[..head], &text[tail..])
        }
        _ => text.into(),
    }
}

/// Reads a value that is true or false, in any of its usual spellings.
pub fn parse_bool(text: &str) -> Option<bool> {
    match text.trim().to_lowercase().as_str() {
        "true" | "yes" | "on" | "enabled" | "1" => Some(true),
        "false" | "no" | "off" | "disabled" | "0" => Some(false),
        _ => None,
    }
}

/// Reads `KEY=VALUE`.
pub fn key_value(text: &str) -> Result<(String, String), String> {
    let (key, value) = text.split_once('=').ok_or("write it as key=value")?;
    Ok((key.trim().into(), value.trim().into()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn wrong_usage_exits_with_2_a_failure_with_1_and_a_closed_pipe_with_0() {
        let errors = [Usage("wrong".into()).into(), anyhow::anyhow!("failed"), Closed.into()];
        assert_eq!(errors.map(|error| finish(Err(error))), [2, 1, 0].map(ExitCode::from));
    }
}
