//! SIGHUP: reads the settings and keys again, and takes all of them or none.

use anyhow::ensure;
use odvr_proto::names::printable;
use tokio::signal::unix::Signal;

use crate::{agent::Agent, cli, pushed};

/// It never returns.
pub(crate) async fn on_hangup<T>(agent: &Agent, mut hangups: Signal) -> T {
    while hangups.recv().await.is_some() {
        let problem = reload(agent).await.err().map(|error| {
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

async fn reload(agent: &Agent) -> anyhow::Result<()> {
    // A file may be on a disk that hangs.
    let new = tokio::task::spawn_blocking(cli::read_settings_again).await??;
    ensure!(new.state_dir == agent.settings().state_dir, "a new state-dir takes a restart");
    agent.reconfigure(|old| pushed::carry_over(new, old)).await
}
