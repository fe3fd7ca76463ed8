//! What a visitor may do to the demo's mesh. Without a demo, the route does not exist.

use std::{collections::BTreeSet, sync::Arc};

use axum::{Router, http::StatusCode, routing::post};
use serde::{Deserialize, Serialize};
use tokio::sync::oneshot;

use crate::{
    App,
    auth::Operator,
    problem::{Body, Problem},
};

/// Something that a visitor does. Each variant holds the names of nodes.
#[derive(Debug, Deserialize)]
#[serde(rename_all = "snake_case")]
#[allow(missing_docs)]
pub enum Act {
    CutLink([String; 2]),
    MendLink([String; 2]),
    StopNode(String),
    StartNode(String),
    /// Adds a node beside this one.
    AddNode(String),
    StartFlow([String; 2]),
    StopFlow([String; 2]),
}

/// What visitors have done, and not yet undone.
#[derive(Clone, Debug, Default, Serialize)]
#[cfg_attr(test, derive(ts_rs::TS))]
pub struct Stage {
    /// The links that are cut, each with its ends in order.
    pub cut_links: BTreeSet<[String; 2]>,
    /// The names of the nodes that are stopped.
    pub stopped_nodes: BTreeSet<String>,
    /// The flows, each as a source and its target.
    pub flows: BTreeSet<[String; 2]>,
}

/// Takes the outcome of an [`Act`].
pub type Answer = oneshot::Sender<Result<(), String>>;

/// A mesh that is there to be played with.
pub trait Demo: Send + Sync {
    /// What visitors have done so far.
    fn stage(&self) -> Stage;
    /// Starts an act. It must not wait.
    fn request(&self, act: Act, answer: Answer);
}

pub(crate) fn router(demo: Arc<dyn Demo>) -> Router<App> {
    let act = async move |_: Operator, Body(act): Body<Act>| {
        let (answer, outcome) = oneshot::channel();
        demo.request(act, answer);
        let outcome = outcome.await.unwrap_or_else(|_| Err("the demo is busy; try again".into()));
        outcome
            .map(|()| StatusCode::NO_CONTENT)
            .map_err(|why| Problem(StatusCode::BAD_REQUEST, why))
    };
    Router::new().route("/demo", post(act))
}
