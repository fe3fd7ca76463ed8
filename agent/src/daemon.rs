//! The agent's life: start in an order that loses nothing, serve, and put everything back.

use std::{io::ErrorKind, os::unix::net::UnixListener, sync::Arc, time::Duration};

use anyhow::anyhow;
use odvr_common::{
    local::{StateDir, StateDirError},
    process::shutdown_signal,
    systemd::notify_systemd,
};
use odvr_routing::{Epoch, Mode};
use tokio::signal::unix::{SignalKind, signal};

use crate::{
    agent::Agent,
    kernel::{self, Originals},
    node::{Memory, NodeHandle, NodeThread},
    popularity, pushed, reload, service,
    settings::{Keys, Network, Settings},
    snapshot,
    store::{ReservedEpochs, Store},
    uplink,
};

/// Hours' worth for a proactive node. Running past a block costs one extra request after a crash.
const EPOCH_BLOCK: u64 = 4096;
const EPOCH_CHECK: Duration = Duration::from_secs(60);
/// For the end of the session to leave by the mesh. Or the controller would wait out a silence.
const HANG_UP: Duration = Duration::from_millis(150);

pub(crate) async fn run(settings: Settings, read_again: reload::Reader) -> anyhow::Result<()> {
    let (stop, hangups) = (shutdown_signal()?, signal(SignalKind::hangup())?);
    let path = settings.state_dir.clone();
    // An ordinary user's real trouble is not the default folder.
    kernel::check_privileges()?;
    let folder = unless_disk_fails(StateDir::claim(&path))?;
    let store = if folder.is_some() { Store::open(&path)? } else { Store::nowhere() };
    let listener = folder.as_ref().map_or(Ok(None), |folder| unless_disk_fails(folder.listen()))?;
    let (mut settings, mut confirmed) = pushed::resume(settings, &store);
    let ReservedEpochs(epoch) = store.get().unwrap_or_default();

    let mut memory = Memory {
        epoch: Epoch(epoch),
        snapshot: snapshot::take(&store, &path, &identity(&settings.network), kernel::now()).await,
        mode: Mode::OnDemand,
        sysctls: store.get().unwrap_or_default(),
    };
    let (thread, node) = loop {
        match NodeThread::start(settings.network.clone(), settings.keys.clone(), memory.clone())
            .await
        {
            // Nothing that came from afar may keep a node from starting.
            Err(error) if !settings.pushed.is_empty() => {
                confirmed.give_up(&error);
                (settings, memory.snapshot) = (settings.with_pushed(&confirmed.settings)?, None);
            }
            started => break started?,
        }
    };
    greet(&settings);
    let agent = Arc::new(Agent::new(settings, node.clone(), store.clone()));
    agent.pushed.progress.send_modify(|progress| progress.confirmed = confirmed);
    agent.apply_mode().await;

    let outcome = tokio::select! {
        _ = stop => Ok(()),
        () = node.ended() => Err(anyhow!("routing stopped")),
        served = serve(agent.clone(), listener) => served,
        never = uplink::run(agent.clone()) => never,
        never = pushed::run(&agent) => never,
        never = popularity::run(&agent) => never,
        never = reload::on_hangup(&agent, hangups, read_again) => never,
        never = notify_systemd(async || drop(node.view().await)) => never,
        never = reserve_epochs(&store, &node, epoch) => never,
        never = save_sysctls(&store, &node) => never,
    };

    if agent.uplink.borrow().connected {
        tokio::time::sleep(HANG_UP).await;
    }
    let (labels, Epoch(last_epoch), network) = thread.stop(&node).await?;
    warn_if_unsaved(snapshot::save(&store, &path, &identity(&network), labels).await);
    warn_if_unsaved(store.put(&ReservedEpochs(last_epoch)).await);
    warn_if_unsaved(store.remove::<Originals>().await);
    tracing::info!("stopped");
    outcome
}

/// A node on a roof must route whatever its disk does. A folder that is wrong is still an error.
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

async fn serve(agent: Arc<Agent>, listener: Option<UnixListener>) -> anyhow::Result<()> {
    match listener {
        Some(listener) => service::serve(agent, listener).await,
        None => std::future::pending().await,
    }
}

/// What must not change between a stop and a start that takes over its labels.
fn identity(Network { protocol, plan, interfaces, .. }: &Network) -> String {
    let lans: String = plan.lans.iter().map(|lan| format!(" {lan}")).collect();
    format!("{protocol} {:?} {interfaces:?}{lans}", plan.addresses)
}

fn greet(settings: &Settings) {
    let Network { name, plan, interfaces, protocol, .. } = &*settings.network;
    let (address, interfaces) = (plan.addresses[0], interfaces.join(", "));
    tracing::info!("{name} is routing {address} on {interfaces} with {protocol}");
    if protocol.can_loop() {
        tracing::warn!("{protocol} can form routing loops: use it only for study");
    }
    if settings.keys == Keys::open() {
        tracing::warn!("this mesh has no key: anyone in range can redirect its traffic");
    }
}

/// Routing needs nothing that is on the disk, so it carries on.
pub(crate) fn warn_if_unsaved(saved: anyhow::Result<()>) {
    if let Err(error) = saved {
        tracing::warn!("{error:#}");
    }
}

async fn reserve_epochs<T>(store: &Store, node: &NodeHandle, mut reserved: u64) -> T {
    loop {
        let issued = node.view().await.map_or(0, |view| view.epoch.0);
        if issued.saturating_add(EPOCH_BLOCK / 2) > reserved {
            reserved = issued.saturating_add(EPOCH_BLOCK);
            warn_if_unsaved(store.put(&ReservedEpochs(reserved)).await);
        }
        tokio::time::sleep(EPOCH_CHECK).await;
    }
}

/// So that a start after a crash still knows what the host's own values were.
async fn save_sysctls<T>(store: &Store, node: &NodeHandle) -> T {
    let mut originals = node.sysctl_originals();
    loop {
        let current = originals.borrow_and_update().clone();
        warn_if_unsaved(store.put(&current).await);
        if originals.changed().await.is_err() {
            return std::future::pending().await;
        }
    }
}
