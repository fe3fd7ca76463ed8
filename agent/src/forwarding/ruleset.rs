//! The table of nftables by which the kernel counts what our routes carry, and stops relaying by them
//! when the agent stalls.
//!
//! A packet that takes one of our routes needs a *pass*, which is for its next hop, source and
//! destination. The kernel issues one to any packet while the agent holds the *lease*. Both expire by the
//! kernel's own timers, so nothing that freezes the agent can keep them alive. A pass also counts its
//! packets, and so most packets cost a single look-up. For IPv4 on `mesh0`, `nft` lists this:
//!
//! ```text
//! chain postrouting {
//!     rt ip nexthop 240.0.0.0/4 rt ip nexthop . ip saddr . ip daddr @passes4 accept
//!     rt ip nexthop 240.0.0.0/4 oifname "mesh0" goto no_pass
//!     meta l4proto 253 iif 0 oif "lo" update @lease { meta nfproto } drop
//! }
//! chain no_pass {
//!     meta nfproto @lease add @passes4 { rt ip nexthop . ip saddr . ip daddr counter }
//!     meta nfproto @lease accept
//!     iif 0 accept
//!     drop
//! }
//! ```
//!
//! The rules never change while the agent runs. Each change would make any program that is listing the
//! host's rules begin again, so a packet renews the lease.

use std::{io, time::Duration};

use anyhow::{Context, ensure};
use libc::{NFT_META_IIF, NFT_META_L4PROTO, NFT_META_NFPROTO, NFT_META_OIF, NFT_META_OIFNAME};
use odvr_routing::FORWARDING_LAG;

use crate::{
    config::NetworkSettings,
    ip::Family,
    linux::{
        KernelHop,
        bpf::Layout,
        nftables::{Chain, Nftables, Set, Step},
    },
};

pub(super) const LEASE_TERM: Duration = Duration::from_millis(550);
/// Long enough for the agent to read each pass three times.
pub(super) const PASS_TERM: Duration = Duration::from_millis(350);
/// How late a renewal may be sent. The rest of the lag is for the kernel's clock, which ticks coarsely.
pub(super) const MAX_RENEWAL_DELAY: Duration = Duration::from_millis(75);
const _: () = assert!(
    LEASE_TERM.as_millis() + PASS_TERM.as_millis() + MAX_RENEWAL_DELAY.as_millis() + 20
        < FORWARDING_LAG.as_millis()
);

pub(super) const LEASE: &str = "lease";
/// The IP protocol of a packet that renews the lease, which is one for experiments. Only a privileged
/// program can send it, and no host's rules rewrite it, as they may a mark or a priority.
pub(super) const RENEWAL_PROTOCOL: u8 = 253;
const LOOPBACK: u32 = 1;
/// Expired passes take more than half of this room.
const MAX_PASSES: u32 = 4096;
/// After NAT and the host's own filters.
const PRIORITY: i32 = 300;
const NO_PASS: &str = "no_pass";
/// An older kernel's look-up counts no packet.
const OLDEST_LINUX: [u32; 2] = [5, 7];

/// The types of `nft` that keys are made of, with their lengths.
const PROTOCOL: (u32, usize) = (2, 1);
const IPV4: (u32, usize) = (7, 4);
const IPV6: (u32, usize) = (8, 16);

pub(super) fn passes(family: Family) -> Set {
    let (name, key): (_, &[_]) = match family {
        Family::V4 => ("passes4", &[IPV4; 3]),
        Family::V6 => ("passes6", &[IPV6; 3]),
    };
    Set { name, key, timeout: PASS_TERM, size: MAX_PASSES }
}

/// Keeps the table in the kernel, for the host thread.
pub(crate) struct Ruleset {
    sets: Vec<Set>,
    chains: [Chain; 2],
    /// There is one once we have made the table. Whatever an earlier agent left is not trusted.
    socket: Option<Nftables>,
}

impl Ruleset {
    pub(crate) fn new(network: &NetworkSettings) -> Self {
        let lease = Set { name: LEASE, key: &[PROTOCOL], timeout: LEASE_TERM, size: 64 };
        let families = Vec::from_iter(network.plan.families());
        let sets = families.iter().map(|&it| passes(it)).chain([lease]).collect();
        Self { sets, chains: chains(&families, &network.interfaces), socket: None }
    }

    /// Makes the table, unless it is whole.
    pub(crate) fn restore(&mut self) -> anyhow::Result<()> {
        if let Some(socket) = &mut self.socket {
            if socket.count_rules()? == self.chains.iter().map(|it| it.rules.len()).sum::<usize>() {
                return Ok(());
            }
            tracing::warn!("the nftables table `inet odvr` was changed; making it again");
        }
        let linux = nix::sys::utsname::uname()?;
        let parts =
            linux.release().to_str().unwrap_or_default().split(|it: char| !it.is_ascii_digit());
        let [major, minor] = OLDEST_LINUX;
        ensure!(
            parts.flat_map(str::parse::<u32>).ge(OLDEST_LINUX),
            "it needs Linux {major}.{minor}"
        );
        let socket = self.socket.take().map_or_else(Nftables::open, Ok).and_then(|mut socket| {
            socket.replace(&self.sets, &self.chains)?;
            Ok(socket)
        });
        self.socket = Some(socket.context("the kernel refuses a table of nftables")?);
        Ok(())
    }

    /// Removes the table. Our routes must have gone first.
    pub(crate) fn remove(self) -> io::Result<()> {
        match self.socket.map(|mut socket| socket.delete()) {
            Some(Err(error)) if error.kind() != io::ErrorKind::NotFound => Err(error),
            _ => Ok(()),
        }
    }
}

fn chains(families: &[Family], interfaces: &[String]) -> [Chain; 2] {
    use Step::{Accept, AddCounted, Drop, GoTo, Is, IsIn, Meta, Renew};
    let leased = [Meta(NFT_META_NFPROTO), IsIn(LEASE)];
    let (mut all, mut no_pass) = (Vec::new(), Vec::new());
    for &family in families {
        let is_ipv6 = family == Family::V6;
        let protocol = vec![if is_ipv6 { libc::NFPROTO_IPV6 } else { libc::NFPROTO_IPV4 } as u8];
        let of_family = [Meta(NFT_META_NFPROTO), Is(protocol)];
        let next_hop = [Step::NextHop { is_ipv6 }];
        let (value, mask) = KernelHop::prefix(family);
        let is_ours = [&of_family[..], &next_hop, &[Step::IsMasked { value, mask }]].concat();
        let Layout { source, destination, address_length: length, .. } = Layout::of(family, 0);
        let addresses = [(source, length), (destination, 2 * length)]
            .map(|(offset, to)| Step::Header { offset, length, to });
        let set = passes(family).name;

        all.push([&is_ours[..], &addresses, &[IsIn(set), Accept]].concat());
        // Others may use such next hops on other interfaces.
        for name in interfaces {
            let mut name = name.as_bytes().to_vec();
            name.resize(libc::IFNAMSIZ, 0);
            all.push([&is_ours[..], &[Meta(NFT_META_OIFNAME), Is(name), GoTo(NO_PASS)]].concat());
        }
        no_pass.push([&of_family[..], &leased, &next_hop, &addresses, &[AddCounted(set)]].concat());
    }
    let is_own = [Meta(NFT_META_IIF), Is(vec![0; 4])];
    let is_renewal = [Meta(NFT_META_L4PROTO), Is(vec![RENEWAL_PROTOCOL])];
    let is_for_host = [Meta(NFT_META_OIF), Is(LOOPBACK.to_ne_bytes().into())];
    let renew = [Meta(NFT_META_NFPROTO), Renew(LEASE), Drop];
    all.push([&is_renewal[..], &is_own, &is_for_host, &renew].concat());
    no_pass.extend([
        // A packet goes even if there is no room for its pass.
        [&leased[..], &[Accept]].concat(),
        // The node's own packet cannot be in a loop until it has come back.
        [&is_own[..], &[Accept]].concat(),
        vec![Drop],
    ]);
    let hook = Some((libc::NF_INET_POST_ROUTING, PRIORITY));
    [
        Chain { name: NO_PASS, hook: None, rules: no_pass },
        Chain { name: "postrouting", hook, rules: all },
    ]
}
