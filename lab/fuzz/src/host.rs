//! The readers of what the host hands the agent. Each function returns whether its bytes were taken.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use odvr_agent::fuzzing;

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
