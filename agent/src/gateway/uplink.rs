//! Checks a gateway's uplink, its way to the Internet.
//!
//! The check pings each `--uplink-probe` twice a second. With none, it sends nothing, and only asks
//! whether the host has a default route.

use std::{sync::Arc, time::Duration};

use futures_util::future::join_all;
use odvr_routing::Uplinks;
use tokio::{
    sync::watch,
    task::AbortHandle,
    time::{Instant, sleep_until, timeout_at},
};

use crate::{
    config::NetworkSettings,
    ip::Family,
    linux::echo::{ping, socket_to},
};

const INTERVAL: Duration = Duration::from_millis(500);
/// This many rounds with no answer end the offer.
const MAX_SILENT_ROUNDS: u8 = 4;

/// A task that checks the uplink until this is dropped.
pub(super) struct UplinkCheck {
    pub(super) uplinks: watch::Receiver<Uplinks>,
    task: AbortHandle,
}

impl UplinkCheck {
    pub(super) fn start(network: Arc<NetworkSettings>) -> Self {
        let (sender, uplinks) = watch::channel(Uplinks::NONE);
        Self { uplinks, task: tokio::spawn(run(network, sender)).abort_handle() }
    }
}

impl Drop for UplinkCheck {
    fn drop(&mut self) {
        self.task.abort();
    }
}

async fn run(network: Arc<NetworkSettings>, uplinks: watch::Sender<Uplinks>) {
    let id = getrandom::u32().unwrap_or_default() as u16;
    let mut silent = [MAX_SILENT_ROUNDS; 2];
    for sequence in (0..=u16::MAX).cycle() {
        let end = Instant::now() + INTERVAL;
        let round = Family::BOTH.map(|family| works(&network, family, [id, sequence], end));
        for (silent, works) in silent.iter_mut().zip(join_all(round).await) {
            *silent = if works { 0 } else { MAX_SILENT_ROUNDS.min(*silent + 1) };
        }
        let [ipv4, ipv6] = silent.map(|rounds| rounds < MAX_SILENT_ROUNDS);
        let new = Uplinks { ipv4, ipv6 };
        uplinks.send_if_modified(|old| std::mem::replace(old, new) != new);
        sleep_until(end).await;
    }
}

async fn works(network: &NetworkSettings, family: Family, echo: [u16; 2], end: Instant) -> bool {
    let probes = network.probes.iter().filter(|&&probe| Family::of(probe) == family);
    let pings = join_all(probes.map(|&probe| timeout_at(end, ping(probe, echo)))).await;
    match pings[..] {
        [] => {
            network.plan.address_in(family).is_some() && socket_to(family.remote_address()).is_ok()
        }
        _ => pings.iter().any(|answer| matches!(answer, Ok(Ok(())))),
    }
}
