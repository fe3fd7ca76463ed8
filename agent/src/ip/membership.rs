//! IGMP and MLD, by which hosts say which multicast groups they listen to (RFC 3376 and RFC 3810).

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use odvr_routing::Mac;
use pnet::{
    packet::ip::IpNextHeaderProtocols::{Hopopt, Icmpv6, Igmp},
    util::{checksum, ipv6_checksum},
};

use super::Packet;

pub(crate) const ALL_HOSTS_V4: Ipv4Addr = Ipv4Addr::new(224, 0, 0, 1);
pub(crate) const ALL_HOSTS_V6: Ipv6Addr = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 1);
/// Hosts answer a query within this many seconds.
pub(crate) const RESPONSE_SECONDS: u8 = 1;
pub(crate) const QUERY_INTERVAL_SECONDS: u8 = 125;
/// How many times hosts repeat a report.
const ROBUSTNESS: u8 = 2;

/// What a host says of one group.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Change {
    Listens,
    /// It has left the group, or given up some of its sources.
    MayHaveLeft,
}

/// What a packet reports. It is `None` unless the packet is IGMP or MLD.
pub(crate) fn reports(packet: &Packet<'_>) -> Option<Vec<(IpAddr, Change)>> {
    use Change::{Listens, MayHaveLeft};
    let (message, length) = match *packet.payload {
        _ if packet.protocol == Igmp && packet.source.is_ipv4() => (packet.payload, 4),
        [next, size, ..] if packet.protocol == Hopopt && next == Icmpv6.0 => {
            (packet.payload.get(8 + 8 * usize::from(size)..)?, 16)
        }
        _ => return None,
    };
    let one = |at: usize, change| Some(vec![(address(message.get(at..at + length)?)?, change)]);
    match (length, *message.first()?) {
        (4, 0x12 | 0x16) => one(4, Listens),
        (4, 0x17) => one(4, MayHaveLeft),
        (16, 131) => one(8, Listens),
        (16, 132) => one(8, MayHaveLeft),
        (4, 0x22) | (16, 143) => Some(records(message, length)),
        _ => Some(Vec::new()),
    }
}

/// The records of an IGMPv3 or MLDv2 report, whose addresses have this length. Sources are left to
/// each host's kernel.
fn records(report: &[u8], length: usize) -> Vec<(IpAddr, Change)> {
    let number =
        |bytes: &[u8], at| Some(usize::from(u16::from_be_bytes(*bytes.get(at..)?.first_chunk()?)));
    let mut rest = report.get(8..).unwrap_or_default();
    let next = |_| {
        let (&[kind, extra], sources) = (rest.first_chunk()?, number(rest, 2)?);
        let record = rest.split_off(..4 + length * (1 + sources) + 4 * usize::from(extra))?;
        // Kinds 1 and 3 include only the sources that they list, and 6 blocks them.
        let is_leaving = kind == 6 || matches!(kind, 1 | 3) && sources == 0;
        Some((
            address(&record[4..4 + length])?,
            if is_leaving { Change::MayHaveLeft } else { Change::Listens },
        ))
    };
    (0..number(report, 6).unwrap_or(0)).map_while(next).collect()
}

fn address(bytes: &[u8]) -> Option<IpAddr> {
    let v4 = <[u8; 4]>::try_from(bytes).map(IpAddr::from);
    v4.or_else(|_| <[u8; 16]>::try_from(bytes).map(IpAddr::from)).ok()
}

/// A query about one group, or with the unspecified address about all. An IPv4 one lacks its source and
/// its header's checksum, which a raw socket fills in. `mac` makes the link-local source that MLD needs.
pub(crate) fn query(group: IpAddr, Mac([a, b, c, d, e, f]): Mac) -> Vec<u8> {
    let end = [ROBUSTNESS, QUERY_INTERVAL_SECONDS, 0, 0];
    match group {
        IpAddr::V4(group) => {
            let to = if group.is_unspecified() { ALL_HOSTS_V4 } else { group };
            let mut message = [[0x11, RESPONSE_SECONDS * 10, 0, 0], group.octets(), end].concat();
            let sum = checksum(&message, 1);
            message[2..4].copy_from_slice(&sum.to_be_bytes());
            let (start, router_alert) =
                ([0x46, 0xc0, 0, 36, 0, 0, 0x40, 0, 1, Igmp.0], [0x94, 4, 0, 0]);
            [&start[..], &[0; 6], &to.octets(), &router_alert, &message].concat()
        }
        IpAddr::V6(group) => {
            let to = if group.is_unspecified() { ALL_HOSTS_V6 } else { group };
            let from = [0xfe, 0x80, 0, 0, 0, 0, 0, 0, a ^ 2, b, c, 0xff, 0xfe, d, e, f];
            let millis = (u16::from(RESPONSE_SECONDS) * 1000).to_be_bytes();
            let mut message =
                [&[130, 0, 0, 0][..], &millis, &[0, 0], &group.octets(), &end].concat();
            let sum = ipv6_checksum(&message, 1, &[], &from.into(), &to, Icmpv6);
            message[2..4].copy_from_slice(&sum.to_be_bytes());
            let (start, router_alert) =
                ([0x60, 0, 0, 0, 0, 36, Hopopt.0, 1], [Icmpv6.0, 0, 5, 2, 0, 0, 1, 0]);
            [&start[..], &from, &to.octets(), &router_alert, &message].concat()
        }
    }
}

#[cfg(test)]
mod tests {
    use super::{Change::*, *};

    /// What a query reports once its message is replaced.
    fn read(any: IpAddr, message: &[u8]) -> Vec<(IpAddr, Change)> {
        let mut bytes = query(any, Mac([2; 6]));
        bytes.truncate(if any.is_ipv4() { 24 } else { 48 });
        bytes.extend(message);
        reports(&Packet::parse(&bytes).unwrap()).unwrap_or_default()
    }

    #[test]
    fn every_version_of_report_is_read_and_a_short_one_gives_only_its_whole_records() {
        let (v4, group) = (Ipv4Addr::UNSPECIFIED.into(), IpAddr::from([239, 2, 3, 1]));
        assert_eq!(read(v4, &[0x16, 0, 0, 0, 239, 2, 3, 1]), [(group, Listens)]);
        assert_eq!(read(v4, &[0x17, 0, 0, 0, 239, 2, 3, 1]), [(group, MayHaveLeft)]);
        let records =
            [[0x22, 0, 0, 0, 0, 0, 0, 3], [3, 0, 0, 1, 239, 2, 3, 1], [10, 77, 0, 1, 3, 0, 0, 0]];
        let report = [&records.concat()[..], &[239, 2, 3, 1, 4, 0, 0, 9]].concat();
        assert_eq!(read(v4, &report), [(group, Listens), (group, MayHaveLeft)]);

        let (v6, group) =
            (Ipv6Addr::UNSPECIFIED.into(), Ipv6Addr::new(0xff05, 0, 0, 0, 0, 0, 0, 7));
        for (start, change) in [
            (&[131, 0, 0, 0, 0, 0, 0, 0][..], Listens),
            (&[132, 0, 0, 0, 0, 0, 0, 0], MayHaveLeft),
            (&[143, 0, 0, 0, 0, 0, 0, 1, 4, 0, 0, 0], Listens),
        ] {
            let report = [start, &group.octets()].concat();
            assert_eq!(read(v6, &report), [(group.into(), change)]);
            assert!((0..report.len()).all(|end| read(v6, &report[..end]).is_empty()));
        }
    }
}
