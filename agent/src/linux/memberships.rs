//! The multicast groups that this host's programs have joined.

use std::{
    collections::BTreeSet,
    fs,
    net::{IpAddr, Ipv6Addr},
};

/// Each group, with the index of the device on which it was joined.
pub(crate) fn memberships() -> BTreeSet<(u32, IpAddr)> {
    let read =
        |name| fs::read_to_string(format!("/proc/thread-self/net/{name}")).unwrap_or_default();
    parse(&read("igmp"), &read("igmp6"))
}

fn parse(igmp: &str, igmp6: &str) -> BTreeSet<(u32, IpAddr)> {
    let mut device = None;
    // A device's line is followed by its groups, indented and in the host's byte order.
    let v4 = igmp.lines().filter_map(|line| {
        let word = line.split_whitespace().next()?;
        if !line.starts_with('\t') {
            device = word.parse().ok();
            return None;
        }
        device.zip(u32::from_str_radix(word, 16).ok().map(|it| it.to_ne_bytes().into()))
    });
    let v6 = igmp6.lines().filter_map(|line| {
        let mut words = line.split_whitespace();
        let (device, group) =
            (words.next()?.parse().ok()?, u128::from_str_radix(words.nth(1)?, 16).ok()?);
        Some((device, Ipv6Addr::from(group).into()))
    });
    v4.chain(v6).filter(|it| !is_the_kernels(it.1)).collect()
}

/// Whether the kernel joins it unasked: it is for all hosts, all routers, or neighbour discovery.
fn is_the_kernels(group: IpAddr) -> bool {
    match group {
        IpAddr::V4(v4) => v4.octets() == [224, 0, 0, 1],
        IpAddr::V6(v6) => matches!(
            v6.segments(),
            [0xff01 | 0xff02, 0, 0, 0, 0, 0, 0, 1]
                | [0xff01 | 0xff02 | 0xff05, 0, 0, 0, 0, 0, 0, 2]
                | [0xff02, 0, 0, 0, 0, 1, 0xff00..=0xffff, _]
        ),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_of_the_kernels_lists_are_read() {
        let group = u32::from_ne_bytes([239, 2, 3, 1]);
        let igmp = format!(
            "Idx\tDevice    : Count\n7\todvr-mc   :     2      V3\n\t\t\t\t{group:08X}     1 0:00000000\t\t0\n"
        );
        let igmp6 = "9    lan0            ff050000000000000000000000000007     1 00000004 0\n\
                     9    lan0            ff050000000000000000000000000002     1 00000004 0\n";
        assert_eq!(format!("{:?}", parse(&igmp, igmp6)), "{(7, 239.2.3.1), (9, ff05::7)}");
    }
}
