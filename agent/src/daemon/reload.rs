//! On SIGHUP the agent reads its settings and keys again, and takes all of them or none.

use std::path::Path;

use anyhow::ensure;
use odvr_proto::names::printable;
use tokio::signal::unix::Signal;

use crate::{
    config::OwnSettings,
    management::{LiveSettings, with_new_own},
    warning::{Warning, WarningKind},
};

/// Gives the settings as their files have them now.
pub(crate) type SettingsReader = fn() -> anyhow::Result<OwnSettings>;

/// Reloads at each signal. It never returns.
pub(super) async fn on_hangup<T>(
    settings: &LiveSettings,
    mut hangups: Signal,
    read: SettingsReader,
) -> T {
    while hangups.recv().await.is_some() {
        // Each failure is logged, even if it is the same as the last.
        settings.set_warning(WarningKind::ReloadFailed, None);
        match reload(settings, read).await {
            Ok(()) => tracing::info!("reloaded the settings and keys"),
            Err(error) => settings.set_warning(WarningKind::ReloadFailed, Some(warning(&error))),
        }
    }
    std::future::pending().await
}

async fn reload(settings: &LiveSettings, read: SettingsReader) -> anyhow::Result<()> {
    let new = read_own(read, &settings.current().state_dir).await?;
    settings.change(|old| with_new_own(new, old)).await
}

pub(super) async fn read_own(
    read: SettingsReader,
    state_dir: &Path,
) -> anyhow::Result<OwnSettings> {
    // A file may be on a disk that hangs.
    let new = tokio::task::spawn_blocking(read).await??;
    ensure!(new.state_dir() == state_dir, "a new state-dir takes a restart");
    Ok(new)
}

pub(super) fn warning(error: &anyhow::Error) -> Warning {
    let text = format!("the old settings and keys stay, since the new ones fail: {error:#}");
    Warning::new(WarningKind::ReloadFailed, printable(&text))
}
