//! `odvr nodes` and `odvr node`.

use std::{collections::BTreeSet, net::IpAddr};

use ipnet::IpNet;
use odvr_agent::cli::{self, ChangeOptions, NodeSelection, Target, answer, explain};
use odvr_common::{
    cli::{Usage, key_value},
    print::{print_line, print_table},
};
use odvr_proto::{
    names::printable,
    v1::{
        ChangeNodesRequest, GetStatusRequest, KeyStage, ListNodesRequest, Node, RemoveNodeRequest,
        WatchFleetRequest, node_service_client::NodeServiceClient,
    },
};

use super::{Listing, admin, fleet, mesh_key, operations, span};

const HEADINGS: [&str; 7] = ["NAME", "ADDRESS", "STATE", "MODE", "DESIRED", "VERSION", "LABELS"];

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
    /// Give a node another name. It keeps its identity, labels and history
    Rename {
        /// Its name now
        #[arg(value_name = "NAME")]
        old: String,
        /// Its new name
        #[arg(value_name = "NEW")]
        new: String,
        #[command(flatten)]
        options: ChangeOptions,
    },
    /// Give a node other addresses. It goes back in a minute if it loses its controller with them
    Renumber {
        /// The node's name
        #[arg(value_name = "NAME")]
        subject: String,
        /// Such as 10.77.0.40. It keeps its addresses in an IP version that none of these has
        #[arg(value_name = "ADDRESS", required = true)]
        addresses: Vec<String>,
        #[command(flatten)]
        options: ChangeOptions,
    },
    /// Have a node relay only where there is no other way, and silence its alerts
    Drain {
        /// The node's name
        #[arg(value_name = "NAME")]
        subject: String,
        #[command(flatten)]
        options: ChangeOptions,
    },
    /// End a node's drain
    Resume {
        /// The node's name
        #[arg(value_name = "NAME")]
        subject: String,
        #[command(flatten)]
        options: ChangeOptions,
    },
    /// Forget a node. A controller that holds the mesh key also shuts it out of the mesh
    Remove {
        /// The node's name
        #[arg(value_name = "NAME")]
        doomed: String,
        /// Change the mesh key even if that cuts off other nodes, as in `odvr mesh-key rotate`
        #[arg(long)]
        force: bool,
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
        Command::Rename { old, new, options } => set(old, "name", &new, options).await,
        Command::Renumber { subject, addresses, options } => {
            let mut client = NodeServiceClient::new(options.target.connect().await?);
            let status =
                answer(client.get_status(GetStatusRequest { node: subject.clone() })).await?;
            let all = renumbered(&status.status.unwrap_or_default().addresses, &addresses)
                .map_err(Usage)?;
            set(subject, "address", &all, options).await
        }
        Command::Drain { subject, options } => set(subject, "drain", "true", options).await,
        Command::Resume { subject, options } => {
            let remove_settings = vec!["drain".into()];
            options
                .for_node(subject)
                .change(ChangeNodesRequest { remove_settings, ..Default::default() })
                .await
        }
        Command::Remove { doomed, force, target } => remove(doomed, force, &target).await,
    }
}

async fn set(node: String, name: &str, value: &str, options: ChangeOptions) -> anyhow::Result<()> {
    let set_settings = [cli::pushed_setting(&format!("{name}={value}")).map_err(Usage)?].into();
    options.for_node(node).change(ChangeNodesRequest { set_settings, ..Default::default() }).await
}

/// The value of the setting `address`. A new address with no length has that of its old range.
fn renumbered(old: &[String], new: &[String]) -> Result<String, String> {
    let old = Vec::from_iter(old.iter().filter_map(|it| it.parse::<IpNet>().ok()));
    let read = |text: &String| match text.trim().parse::<IpAddr>() {
        Ok(address) => (old.iter().find(|it| it.contains(&address)))
            .map(|range| IpNet::new_assert(address, range.prefix_len()))
            .ok_or(format!(
                "{address} is in none of the node's ranges; write it with its range's length"
            )),
        Err(_) => text.trim().parse().map_err(|_| format!("{text:.64?} is not an IP address")),
    };
    let mut all: Vec<IpNet> = new.iter().map(read).collect::<Result<_, _>>()?;
    let is_v4 = |it: &IpNet| it.addr().is_ipv4();
    let kept =
        Vec::from_iter(old.iter().filter(|old| all.iter().all(|it| is_v4(it) != is_v4(old))));
    all.extend(kept);
    // Neighbours know the node by its first address.
    all.sort_by_key(|it| old.first().is_some_and(|first| is_v4(first) != is_v4(it)));
    Ok(Vec::from_iter(all.iter().map(IpNet::to_string)).join(","))
}

async fn remove(node: String, force: bool, target: &Target) -> anyhow::Result<()> {
    let (name, mut client) = (printable(&node), admin(target).await?);
    let removal = answer(client.remove_node(RemoveNodeRequest { node, force })).await?;
    print_line(format_args!("{name} is removed"))?;
    if !removal.voided_tokens.is_empty() {
        let ids = removal.voided_tokens.join(", ");
        eprintln!(
            "It may have the join token {ids}, which is now void. Make another for new nodes."
        );
    }
    if !removal.still_enrolled_as.is_empty() {
        eprintln!(
            "The same machine is still enrolled as {}.",
            printable(&removal.still_enrolled_as)
        );
    } else if !removal.evicting {
        eprintln!(
            "It still routes. If it is in the wrong hands, revoke its join token and run `odvr mesh-key rotate`."
        );
    } else {
        let progress = mesh_key::await_end(&mut client).await?;
        if progress.stage() != KeyStage::Unspecified {
            eprintln!("It still routes, until the change of the mesh key is over:");
            return mesh_key::print_progress(&progress);
        }
        eprintln!("The mesh has a new key, which shuts it out.");
        if !progress.outdated.is_empty() {
            eprintln!("But {}.", mesh_key::outdated(&progress));
        }
    }
    Ok(())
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
    let known = node.outage.as_ref().filter(|it| it.cause != "unknown");
    let state = known.map_or(state.clone(), |it| format!("{state} ({})", it.cause));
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
        format!("{state}{}", remark(node.drained, " (drained)")),
        format!("{}{others}{}", node.mode(), remark(is_overridden, " (override)")),
        format!("{}{}{refused}", node.desired_mode(), remark(node.pending, " (pending)")),
        node.version.clone(),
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_new_address_keeps_its_range_its_place_and_the_other_ip_version() {
        let old = ["10.77.0.4/16".into(), "fd77::4/64".into()];
        let with = |new: &str| renumbered(&old, &[new.into()]);
        assert_eq!(with("10.77.0.40").unwrap(), "10.77.0.40/16,fd77::4/64");
        assert_eq!(with("fd77::40").unwrap(), "10.77.0.4/16,fd77::40/64");
        assert!(with("10.99.0.1").unwrap_err().contains("none of the node's ranges"));
        assert!(with("school").unwrap_err().contains("not an IP address"));
    }
}
