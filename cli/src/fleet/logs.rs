//! `odvr alerts`, `odvr events` and `odvr audit`.

use odvr_agent::cli::answer;
use odvr_proto::v1::{ListAlertsRequest, ListAuditRequest, ListEventsRequest};

use super::{Listing, Recent, admin, date, operations};

pub(super) async fn alerts(listing: Listing) -> anyhow::Result<()> {
    let all =
        answer(operations(&listing.target).await?.list_alerts(ListAlertsRequest {})).await?.alerts;
    listing.print(&all, "No alert is open.", &["SINCE", "KIND", "WHAT"], |it| {
        vec![date(it.since), it.kind.clone(), it.text.clone()]
    })
}

pub(super) async fn events(args: Recent) -> anyhow::Result<()> {
    let request = ListEventsRequest { page: args.page() };
    let all = answer(operations(&args.listing.target).await?.list_events(request)).await?.events;
    args.listing.print(&all, "Nothing has happened yet.", &["TIME", "KIND", "WHAT"], |it| {
        vec![date(it.time), it.kind.clone(), it.text.clone()]
    })
}

pub(super) async fn audit(args: Recent) -> anyhow::Result<()> {
    let request = ListAuditRequest { page: args.page() };
    let all = answer(admin(&args.listing.target).await?.list_audit(request)).await?.events;
    args.listing.print(&all, "Nobody has changed anything yet.", &["TIME", "WHO", "WHAT"], |it| {
        vec![date(it.time), it.actor.clone(), it.text.clone()]
    })
}
