//! `odvr mode`.

use odvr_common::{
    cli::Usage,
    print::{print_json, print_line},
};
use odvr_proto::{
    destination,
    names::printable,
    v1::{
        ChangeNodesRequest, DestinationMode, GetStatusRequest, Mode, SetDestinationModeRequest,
        SetModeRequest, SetModesRequest, destination_service_client::DestinationServiceClient,
        fleet_service_client::FleetServiceClient, node_service_client::NodeServiceClient,
    },
};
use tonic::Code;

use super::{NodeSelection, target::answer};

/// The options of `odvr mode`.
#[derive(Debug, clap::Args)]
pub struct Args {
    /// proactive: every node keeps a route to it. on-demand: routes are found when needed. auto: left
    /// to odvr. inherit: a --destination follows its node's mode again
    #[arg(value_parser = destination::parse_word)]
    mode: Mode,
    /// Change only this address or LAN, on its own node or on a controller
    #[arg(long, value_name = "PREFIX", conflicts_with_all = ["selector", "all"], value_parser = prefix)]
    destination: Option<String>,
    #[command(flatten)]
    selection: NodeSelection,
}

fn prefix(text: &str) -> Result<String, String> {
    destination::parse(text).map(|prefix| prefix.to_string())
}

pub(super) async fn run(Args { mode, destination, selection }: Args) -> anyhow::Result<()> {
    match destination {
        Some(destination) => set_destination(destination, mode, selection).await,
        None if mode == Mode::Unspecified => {
            Err(Usage("only a destination inherits a mode; add --destination PREFIX".into()))?
        }
        None if selection.dry_run => {
            selection.change(ChangeNodesRequest { mode: mode.into(), ..Default::default() }).await
        }
        None if selection.all || !selection.selector.is_empty() => set_many(mode, selection).await,
        None => set_one(mode, selection).await,
    }
}

async fn set_destination(prefix: String, mode: Mode, it: NodeSelection) -> anyhow::Result<()> {
    let request = SetDestinationModeRequest {
        destination: prefix,
        mode: mode.into(),
        inherit: mode == Mode::Unspecified,
        node: it.node.unwrap_or_default(),
        dry_run: it.dry_run,
    };
    let mut client = DestinationServiceClient::new(it.target.connect().await?);
    let call = async {
        client.set_destination_mode(request).await.map_err(|status| match status.code() {
            Code::Unimplemented if !it.dry_run => tonic::Status::failed_precondition(
                "the daemon that runs here is from before destinations had modes; upgrade it",
            ),
            _ => status,
        })
    };
    let done = answer(call).await?;
    if it.json {
        return print_json(&[done]);
    }
    let (subject, now) =
        (format!("{} of {}", done.destination, printable(&done.node)), done.mode());
    print_line(match mode {
        _ if it.dry_run && done.difference.is_empty() => format!("dry run: no change to {subject}"),
        _ if it.dry_run => format!("dry run: {}: {}", printable(&done.node), done.difference),
        _ if !done.applied => {
            queued(&done.node, &format!("{} for {}", destination::word(mode), done.destination))
        }
        Mode::Unspecified => format!("{subject} follows its node's mode, and is now {now}"),
        _ if mode == now => format!("{subject} is now {mode}"),
        _ => format!("{subject} is set to {mode}, and is now {now}"),
    })
}

async fn set_one(mode: Mode, it: NodeSelection) -> anyhow::Result<()> {
    let mut client = NodeServiceClient::new(it.target.connect_preferring(it.node.is_some()).await?);
    let request = SetModeRequest { node: it.node.unwrap_or_default(), mode: mode.into() };
    let done = answer(client.set_mode(request)).await?;
    print_outcomes(mode, it.json, vec![(done.node.clone(), done.applied, None)])?;
    if done.applied && !it.json {
        let status = answer(client.get_status(GetStatusRequest { node: done.node })).await?.status;
        let is_apart = |it: &&DestinationMode| !it.inherits && it.desired_mode() != mode;
        for it in status.unwrap_or_default().destinations.iter().filter(is_apart) {
            let (prefix, own) = (printable(&it.destination), it.desired_mode());
            print_line(format_args!("  except {prefix}, which keeps its own mode, {own}"))?;
        }
    }
    Ok(())
}

async fn set_many(mode: Mode, it: NodeSelection) -> anyhow::Result<()> {
    let (selector, all) = (it.selector.into_iter().collect(), it.all);
    let mut client = FleetServiceClient::new(it.target.connect().await?);
    let done =
        answer(client.set_modes(SetModesRequest { mode: mode.into(), selector, all })).await?;
    let outcomes = (done.applied.into_iter().map(|node| (node, true, None)))
        .chain(done.queued.into_iter().map(|node| (node, false, None)))
        .chain(done.refused.into_iter().map(|(node, why)| (node, false, Some(why))));
    print_outcomes(mode, it.json, outcomes.collect())
}

/// Each outcome is a node, whether it has applied the mode, and why it cannot.
fn print_outcomes(
    mode: Mode,
    json: bool,
    outcomes: Vec<(String, bool, Option<String>)>,
) -> anyhow::Result<()> {
    if json {
        let describe = |(node, applied, refusal)| match refusal {
            Some(why) => serde_json::json!({ "node": node, "applied": applied, "refusal": why }),
            None => serde_json::json!({ "node": node, "applied": applied }),
        };
        return print_json(&outcomes.into_iter().map(describe).collect::<Vec<_>>());
    }
    outcomes.into_iter().try_for_each(|(node, applied, refusal)| {
        print_line(match refusal {
            Some(why) => printable(&why),
            None if applied => format!("{} is now {mode}", printable(&node)),
            None => queued(&node, &mode.to_string()),
        })
    })
}

fn queued(node: &str, mode: &str) -> String {
    format!("{} has not confirmed; {mode} is queued until it is back", printable(node))
}
