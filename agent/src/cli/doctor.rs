//! `odvr doctor`.

use std::path::PathBuf;

use anyhow::ensure;
use odvr_common::print::{print_json, print_table};

use super::check_settings_file;
use crate::doctor::{Finding, Options, Verdict, examine};

/// The options of `odvr doctor`.
#[derive(Debug, clap::Args)]
pub struct Args {
    /// The agent's settings file. It is checked, and gives the other options
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Check only that file, and print nothing unless the agent would refuse it
    #[arg(long, requires = "config")]
    only_settings: bool,
    #[command(flatten)]
    options: Options,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub(super) async fn run(args: Args) -> anyhow::Result<()> {
    let settings = args.config.as_deref().map(check_settings_file);
    if args.only_settings {
        return settings.unwrap_or(Ok(()));
    }
    let findings = examine(&args.options, settings).await?;
    let row = |Finding { check, verdict, text }: &Finding| {
        let verdict = match verdict {
            Verdict::Ok => "ok",
            Verdict::Warning => "warning",
            Verdict::Failure => "FAILURE",
        };
        vec![verdict.into(), check.name().into(), text.clone()]
    };
    match args.json {
        true => print_json(&findings)?,
        false => print_table(&[], findings.iter().map(row).collect())?,
    }
    let failed = findings.iter().filter(|it| it.verdict == Verdict::Failure);
    let mut failed: Vec<_> = failed.map(|it| it.check.name()).collect();
    failed.dedup();
    ensure!(failed.is_empty(), "these checks failed: {}", failed.join(", "));
    Ok(())
}
