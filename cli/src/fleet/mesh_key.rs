//! `odvr mesh-key`.

use std::{path::PathBuf, time::Duration};

use odvr_agent::cli::{answer, read_mesh_key};
use odvr_common::print::{print_json, print_line, print_table};
use odvr_proto::v1::{GetRotationRequest, GetRotationResponse, KeyStage, RotateMeshKeyRequest};
use tokio::time::{Instant, sleep};

use super::{Listing, admin};

const ROTATE_WAIT: Duration = Duration::from_secs(20);
const POLL_INTERVAL: Duration = Duration::from_millis(250);

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Start a change of key. It goes on by itself, and waits for every node at each stage
    Rotate {
        /// The new key, from `odvr keygen`. Keep it, for nodes that join later
        file: PathBuf,
        /// Cut off neighbours that have not joined the controller, rather than wait
        #[arg(long)]
        force: bool,
        #[command(flatten)]
        listing: Listing,
    },
    /// Say what a change of key is waiting for
    Status(Listing),
}

pub(super) async fn run(command: Command) -> anyhow::Result<()> {
    let (listing, request) = match command {
        Command::Rotate { file, force, listing } => {
            (listing, Some(RotateMeshKeyRequest { key: read_mesh_key(&file)?, force }))
        }
        Command::Status(listing) => (listing, None),
    };
    let (mut client, mut deadline, mut at_rest) =
        (admin(&listing.target).await?, Instant::now(), "no change of key is under way");
    if let Some(request) = request {
        answer(client.rotate_mesh_key(request)).await?;
        (deadline, at_rest) = (deadline + ROTATE_WAIT, "every node has the new key, and no other");
    }
    loop {
        let progress = answer(client.get_rotation(GetRotationRequest {})).await?;
        match progress.stage() == KeyStage::Unspecified {
            false if Instant::now() < deadline => sleep(POLL_INTERVAL).await,
            _ if listing.json => return print_json(&progress),
            true => return print_line(at_rest),
            false => return print_progress(&progress),
        }
    }
}

fn print_progress(progress: &GetRotationResponse) -> anyhow::Result<()> {
    let rows = [
        ("stage", format!("{} (of accept, sign and retire)", progress.stage())),
        ("waiting for", progress.waiting_for.join(", ")),
        ("not joined", progress.strangers.join(", ")),
    ];
    let rows = rows.into_iter().filter(|(_, value)| !value.is_empty());
    print_table(&[], rows.map(|(name, value)| vec![name.into(), value]).collect())?;
    eprintln!(
        "It goes on by itself. Remove a node that is gone for good; rotate with --force to cut off those that have not joined."
    );
    Ok(())
}
