//! What is done about alerts: acknowledgements, silences and webhooks.

use axum::{
    Json,
    extract::{Path, State},
    http::StatusCode,
};
use odvr_controller::Refusal;
use odvr_proto::v1::{Alert, CreateSilenceRequest, Silence, TestWebhookResponse, Webhook};
use serde::Deserialize;
use utoipa::ToSchema;

use super::Reply;
use crate::{
    App,
    auth::{Operator, Viewer},
    problem::{Body, Problem},
};

fn number<T: std::str::FromStr>(text: &str) -> Result<T, Refusal> {
    text.parse().map_err(|_| Refusal::Invalid(format!("{text:?} is not a number")))
}

/// Notes that the caller has taken an open alert on.
#[utoipa::path(
    put, path = "/api/v1/alerts/{id}/acknowledgement", tag = "operator", responses((status = OK, body = Alert))
)]
pub(super) async fn acknowledge(
    Operator(operator): Operator,
    Path(id): Path<String>,
) -> Reply<Alert> {
    Ok(Json(operator.acknowledge_alert(number(&id)?, false).await?))
}

/// Takes an acknowledgement back.
#[utoipa::path(
    delete, path = "/api/v1/alerts/{id}/acknowledgement", tag = "operator", responses((status = OK, body = Alert))
)]
pub(super) async fn unacknowledge(
    Operator(operator): Operator,
    Path(id): Path<String>,
) -> Reply<Alert> {
    Ok(Json(operator.acknowledge_alert(number(&id)?, true).await?))
}

/// The silences that are in force.
#[utoipa::path(get, path = "/api/v1/silences", tag = "viewer", responses((status = OK, body = [Silence])))]
pub(super) async fn silences(_: Viewer, State(app): State<App>) -> Reply<Vec<Silence>> {
    Ok(Json(app.controller.silences().await?))
}

/// Give `alert`, or else `kinds` or `nodes`, or `all`.
#[derive(Default, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub(super) struct SilenceRequest {
    /// The id of an open alert.
    alert: u64,
    kinds: Vec<String>,
    nodes: Vec<String>,
    all: bool,
    /// How long it lasts: at most 30 days.
    seconds: u64,
    comment: String,
}

/// Has some alerts neither open nor worsen for a time.
#[utoipa::path(
    post, path = "/api/v1/silences", tag = "operator", request_body = SilenceRequest,
    responses((status = OK, body = Silence))
)]
pub(super) async fn create_silence(
    Operator(operator): Operator,
    Body(asked): Body<SilenceRequest>,
) -> Reply<Silence> {
    let SilenceRequest { alert, kinds, nodes, all, seconds, comment } = asked;
    Ok(Json(
        operator
            .create_silence(CreateSilenceRequest { alert, kinds, nodes, all, seconds, comment })
            .await?,
    ))
}

/// Ends a silence before its time.
#[utoipa::path(delete, path = "/api/v1/silences/{id}", tag = "operator", responses((status = NO_CONTENT)))]
pub(super) async fn end_silence(
    Operator(operator): Operator,
    Path(id): Path<String>,
) -> Result<StatusCode, Problem> {
    operator.end_silence(number(&id)?).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// The webhooks, and how they fare.
#[utoipa::path(get, path = "/api/v1/webhooks", tag = "viewer", responses((status = OK, body = [Webhook])))]
pub(super) async fn webhooks(_: Viewer, State(app): State<App>) -> Json<Vec<Webhook>> {
    Json(app.controller.webhooks())
}

/// Posts one message to the webhook with this number, and waits for its answer.
#[utoipa::path(
    post, path = "/api/v1/webhooks/{id}/test", tag = "operator", responses((status = OK, body = TestWebhookResponse))
)]
pub(super) async fn test_webhook(
    Operator(operator): Operator,
    Path(id): Path<String>,
) -> Reply<TestWebhookResponse> {
    Ok(Json(operator.test_webhook(number(&id)?).await?))
}
