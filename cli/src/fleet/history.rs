//! `odvr links`, `odvr history` and `odvr weak-points`.

use odvr_agent::cli::{Connection, Target, answer};
use odvr_common::print::print_line;
use odvr_proto::{
    names::printable,
    v1::{
        GetLinkHistoryRequest, GetNodeHistoryRequest, LinkRecord, ListLinksRequest,
        ListWeakPointsRequest, NodeRecord, history_service_client::HistoryServiceClient,
    },
};

use super::{Listing, date, period::During, span};

const FIGURES: [&str; 7] = ["QUALITY", "WORST", "DOWN", "COST", "RATE", "ROUND TRIP", "TRAFFIC"];
const UNKNOWN: &str = "-";

#[derive(clap::Args)]
#[command(after_help = "Without --since, it covers an hour.")]
pub(crate) struct LinksArgs {
    /// Only the links of this node
    #[arg(long, value_name = "NAME")]
    node: Option<String>,
    #[command(flatten)]
    during: During,
    #[command(flatten)]
    listing: Listing,
}

#[derive(clap::Args)]
#[command(after_help = "Without --since, it covers an hour.")]
pub(crate) struct HistoryArgs {
    /// A node's name, or the two ends of a link
    #[arg(value_name = "NAME", num_args = 1..=2, required = true)]
    names: Vec<String>,
    #[command(flatten)]
    during: During,
    #[command(flatten)]
    listing: Listing,
}

#[derive(clap::Args)]
pub(crate) struct WeakPointsArgs {
    /// A node's name, or the two ends of a link: say who would be cut off by its loss
    #[arg(value_name = "NAME", num_args = 0..=2)]
    names: Vec<String>,
    #[command(flatten)]
    listing: Listing,
}

async fn client(target: &Target) -> anyhow::Result<HistoryServiceClient<Connection>> {
    Ok(HistoryServiceClient::new(target.connect().await?).max_decoding_message_size(usize::MAX))
}

pub(super) async fn links(LinksArgs { node, during, listing }: LinksArgs) -> anyhow::Result<()> {
    let request =
        ListLinksRequest { period: Some(during.period()), node: node.unwrap_or_default() };
    let all = answer(client(&listing.target).await?.list_links(request)).await?.links;
    let headings = [&["NODE", "NEIGHBOUR"], &FIGURES[..], &["WORST AT"]].concat();
    listing.print(&all, "No link is known in that time.", &headings, |it| {
        let worst_at = if it.worst_quality < 1.0 { date(it.worst_time) } else { UNKNOWN.into() };
        it.nodes.iter().cloned().chain(figures(it)).chain([worst_at]).collect()
    })
}

pub(super) async fn history(
    HistoryArgs { names, during, listing }: HistoryArgs,
) -> anyhow::Result<()> {
    const NOTHING: &str =
        "Nothing is known of it in that time. An idle node reports every three minutes.";
    let (mut client, period) = (client(&listing.target).await?, Some(during.period()));
    if let [node] = &names[..] {
        let all =
            answer(client.get_node_history(GetNodeHistoryRequest { node: node.clone(), period }))
                .await?
                .steps;
        let headings = ["FROM", "FOR", "STATE", "GATEWAY", "SIGNALLING", "DATA", "DROPPED"];
        return listing.print(&all, NOTHING, &headings, node_step);
    }
    let all = answer(client.get_link_history(GetLinkHistoryRequest { nodes: names, period }))
        .await?
        .steps;
    let nothing = "No link between them is known in that time; `odvr links` lists those that are.";
    listing.print(&all, nothing, &[&["FROM", "FOR"], &FIGURES[..]].concat(), |it| {
        let covered = match it.reported_seconds + 1 < it.seconds {
            true => format!("{} of {}", span(it.reported_seconds), span(it.seconds)),
            false => span(it.seconds),
        };
        [date(it.time), covered].into_iter().chain(figures(it)).collect()
    })
}

fn known<T>(figure: Option<T>, show: impl Fn(T) -> String) -> String {
    figure.map_or(UNKNOWN.into(), show)
}

fn figures(it: &LinkRecord) -> [String; 7] {
    let traffic = Some(it.data_bytes_per_second.iter().sum::<f64>()).filter(|it| *it > 0.0);
    // Until an end has reported some of the time, there is only a first estimate.
    let rough = if it.reported_seconds == 0 && it.quality > 0.0 { "~" } else { "" };
    [
        format!("{rough}{:.0}%", it.quality * 100.0),
        format!("{rough}{:.0}%", it.worst_quality * 100.0),
        known(Some(it.down_seconds).filter(|it| *it > 0), span),
        known(it.cost, |it| format!("{it:.1}")),
        known(it.rate_kilobits, |it| format!("{} Mbit/s", it / 1000.0)),
        known(it.round_trip_milliseconds, |it| format!("{it:.0} ms")),
        known(traffic, |it| format!("~{it} B/s")),
    ]
}

fn node_step(it: &NodeRecord) -> Vec<String> {
    let state = match (it.watched_seconds, it.offline_seconds) {
        (0, _) => "not known".into(),
        (_, 0) => "online".into(),
        // While it lasts, a node that is cut off cannot be told from one that is down.
        (_, seconds) if it.cause == "cut-off" => {
            format!("offline for {} (cut off, or down)", span(seconds))
        }
        (_, seconds) => format!("offline for {} ({})", span(seconds), it.cause),
    };
    let gateway = match (it.is_gateway, it.no_uplink_seconds) {
        (true, 0) => "itself".into(),
        (true, seconds) => format!("itself, with no uplink for {}", span(seconds)),
        (false, _) => known(Some(&it.gateway).filter(|it| !it.is_empty()), String::clone),
    };
    vec![
        date(it.time),
        span(it.seconds),
        state,
        gateway,
        known(it.signalling_bytes_per_second, |it| format!("{it:.0} B/s")),
        known(it.data_bytes_per_second, |it| format!("~{it:.0} B/s")),
        known(it.dropped_packets, |it| it.to_string()),
    ]
}

pub(super) async fn weak_points(
    WeakPointsArgs { names, listing }: WeakPointsArgs,
) -> anyhow::Result<()> {
    let none = match names.len() {
        0 => "No one node or link would cut another node off.",
        1 => "Its loss would cut no other node off.",
        _ => "No working link between them would cut a node off.",
    };
    let request = ListWeakPointsRequest { nodes: names };
    let all = answer(client(&listing.target).await?.list_weak_points(request)).await?.weak_points;
    listing.print(
        &all,
        none,
        &["LOSS OF", "CUTS FROM EVERY GATEWAY", "CUTS FROM THE CONTROLLER"],
        |it| {
            let what = if it.nodes.len() == 1 { "node" } else { "link" };
            vec![
                format!("{what} {}", it.nodes.join(" - ")),
                it.lose_gateway.to_string(),
                it.lose_controller.to_string(),
            ]
        },
    )?;
    for point in all.iter().filter(|_| !listing.json) {
        for (what, lost) in
            [("a gateway", &point.without_gateway), ("the controller", &point.without_controller)]
        {
            if !lost.is_empty() {
                print_line(format_args!("Without {what}: {}", printable(&lost.join(", "))))?;
            }
        }
    }
    Ok(())
}
