//! Checks a gateway's uplink, its way to the Internet.
//!
//! The check pings each `--uplink-probe` twice a second. With none, it sends nothing, and only asks
//! whether the host has a default route. Either way, that route must be for the mesh's addresses too.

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
    linux::echo::{has_route, ping},
};

const INTERVAL: Duration = Duration::from_millis(500);
/// This many rounds with no answer end the offer.
const MAX_SILENT_ROUNDS: u8 = 4;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Uplink {
    Works,
    Down,
    /// The host itself has a way out, but not for packets from the mesh.
    ForOtherSources,
}

/// A task that checks the uplink until this is dropped.
pub(super) struct UplinkCheck {
    /// In the order of [`Family::BOTH`].
    pub(super) uplinks: watch::Receiver<[Uplink; 2]>,
    task: AbortHandle,
}

impl UplinkCheck {
    pub(super) fn start(network: Arc<NetworkSettings>) -> Self {
        let (sender, uplinks) = watch::channel([Uplink::Down; 2]);
        Self { uplinks, task: tokio::spawn(run(network, sender)).abort_handle() }
    }

    pub(super) fn state(&self, family: Family) -> Uplink {
        self.uplinks.borrow()[family as usize]
    }

    pub(super) fn working(&self) -> Uplinks {
        let [ipv4, ipv6] = self.uplinks.borrow().map(|it| it == Uplink::Works);
        Uplinks { ipv4, ipv6 }
    }
}

impl Drop for UplinkCheck {
    fn drop(&mut self) {
        self.task.abort();
    }
}

async fn run(network: Arc<NetworkSettings>, uplinks: watch::Sender<[Uplink; 2]>) {
    let id = getrandom::u32().unwrap_or_default() as u16;
    let mut silent = [MAX_SILENT_ROUNDS; 2];
    for sequence in (0..=u16::MAX).cycle() {
        let end = Instant::now() + INTERVAL;
        let round = Family::BOTH.map(|family| try_once(&network, family, [id, sequence], end));
        let mut new = [Uplink::Works; 2];
        for ((silent, state), found) in silent.iter_mut().zip(&mut new).zip(join_all(round).await) {
            *silent = if found == Uplink::Works { 0 } else { MAX_SILENT_ROUNDS.min(*silent + 1) };
            if *silent == MAX_SILENT_ROUNDS {
                *state = found;
            }
        }
        uplinks.send_if_modified(|old| std::mem::replace(old, new) != new);
        sleep_until(end).await;
    }
}

async fn try_once(
    network: &NetworkSettings,
    family: Family,
    echo: [u16; 2],
    end: Instant,
) -> Uplink {
    let Some(own) = network.plan.address_in(family) else { return Uplink::Down };
    let probes = network.probes.iter().copied().filter(|&probe| Family::of(probe) == family);
    let target = probes.clone().next().unwrap_or(family.remote_address());
    let pings = join_all(probes.map(|probe| timeout_at(end, ping(probe, echo)))).await;
    let is_up = match pings[..] {
        [] => has_route(None, target),
        _ => pings.iter().any(|answer| matches!(answer, Ok(Ok(())))),
    };
    match is_up {
        false => Uplink::Down,
        true if has_route(None, target) && !has_route(Some(own), target) => Uplink::ForOtherSources,
        true => Uplink::Works,
    }
}
