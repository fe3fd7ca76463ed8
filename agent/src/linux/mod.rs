//! The agent's interface to Linux: the clock, packet sockets, TUN devices, netlink, nftables and sysctls.
//!
//! These are thin wrappers. They know nothing of the settings, and decide nothing.

pub(crate) mod bpf;
mod connection;
mod device;
pub(crate) mod echo;
pub(crate) mod ethtool;
pub(crate) mod exchange;
mod generic;
mod memberships;
mod netlink;
pub(crate) mod nftables;
pub(crate) mod nl80211;
pub(crate) mod packet_socket;
mod routes;
mod rules;
pub(crate) mod sys;
mod sysctl;
mod tun;
pub(crate) mod tx_status;
pub(crate) mod wireguard;

use std::os::unix::fs::MetadataExt;

use anyhow::bail;
pub(crate) use device::{Device, DeviceKind, Devices, usable};
pub(crate) use memberships::memberships;
pub(crate) use netlink::{HostAddress, MAIN_TABLE, Netlink};
use nix::time::ClockId;
use odvr_routing::Instant;
pub(crate) use routes::KernelHop;
pub(crate) use rules::{PolicyRule, Selector};
pub(crate) use sysctl::{OriginalSysctls, Sysctls, may_write_sysctls, read_sysctl};
pub(crate) use tun::{MAX_TUN_PACKET, TUN_NAME, Tun, TunDevice, TunPacket};

/// The protocol's clock. Unlike `CLOCK_MONOTONIC`, it runs on while the machine sleeps.
pub(crate) fn now() -> Instant {
    let time = ClockId::CLOCK_BOOTTIME.now().expect("Linux has had this clock since 2.6.39");
    Instant::ZERO + time.into()
}

/// Names this boot of the kernel, and the network and time namespaces that we are in.
pub(crate) fn instance_id() -> std::io::Result<String> {
    let namespace =
        |kind| std::fs::metadata(format!("/proc/self/ns/{kind}")).map_or(0, |it| it.ino());
    Ok(format!("{}/{}/{}", boot_id()?, namespace("net"), namespace("time")))
}

/// Differs after each boot of the host.
pub(crate) fn boot_id() -> std::io::Result<String> {
    Ok(std::fs::read_to_string("/proc/sys/kernel/random/boot_id")?.trim().into())
}

pub(crate) fn check_privileges() -> anyhow::Result<()> {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let effective = status.lines().find_map(|line| line.strip_prefix("CapEff:"));
    // If we cannot tell, the calls themselves will.
    let held =
        effective.and_then(|hex| u64::from_str_radix(hex.trim(), 16).ok()).unwrap_or(u64::MAX);
    let needed = [(12, "CAP_NET_ADMIN"), (13, "CAP_NET_RAW")];
    let missing: Vec<_> =
        needed.iter().filter(|(bit, _)| held >> bit & 1 == 0).map(|&(_, name)| name).collect();
    if !missing.is_empty() {
        bail!(
            "the agent lacks {}; run it as root, or grant them with `setcap cap_net_admin,cap_net_raw+ep`",
            missing.join(" and ")
        );
    }
    Ok(())
}
