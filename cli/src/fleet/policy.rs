//! `odvr top` and `odvr decisions`.

use odvr_agent::cli::answer;
use odvr_common::print::print_line;
use odvr_proto::v1::{
    Decision, Destination, GetSpendingRequest, ListDecisionsRequest, ListDestinationsRequest, Mode,
    Spending, Usage, destination_service_client::DestinationServiceClient,
};

use super::{Recent, date, operations, span};

pub(super) async fn top(Recent { limit, listing }: Recent) -> anyhow::Result<()> {
    let mut client = operations(&listing.target).await?;
    let all =
        answer(client.list_destinations(ListDestinationsRequest { limit })).await?.destinations;
    let none =
        "No node has reported a destination in use yet. An idle node reports every three minutes.";
    let headings = [
        "DESTINATION",
        "NODE",
        "MODE",
        "FLOWS/MIN",
        "BYTES",
        "WAIT",
        "IN THE OTHER MODE",
        "ADVICE",
        "TROUBLE",
    ];
    listing.print(&all, none, &headings, |it| {
        let (usage, other) = (it.usage, it.other_mode);
        vec![
            if it.whole_node { "all".into() } else { it.destination.clone() },
            it.node.clone(),
            format!("{}{}", it.mode(), if it.automatic { " (auto)" } else { "" }),
            flows(usage),
            bytes(usage),
            wait(usage, ""),
            format!("{}, {}", bytes(other), wait(other, "~")),
            advice(it),
            usage.map(trouble).unwrap_or_default(),
        ]
    })?;
    // A controller of the first release has no such figures.
    let mut client = DestinationServiceClient::new(listing.target.connect().await?);
    match answer(client.get_spending(GetSpendingRequest {})).await.map(|it| it.spending) {
        Ok(Some(spending)) if !listing.json && !all.is_empty() => print_line(footer(spending)),
        _ => Ok(()),
    }
}

fn advice(it: &Destination) -> String {
    if it.advice == it.mode { "keep".into() } else { format!("make it {}", it.advice()) }
}

fn footer(it: Spending) -> String {
    let mut text = "\nBYTES is the whole mesh's signalling for it, and WAIT a first packet's. ~ marks an estimate, or a figure that some nodes have yet to report.".to_owned();
    if it.seconds > 0.0 {
        text += &format!(
            "\nIn the {} up to {}, the mesh sent {} B/s for destinations, {} B/s for repairs and switches, {} B/s as upkeep and {} B/s for anything else.",
            span(it.seconds as u64),
            date(it.time),
            it.destination_bytes_per_second,
            it.repair_bytes_per_second,
            it.upkeep_bytes_per_second,
            it.other_bytes_per_second,
        );
    }
    if it.nodes_not_charging > 0 {
        text += &format!(
            "\nNodes that do not say what they spend on each destination: {}.",
            it.nodes_not_charging
        );
    }
    text
}

pub(super) async fn decisions(args: Recent) -> anyhow::Result<()> {
    let mut client = operations(&args.listing.target).await?;
    let all =
        answer(client.list_decisions(ListDecisionsRequest { page: args.page() })).await?.decisions;
    if all.is_empty() || args.listing.json {
        return args.listing.print(&all, "No mode has been switched.", &[], |_| Vec::new());
    }
    print_line(all.iter().map(record).collect::<Vec<_>>().join("\n\n"))
}

/// One switch, in a few lines.
fn record(it: &Decision) -> String {
    let by = match it.by.as_str() {
        "" | "policy" => "the policy",
        "operator" | "local-operator" => "an operator",
        "node" => "its node",
        other => other,
    };
    let subject = [&it.destination, &it.node].map(String::as_str).join(" of ");
    let subject = subject.trim_start_matches(" of ");
    let old = if it.mode() == Mode::Proactive { Mode::OnDemand } else { Mode::Proactive };
    let side = |name, mode: Mode, usage: Option<Usage>| {
        let Some(it) = usage else { return format!("  {name:8}not measured") };
        let figures = [
            format!("{mode} for {}: {:.1} flows/min", span(it.seconds as u64), it.flows_per_minute),
            bytes(usage),
            format!("wait {}", wait(usage, "")),
        ];
        let trouble = Some(trouble(it)).filter(|it| !it.is_empty());
        format!(
            "  {name:8}{}{}",
            figures.join(", "),
            trouble.map(|it| format!("; besides, {it}")).unwrap_or_default()
        )
    };
    let so_far = if it.settled || it.verdict == "too-early" { "" } else { ", so far" };
    let lines = [
        format!("{}  {subject} was made {} by {by}", date(it.time), it.mode()),
        format!("  why     {}", it.reason),
        side("before", old, it.before),
        side("after", it.mode(), it.after),
        format!("  verdict {}", verdict(it, so_far)),
    ];
    lines.map(|line| odvr_proto::names::printable(&line)).join("\n")
}

fn verdict(it: &Decision, so_far: &str) -> String {
    match it.verdict.as_str() {
        "" => "this controller does not measure switches".into(),
        "too-early" | "unknown" => it.verdict_text.clone(),
        word => format!("{word}{so_far}: {}", it.verdict_text),
    }
}

const UNKNOWN: &str = "-";

/// Until every node has reported, no flows may only mean no news.
fn flows(usage: Option<Usage>) -> String {
    match usage {
        Some(it) if !it.estimated => format!("{:.1}", it.flows_per_minute),
        Some(it) if it.flows_per_minute > 0.0 => format!("~{:.1}", it.flows_per_minute),
        _ => UNKNOWN.into(),
    }
}

fn bytes(usage: Option<Usage>) -> String {
    let show =
        |it: Usage| format!("{}{} B/s", if it.estimated { "~" } else { "" }, it.bytes_per_second);
    usage.map_or(UNKNOWN.into(), show)
}

fn wait(usage: Option<Usage>, mark: &str) -> String {
    usage.and_then(|it| it.wait_milliseconds).map_or(UNKNOWN.into(), |it| format!("{mark}{it} ms"))
}

/// What is kept apart from demand. It is empty if there was none.
fn trouble(it: Usage) -> String {
    let parts = [
        (it.repair_bytes > 0).then(|| format!("{} B of repairs", it.repair_bytes)),
        (it.repair_wait_seconds > 0.0).then(|| format!("{} s held up", it.repair_wait_seconds)),
        (it.failed_searches > 0).then(|| format!("failed searches: {}", it.failed_searches)),
    ];
    parts.into_iter().flatten().collect::<Vec<_>>().join(", ")
}
