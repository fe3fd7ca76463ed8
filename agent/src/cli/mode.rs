//! `odvr mode`.

use odvr_common::print::{print_json, print_line};
use odvr_proto::{
    names::printable,
    v1::{
        ChangeNodesRequest, Mode, SetModeRequest, SetModesRequest,
        fleet_service_client::FleetServiceClient, node_service_client::NodeServiceClient,
    },
};

use super::{NodeSelection, target::answer};

/// The options of `odvr mode`.
#[derive(Debug, clap::Args)]
pub struct Args {
    /// proactive: every node keeps a route to it. on-demand: routes are found when needed. auto: left to odvr
    mode: Mode,
    #[command(flatten)]
    selection: NodeSelection,
}

pub(super) async fn run(Args { mode, selection }: Args) -> anyhow::Result<()> {
    if selection.dry_run {
        return selection
            .change(ChangeNodesRequest { mode: mode.into(), ..Default::default() })
            .await;
    }
    let NodeSelection { target, node, selector, all, json, .. } = selection;
    let outcomes: Vec<_> = if all || !selector.is_empty() {
        let request =
            SetModesRequest { mode: mode.into(), selector: selector.into_iter().collect(), all };
        let done =
            answer(FleetServiceClient::new(target.connect().await?).set_modes(request)).await?;
        let applied = done.applied.into_iter().map(|node| (node, true));
        applied.chain(done.queued.into_iter().map(|node| (node, false))).collect()
    } else {
        let channel = target.connect_preferring(node.is_some()).await?;
        let request = SetModeRequest { node: node.unwrap_or_default(), mode: mode.into() };
        let done = answer(NodeServiceClient::new(channel).set_mode(request)).await?;
        vec![(done.node, done.applied)]
    };
    if json {
        let outcome = |(node, applied)| serde_json::json!({ "node": node, "applied": applied });
        return print_json(&outcomes.into_iter().map(outcome).collect::<Vec<_>>());
    }
    outcomes.into_iter().try_for_each(|(node, applied)| match (printable(&node), applied) {
        (node, true) => print_line(format_args!("{node} is now {mode}")),
        (node, false) => {
            print_line(format_args!("{node} has not confirmed; {mode} is queued until it is back"))
        }
    })
}
