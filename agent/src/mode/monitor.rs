//! Counts the node's sources for as long as its popularity decides its mode.

use std::{io, time::Duration};

use tokio::time::{Instant, sleep};

use super::{ModeSelector, decision::Reason, popularity::Popularity, sources::SourceCounter};

const COUNT_INTERVAL: Duration = Duration::from_millis(250);

/// Keeps the selector's popularity up to date. It never returns.
pub(crate) async fn monitor_popularity<T>(selector: &ModeSelector) -> T {
    let (mut settings, mut desired) = (selector.settings.clone(), selector.desired_changes());
    let (mut connection, mut popularity) = (selector.connected.subscribe(), Popularity::default());
    // The settings under which the count was made. It starts afresh when they change.
    let (mut counted_under, mut is_first) = (None, true);
    loop {
        let current = settings.borrow_and_update().clone();
        let decides = matches!(selector.decision().reason, Reason::Popularity(..))
            && current.popularity.sources > 0;
        let now_under = decides.then(|| (current.popularity, current.network.clone()));
        if std::mem::replace(&mut counted_under, now_under) != counted_under {
            popularity = Popularity::starting(decides && selector.take_verdict());
        }
        let mode = desired.borrow_and_update().mode();
        let connected = *connection.borrow_and_update();
        selector.set_popularity(popularity).await;
        let at_once = !std::mem::take(&mut is_first);
        tokio::select! {
            Err(error) = count(selector, &mut popularity, at_once), if decides => {
                tracing::warn!("cannot count the node's sources: {error}");
                sleep(current.popularity.window).await;
            }
            _ = settings.changed() => {}
            _ = async { desired.wait_for(|it| it.mode() != mode).await.map(drop) } => {}
            _ = async { connection.wait_for(|&it| it != connected).await.map(drop) } => {}
        }
    }
}

/// Counts from each route request for the node until its sources are gone. With `at_once` it does
/// not wait for the first request, since flows that are already running send none.
async fn count(
    selector: &ModeSelector,
    popularity: &mut Popularity,
    mut at_once: bool,
) -> io::Result<()> {
    let settings = selector.settings.borrow().clone();
    let (threshold, mut requests) = (settings.popularity, selector.routing.requests_answered());
    loop {
        // Counting costs every packet a little, so a node that only relays does none.
        if !std::mem::take(&mut at_once) && requests.changed().await.is_err() {
            return Ok(());
        }
        let mut counter = SourceCounter::open(settings.network.plan.clone(), threshold.sources)?;
        let mut end = Instant::now() + threshold.window;
        loop {
            sleep(COUNT_INTERVAL).await;
            let sources = counter.count()?;
            popularity.count(sources, threshold);
            let ended = end <= Instant::now();
            if ended {
                popularity.end_window(sources, threshold);
                counter.reset()?;
                end = Instant::now() + threshold.window;
            }
            selector.set_popularity(*popularity).await;
            if ended && sources == 0 && !popularity.popular {
                *popularity = Popularity::default();
                break;
            }
        }
    }
}
