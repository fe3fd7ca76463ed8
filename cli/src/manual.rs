//! `odvr completions` and `odvr man-pages`, both made from the options themselves.

use std::{fs, path::PathBuf};

use anyhow::Context;
use clap_complete::Shell;
use odvr_common::{cli, print::print_line};

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Print a script that completes odvr's commands in a shell
    Completions {
        /// Which shell
        #[arg(ignore_case = true)]
        shell: Shell,
    },
    /// Write a man page for each command
    ManPages {
        /// Where to, such as /usr/local/share/man/man1
        dir: PathBuf,
    },
}

pub(crate) fn run(command: Command) -> anyhow::Result<()> {
    let mut odvr = cli::command::<crate::Command>();
    match command {
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut odvr, "odvr", &mut script);
            print_line(String::from_utf8(script)?.trim_end())
        }
        Command::ManPages { dir } => fs::create_dir_all(&dir)
            .and_then(|()| clap_mangen::generate_to(odvr.disable_help_subcommand(true), &dir))
            .with_context(|| format!("cannot write in {dir:?}")),
    }
}
