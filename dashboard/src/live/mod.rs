//! The stream of server-sent events that keeps a page up to date.

mod changes;
mod sections;

use std::{
    convert::Infallible,
    time::{Duration, SystemTime},
};

use axum::{
    extract::State,
    http::HeaderName,
    response::{
        IntoResponse,
        sse::{Event, Sse},
    },
};
use futures_util::{StreamExt, stream};
use odvr_controller::{Refusal, Watcher};
use odvr_proto::v1::Role;
use tokio::{
    runtime,
    task::spawn_blocking,
    time::{MissedTickBehavior, interval},
};

use self::{
    changes::Sent,
    sections::{Focus, Section},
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
    focus: Focus,
    sections: Vec<Section>,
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
    let sections = focus.sections()?;
    for section in &sections {
        app.controller.authorize(&secret, section.role())?;
    }
    let (stopping, _watcher) = (app.stopping.clone().cancelled_owned(), app.controller.watch());
    let first =
        Subscriber { app, secret, focus, sections, sent: Sent::default(), ticks: 0, _watcher };
    let mut clock = interval(PERIOD);
    clock.set_missed_tick_behavior(MissedTickBehavior::Delay);
    let events = stream::unfold((first, clock), async |(mut subscriber, mut clock)| {
        clock.tick().await;
        // A large fleet takes long enough to hold up the other requests.
        let work = spawn_blocking(move || (subscriber.news(), subscriber));
        let (news, subscriber) = work.await.ok()?;
        Some((Ok::<_, Infallible>(Event::default().data(news.ok()?)), (subscriber, clock)))
    });
    // Or nginx, as a proxy, would hold the events back.
    let unbuffered = [(HeaderName::from_static("x-accel-buffering"), "no")];
    Ok((unbuffered, Sse::new(events.take_until(stopping))))
}

impl Subscriber {
    /// Even with no change it has the time, which shows that we are here.
    fn news(&mut self) -> Result<String, Refusal> {
        let Self { app, secret, focus, sections, sent, ticks, .. } = self;
        if app.controller.is_stopping() {
            return Err(Refusal::Stopping);
        }
        app.controller.authorize(secret, Role::Viewer)?;
        let mut news = changes::News::at(SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default());
        for &section in sections.iter().filter(|it| ticks.is_multiple_of(it.period())) {
            let content = runtime::Handle::current().block_on(section.read(app, secret, focus))?;
            sent.update(section, content, &mut news);
        }
        *ticks += 1;
        Ok(changes::text(&news))
    }
}
