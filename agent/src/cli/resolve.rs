//! `odvr resolve`.

use std::net::IpAddr;

use odvr_common::print::{print_json, print_line};
use odvr_proto::v1::{ResolveRequest, name_service_client::NameServiceClient};

use super::{Target, target::answer};

/// The options of `odvr resolve`.
#[derive(Debug, clap::Args)]
pub struct Args {
    /// A node's name, with or without .mesh.internal, or one of its addresses
    #[arg(value_name = "NAME")]
    sought: String,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    target: Target,
}

pub(super) async fn run(Args { sought, json, target }: Args) -> anyhow::Result<()> {
    let is_address = sought.trim().parse::<IpAddr>().is_ok();
    let mut client = NameServiceClient::new(target.connect_preferring(false).await?);
    let found = answer(client.resolve(ResolveRequest { name: sought })).await?;
    match (json, is_address) {
        (true, _) => print_json(&found),
        (_, true) => print_line(found.name),
        (_, false) => found.addresses.into_iter().try_for_each(print_line),
    }
}
