//! Whether a gateway's uplink works. It pings only what the operator named.

use std::{sync::Arc, time::Duration};

use futures_util::future::join_all;
use odvr_routing::Uplinks;
use tokio::{
    sync::watch,
    task::AbortHandle,
    time::{Instant, sleep_until, timeout_at},
};

use crate::{
    family::Family,
    kernel::echo::{ping, socket_to},
    settings::Network,
};

const INTERVAL: Duration = Duration::from_millis(500);
/// This many rounds with no answer end the offer.
const ROUNDS: u8 = 4;

/// Checks until it is dropped.
pub(super) struct Check {
    pub(super) uplinks: watch::Receiver<Uplinks>,
    task: AbortHandle,
}

impl Check {
    pub(super) fn start(network: Arc<Network>) -> Self {
        let (sender, uplinks) = watch::channel(Uplinks::NONE);
        Self { uplinks, task: tokio::spawn(run(network, sender)).abort_handle() }
    }
}

impl Drop for Check {
    fn drop(&mut self) {
        self.task.abort();
    }
}

async fn run(network: Arc<Network>, uplinks: watch::Sender<Uplinks>) {
    let id = getrandom::u32().unwrap_or_default() as u16;
    let mut silent = [ROUNDS; 2];
    for sequence in (0..=u16::MAX).cycle() {
        let end = Instant::now() + INTERVAL;
        let round = Family::BOTH.map(|family| works(&network, family, [id, sequence], end));
        for (silent, works) in silent.iter_mut().zip(join_all(round).await) {
            *silent = if works { 0 } else { ROUNDS.min(*silent + 1) };
        }
        let [ipv4, ipv6] = silent.map(|rounds| rounds < ROUNDS);
        let new = Uplinks { ipv4, ipv6 };
        uplinks.send_if_modified(|old| std::mem::replace(old, new) != new);
        sleep_until(end).await;
    }
}

async fn works(network: &Network, family: Family, echo: [u16; 2], end: Instant) -> bool {
    let probes = network.probes.iter().filter(|&&probe| Family::of(probe) == family);
    let pings = join_all(probes.map(|&probe| timeout_at(end, ping(probe, echo)))).await;
    match pings[..] {
        [] => network.plan.address_in(family).is_some() && socket_to(family.anywhere()).is_ok(),
        _ => pings.iter().any(|answer| matches!(answer, Ok(Ok(())))),
    }
}
