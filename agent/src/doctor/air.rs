//! Whether the nodes in range have our key and protocol.

use std::{collections::BTreeMap, time::Duration};

use odvr_routing::{Action, Address, Config, Event, FrameDrop, Link, MAX_FRAME, Protocol, Router};

use super::{Patient, Remark, Running, Verdict, judge};
use crate::{
    kernel::{self, Device, Devices, SignalSocket},
    node::{STRANGER, describe_stranger},
    pushed,
    settings::Keys,
};

/// An idle node says hello every 4 s.
const LISTEN_FOR: Duration = Duration::from_millis(4500);
const MAX_SENDERS: usize = 64;
const NOBODY: &str = "no other node is heard, so there is no key to compare with; start one, or \
                      check the cable, channel and mesh id";

pub(super) async fn check(
    patient: &Patient,
    running: Option<&Running>,
    interfaces: &[String],
    devices: &Devices,
) -> Vec<Remark> {
    if let Some(running) = running {
        return as_the_agent_hears(patient, running);
    }
    let keys = match own_keys(patient) {
        Ok(keys) => keys,
        Err(error) => return vec![judge(Err(error))],
    };
    let usable = interfaces.iter().filter_map(|it| Some((it, kernel::usable(it, devices).ok()?)));
    let (names, devices): (Vec<_>, Vec<_>) = usable.unzip();
    match listen(keys, patient.protocol, &devices).await {
        Ok(heard) => {
            let stranger = |(&from, &reason): (&Link, &FrameDrop)| {
                describe_stranger(names[usize::from(from.interface)], from.mac, reason)
                    .map(|it| it.to_string())
            };
            let strangers: Vec<_> = heard.iter().filter_map(stranger).collect();
            weigh(heard.len() - strangers.len(), strangers)
        }
        Err(error) => vec![(Verdict::Warning, format!("not compared with others' keys: {error}"))],
    }
}

fn own_keys(patient: &Patient) -> anyhow::Result<Keys> {
    let own = Keys::read(patient.key_file.as_deref(), patient.open)?;
    Ok(pushed::keys_in_effect(&patient.state_dir, own))
}

fn as_the_agent_hears(patient: &Patient, running: &Running) -> Vec<Remark> {
    let strangers = running.status.warnings.iter().filter(|it| it.starts_with(STRANGER));
    let mut remarks = weigh(running.neighbors.len(), strangers.cloned().collect());
    match patient.key_file.is_some().then(|| own_keys(patient)) {
        Some(Ok(keys)) if keys.fingerprints() != running.status.key_fingerprints => {
            let cure = "send it SIGHUP, as `systemctl reload odvr-agent` does";
            remarks
                .push((Verdict::Warning, format!("the agent has not read this key file; {cure}")));
        }
        Some(Err(error)) => remarks.push(judge(Err(error))),
        _ => {}
    }
    remarks
}

/// Beside nodes that share our key, a stranger may just belong to another mesh.
fn weigh(friends: usize, strangers: Vec<String>) -> Vec<Remark> {
    let gravity = if friends == 0 { Verdict::Failure } else { Verdict::Warning };
    let summary = match friends {
        0 if strangers.is_empty() => Some((Verdict::Warning, NOBODY.into())),
        0 => None,
        _ => Some((Verdict::Ok, format!("nodes in range that share it: {friends}"))),
    };
    summary.into_iter().chain(strangers.into_iter().map(|it| (gravity, it))).collect()
}

/// What a router that never answers makes of each sender's last frame. An authentic one is
/// dropped as unverified.
async fn listen(
    Keys { signing, accepted }: Keys,
    protocol: Protocol,
    devices: &[Device],
) -> anyhow::Result<BTreeMap<Link, FrameDrop>> {
    anyhow::ensure!(!devices.is_empty(), "no interface works");
    let socket = SignalSocket::open().map_err(|error| anyhow::anyhow!("{error}; run as root"))?;
    socket.listen_on(&devices.iter().map(|device| device.index).collect::<Vec<_>>())?;

    let mut config = Config::new(Address([0, 0, 0, 0].into()), signing.clone(), 0);
    config.protocol = protocol;
    let mut router = Router::<()>::new(config, kernel::now());
    router.handle(kernel::now(), Event::Keys { signing, accepted });
    for (interface, device) in (0..).zip(devices) {
        router.handle(kernel::now(), Event::InterfaceUp { interface, mac: device.mac });
    }

    let (mut heard, mut buffer) = (BTreeMap::new(), [0; 2 * MAX_FRAME]);
    let end = tokio::time::Instant::now() + LISTEN_FOR;
    while heard.len() < MAX_SENDERS && tokio::time::Instant::now() < end {
        let _ = tokio::time::timeout_at(end, socket.readable()).await;
        let Some(got) = socket.receive(&mut buffer) else { continue };
        let Some(interface) = devices.iter().position(|it| it.index == got.device) else {
            continue;
        };
        let from = Link { interface: interface as u8, mac: got.from };
        let frame = Event::Frame { from, broadcast: got.broadcast, bytes: got.frame };
        router.handle(kernel::now(), frame);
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
