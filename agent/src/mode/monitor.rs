//! Counts the sources of the node's destinations, for as long as popularity decides any mode.

use std::{io, time::Duration};

use tokio::time::{Instant, sleep};

use super::{ModeSelector, sources::SourceCounter};

const COUNT_INTERVAL: Duration = Duration::from_millis(250);

/// Keeps the selector's popularity up to date. It never returns.
pub(crate) async fn monitor_popularity<T>(selector: &ModeSelector) -> T {
    let (mut settings, mut desired) = (selector.settings.clone(), selector.desired_changes());
    let (mut connection, mut is_first) = (selector.connected.subscribe(), true);
    loop {
        let threshold = settings.borrow_and_update().popularity;
        let connected = *connection.borrow_and_update();
        desired.mark_unchanged();
        let any_popular = selector.update_popularity(|_, _| {}).await;
        let decides = threshold.sources > 0 && !selector.left_to_popularity().is_empty();
        let at_once = !std::mem::take(&mut is_first) || any_popular;
        tokio::select! {
            Err(error) = count(selector, at_once), if decides => {
                tracing::warn!("cannot count the node's sources: {error}");
                sleep(threshold.window).await;
            }
            _ = settings.changed() => {}
            _ = desired.changed() => {}
            _ = async { connection.wait_for(|&it| it != connected).await.map(drop) } => {}
        }
    }
}

/// Counts from each route request for the node until its sources are gone. With `at_once` it does
/// not wait for the first request, since flows that are already running send none.
async fn count(selector: &ModeSelector, mut at_once: bool) -> io::Result<()> {
    let settings = selector.settings.borrow().clone();
    let (threshold, mut requests) = (settings.popularity, selector.routing.requests_answered());
    let (plan, has_modes) =
        (&settings.network.plan, settings.network.protocol.has_destination_modes());
    loop {
        // Counting costs every packet a little, so a node that only relays does none.
        if !std::mem::take(&mut at_once) && requests.changed().await.is_err() {
            return Ok(());
        }
        let counted = selector.left_to_popularity();
        let mut counter = SourceCounter::open(plan.clone(), counted, threshold.sources)?;
        let mut end = Instant::now() + threshold.window;
        loop {
            sleep(COUNT_INTERVAL).await;
            let counts = counter.count()?;
            let most = counts.values().copied().max().unwrap_or(0);
            let ended = end <= Instant::now();
            if ended {
                counter.reset()?;
                end = Instant::now() + threshold.window;
            }
            let any_popular = selector.update_popularity(|own, popularity| {
                let sources = if has_modes { counts.get(&own).copied().unwrap_or(0) } else { most };
                popularity.count(sources, threshold);
                if ended {
                    popularity.end_window(sources, threshold);
                }
            });
            if !any_popular.await && ended && most == 0 {
                break;
            }
        }
    }
}
