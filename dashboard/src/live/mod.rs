//! The stream of server-sent events that keeps a page up to date.

mod content;
mod news;
mod sections;
mod topics;
#[cfg(test)]
mod typescript;

use std::{
    convert::Infallible,
    sync::Arc,
    time::{Duration, SystemTime},
};

use axum::{
    body::Body,
    extract::State,
    http::{HeaderName, header},
    response::IntoResponse,
};
use futures_util::{StreamExt, stream};
use odvr_controller::{Refusal, Watcher};
use odvr_proto::v1::Role;
use tokio::time::{MissedTickBehavior, interval};
pub(crate) use topics::Topics;

use self::{
    news::{News, Sent},
    sections::Focus,
    topics::Topic,
};
use crate::{
    App,
    auth::Viewer,
    problem::{Asked, Problem},
};

const PERIOD: Duration = Duration::from_secs(1);

struct Subscriber {
    app: App,
    secret: String,
    topics: Vec<Arc<Topic>>,
    sent: Sent,
    ticks: u64,
    _watcher: Watcher,
}

/// Server-sent events for the dashboard's pages. Their shape may change.
#[utoipa::path(
    get, path = "/api/v1/events", tag = "viewer",
    responses((status = OK, content_type = "text/event-stream", body = String))
)]
pub(crate) async fn events(
    Viewer(secret): Viewer,
    State(app): State<App>,
    Asked(focus): Asked<Focus>,
) -> Result<impl IntoResponse, Problem> {
    let (role, mut topics) = (app.controller.role(&secret)?.to_string(), Vec::new());
    for section in focus.sections()? {
        app.controller.authorize(&secret, section.role())?;
        topics.push(app.topics.follow(section, focus.subject(section, &role)));
    }
    let (stopping, _watcher) = (app.stopping.clone().cancelled_owned(), app.controller.watch());
    let first = Subscriber { app, secret, topics, sent: Sent::default(), ticks: 0, _watcher };
    let mut clock = interval(PERIOD);
    clock.set_missed_tick_behavior(MissedTickBehavior::Delay);
    let events = stream::unfold((first, clock), async |(mut subscriber, mut clock)| {
        clock.tick().await;
        let event = subscriber.news().await.ok()?;
        Some((Ok::<_, Infallible>(event), (subscriber, clock)))
    });
    let headers = [
        (header::CONTENT_TYPE, "text/event-stream"),
        (header::CACHE_CONTROL, "no-cache"),
        // Or nginx, as a proxy, would hold the events back.
        (HeaderName::from_static("x-accel-buffering"), "no"),
    ];
    Ok((headers, Body::from_stream(events.take_until(stopping))))
}

impl Subscriber {
    /// The next event. Even with no change it has the time, which shows that the stream is alive.
    async fn news(&mut self) -> Result<String, Refusal> {
        let Self { app, secret, topics, sent, ticks, .. } = self;
        if app.controller.is_stopping() {
            return Err(Refusal::Stopping);
        }
        app.controller.authorize(secret, Role::Viewer)?;
        let mut news = News::at(SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default());
        for topic in topics.iter().filter(|it| ticks.is_multiple_of(it.section.period())) {
            // A page that has just made a change must find it in its first event.
            let max_age = if *ticks == 0 { Duration::ZERO } else { PERIOD / 2 };
            sent.update(topic.section, topic.read(app, max_age).await?, &mut news);
        }
        *ticks += 1;
        Ok(news.finish())
    }
}
