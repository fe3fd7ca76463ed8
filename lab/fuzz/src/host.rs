//! The readers of what the host hands the agent. Each function returns whether its bytes were taken.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use odvr_agent::fuzzing;
use odvr_routing::{Host, Range};

const OWN: [IpAddr; 2] = [
    IpAddr::V4(Ipv4Addr::new(10, 77, 0, 1)),
    IpAddr::V6(Ipv6Addr::new(0xfd77, 0, 0, 0, 0, 0, 0, 1)),
];

/// As an IP packet that has no route.
///
/// # Panics
/// If the error that answers it is too long, or would be answered in its turn.
pub fn packets(bytes: &[u8]) -> bool {
    let Some((source, Some(error))) = fuzzing::packet(bytes, &OWN) else { return false };
    assert!(error.len() <= if source.is_ipv4() { 576 } else { 1280 });
    // One to a multicast source counts as chatter, and is not read.
    if let Some((from, answer)) = fuzzing::packet(&error, &OWN) {
        assert_eq!((from, answer), (OWN[usize::from(source.is_ipv6())], None));
    }
    true
}

/// As an event from nl80211.
///
/// # Panics
/// If it names a station that is not in it.
pub fn stations(bytes: &[u8]) -> bool {
    let named = fuzzing::station(bytes);
    named.inspect(|(_, mac)| assert!(bytes.windows(6).any(|it| it == mac.0))).is_some()
}

/// As a listing of firewall rules.
pub fn firewall(bytes: &[u8]) -> bool {
    fuzzing::firewall(&String::from_utf8_lossy(bytes)) > 0
}

/// As a frame between a joiner and its proxy, without its tag.
pub fn proxy(bytes: &[u8]) -> bool {
    fuzzing::proxy_frame(bytes)
}

/// As a DNS query. It counts as taken if it is answered with a record.
///
/// # Panics
/// If the reply is too long for a client, or would be answered in its turn.
pub fn dns(bytes: &[u8]) -> bool {
    let range = |text: &str, each| Range::new(text.parse().expect("it is a prefix"), each);
    let ranges =
        Vec::from_iter([range("10.77.0.0/16", 32), range("fd77::/64", 128)].into_iter().flatten());
    let host = || Host { name: "school".into(), addresses: OWN.repeat(8) };
    let Some(reply) = fuzzing::dns_query(bytes, &ranges, host()) else { return false };
    assert!(reply.len() <= 512 && reply[..2] == bytes[..2]);
    assert_eq!(fuzzing::dns_query(&reply, &ranges, host()), None);
    reply[7] > 0
}

#[cfg(test)]
mod tests {
    /// The fuzzer's inputs are too short to reach this bound.
    #[test]
    fn the_error_for_a_long_ipv6_packet_fits_any_link() {
        assert!(super::packets(
            &[&include_bytes!("../seeds/packets/ping6")[..], &[0; 1452]].concat()
        ));
    }
}
