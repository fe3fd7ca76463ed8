//! What is past, in pages, newest first.

use axum::{Json, extract::State};
use odvr_proto::v1::{Decision, Event, LogFilter, Minute, Page};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::Reply;
use crate::{
    App,
    auth::{Admin, Viewer},
    problem::Asked,
};

#[derive(Default, Deserialize, IntoParams)]
#[serde(default)]
#[into_params(parameter_in = Query)]
pub(super) struct Paging {
    /// 0 means 500, and over 5,000 means 5,000.
    page_size: u32,
    /// The last answer's `next_page_token`, which is empty on the last page.
    page_token: String,
}

impl From<Paging> for Page {
    fn from(paging: Paging) -> Self {
        Self { size: paging.page_size, token: paging.page_token }
    }
}

#[derive(Default, Deserialize, IntoParams)]
#[serde(default)]
#[into_params(parameter_in = Query)]
pub(super) struct Search {
    /// Lines about this node, under this name or one that it had then.
    node: String,
    /// A kind, its first word such as `alert`, the kind of an alert, or the cause of an outage.
    kind: String,
    /// In seconds since 1970.
    since: u64,
    until: u64,
    /// Words that must all be in a line.
    text: String,
}

impl From<Search> for LogFilter {
    fn from(Search { node, kind, since, until, text }: Search) -> Self {
        Self { node, kind, since, until, text }
    }
}

#[derive(Serialize, ToSchema)]
pub(super) struct Decisions {
    decisions: Vec<Decision>,
    next_page_token: String,
}

#[derive(Serialize, ToSchema)]
pub(super) struct Minutes {
    minutes: Vec<Minute>,
    next_page_token: String,
}

#[derive(Serialize, ToSchema)]
pub(super) struct Events {
    events: Vec<Event>,
    next_page_token: String,
}

/// Every switch of a mode, and what it did.
#[utoipa::path(
    get, path = "/api/v1/decisions", tag = "viewer", params(Paging),
    responses((status = OK, body = Decisions))
)]
pub(super) async fn decisions(
    _: Viewer,
    State(app): State<App>,
    Asked(paging): Asked<Paging>,
) -> Reply<Decisions> {
    let (decisions, next_page_token) = app.controller.decisions(paging.into()).await?;
    Ok(Json(Decisions { decisions, next_page_token }))
}

/// The last week, minute by minute.
#[utoipa::path(
    get, path = "/api/v1/history", tag = "viewer", params(Paging),
    responses((status = OK, body = Minutes))
)]
pub(super) async fn history(
    _: Viewer,
    State(app): State<App>,
    Asked(paging): Asked<Paging>,
) -> Reply<Minutes> {
    let (minutes, next_page_token) = app.controller.history(paging.into()).await?;
    Ok(Json(Minutes { minutes, next_page_token }))
}

/// What befell the mesh.
#[utoipa::path(
    get, path = "/api/v1/log", tag = "viewer", params(Paging, Search),
    responses((status = OK, body = Events))
)]
pub(super) async fn log(
    _: Viewer,
    State(app): State<App>,
    Asked(paging): Asked<Paging>,
    Asked(search): Asked<Search>,
) -> Reply<Events> {
    let (events, next_page_token) = app.controller.events(paging.into(), search.into()).await?;
    Ok(Json(Events { events, next_page_token }))
}

/// Who changed what.
#[utoipa::path(
    get, path = "/api/v1/audit", tag = "admin", params(Paging, Search),
    responses((status = OK, body = Events))
)]
pub(super) async fn audit(
    Admin(admin): Admin,
    Asked(paging): Asked<Paging>,
    Asked(search): Asked<Search>,
) -> Reply<Events> {
    let (events, next_page_token) = admin.audit_log(paging.into(), search.into()).await?;
    Ok(Json(Events { events, next_page_token }))
}
