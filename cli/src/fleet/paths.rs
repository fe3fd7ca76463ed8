//! `odvr trace` and `odvr ping`.

use anyhow::{bail, ensure};
use odvr_agent::cli::answer;
use odvr_common::print::{print_json, print_line, print_table};
use odvr_proto::{
    MAX_ECHOES,
    names::printable,
    v1::{Hop, PingRequest, TraceRequest},
};

use super::{Listing, operations, span};

#[derive(clap::Args)]
pub(crate) struct EndpointArgs {
    /// A node's name
    from: String,
    /// A node's name, or an address in the mesh
    to: String,
    #[command(flatten)]
    listing: Listing,
}

#[derive(clap::Args)]
pub(crate) struct PingArgs {
    /// How many echoes to send
    #[arg(long, value_name = "N", default_value_t = 3, value_parser = clap::value_parser!(u32).range(1..=i64::from(MAX_ECHOES)))]
    count: u32,
    #[command(flatten)]
    ends: EndpointArgs,
}

pub(super) async fn trace(EndpointArgs { from, to, listing }: EndpointArgs) -> anyhow::Result<()> {
    let request = TraceRequest { source: from.clone(), target: to.clone() };
    let trace = answer(operations(&listing.target).await?.trace(request)).await?;
    if listing.json {
        print_json(&trace)?;
    } else {
        print_table(
            &["HOP", "NODE", "NEXT", "DISTANCE", "NOTE"],
            trace.hops.iter().map(row).collect(),
        )?;
    }
    match trace.hops[..] {
        _ if trace.reached => Ok(()),
        [_] => bail!(
            "{from} has no route to {to}; if {to} is online and on demand, `odvr ping` finds one"
        ),
        _ => bail!("no path from {from} is known to reach {to}"),
    }
}

fn row(hop: &Hop) -> Vec<String> {
    let ends = hop.next_hops.is_empty();
    let what = if ends && hop.problem.is_empty() { "arrived" } else { &hop.problem };
    let age = (hop.age_seconds > 0).then(|| format!("as of {} ago", span(hop.age_seconds)));
    let notes: Vec<_> =
        age.iter().map(String::as_str).chain([what]).filter(|it| !it.is_empty()).collect();
    let distance = if ends { String::new() } else { format!("{:.2}", hop.distance) };
    vec![
        hop.depth.to_string(),
        hop.node.clone(),
        hop.next_hops.join(", "),
        distance,
        notes.join(": "),
    ]
}

pub(super) async fn ping(
    PingArgs { count, ends: EndpointArgs { from, to, listing } }: PingArgs,
) -> anyhow::Result<()> {
    let request = PingRequest { source: from.clone(), target: to.clone(), count };
    let result = answer(operations(&listing.target).await?.ping(request)).await?;
    let times: Vec<_> =
        result.round_trip_milliseconds.iter().map(|time| format!("{time:.1}")).collect();
    if listing.json {
        print_json(&result)?;
    } else if !times.is_empty() {
        let (answered, sent, times) = (times.len(), result.sent, times.join(", "));
        print_line(printable(&format!(
            "{to} answered {answered} of {sent} echoes from {from}, in {times} ms"
        )))?;
    }
    let why = if result.error.is_empty() {
        "`odvr trace` shows how far routes lead"
    } else {
        &result.error
    };
    ensure!(!times.is_empty(), "{to} did not answer {from}: {why}");
    Ok(())
}
