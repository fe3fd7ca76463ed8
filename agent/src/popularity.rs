//! The paper's popularity daemon: with no controller, a node in `auto` turns itself proactive while
//! enough sources use it.

use std::{io, time::Duration};

use tokio::time::{Instant, sleep};

use crate::{agent::Agent, kernel::Callers, settings::Threshold};

const LOOK_INTERVAL: Duration = Duration::from_millis(250);
/// Windows in a row with under half the sources, before the node turns back.
const QUIET_WINDOWS: u8 = 2;

/// Whether the node is popular, and the figures that say so.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Popularity {
    pub(crate) popular: bool,
    /// In the last whole window, or in this one if that is more.
    pub(crate) sources: usize,
    quiet_windows: u8,
}

impl Popularity {
    fn count(&mut self, sources: usize, threshold: Threshold) {
        self.sources = self.sources.max(sources);
        self.popular |= sources >= threshold.sources;
    }

    fn end_window(&mut self, sources: usize, threshold: Threshold) {
        let quiet = self.popular && sources * 2 < threshold.sources;
        self.sources = sources;
        self.quiet_windows = if quiet { self.quiet_windows + 1 } else { 0 };
        self.popular &= self.quiet_windows < QUIET_WINDOWS;
    }

    pub(crate) fn reason(self, Threshold { sources: enough, window }: Threshold) -> String {
        let (sources, window) = (self.sources, humantime::format_duration(window));
        match self.popular {
            _ if enough == 0 => "--popular-at is 0".into(),
            true if sources >= enough => {
                format!("{enough} or more sources used it within {window}")
            }
            true => format!(
                "it was popular; now sources in {window}: {sources}, and it turns back after \
                 {QUIET_WINDOWS} such spans with under {}",
                enough.div_ceil(2)
            ),
            false => format!("sources in {window}: {sources}; it turns proactive at {enough}"),
        }
    }
}

/// Counts sources whenever the node's own rule decides its mode. It never returns.
pub(crate) async fn run<T>(agent: &Agent) -> T {
    let (mut settings, mut desired) = (agent.settings.subscribe(), agent.modes.watch());
    let (mut uplink, mut verdict) = (agent.uplink.subscribe(), Popularity::default());
    let (mut basis, mut passes) = (None, 0..);
    loop {
        let now = agent
            .judges_itself()
            .then(|| (agent.settings().popular, agent.settings().network.clone()));
        if std::mem::replace(&mut basis, now) != basis {
            let popular = basis.is_some() && agent.take_over_from_controller();
            verdict = Popularity { popular, ..Popularity::default() };
        }
        agent.set_popularity(verdict).await;
        let mode = desired.borrow_and_update().mode();
        let connected = uplink.borrow_and_update().connected;
        tokio::select! {
            Err(error) = judge(agent, &mut verdict, passes.next() != Some(0)), if basis.is_some() => {
                tracing::warn!("cannot count the node's sources: {error}");
                sleep(agent.settings().popular.window).await;
            }
            _ = settings.changed() => {}
            _ = async { desired.wait_for(|it| it.mode() != mode).await.map(drop) } => {}
            _ = async { uplink.wait_for(|it| it.connected != connected).await.map(drop) } => {}
        }
    }
}

/// With `at_once` it counts unasked, since flows that are running seek nobody.
async fn judge(agent: &Agent, verdict: &mut Popularity, mut at_once: bool) -> io::Result<()> {
    let (settings, mut sought) = (agent.settings(), agent.node.sought());
    let threshold = settings.popular;
    loop {
        // Counting costs every packet a little, so a node that only relays does none.
        if !std::mem::take(&mut at_once) && sought.changed().await.is_err() {
            return Ok(());
        }
        let mut callers = Callers::open(settings.network.plan.clone(), threshold.sources)?;
        let mut end = Instant::now() + threshold.window;
        loop {
            sleep(LOOK_INTERVAL).await;
            let sources = callers.count()?;
            verdict.count(sources, threshold);
            let ended = end <= Instant::now();
            if ended {
                verdict.end_window(sources, threshold);
                callers.forget()?;
                end = Instant::now() + threshold.window;
            }
            agent.set_popularity(*verdict).await;
            if ended && sources == 0 && !verdict.popular {
                *verdict = Popularity::default();
                break;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_node_turns_at_the_threshold_and_back_after_two_windows_under_half() {
        let threshold = Threshold { sources: 5, window: Duration::from_secs(30) };
        let mut verdict = Popularity::default();
        let popular = [4, 5, 3, 2, 3, 2, 0, 4].map(|sources| {
            verdict.count(sources, threshold);
            verdict.end_window(sources, threshold);
            verdict.popular
        });
        assert_eq!(popular, [false, true, true, true, true, true, false, false]);
    }
}
