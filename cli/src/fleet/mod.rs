//! The commands that only a controller answers.

mod access;
mod addresses;
mod alerts;
mod backup;
mod history;
mod logs;
mod mesh_key;
mod nodes;
mod paths;
mod period;
mod policy;

use std::time::{Duration, SystemTime};

use odvr_agent::cli::{Connection, Target, answer};
use odvr_common::print::{print_json, print_table, span};
use odvr_proto::v1::{
    GetNetworkGraphRequest, Page, admin_service_client::AdminServiceClient,
    fleet_service_client::FleetServiceClient, operations_service_client::OperationsServiceClient,
};

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// List the nodes that have joined the controller
    Nodes(nodes::ListArgs),
    /// Label, set up, rename, renumber, drain or remove nodes
    #[command(subcommand)]
    Node(nodes::Command),
    /// List what each destination costs, and the mode that suits it
    #[command(visible_alias = "destinations")]
    Top(Recent),
    /// List every switch of a mode, who made it, and what it did
    Decisions(Recent),
    /// Show the paths from one node to another, from their routing tables
    Trace(paths::EndpointArgs),
    /// Have one node ping another
    Ping(paths::PingArgs),
    /// List how each link has been, the worst first
    Links(history::LinksArgs),
    /// Show how one node or one link has been, step by step
    History(history::HistoryArgs),
    /// List the nodes and links whose loss would cut others off
    WeakPoints(history::WeakPointsArgs),
    /// List the open alerts
    Alerts(Listing),
    /// Say that you have taken an alert on
    #[command(visible_alias = "ack")]
    Acknowledge(alerts::AcknowledgeArgs),
    /// Manage the times in which some alerts are held back
    #[command(subcommand)]
    Silence(alerts::SilenceCommand),
    /// List and test the receivers of alerts
    #[command(subcommand)]
    Webhook(alerts::WebhookCommand),
    /// List, search or export what has befallen the mesh
    Events(logs::Search),
    /// List, search or export who changed what
    Audit(logs::Search),
    /// Print the topology as a NetJSON NetworkGraph
    Netjson(Target),
    /// Print a link that signs one browser in to the dashboard
    Login(access::LoginArgs),
    /// Manage the tokens with which agents join
    #[command(subcommand)]
    Token(access::TokenCommand),
    /// Manage the keys for the HTTP API, /metrics and remote gRPC
    #[command(subcommand)]
    ApiKey(access::KeyCommand),
    /// Move every node to a new mesh key
    #[command(subcommand)]
    MeshKey(mesh_key::Command),
    /// Manage the addresses at which agents dial the controller, so that it can move
    #[command(subcommand)]
    ControllerAddress(addresses::Command),
    /// Save a running controller's whole state in one file
    Backup(backup::BackupArgs),
    /// Fill an empty state folder from a backup
    Restore(backup::RestoreArgs),
}

#[derive(clap::Args)]
pub(crate) struct Listing {
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    target: Target,
}

#[derive(clap::Args)]
pub(crate) struct Recent {
    /// How many to list
    #[arg(long, value_name = "N", default_value_t = 20, value_parser = clap::value_parser!(u32).range(1..=5000))]
    limit: u32,
    #[command(flatten)]
    listing: Listing,
}

pub(crate) async fn run(command: Command) -> anyhow::Result<()> {
    match command {
        Command::Nodes(args) => nodes::list(args).await,
        Command::Node(command) => nodes::run(command).await,
        Command::Top(args) => policy::top(args).await,
        Command::Decisions(args) => policy::decisions(args).await,
        Command::Trace(ends) => paths::trace(ends).await,
        Command::Ping(args) => paths::ping(args).await,
        Command::Links(args) => history::links(args).await,
        Command::History(args) => history::history(args).await,
        Command::WeakPoints(args) => history::weak_points(args).await,
        Command::Alerts(args) => alerts::list(args).await,
        Command::Acknowledge(args) => alerts::acknowledge(args).await,
        Command::Silence(command) => alerts::silence(command).await,
        Command::Webhook(command) => alerts::webhook(command).await,
        Command::Events(args) => logs::events(args).await,
        Command::Audit(args) => logs::audit(args).await,
        Command::Netjson(target) => {
            let graph =
                answer(operations(&target).await?.get_network_graph(GetNetworkGraphRequest {}))
                    .await?;
            print_json(&graph.netjson.parse::<serde_json::Value>()?)
        }
        Command::Login(args) => access::login(args).await,
        Command::Token(command) => access::token(command).await,
        Command::ApiKey(command) => access::key(command).await,
        Command::MeshKey(command) => mesh_key::run(command).await,
        Command::ControllerAddress(command) => addresses::run(command).await,
        Command::Backup(args) => backup::backup(args).await,
        Command::Restore(args) => backup::restore(args),
    }
}

// The lists of a large fleet pass tonic's default limit.
async fn fleet(target: &Target) -> anyhow::Result<FleetServiceClient<Connection>> {
    Ok(FleetServiceClient::new(target.connect().await?).max_decoding_message_size(usize::MAX))
}

async fn operations(target: &Target) -> anyhow::Result<OperationsServiceClient<Connection>> {
    Ok(OperationsServiceClient::new(target.connect().await?).max_decoding_message_size(usize::MAX))
}

async fn admin(target: &Target) -> anyhow::Result<AdminServiceClient<Connection>> {
    Ok(AdminServiceClient::new(target.connect().await?).max_decoding_message_size(usize::MAX))
}

impl Listing {
    /// Prints a list as a table or as JSON. `if_empty` goes to standard error in place of no rows.
    fn print<T: serde::Serialize>(
        &self,
        items: &[T],
        if_empty: &str,
        headings: &[&str],
        row: impl Fn(&T) -> Vec<String>,
    ) -> anyhow::Result<()> {
        match items {
            _ if self.json => print_json(&items),
            [] => {
                eprintln!("{if_empty}");
                Ok(())
            }
            _ => print_table(headings, items.iter().map(row).collect()),
        }
    }
}

impl Recent {
    fn page(&self) -> Option<Page> {
        Some(Page { size: self.limit, ..Page::default() })
    }
}

/// Formats a time that is given in seconds since 1970.
fn date(seconds: u64) -> String {
    const END_OF_9999: u64 = 253_402_300_799;
    let time = SystemTime::UNIX_EPOCH + Duration::from_secs(seconds.min(END_OF_9999));
    humantime::format_rfc3339_seconds(time).to_string()
}
