//! SIGHUP: reads the settings and keys again, and takes all of them or none.

use anyhow::ensure;
use odvr_proto::names::printable;
use tokio::signal::unix::Signal;

use crate::{agent::Agent, pushed, settings::Settings};

/// Gives the settings as their files have them now.
pub(crate) type Reader = fn() -> anyhow::Result<Settings>;

/// It never returns.
pub(crate) async fn on_hangup<T>(agent: &Agent, mut hangups: Signal, read: Reader) -> T {
    while hangups.recv().await.is_some() {
        let problem = reload(agent, read).await.err().map(|error| {
            printable(&format!(
                "the old settings and keys stay, since the new ones fail: {error:#}"
            ))
        });
        match &problem {
            Some(problem) => tracing::warn!("{problem}"),
            None => tracing::info!("reloaded the settings and keys"),
        }
        agent.reload_problem.send_replace(problem);
    }
    std::future::pending().await
}

async fn reload(agent: &Agent, read: Reader) -> anyhow::Result<()> {
    // A file may be on a disk that hangs.
    let new = tokio::task::spawn_blocking(read).await??;
    ensure!(new.state_dir == agent.settings().state_dir, "a new state-dir takes a restart");
    agent.reconfigure(|old| pushed::carry_over(new, old)).await
}
