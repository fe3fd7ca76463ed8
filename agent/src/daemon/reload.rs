//! On SIGHUP the agent reads its settings and keys again, and takes all of them or none.

use anyhow::ensure;
use odvr_proto::names::printable;
use tokio::signal::unix::Signal;

use crate::{
    config::Settings,
    management::{LiveSettings, keep_pushed},
    warning::{Warning, WarningKind},
};

/// Gives the settings as their files have them now.
pub(crate) type SettingsReader = fn() -> anyhow::Result<Settings>;

/// Reloads at each signal. It never returns.
pub(super) async fn on_hangup<T>(
    settings: &LiveSettings,
    mut hangups: Signal,
    read: SettingsReader,
) -> T {
    while hangups.recv().await.is_some() {
        let warning = reload(settings, read).await.err().map(|error| {
            let text =
                format!("the old settings and keys stay, since the new ones fail: {error:#}");
            Warning::new(WarningKind::ReloadFailed, printable(&text))
        });
        match &warning {
            Some(warning) => warning.log(),
            None => tracing::info!("reloaded the settings and keys"),
        }
        settings.set_reload_warning(warning);
    }
    std::future::pending().await
}

async fn reload(settings: &LiveSettings, read: SettingsReader) -> anyhow::Result<()> {
    // A file may be on a disk that hangs.
    let new = tokio::task::spawn_blocking(read).await??;
    ensure!(new.state_dir == settings.current().state_dir, "a new state-dir takes a restart");
    settings.change(|old| keep_pushed(new, old)).await
}
