//! Pings an address in the mesh, for the controller.

use std::{net::IpAddr, sync::Arc, time::Duration};

use futures_util::future::join_all;
use odvr_proto::{
    MAX_ECHOES,
    v1::{Probe, ProbeResult},
};
use tokio::time::{Instant, sleep, timeout};

use crate::{config::Settings, linux::echo};

const INTERVAL: Duration = Duration::from_millis(200);
/// How long an echo may take. It allows for a route discovery.
const REPLY_TIMEOUT: Duration = Duration::from_secs(5);

pub(super) async fn run(
    settings: Arc<Settings>,
    Probe { id, address, count }: Probe,
) -> ProbeResult {
    let mut result = ProbeResult { id, ..ProbeResult::default() };
    let in_mesh = |&target: &IpAddr| settings.network.plan.destination_of(target).is_some();
    match address.parse().ok().filter(in_mesh) {
        _ if settings.is_simulated() => {
            result.error = "a simulated node carries no real packets".into()
        }
        None => result.error = format!("{address} is not in the mesh"),
        Some(target) => {
            let first = getrandom::u32().unwrap_or_default() as u16;
            let echoes = (0..count.min(MAX_ECHOES)).map(async |number| {
                sleep(INTERVAL * number).await;
                let (sent, number) = (Instant::now(), number as u16);
                let answer = timeout(
                    REPLY_TIMEOUT,
                    echo::ping(target, [first.wrapping_add(number), number]),
                )
                .await;
                answer.ok().map(|answer| answer.map(|()| sent.elapsed()))
            });
            for answer in join_all(echoes).await.into_iter().flatten() {
                match answer {
                    Ok(time) => result.round_trip_microseconds.push(time.as_micros() as u64),
                    Err(error) => result.error = error.to_string(),
                }
            }
        }
    }
    result
}
