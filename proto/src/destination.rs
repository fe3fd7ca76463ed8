//! How agents and controllers name a destination, and refuse a mode for it.

use std::{fmt::Display, net::IpAddr};

use ipnet::IpNet;

use crate::{
    names::printable,
    v1::{Mode, SetDestinationModeRequest},
};

const INHERIT: &str = "inherit";

/// Reads what a user gave for a destination: a prefix, or an address.
pub fn parse(text: &str) -> Result<IpNet, String> {
    let text = text.trim();
    text.parse().or_else(|_| text.parse::<IpAddr>().map(IpNet::from)).map_err(|_| {
        let shown = printable(&text.chars().take(64).collect::<String>());
        format!("\"{shown}\" is no destination; give a LAN such as 10.78.4.0/24, or an address")
    })
}

/// Whether `given` names a node's destination. An address may come with the length of its range, as
/// `--address` has it, and a LAN with its router's address.
pub fn is_named(own: IpNet, given: IpNet) -> bool {
    own == given.trunc() || (own == given.addr().into() && given != given.trunc())
}

/// What to say if `given` names none of these destinations, but overlaps one.
pub fn near_miss(given: IpNet, all: impl IntoIterator<Item = IpNet>) -> Option<String> {
    let near = all.into_iter().find(|own| own.contains(&given) || given.contains(own))?;
    Some(format!("{given} is not one destination; give exactly one, such as {near}"))
}

/// The mode that a request asks for. It is unspecified if the destination is to inherit.
pub fn mode_in(request: &SetDestinationModeRequest) -> Result<Mode, &'static str> {
    match request.inherit == (request.mode() == Mode::Unspecified) {
        true => Ok(request.mode()),
        false => Err("give a destination one of proactive, on-demand, auto and inherit"),
    }
}

/// How a destination's desired mode is spelled.
pub fn word(mode: Mode) -> String {
    if mode == Mode::Unspecified { INHERIT.into() } else { mode.to_string() }
}

/// Reads that spelling.
pub fn parse_word(text: &str) -> Result<Mode, String> {
    if text.trim().eq_ignore_ascii_case(INHERIT) {
        return Ok(Mode::Unspecified);
    }
    text.parse().map_err(|why| format!("{why}; a destination can also {INHERIT}"))
}

/// A change of a destination's desired mode in words, which are empty if it is none.
pub fn difference(destination: impl Display, old: Mode, new: Mode) -> String {
    match old == new {
        true => String::new(),
        false => format!("mode of {destination}: {} -> {}", word(old), word(new)),
    }
}

/// The form of `Charge.destination`.
pub fn to_bytes(address: IpAddr, length: u8) -> Vec<u8> {
    match address {
        IpAddr::V4(address) => [&[length], &address.octets()[..]].concat(),
        IpAddr::V6(address) => [&[length], &address.octets()[..]].concat(),
    }
}

/// Reads `Charge.destination`.
pub fn from_bytes(bytes: &[u8]) -> Option<IpNet> {
    let (&length, address) = bytes.split_first()?;
    let v4 = <[u8; 4]>::try_from(address).map(IpAddr::from);
    IpNet::new(v4.or_else(|_| <[u8; 16]>::try_from(address).map(IpAddr::from)).ok()?, length).ok()
}

/// Why a node whose protocol lacks a proactive mode cannot have it.
pub fn no_proactive_mode(node: &str, protocol: &str) -> String {
    format!(
        "{node} runs {protocol}, which has no proactive mode; use on-demand, or run the mesh with --protocol odvr"
    )
}

/// Why a node cannot give one destination a mode.
pub fn no_destination_modes(node: &str, protocol: &str) -> String {
    let cause = match protocol {
        "odvr" => "an agent from before destinations had modes; upgrade it,".into(),
        other => format!("{other}, which has one mode for the whole node; use --protocol odvr,"),
    };
    format!("{node} runs {cause} or set the node's mode")
}

/// Why a gateway cannot be on demand.
pub fn gateway_stays_proactive(node: &str) -> String {
    format!(
        "{node} is a gateway, and so stays proactive; only its LANs can be on demand, with --destination"
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_destination_is_named_as_users_write_it_and_by_nothing_wider_or_narrower() {
        let names = |own: &str, given| is_named(own.parse().unwrap(), parse(given).unwrap());
        for given in ["10.77.0.4", " 10.77.0.4/32\n", "10.77.0.4/16"] {
            assert!(names("10.77.0.4/32", given), "{given}");
        }
        assert!(names("10.78.4.0/24", "10.78.4.1/24") && names("fd77::4/128", "FD77:0::4"));
        for given in ["10.78.4.9", "10.78.4.0/23", "10.78.4.0/25"] {
            assert!(!names("10.78.4.0/24", given), "{given}");
        }
        assert!(!names("10.77.0.0/32", "10.77.0.0/16"));
        assert!(parse("n7\x1b").unwrap_err().starts_with("\"n7\\u{1b}\" is no destination"));
    }

    #[test]
    fn a_destination_survives_its_bytes_and_bad_bytes_are_none() {
        for prefix in ["10.78.4.0/24", "fd77::4/128"].map(|it| it.parse::<IpNet>().unwrap()) {
            assert_eq!(from_bytes(&to_bytes(prefix.addr(), prefix.prefix_len())), Some(prefix));
        }
        assert_eq!([&[][..], &[24, 10], &[33, 10, 0, 0, 1]].map(from_bytes), [None; 3]);
    }
}
