//! Picks the nodes for a change, and prints how it went.

use anyhow::ensure;
use odvr_common::{
    cli::key_value,
    print::{print_json, print_table},
};
use odvr_proto::v1::{
    ChangeNodesRequest, NodeChange, operations_service_client::OperationsServiceClient,
};

use super::{Target, answer};

/// The options that pick the nodes to change.
#[derive(Debug, clap::Args)]
pub struct NodeSelection {
    /// On a controller: the node to change
    #[arg(long, value_name = "NAME", conflicts_with_all = ["selector", "all"])]
    pub(super) node: Option<String>,
    /// On a controller: change the nodes with this label. May repeat, and all must match
    #[arg(long, value_name = "KEY=VALUE", value_parser = key_value, conflicts_with = "all")]
    pub(super) selector: Vec<(String, String)>,
    /// On a controller: change every node
    #[arg(long)]
    pub(super) all: bool,
    /// On a controller: say what would change, and change nothing
    #[arg(long)]
    pub(super) dry_run: bool,
    /// Print JSON
    #[arg(long)]
    pub(super) json: bool,
    #[command(flatten)]
    pub(super) target: Target,
}

/// The options of a change to one node, which is named apart from them.
#[derive(Debug, clap::Args)]
pub struct ChangeOptions {
    /// Say what would change, and change nothing
    #[arg(long)]
    dry_run: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
    /// The controller.
    #[command(flatten)]
    pub target: Target,
}

impl ChangeOptions {
    /// Selects that node.
    pub fn for_node(self, node: String) -> NodeSelection {
        let Self { dry_run, json, target } = self;
        NodeSelection { node: Some(node), selector: Vec::new(), all: false, dry_run, json, target }
    }
}

impl NodeSelection {
    /// Makes the change, and prints a line for each node. Fails if any refused its settings.
    pub async fn change(self, change: ChangeNodesRequest) -> anyhow::Result<()> {
        let Self { node, selector, all, dry_run, json, target } = self;
        let (nodes, selector) = (node.into_iter().collect(), selector.into_iter().collect());
        let is_mode = change.mode != 0;
        let request = ChangeNodesRequest { nodes, selector, all, dry_run, ..change };
        let mut client = OperationsServiceClient::new(target.connect().await?)
            .max_decoding_message_size(usize::MAX);
        let changes = answer(client.change_nodes(request)).await?.changes;
        let refused = changes.iter().filter(|it| !it.refusal.is_empty()).count();
        let row = |NodeChange { node, differences, applied, refusal }| {
            let state = match () {
                () if !refusal.is_empty() => format!("refused: {refusal}"),
                () if dry_run => "dry run".into(),
                () if applied => "applied".into(),
                () => "queued".into(),
            };
            vec![
                node,
                if differences.is_empty() { "none".into() } else { differences.join("; ") },
                state,
            ]
        };
        match json {
            true => print_json(&changes)?,
            false => {
                print_table(&["NODE", "CHANGE", "STATE"], changes.into_iter().map(row).collect())?
            }
        }
        ensure!(refused == 0 || is_mode, "nodes that kept their old settings: {refused}");
        Ok(())
    }
}
