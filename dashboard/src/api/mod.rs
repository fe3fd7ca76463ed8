//! The JSON API. Its routes and its OpenAPI description come from the same list.

mod access;
mod alerts;
mod changes;
mod destinations;
mod fleet;
mod history;
mod logs;
mod mesh;
mod session;

use axum::{Json, Router, routing::get};
use utoipa::{
    OpenApi,
    openapi::{
        self, Content, Ref, ResponseBuilder,
        security::{Http, HttpAuthScheme, SecurityScheme},
    },
};
use utoipa_axum::{router::OpenApiRouter, routes};

use crate::{
    App,
    auth::Viewer,
    live,
    problem::{Problem, Refused},
};

type Reply<T> = Result<Json<T>, Problem>;

#[derive(OpenApi)]
#[openapi(
    info(
        title = "odvr controller",
        version = "1",
        description = "Each operation's tag is the least role that may call it."
    ),
    security(("key" = [])),
    components(schemas(Refused))
)]
struct Description;

pub(crate) fn router() -> Router<App> {
    let (router, mut description) = OpenApiRouter::with_openapi(Description::openapi())
        .routes(routes!(session::check, session::sign_in, session::sign_out))
        .routes(routes!(mesh::metrics))
        .routes(routes!(mesh::summary))
        .routes(routes!(mesh::nodes, changes::remove_node))
        .routes(routes!(mesh::node))
        .routes(routes!(mesh::links))
        .routes(routes!(mesh::overhead))
        .routes(routes!(mesh::netjson))
        .routes(routes!(mesh::alerts))
        .routes(routes!(alerts::acknowledge, alerts::unacknowledge))
        .routes(routes!(alerts::silences, alerts::create_silence))
        .routes(routes!(alerts::end_silence))
        .routes(routes!(alerts::webhooks))
        .routes(routes!(alerts::test_webhook))
        .routes(routes!(history::link_records))
        .routes(routes!(history::link_history))
        .routes(routes!(history::node_history))
        .routes(routes!(history::past_topology))
        .routes(routes!(history::weak_points))
        .routes(routes!(mesh::destinations))
        .routes(routes!(destinations::set_destination_mode))
        .routes(routes!(destinations::destination_history))
        .routes(routes!(destinations::spending))
        .routes(routes!(changes::set_mode))
        .routes(routes!(changes::change_nodes))
        .routes(routes!(changes::ping))
        .routes(routes!(logs::decisions))
        .routes(routes!(logs::history))
        .routes(routes!(logs::log))
        .routes(routes!(logs::audit))
        .routes(routes!(access::tokens, access::create_token))
        .routes(routes!(access::revoke_token))
        .routes(routes!(access::keys, access::create_key))
        .routes(routes!(access::revoke_key))
        .routes(routes!(fleet::rotation, fleet::rotate))
        .routes(routes!(fleet::addresses, fleet::change_addresses))
        .routes(routes!(live::events))
        .split_for_parts();
    add_what_all_share(&mut description);
    router.route("/api/v1/openapi.json", get(async move |_: Viewer| Json(description)))
}

fn add_what_all_share(description: &mut openapi::OpenApi) {
    let bearer = SecurityScheme::Http(Http::new(HttpAuthScheme::Bearer));
    description.components.get_or_insert_default().add_security_scheme("key", bearer);
    let refusal = ResponseBuilder::new()
        .description("A refusal")
        .content("application/json", Content::new(Some(Ref::from_schema_name("Refused"))))
        .build();
    for path in description.paths.paths.values_mut() {
        let operations = [&mut path.get, &mut path.put, &mut path.post, &mut path.delete];
        for operation in operations.into_iter().flatten() {
            operation.responses.responses.insert("default".into(), refusal.clone().into());
        }
    }
}
