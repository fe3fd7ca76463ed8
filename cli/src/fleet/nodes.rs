//! `odvr nodes` and `odvr node`.

use std::collections::BTreeSet;

use odvr_agent::cli::{self, NodeSelection, Target, answer, explain};
use odvr_common::{
    cli::key_value,
    print::{print_line, print_table},
};
use odvr_proto::{
    names::printable,
    v1::{ChangeNodesRequest, ListNodesRequest, Node, RemoveNodeRequest, WatchFleetRequest},
};

use super::{Listing, admin, fleet, operations, span};

const HEADINGS: [&str; 6] = ["NAME", "ADDRESS", "STATE", "MODE", "DESIRED", "LABELS"];

#[derive(clap::Args)]
pub(crate) struct Filter {
    /// Only the nodes with this label. May repeat, and all must match
    #[arg(long, value_name = "KEY=VALUE", value_parser = key_value)]
    selector: Vec<(String, String)>,
    #[command(flatten)]
    listing: Listing,
}

#[derive(clap::Args)]
pub(crate) struct ListArgs {
    /// Keep running, and print each node again when it changes
    #[arg(long)]
    watch: bool,
    #[command(flatten)]
    filter: Filter,
}

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Give nodes labels, which outrank their own
    Label {
        /// Such as site=harbour
        #[arg(value_name = "KEY=VALUE", value_parser = key_value, required_unless_present = "remove")]
        labels: Vec<(String, String)>,
        /// Take a label away. May repeat
        #[arg(long, value_name = "KEY")]
        remove: Vec<String>,
        #[command(flatten)]
        chosen: NodeSelection,
    },
    /// Push settings. A node that loses its controller with them goes back in a minute
    Set {
        /// An option of `odvr agent`, such as popular-at=8. A list has commas between its items
        #[arg(value_name = "NAME=VALUE", value_parser = cli::pushed_setting, required_unless_present = "remove")]
        settings: Vec<(String, String)>,
        /// Go back to the node's own value. May repeat
        #[arg(long, value_name = "NAME", value_parser = cli::setting_name)]
        remove: Vec<String>,
        #[command(flatten)]
        chosen: NodeSelection,
    },
    /// List the pushed settings, as desired and as applied
    Settings(Filter),
    /// End a node's session, void its certificate and forget it
    Remove {
        /// The node's name
        #[arg(value_name = "NAME")]
        doomed: String,
        #[command(flatten)]
        target: Target,
    },
}

pub(super) async fn run(command: Command) -> anyhow::Result<()> {
    match command {
        Command::Label { labels, remove: remove_labels, chosen } => {
            let set_labels = labels.into_iter().collect();
            chosen
                .change(ChangeNodesRequest { set_labels, remove_labels, ..Default::default() })
                .await
        }
        Command::Set { settings, remove: remove_settings, chosen } => {
            let set_settings = settings.into_iter().collect();
            chosen
                .change(ChangeNodesRequest { set_settings, remove_settings, ..Default::default() })
                .await
        }
        Command::Settings(filter) => {
            let rows: Vec<_> = filter.nodes().await?.iter().flat_map(settings).collect();
            let (none, headings) = (
                "No setting has been pushed; `odvr node set` does that.",
                ["NODE", "SETTING", "DESIRED", "APPLIED", "STATE"],
            );
            filter.listing.print(&rows, none, &headings, |it| {
                let [desired, applied] =
                    [&it.desired, &it.applied].map(|it| it.clone().unwrap_or("(its own)".into()));
                vec![it.node.clone(), it.setting.clone(), desired, applied, it.state.clone()]
            })
        }
        Command::Remove { doomed, target } => {
            answer(admin(&target).await?.remove_node(RemoveNodeRequest { node: doomed.clone() }))
                .await?;
            print_line(format_args!("{} is removed", printable(&doomed)))?;
            eprintln!(
                "It still routes. If it is in the wrong hands, revoke its join token and run `odvr mesh-key rotate`."
            );
            Ok(())
        }
    }
}

impl Filter {
    async fn nodes(&self) -> anyhow::Result<Vec<Node>> {
        let mut nodes =
            answer(fleet(&self.listing.target).await?.list_nodes(ListNodesRequest {})).await?.nodes;
        nodes.retain(|node| {
            self.selector.iter().all(|(key, value)| node.labels.get(key) == Some(value))
        });
        Ok(nodes)
    }
}

pub(super) async fn list(ListArgs { watch, filter }: ListArgs) -> anyhow::Result<()> {
    if watch {
        return follow(filter).await;
    }
    let none = match filter.selector[..] {
        [] => "No node has joined yet; give an agent --join with a token from `odvr token create`.",
        _ => "No node has those labels.",
    };
    filter.listing.print(&filter.nodes().await?, none, &HEADINGS, row)
}

async fn follow(Filter { selector, listing }: Filter) -> anyhow::Result<()> {
    let request = WatchFleetRequest { selector: selector.into_iter().collect() };
    let mut client = operations(&listing.target).await?;
    let (mut stream, mut headings) = (answer(client.watch_fleet(request)).await?, &HEADINGS[..]);
    while let Some(news) = stream.message().await.map_err(explain)? {
        if listing.json {
            let removed = news
                .removed_nodes
                .iter()
                .map(|name| serde_json::json!({ "name": name, "removed": true }));
            news.nodes
                .iter()
                .map(|node| serde_json::json!(node))
                .chain(removed)
                .try_for_each(print_line)?;
        } else {
            let removed = news.removed_nodes.into_iter().map(|name| vec![name, "gone".into()]);
            print_table(
                std::mem::take(&mut headings),
                news.nodes.iter().map(row).chain(removed).collect(),
            )?;
        }
    }
    Ok(())
}

fn row(node: &Node) -> Vec<String> {
    let state = match node.last_seen_seconds {
        _ if node.online => "online".into(),
        Some(seconds) => format!("offline, heard {} ago", span(seconds)),
        None => "offline".into(),
    };
    let remark = |applies, text| if applies { text } else { "" };
    let others: Vec<_> = node.destinations.iter().filter(|it| it.mode != node.mode).collect();
    let others = match others[..] {
        [] => String::new(),
        [only] => format!(", {} {}", only.destination, only.mode()),
        [first, ..] => format!(", {} destinations {}", others.len(), first.mode()),
    };
    let is_overridden = node.overridden || node.destinations.iter().any(|it| it.overridden);
    let refused = remark(!node.settings_refusal.is_empty(), " (settings refused)");
    let labels: Vec<_> = node.labels.iter().map(|(key, value)| format!("{key}={value}")).collect();
    vec![
        node.name.clone(),
        node.address.clone(),
        state,
        format!("{}{others}{}", node.mode(), remark(is_overridden, " (override)")),
        format!("{}{}{refused}", node.desired_mode(), remark(node.pending, " (pending)")),
        labels.join(","),
    ]
}

#[derive(serde::Serialize)]
struct Setting {
    node: String,
    setting: String,
    desired: Option<String>,
    applied: Option<String>,
    state: String,
}

fn settings(node: &Node) -> Vec<Setting> {
    let names: BTreeSet<_> =
        node.desired_settings.keys().chain(node.applied_settings.keys()).collect();
    let setting = |name: &String| {
        let [desired, applied] =
            [&node.desired_settings, &node.applied_settings].map(|it| it.get(name).cloned());
        let state = match () {
            () if desired == applied && node.pending => "on trial".into(),
            () if desired == applied => "applied".into(),
            () if node.pending => "pending".into(),
            () if node.settings_refusal.is_empty() => "from an earlier controller".into(),
            () => format!("refused: {}", node.settings_refusal),
        };
        Setting { node: node.name.clone(), setting: name.clone(), desired, applied, state }
    };
    names.into_iter().map(setting).collect()
}
