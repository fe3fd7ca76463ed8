//! A refusal over HTTP: a status, and `{"error": "cause; cure"}`.

use axum::{
    Json,
    extract::{FromRequest, FromRequestParts, Query, Request},
    http::{HeaderValue, StatusCode, header, request::Parts},
    response::{IntoResponse, Response},
};
use odvr_controller::Refusal;
use serde::{Serialize, de::DeserializeOwned};
use utoipa::ToSchema;

pub(crate) struct Problem(pub StatusCode, pub String);

/// Why a request was not carried out.
#[derive(Serialize, ToSchema)]
pub(crate) struct Refused {
    /// The cause, and then the cure.
    error: String,
}

impl From<Refusal> for Problem {
    fn from(refusal: Refusal) -> Self {
        let status = match refusal {
            Refusal::UnknownKey => StatusCode::UNAUTHORIZED,
            Refusal::Forbidden(_) => StatusCode::FORBIDDEN,
            Refusal::UnknownNode(_)
            | Refusal::UnknownDestination(_)
            | Refusal::UnknownId(_)
            | Refusal::UnknownAlert(_)
            | Refusal::NoMatch => StatusCode::NOT_FOUND,
            Refusal::NotNow(_) => StatusCode::CONFLICT,
            Refusal::Stopping => StatusCode::SERVICE_UNAVAILABLE,
            Refusal::Storage(_) | Refusal::Bug => StatusCode::INTERNAL_SERVER_ERROR,
            _ => StatusCode::BAD_REQUEST,
        };
        Self(status, refusal.to_string())
    }
}

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        let mut response = (self.0, Json(Refused { error: self.1 })).into_response();
        if self.0 == StatusCode::UNAUTHORIZED {
            response
                .headers_mut()
                .insert(header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
        }
        response
    }
}

pub(crate) async fn not_found() -> Problem {
    Problem(StatusCode::NOT_FOUND, "nothing is at this path; the dashboard is at /".into())
}

/// [`Json`], with our kind of refusal.
pub(crate) struct Body<T>(pub T);

impl<T: DeserializeOwned, S: Send + Sync> FromRequest<S> for Body<T> {
    type Rejection = Problem;

    async fn from_request(request: Request, state: &S) -> Result<Self, Problem> {
        let body = Json::from_request(request, state).await;
        body.map(|Json(it)| Self(it)).map_err(|why| Problem(why.status(), why.body_text()))
    }
}

/// [`Query`], with our kind of refusal.
pub(crate) struct Asked<T>(pub T);

impl<T: DeserializeOwned, S: Send + Sync> FromRequestParts<S> for Asked<T> {
    type Rejection = Problem;

    async fn from_request_parts(request: &mut Parts, _: &S) -> Result<Self, Problem> {
        let query = Query::try_from_uri(&request.uri);
        query.map(|Query(it)| Self(it)).map_err(|why| Problem(why.status(), why.body_text()))
    }
}
