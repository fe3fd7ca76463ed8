//! `odvr mesh-key`.

use std::{path::PathBuf, time::Duration};

use odvr_agent::cli::{Connection, answer, read_mesh_key};
use odvr_common::{
    cli::Usage,
    print::{print_json, print_line, print_table},
};
use odvr_proto::{
    names::printable,
    v1::{
        GetRotationRequest, GetRotationResponse, KeyStage, RotateMeshKeyRequest,
        admin_service_client::AdminServiceClient,
    },
};
use tokio::time::{Instant, sleep};

use super::{Listing, admin};

const ROTATE_WAIT: Duration = Duration::from_secs(20);
const POLL_INTERVAL: Duration = Duration::from_millis(250);

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Start a change of key. It goes on by itself
    Rotate {
        /// The new key, from `odvr keygen`. A controller that holds the mesh key needs none
        file: Option<PathBuf>,
        /// Cut off neighbours that have not joined the controller, and old agents that are offline, rather than wait
        #[arg(long)]
        force: bool,
        #[command(flatten)]
        listing: Listing,
    },
    /// Say what a change of key is waiting for
    Status(Listing),
}

pub(super) async fn run(command: Command) -> anyhow::Result<()> {
    match command {
        Command::Rotate { file, force, listing } => {
            let key = file.as_deref().map(read_mesh_key).transpose()?.map(|it| it.to_hex());
            let mut client = admin(&listing.target).await?;
            if key.is_none() && !answer(client.get_rotation(GetRotationRequest {})).await?.holds_key
            {
                Err(Usage(
                    "this controller holds no mesh key; name a file from `odvr keygen`".into(),
                ))?;
            }
            answer(
                client
                    .rotate_mesh_key(RotateMeshKeyRequest { key: key.unwrap_or_default(), force }),
            )
            .await?;
            print(&listing, &await_end(&mut client).await?, "the mesh has a new key")
        }
        Command::Status(listing) => {
            let progress =
                answer(admin(&listing.target).await?.get_rotation(GetRotationRequest {})).await?;
            print(&listing, &progress, "no change of key is under way")
        }
    }
}

/// Waits some seconds for a change of key to end, and returns how it stands then.
pub(super) async fn await_end(
    client: &mut AdminServiceClient<Connection>,
) -> anyhow::Result<GetRotationResponse> {
    let deadline = Instant::now() + ROTATE_WAIT;
    loop {
        let progress = answer(client.get_rotation(GetRotationRequest {})).await?;
        if progress.stage() == KeyStage::Unspecified || Instant::now() >= deadline {
            return Ok(progress);
        }
        sleep(POLL_INTERVAL).await;
    }
}

fn print(listing: &Listing, progress: &GetRotationResponse, at_rest: &str) -> anyhow::Result<()> {
    match progress.stage() {
        _ if listing.json => print_json(progress),
        KeyStage::Unspecified if progress.outdated.is_empty() => print_line(at_rest),
        KeyStage::Unspecified => print_line(format_args!("{at_rest}; {}", outdated(progress))),
        _ => print_progress(progress),
    }
}

pub(super) fn outdated(progress: &GetRotationResponse) -> String {
    let names = printable(&progress.outdated.join(", "));
    format!(
        "these may still have an older key: {names}. Each fetches the new one when it is back, unless its agent is of the first release"
    )
}

pub(super) fn print_progress(progress: &GetRotationResponse) -> anyhow::Result<()> {
    let rows = [
        ("stage", format!("{} (of accept, sign and retire)", progress.stage())),
        ("waiting for", progress.waiting_for.join(", ")),
        ("not joined", progress.strangers.join(", ")),
    ];
    let rows = rows.into_iter().filter(|(_, value)| !value.is_empty());
    print_table(&[], rows.map(|(name, value)| vec![name.into(), value]).collect())?;
    eprintln!(
        "It goes on by itself. Remove a node that is gone for good, or rotate with --force to go on without them, which cuts off those that cannot fetch the key."
    );
    Ok(())
}
