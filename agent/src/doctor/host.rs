//! Checks the privileges, the TUN driver, interfaces and sysctls.

use anyhow::{Context, ensure};

use super::{Options, Outcome, Verdict, ok_or_failure};
use crate::{
    ip::Family,
    linux::{self, DeviceKind, Devices, TUN_NAME, TunDevice, nl80211::Nl80211, wireguard},
    medium::{least_mtu, radio_warnings, tunnel},
};

pub(super) fn privileges(running: bool) -> Outcome {
    ok_or_failure(match running {
        true => Ok("the agent has what it needs".into()),
        false => linux::check_privileges().map(|()| "CAP_NET_ADMIN and CAP_NET_RAW".into()),
    })
}

pub(super) fn tun(running: bool, devices: &Devices) -> Outcome {
    let (verdict, text) = match (running, devices.contains_key(TUN_NAME)) {
        (true, true) => (Verdict::Ok, "is there"),
        (true, false) => (
            Verdict::Failure,
            "is not here; run this in the agent's container or network namespace",
        ),
        (false, true) => (
            Verdict::Failure,
            "exists, so an agent may run elsewhere; name its folder with --state-dir",
        ),
        (false, false) => match TunDevice::check_driver() {
            Ok(true) => (Verdict::Ok, "can be made"),
            Ok(false) => (
                Verdict::Warning,
                "can be made, but not by a service's own user; run `chmod 666 /dev/net/tun`",
            ),
            Err(error) => return ok_or_failure(Err(error)),
        },
    };
    (verdict, format!("{TUN_NAME} {text}"))
}

pub(super) fn interfaces(
    options: &Options,
    running: bool,
    names: &[String],
    devices: &Devices,
) -> Vec<Outcome> {
    if names.is_empty() {
        let cure = "name one with --interface, or in the --config file";
        return vec![(Verdict::Failure, format!("none is named; {cure}"))];
    }
    // An agent that runs has said all this in its warnings, and knows more of its settings.
    let mut wifi = (!running).then(Nl80211::open).and_then(Result::ok);
    let mut outcomes = Vec::new();
    for name in names {
        outcomes.push(ok_or_failure(interface(name, running, devices)));
        let radio =
            wifi.as_mut().zip(devices.get(name)).and_then(|(wifi, it)| wifi.setup(it.index));
        let rate = options.mcast_rate.iter().rfind(|(it, _)| it == name).map(|&(_, rate)| rate);
        let warnings =
            radio_warnings(name, radio, rate.filter(|_| !running && devices.contains_key(name)));
        let warnings = warnings.into_iter();
        outcomes.extend(warnings.map(|it| (Verdict::Warning, it.text)));
    }
    outcomes
}

fn interface(name: &str, running: bool, devices: &Devices) -> anyhow::Result<String> {
    let device = linux::usable(name, devices).map_err(anyhow::Error::msg)?;
    device.check_mtu(name, least_mtu(&device))?;
    // Only root may list the peers, and the check of privileges says so.
    if let Some(Ok(peers)) =
        (device.kind == DeviceKind::WireGuard).then(|| wireguard::peers(device.index))
    {
        let peer = tunnel::only_peer(name, peers).map_err(anyhow::Error::msg)?;
        let check = |family| tunnel::check_allowed(name, &peer, family, std::iter::empty());
        check(Family::V6).or_else(|_| check(Family::V4)).map_err(anyhow::Error::msg)?;
        // Only traffic starts a handshake, and a running agent sends some.
        ensure!(
            peer.has_handshake || !running,
            "{name} has never had a handshake with its peer; check both keys, that one end has the \
             other's endpoint, and that this UDP port is open there"
        );
    }
    Ok(format!("{name} is up, with an MTU of {}", device.mtu))
}

/// The agent sets the sysctls itself, so before it runs they need only be writable.
pub(super) fn forwarding(running: bool, names: &[String], devices: &Devices) -> Vec<Outcome> {
    let check = |name: &String| {
        if running {
            let cure = "stop what resets it, such as a network manager or a file in /etc/sysctl.d";
            let read = |of: &str, key| linux::read_sysctl(of, key);
            ensure!(read(name, "forwarding")? == 1, "forwarding is off on {name}; {cure}");
            let filter = read(name, "rp_filter")?.max(read("all", "rp_filter")?);
            ensure!(filter == 0, "rp_filter drops what comes in by {name}; {cure}");
            return Ok(format!("{name} relays, and has no rp_filter"));
        }
        linux::may_write_sysctls(name).with_context(|| {
            format!("the agent could not turn it on for {name}; make /proc/sys/net writable for it")
        })?;
        Ok(format!("the agent will turn it on for {name}"))
    };
    let present = names.iter().filter(|&name| devices.contains_key(name));
    let mut outcomes: Vec<_> = present.map(check).map(ok_or_failure).collect();
    if outcomes.is_empty() {
        outcomes.push((Verdict::Warning, "not checked, for want of an interface".into()));
    }
    outcomes
}
