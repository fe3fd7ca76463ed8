//! Starts the agent, runs its main thread, and stops it.
//!
//! A start claims the state folder, reads what the last run stored, waits to join if the node has to,
//! and starts routing. The main thread then runs the other parts side by side until a signal comes. A
//! stop puts the host back as it was, and stores what lets the next start skip its quarantine.

mod reload;
mod service;
mod socket;
mod waiting;

use std::{io::ErrorKind, pin::pin, sync::Arc, time::Duration};

use anyhow::anyhow;
use odvr_common::{
    local::{StateDir, StateDirError},
    process::shutdown_signal,
    systemd::notify_systemd,
};
use odvr_routing::Epoch;
use service::ControlService;
use tokio::signal::unix::{SignalKind, signal};

use crate::{
    config::{Keys, NetworkSettings, OwnSettings, Settings},
    linux::{self, OriginalSysctls},
    management::{Lifecycle, Management, restore_pushed, stored_settings},
    mode::monitor_popularity,
    names,
    routing::{InitialState, RoutingHandle, RoutingThread, Stopped},
    store::{
        ReservedEpochs, Store, Yielded,
        snapshot::{self, Labels},
        warn_if_unsaved,
    },
    warning::WarningKind,
};

/// How many epochs are reserved at once: hours' worth for a proactive node. Running past a block
/// costs one extra request after a crash.
const EPOCH_BLOCK: u64 = 4096;
const EPOCH_CHECK_INTERVAL: Duration = Duration::from_secs(60);
/// How long routing goes on after the session is closed, so that the close can cross the mesh.
/// Otherwise the controller would have to wait out a silence.
const CLOSE_DELAY: Duration = Duration::from_millis(150);

pub(crate) async fn run(
    own: OwnSettings,
    read_again: reload::SettingsReader,
) -> anyhow::Result<()> {
    let (mut stop, mut hangups) = (pin!(shutdown_signal()?), signal(SignalKind::hangup())?);
    let (path, own) = (own.state_dir().to_owned(), Arc::new(own));
    // An ordinary user's real trouble is not the default folder.
    linux::check_privileges()?;
    let folder = unless_disk_fails(StateDir::claim(&path))?;
    let store = if folder.is_some() { Store::open(&path)? } else { Store::in_memory() };
    let listener = folder.as_ref().map_or(Ok(None), |folder| unless_disk_fails(folder.listen()))?;
    let (settings, silence) = match stored_settings(&own, &store)? {
        Some(settings) => (settings, None),
        None => tokio::select! {
            _ = &mut stop => return Ok(()),
            joined = waiting::until_joined(own, &store, listener.as_ref(), (&mut hangups, read_again)) => {
                joined.map(|(settings, silence)| (settings, Some(silence)))?
            }
        },
    };
    let (mut settings, mut pushed) = restore_pushed(settings, &store);
    let ReservedEpochs(epoch) = store.get().unwrap_or_default();

    let labels = snapshot::take(&store, &path, &identity(&settings.network), linux::now()).await;
    let mut initial = InitialState {
        epoch: Epoch(epoch),
        // Its notice also shows whether another node has taken one of its addresses.
        is_new_host: labels.is_none(),
        labels: labels.or(silence.map(|snapshot| Labels { snapshot, next_device: None })),
        proactive: Vec::new(),
        yielded: store
            .get::<Yielded>()
            .iter()
            .flat_map(|it| &it.0)
            .filter_map(|it| it.parse().ok())
            .collect(),
        sysctls: store.get().unwrap_or_default(),
    };
    let (thread, routing) = loop {
        match RoutingThread::start(
            settings.network.clone(),
            settings.profile.clone(),
            initial.clone(),
        )
        .await
        {
            // Nothing that the controller pushed may keep a node from starting.
            Err(error) if !settings.pushed.is_empty() => {
                pushed.leave_out(&error);
                (settings, initial.labels) = (settings.with_pushed(&pushed.settings)?, None);
            }
            started => break started?,
        }
    };
    log_start(&settings);
    let management = Management::new(settings, pushed, routing.clone(), store.clone());
    let Management { settings, mode, reporter, .. } = &management;
    mode.apply().await;
    reporter.lifecycle.begin(&store).await;
    let service = ControlService {
        settings: settings.subscribe(),
        mode: mode.clone(),
        reporter: reporter.clone(),
        routing: routing.clone(),
    };
    let warn_of_dns = |warning| settings.set_warning(WarningKind::DnsFailed, warning);

    let outcome = tokio::select! {
        () = async { stop.await; management.say_farewell().await } => Ok(()),
        () = routing.ended() => Err(anyhow!("routing stopped")),
        served = service.serve(listener) => served,
        never = management.run() => never,
        never = monitor_popularity(mode) => never,
        never = reload::on_hangup(settings, hangups, read_again) => never,
        never = notify_systemd(async || drop(routing.state().await)) => never,
        never = reserve_epochs(&store, &routing, epoch) => never,
        never = names::serve(settings.subscribe(), &routing, warn_of_dns) => never,
        never = save_yielded(&store, &routing) => never,
        never = save_sysctls(&store, &routing) => never,
    };

    if reporter.link_status().connected {
        tokio::time::sleep(CLOSE_DELAY).await;
    }
    let Stopped { labels, epoch: Epoch(last_epoch), network, .. } = thread.stop(&routing).await?;
    warn_if_unsaved(snapshot::save(&store, &path, &identity(&network), labels).await);
    warn_if_unsaved(store.put(&ReservedEpochs(last_epoch)).await);
    warn_if_unsaved(store.remove::<OriginalSysctls>().await);
    if outcome.is_ok() {
        Lifecycle::end(&store).await;
    }
    tracing::info!("stopped");
    outcome
}

/// Turns a failure of the disk into `None`, since a node on a roof must route whatever its disk
/// does. A folder that is wrong is still an error.
fn unless_disk_fails<T>(outcome: Result<T, StateDirError>) -> Result<Option<T>, StateDirError> {
    use ErrorKind::{QuotaExceeded, ReadOnlyFilesystem, StorageFull};
    match outcome {
        Err(StateDirError::Unusable(path, cause))
            if [ReadOnlyFilesystem, StorageFull, QuotaExceeded].contains(&cause.kind())
                || cause.raw_os_error() == Some(libc::EIO) =>
        {
            tracing::warn!(
                "cannot write in {path:?}: {cause}; routing goes on, but `odvr status` will not work"
            );
            Ok(None)
        }
        other => other.map(Some),
    }
}

/// What must not change between a stop and a start that takes over its labels.
fn identity(NetworkSettings { protocol, plan, interfaces, .. }: &NetworkSettings) -> String {
    let lans: String = plan.lans.iter().map(|lan| format!(" {lan}")).collect();
    format!("{protocol} {:?} {interfaces:?}{lans}", plan.addresses)
}

fn log_start(settings: &Settings) {
    let (name, NetworkSettings { plan, interfaces, protocol, .. }) =
        (&settings.profile.name, &*settings.network);
    let (address, interfaces) = (plan.addresses[0], interfaces.join(", "));
    tracing::info!("{name} is routing {address} on {interfaces} with {protocol}");
    if protocol.can_loop() {
        tracing::warn!("{protocol} can form routing loops: use it only for study");
    }
    if settings.profile.keys == Keys::open() {
        tracing::warn!("this mesh has no key: anyone in range can redirect its traffic");
    }
}

/// Keeps the stored bound ahead of the epochs that the router issues.
async fn reserve_epochs<T>(store: &Store, routing: &RoutingHandle, mut reserved: u64) -> T {
    loop {
        let issued = routing.state().await.map_or(0, |state| state.epoch.0);
        if issued.saturating_add(EPOCH_BLOCK / 2) > reserved {
            reserved = issued.saturating_add(EPOCH_BLOCK);
            warn_if_unsaved(store.put(&ReservedEpochs(reserved)).await);
        }
        tokio::time::sleep(EPOCH_CHECK_INTERVAL).await;
    }
}

/// Stores what the node has stood down from, so that a restart does not make it the rightful owner.
async fn save_yielded<T>(store: &Store, routing: &RoutingHandle) -> T {
    let mut changes = routing.state_changes();
    while let (Ok(()), Some(state)) = (changes.changed().await, routing.state().await) {
        let yielded = Yielded(state.yielded.iter().map(ToString::to_string).collect());
        if store.get::<Yielded>().unwrap_or_default() != yielded {
            warn_if_unsaved(store.put(&yielded).await);
        }
    }
    std::future::pending().await
}

/// Stores the host's own sysctl values, so that a start after a crash still knows them.
async fn save_sysctls<T>(store: &Store, routing: &RoutingHandle) -> T {
    let mut originals = routing.original_sysctls();
    loop {
        let current = originals.borrow_and_update().clone();
        warn_if_unsaved(store.put(&current).await);
        if originals.changed().await.is_err() {
            return std::future::pending().await;
        }
    }
}
