//! `odvr backup` and `odvr restore`.

use std::path::PathBuf;

use anyhow::ensure;
use odvr_agent::cli::{Target, answer, explain};
use odvr_common::{disk::save_private, print::print_line};
use odvr_proto::v1::BackupRequest;

use super::admin;

#[derive(clap::Args)]
pub(crate) struct BackupArgs {
    /// The file to write. It holds the CA's private key
    file: PathBuf,
    /// Replace the file if it is there
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    target: Target,
}

#[derive(clap::Args)]
pub(crate) struct RestoreArgs {
    /// A file from `odvr backup`
    file: PathBuf,
    /// The folder to fill
    #[arg(long, value_name = "DIR", default_value = crate::controller::STATE_DIR)]
    state_dir: PathBuf,
}

pub(super) async fn backup(BackupArgs { file, force, target }: BackupArgs) -> anyhow::Result<()> {
    ensure!(!file.exists() || file.is_file(), "{file:?} is not a plain file; name one");
    ensure!(
        force || !file.exists(),
        "{file:?} is there already; choose another name, or add --force"
    );
    let (mut client, mut bytes) = (admin(&target).await?, Vec::new());
    let mut parts = answer(client.backup(BackupRequest {})).await?;
    while let Some(part) = parts.message().await.map_err(explain)? {
        bytes.extend(part.data);
    }
    save_private(&file, &bytes)?;
    print_line(format_args!(
        "saved {} bytes in {file:?}; guard it as you would the controller",
        bytes.len()
    ))
}

pub(super) fn restore(RestoreArgs { file, state_dir }: RestoreArgs) -> anyhow::Result<()> {
    odvr_controller::restore(&file, &state_dir)?;
    print_line(format_args!(
        "restored into {state_dir:?}; start `odvr controller` at an address that the agents know"
    ))
}
