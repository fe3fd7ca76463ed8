//! How the agent's last run ended, and that this one is ending, so that the controller can say why a
//! node was away.

use std::{sync::Mutex, time::Duration};

use odvr_proto::v1::PreviousRun;
use serde::{Deserialize, Serialize};
use tokio::{sync::watch, time::timeout};

use super::LinkStatus;
use crate::{
    linux,
    store::{Record, Store, warn_if_unsaved},
};

/// How long a stop waits for the controller to end the session. One of the first release never does.
const FAREWELL_TIMEOUT: Duration = Duration::from_millis(400);

#[derive(Serialize, Deserialize)]
struct Run {
    boot: String,
    was_stopped: bool,
}

impl Record for Run {
    const KEY: &str = "run";
}

impl Run {
    fn now(was_stopped: bool) -> Self {
        Self { boot: linux::boot_id().unwrap_or_default(), was_stopped }
    }

    fn seen_from(&self, boot: &str) -> PreviousRun {
        match (self.boot == boot, self.was_stopped) {
            _ if self.boot.is_empty() || boot.is_empty() => PreviousRun::Unknown,
            (true, true) => PreviousRun::Stopped,
            (true, false) => PreviousRun::Crashed,
            (false, true) => PreviousRun::Rebooted,
            (false, false) => PreviousRun::Reset,
        }
    }
}

#[derive(Default)]
pub(crate) struct Lifecycle {
    /// What the next session is to say.
    previous: Mutex<PreviousRun>,
    pub(super) stopping: watch::Sender<bool>,
}

impl Lifecycle {
    pub(crate) async fn begin(&self, store: &Store) {
        let run = Run::now(false);
        let last = store.get::<Run>().map_or(PreviousRun::Unknown, |it| it.seen_from(&run.boot));
        *self.previous.lock().unwrap() = last;
        warn_if_unsaved(store.put(&run).await);
    }

    pub(super) fn previous_run(&self) -> PreviousRun {
        *self.previous.lock().unwrap()
    }

    pub(super) fn note_session(&self) {
        *self.previous.lock().unwrap() = PreviousRun::Continues;
    }

    /// Has the session send a last report, and waits a moment for its end.
    pub(super) async fn say_farewell(&self, mut link: watch::Receiver<LinkStatus>) {
        self.stopping.send_replace(true);
        let _ = timeout(FAREWELL_TIMEOUT, link.wait_for(|it| !it.connected)).await;
    }

    /// Notes that the run ends because it was told to.
    pub(crate) async fn end(store: &Store) {
        warn_if_unsaved(store.put(&Run::now(true)).await);
    }
}

#[cfg(test)]
mod tests {
    use super::{PreviousRun::*, *};

    #[test]
    fn the_boot_and_the_last_word_tell_how_a_run_ended() {
        let runs = [("a", true), ("a", false), ("b", true), ("b", false), ("", false)];
        let seen =
            runs.map(|(boot, was_stopped)| Run { boot: boot.into(), was_stopped }.seen_from("a"));
        assert_eq!(seen, [Stopped, Crashed, Rebooted, Reset, Unknown]);
    }
}
