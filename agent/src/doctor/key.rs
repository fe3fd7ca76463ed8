//! Checks whether the nodes in range have our key and protocol.

use std::{collections::BTreeMap, time::Duration};

use odvr_proto::v1::WarningKind;
use odvr_routing::{Action, Address, Config, Event, FrameDrop, Link, MAX_FRAME, Protocol, Router};

use super::{Options, Outcome, RunningAgent, Verdict, ok_or_failure};
use crate::{
    config::{Keys, NODE_KEY_FILE},
    linux::{self, Device, Devices},
    management::keys_in_effect,
    medium::{FrameKind, Rejection, SignallingSocket},
};

/// An idle node says hello every 4 s.
const LISTEN_TIME: Duration = Duration::from_millis(4500);
const MAX_SENDERS: usize = 64;
const NOBODY: &str = "no other node is heard, so there is no key to compare with; start one, or \
                      check the cable, the channel and mesh id, or the tunnel";

pub(super) async fn check(
    options: &Options,
    running: Option<&RunningAgent>,
    interfaces: &[String],
    devices: &Devices,
) -> Vec<Outcome> {
    if let Some(running) = running {
        return check_running(options, running);
    }
    if interfaces.is_empty() && options.key_file.is_none() {
        // The doctor was not given the settings, so the node may well have a key.
        return vec![(Verdict::Warning, "not checked, for want of an interface".into())];
    }
    let keys = match own_keys(options) {
        Ok(Some(keys)) => keys,
        Ok(None) => return vec![(Verdict::Ok, "none yet: the controller is to give it".into())],
        Err(error) => return vec![ok_or_failure(Err(error))],
    };
    let usable = interfaces.iter().filter_map(|it| Some((it, linux::usable(it, devices).ok()?)));
    let (names, devices): (Vec<_>, Vec<_>) = usable.unzip();
    match listen(keys, options.protocol, &devices).await {
        Ok(heard) => {
            let rejection = |(&from, &reason): (&Link, &FrameDrop)| {
                Some(
                    Rejection::of(reason)?
                        .warning(names[usize::from(from.interface)], from.mac)
                        .text,
                )
            };
            let rejected: Vec<_> = heard.iter().filter_map(rejection).collect();
            summarize(heard.len() - rejected.len(), rejected)
        }
        Err(error) => vec![(Verdict::Warning, format!("not compared with others' keys: {error}"))],
    }
}

fn own_keys(options: &Options) -> anyhow::Result<Option<Keys>> {
    let has_controller = options.join.is_some()
        || options.join_file.is_some()
        || options.state_dir.join(NODE_KEY_FILE).exists();
    let own = Keys::read_unless_given(options.key_file.as_deref(), options.open, has_controller)?;
    Ok(keys_in_effect(&options.state_dir, own))
}

fn check_running(options: &Options, running: &RunningAgent) -> Vec<Outcome> {
    let rejected = Vec::from_iter(running.warnings_of(WarningKind::NodeRejected));
    // A neighbour whose link is down may have changed its key since.
    let sharing = running.neighbors.iter().filter(|it| it.up || rejected.is_empty());
    let mut outcomes = summarize(sharing.count(), rejected);
    let too_far = Vec::from_iter(running.warnings_of(WarningKind::RoundTripTooLong));
    if running.neighbors.iter().all(|it| !it.up) && !too_far.is_empty() {
        // Such a node has answered with our key.
        outcomes.retain(|(_, text)| text != NOBODY);
        outcomes.push((
            Verdict::Ok,
            format!("nodes that share it, but are too far: {}", too_far.len()),
        ));
    }
    match options.key_file.is_some().then(|| own_keys(options)) {
        Some(Ok(Some(keys))) if keys.fingerprints() != running.status.key_fingerprints => {
            let cure = "send it SIGHUP, as `systemctl reload odvr-agent` does";
            outcomes
                .push((Verdict::Warning, format!("the agent has not read this key file; {cure}")));
        }
        Some(Err(error)) => outcomes.push(ok_or_failure(Err(error))),
        _ => {}
    }
    outcomes
}

/// Sums up the nodes in range. Beside some that share our key, one that does not may
/// just belong to another mesh.
fn summarize(accepted: usize, rejected: Vec<String>) -> Vec<Outcome> {
    let verdict = if accepted == 0 { Verdict::Failure } else { Verdict::Warning };
    let summary = match accepted {
        0 if rejected.is_empty() => Some((Verdict::Warning, NOBODY.into())),
        0 => None,
        _ => Some((Verdict::Ok, format!("nodes in range that share it: {accepted}"))),
    };
    summary.into_iter().chain(rejected.into_iter().map(|it| (verdict, it))).collect()
}

/// Listens with a router that never answers, and returns why it dropped each sender's last frame.
/// An authentic frame is dropped as unverified.
async fn listen(
    Keys { signing, accepted }: Keys,
    protocol: Protocol,
    devices: &[Device],
) -> anyhow::Result<BTreeMap<Link, FrameDrop>> {
    anyhow::ensure!(!devices.is_empty(), "no interface works");
    let mut socket = SignallingSocket::open(FrameKind::Routing)
        .map_err(|error| anyhow::anyhow!("{error}; run as root"))?;
    socket.listen_on(devices)?;

    let mut config = Config::new(Address([0, 0, 0, 0].into()), signing.clone(), 0);
    config.protocol = protocol;
    let mut router = Router::<()>::new(config, linux::now());
    router.handle(linux::now(), Event::Keys { signing, accepted });
    for (interface, device) in (0..).zip(devices) {
        router.handle(linux::now(), Event::InterfaceUp { interface, mac: device.mac });
    }

    let (mut heard, mut buffer) = (BTreeMap::new(), [0; 2 * MAX_FRAME]);
    let end = tokio::time::Instant::now() + LISTEN_TIME;
    while heard.len() < MAX_SENDERS && tokio::time::Instant::now() < end {
        let _ = tokio::time::timeout_at(end, socket.readable()).await;
        let Some(got) = socket.receive(&mut buffer) else { continue };
        let Some(interface) = devices.iter().position(|it| it.index == got.device) else {
            continue;
        };
        // A unicast on a tunnel is for a made-up MAC, which only a running agent has.
        if devices[interface].is_tunnel() && !got.broadcast {
            continue;
        }
        let from = Link { interface: interface as u8, mac: got.from };
        let frame = Event::Frame { from, broadcast: got.broadcast, bytes: got.frame };
        router.handle(linux::now(), frame);
        while let Some(action) = router.poll() {
            match action {
                // The EtherType is for anyone's experiments.
                Action::FrameDropped { reason: FrameDrop::Malformed, .. } => {}
                Action::FrameDropped { from, reason } => drop(heard.insert(from, reason)),
                _ => {}
            }
        }
    }
    Ok(heard)
}
