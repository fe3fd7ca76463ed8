//! Reads one option's value. Each error names the cause and the cure.

use std::{
    net::{IpAddr, SocketAddr},
    time::Duration,
};

use ipnet::IpNet;
use odvr_routing::{Cost, Destination, Protocol, Range};

use crate::linux::MAIN_TABLE;

fn is_routable(address: IpAddr) -> bool {
    let special = match address {
        IpAddr::V4(v4) => v4.is_broadcast() || v4.octets()[0] == 0,
        IpAddr::V6(v6) => v6.is_unicast_link_local() || v6.segments()[0] == 0,
    };
    !(special || address.is_loopback() || address.is_multicast())
}

fn network(text: &str, form: &str) -> Result<IpNet, String> {
    let problem = match text.trim().parse::<IpNet>() {
        Ok(net) if net.prefix_len() == 0 => "a /0 would take over the default route",
        Ok(net) if !is_routable(net.addr()) => "no host can have that address in a mesh",
        Ok(net) => return Ok(net),
        Err(_) if text.trim().parse::<IpAddr>().is_ok() => "the length is missing",
        Err(_) => "that is not an IP address",
    };
    Err(format!("{problem}; {form}"))
}

pub(super) fn to_prefix(net: IpNet) -> Destination {
    Destination::new(net.addr(), net.prefix_len()).expect("a network's length fits its family")
}

pub(super) fn address(text: &str) -> Result<IpNet, String> {
    const FORM: &str =
        "write the node's address and the length of the mesh's range, as in 10.77.0.4/16";
    let net = network(text, FORM)?;
    match net.prefix_len() {
        full if full == net.max_prefix_len() => {
            Err(format!("a /{full} leaves no room for other nodes; {FORM}"))
        }
        _ => Ok(net),
    }
}

/// Reads the value of a controller's `--mesh-range`.
pub fn mesh_range(text: &str) -> Result<IpNet, String> {
    const FORM: &str = "write the range of nodes' addresses, as in 10.77.0.0/16";
    match network(text, FORM)? {
        net if net.max_prefix_len() - net.prefix_len() < 2 => {
            Err(format!("that is too small for two nodes; {FORM}"))
        }
        net => Ok(net.trunc()),
    }
}

pub(super) fn listener(text: &str) -> Result<SocketAddr, String> {
    let address = text.trim().parse::<SocketAddr>().ok();
    // From a wildcard socket, an answer may leave with another address than the one that was asked.
    let address = address.filter(|it| !it.ip().is_unspecified() && it.port() != 0);
    address.ok_or("write one of the host's addresses and a port, as in 127.0.0.1:7753".into())
}

pub(super) fn prefix(text: &str) -> Result<Destination, String> {
    network(text, "write a prefix, as in 10.78.4.0/24").map(to_prefix)
}

/// Reads the value of `--lan-range`.
pub fn lan_range(text: &str) -> Result<Range, String> {
    const FORM: &str = "write it as 10.78.0.0/16, or as 10.78.0.0/16/28 for LANs of that length";
    let (range, each) = match text.rsplit_once('/').filter(|(range, _)| range.contains('/')) {
        Some((range, each)) => (range, Some(each)),
        None => (text, None),
    };
    let range = to_prefix(network(range, FORM)?);
    let usual = if range.address().is_ipv4() { 24 } else { 64 };
    let each = each.map_or(Ok(usual), |each| each.trim().parse());
    let each = each.map_err(|_| format!("the second length is not a number; {FORM}"))?;
    Range::new(range, each).ok_or_else(|| format!("no /{each} fits in {range}; {FORM}"))
}

pub(super) fn probe(text: &str) -> Result<IpAddr, String> {
    let address = text.trim().parse().ok().filter(|&address| is_routable(address));
    address.ok_or("write the IP address of a host beyond the uplink, not a name".into())
}

/// Reads an interface's name by the kernel's own rule, which also keeps it inside /proc/sys.
pub(crate) fn interface(text: &str) -> Result<String, String> {
    let name = text.trim();
    let odd = |c: char| c == '/' || c == ':' || c.is_whitespace() || c.is_control();
    if !(1..16).contains(&name.len())
        || name.contains(odd)
        || ["all", "default", ".", ".."].contains(&name)
    {
        return Err("no interface can have that name; `ip link` lists them".into());
    }
    Ok(name.into())
}

pub(super) fn interface_cost(text: &str) -> Result<(String, Cost), String> {
    let (name, cost) = text.rsplit_once('=').ok_or("write it as eth0=0.5")?;
    let cost = cost.trim().parse().ok().filter(|cost| (0.25..=64.0).contains(cost));
    Ok((interface(name)?, Cost::from_etx(cost.ok_or("a cost is a number from 0.25 to 64")?)))
}

/// Reads an interface's name and a rate in Mbit/s. The rate comes back in bits a second.
pub(crate) fn rate(text: &str) -> Result<(String, u64), String> {
    let (name, rate) = text.rsplit_once('=').ok_or("write it as mesh0=12, in Mbit/s")?;
    let rate = rate.trim().parse::<f64>().ok().filter(|rate| (0.001..=1e6).contains(rate));
    let rate = rate.ok_or("a rate is a number of Mbit/s from 0.001 to 1000000, with no unit")?;
    Ok((interface(name)?, (rate * 1e6).round() as u64))
}

pub(super) fn table(text: &str) -> Result<u32, String> {
    match text.trim().parse() {
        _ if text.trim().eq_ignore_ascii_case("main") => Ok(MAIN_TABLE),
        Ok(0 | 255) => Err("the kernel keeps tables 0 and 255 for itself".into()),
        Ok(number) => Ok(number),
        Err(_) => Err("write the table's number, or main".into()),
    }
}

pub(super) fn sources(text: &str) -> Result<u8, String> {
    text.trim()
        .parse()
        .ok()
        .filter(|&it| it <= 64)
        .ok_or_else(|| "use a number from 0 to 64".into())
}

pub(super) fn window(text: &str) -> Result<Duration, String> {
    let seconds = text.trim().parse().map(Duration::from_secs);
    let span = seconds.or_else(|_| humantime::parse_duration(text.trim())).ok();
    span.filter(|span| (1..=3600).contains(&span.as_secs()))
        .ok_or("write a time from 1s to 1h, such as 30s".into())
}

/// Reads the value of `--protocol`.
pub fn protocol(text: &str) -> Result<Protocol, String> {
    match Protocol::from_name(text) {
        Some(protocol) if protocol.is_available() => Ok(protocol),
        Some(protocol) => Err(format!(
            "this program was built without the cargo feature `study`, which {protocol} needs; \
             use odvr, or build with that feature"
        )),
        None => {
            let available = Protocol::ALL.iter().filter(|protocol| protocol.is_available());
            let names: Vec<_> = available.map(|protocol| protocol.name()).collect();
            Err(format!("use one of {}", names.join(", ")))
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_protocol_is_refused_only_if_the_build_leaves_it_out() {
        assert_eq!(protocol("odvr"), Ok(Protocol::Odvr));
        if Protocol::Ldr.is_available() {
            assert_eq!(protocol("ldr"), Ok(Protocol::Ldr));
        } else {
            assert!(protocol("ldr").unwrap_err().contains("without the cargo feature `study`"));
            assert_eq!(protocol("ospf").unwrap_err(), "use one of odvr");
        }
    }

    #[test]
    fn each_kind_of_bad_address_is_named() {
        assert_eq!(address(" 10.77.0.4/16 ").unwrap().to_string(), "10.77.0.4/16");
        assert_eq!(address("FD77::4/64").unwrap().to_string(), "fd77::4/64");
        let cases = [
            ("10.77.0.4", "length is missing"),
            ("10.77.0.400/16", "not an IP address"),
            ("10.77.0.4/32", "no room"),
            ("fd77::4/128", "no room"),
            ("10.77.0.4/0", "default route"),
            ("224.0.0.1/8", "no host"),
            ("fe80::1/64", "no host"),
            ("::ffff:10.77.0.4/112", "no host"),
        ];
        for (text, cause) in cases {
            assert!(address(text).unwrap_err().contains(cause), "{text}");
        }
    }

    #[test]
    fn a_lan_range_has_the_usual_length_unless_it_names_another() {
        let each = |text| lan_range(text).map(Range::length);
        assert_eq!(
            ["10.78.0.0/16", "fd78::/48", "10.78.0.0/16/28"].map(each),
            [24, 64, 28].map(Ok)
        );
        assert!(each("10.78.0.0/26").unwrap_err().contains("no /24 fits in 10.78.0.0/26"));
        assert!(each("10.78.0.0/16/33").unwrap_err().contains("no /33 fits"));
    }

    #[test]
    fn an_interface_name_cannot_be_a_path() {
        assert_eq!(interface("wlan0.7"), Ok("wlan0.7".into()));
        for bad in ["", "../all", "all", "a-very-long-interface"] {
            assert!(interface(bad).is_err(), "{bad}");
        }
    }

    #[test]
    fn a_rate_is_a_plain_number_of_megabits() {
        assert_eq!(rate("wg0 = 5.5"), Ok(("wg0".into(), 5_500_000)));
        for bad in ["wg0", "wg0=0", "wg0=NaN", "wg0=5M", "=1"] {
            assert!(rate(bad).is_err(), "{bad}");
        }
    }

    #[test]
    fn a_cost_is_a_number_in_its_range() {
        assert_eq!(interface_cost("eth0 = 0.5"), Ok(("eth0".into(), Cost::from_etx(0.5))));
        for bad in ["eth0", "eth0=0", "eth0=NaN", "eth0=65", "=1"] {
            assert!(interface_cost(bad).is_err(), "{bad}");
        }
    }
}
