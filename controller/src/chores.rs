//! What the controller does unasked.

use std::time::Duration;

use tokio::time::{Instant, sleep};

use crate::{Handle, fleet::Fleet, store::SOLE};

const TICK: Duration = Duration::from_secs(1);
/// Weighing the whole fleet holds up reports, so for each of these it waits a tick longer.
const NODES_PER_TICK: u32 = 1000;
const MINUTE: Duration = Duration::from_secs(60);

/// Returns when the controller is told to stop.
pub(crate) async fn run(handle: &Handle) {
    let (mut next_review, mut next_minute) = (Instant::now(), Instant::now() + MINUTE);
    while handle.0.stopping.run_until_cancelled(sleep(TICK)).await.is_some() {
        let now = Instant::now();
        handle.fleet().renew_leases();
        if next_review <= now {
            next_review = now + TICK * (handle.fleet().nodes.len() as u32 / NODES_PER_TICK);
            handle.fleet().steer();
            handle.fleet().review_alerts();
            for outcome in [handle.advance_rotation().await, handle.renew_certificates().await] {
                outcome.unwrap_or_else(|error| tracing::error!("{error}"));
            }
        }
        if next_minute <= now {
            next_minute = (next_minute + MINUTE).max(now + MINUTE / 2);
            let fleet = &mut *handle.fleet();
            fleet.minutes.end(fleet.nodes.values(), &mut fleet.journal);
            fleet.write_running_totals();
        }
        handle.save().await;
    }
    handle.fleet().write_running_totals();
}

impl Fleet {
    fn write_running_totals(&mut self) {
        let chart = self.chart.save(self.started.elapsed());
        self.journal.write(|change| change.put(SOLE, &chart));
        self.steering.write_outcomes(&mut self.journal);
    }
}
