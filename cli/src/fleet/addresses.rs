//! `odvr controller-address`.

use odvr_agent::cli::answer;
use odvr_proto::v1::{
    ChangeAddressesRequest, ListAddressesRequest,
    controller_service_client::ControllerServiceClient,
};

use super::Listing;

/// So many nodes are named in a row, and the rest are counted.
const NAMED: usize = 8;

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// List the addresses, and the nodes that do not know them yet
    List(Listing),
    /// Tell the nodes of a further address, such as the one that the controller is to move to
    Add(Change),
    /// Have the nodes forget a further address
    Remove(Change),
}

#[derive(clap::Args)]
pub(crate) struct Change {
    /// Such as 10.77.0.9:7700
    #[arg(value_name = "HOST:PORT")]
    dialled: String,
    #[command(flatten)]
    listing: Listing,
}

pub(super) async fn run(command: Command) -> anyhow::Result<()> {
    let (listing, change) = match command {
        Command::List(listing) => (listing, None),
        Command::Add(it) => {
            (it.listing, Some(ChangeAddressesRequest { add: vec![it.dialled], remove: Vec::new() }))
        }
        Command::Remove(it) => {
            (it.listing, Some(ChangeAddressesRequest { add: Vec::new(), remove: vec![it.dialled] }))
        }
    };
    let mut client = ControllerServiceClient::new(listing.target.connect().await?)
        .max_decoding_message_size(usize::MAX);
    let addresses = match change {
        Some(change) => answer(client.change_addresses(change)).await?.addresses,
        None => answer(client.list_addresses(ListAddressesRequest {})).await?.addresses,
    };
    listing.print(&addresses, "", &["ADDRESS", "KIND", "KNOWN TO"], |it| {
        let known = match it.unknown_to.split_at_checked(NAMED) {
            _ if it.unknown_to.is_empty() => "every node".into(),
            Some((named, rest @ [_, ..])) => {
                format!("all but {} and {} more", named.join(", "), rest.len())
            }
            _ => format!("all but {}", it.unknown_to.join(", ")),
        };
        vec![it.address.clone(), if it.advertised { "advertised" } else { "further" }.into(), known]
    })
}
