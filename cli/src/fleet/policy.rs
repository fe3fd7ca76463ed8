//! `odvr top` and `odvr decisions`.

use odvr_agent::cli::answer;
use odvr_proto::v1::{ListDecisionsRequest, ListDestinationsRequest};

use super::{Recent, date, operations, span};

pub(super) async fn top(Recent { limit, listing }: Recent) -> anyhow::Result<()> {
    let mut client = operations(&listing.target).await?;
    let all =
        answer(client.list_destinations(ListDestinationsRequest { limit })).await?.destinations;
    let none = "No destination is in use. Nodes report a discovery within 20 s.";
    let headings = [
        "NODE",
        "MODE",
        "SOURCES",
        "FLOWS/MIN",
        "DISCOVERIES/MIN",
        "WAIT",
        "ON DEMAND",
        "PROACTIVE",
        "ADVICE",
    ];
    listing.print(&all, none, &headings, |it| {
        let figures = it.figures.unwrap_or_default();
        vec![
            it.node.clone(),
            format!("{}{}", it.mode(), if it.automatic { " (auto)" } else { "" }),
            figures.sources.to_string(),
            format!("{:.1}", figures.flow_starts_per_minute),
            format!("{:.1}", figures.discoveries_per_minute),
            format!("{:.1} ms", figures.wait_milliseconds),
            format!("{:.0} B/s", figures.on_demand_cost),
            format!("{:.0} B/s", figures.proactive_cost),
            if it.advice == it.mode { "keep".into() } else { format!("make it {}", it.advice()) },
        ]
    })
}

pub(super) async fn decisions(args: Recent) -> anyhow::Result<()> {
    let mut client = operations(&args.listing.target).await?;
    let all =
        answer(client.list_decisions(ListDecisionsRequest { page: args.page() })).await?.decisions;
    let none = "The controller has switched no node. It does so only for those in auto.";
    args.listing.print(&all, none, &["TIME", "NODE", "MODE", "SAVED", "WHY"], |it| {
        let outcome = it.outcome.unwrap_or_default();
        let (kilobytes, wait) = (outcome.saved_bytes / 1e3, outcome.saved_wait_seconds);
        let saved =
            format!("{kilobytes:.1} kB and {wait:.2} s in {}", span(outcome.seconds as u64));
        vec![date(it.time), it.node.clone(), it.mode().to_string(), saved, it.reason.clone()]
    })
}
