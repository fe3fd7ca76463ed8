//! What a node's name, labels and pushed settings may be. Agents check at start, and controllers again.

use std::{collections::BTreeMap, net::IpAddr};

use crate::v1::ResolveResponse;

const MAX_CHARS: usize = 63;
const MAX_LABELS: usize = 32;
const MAX_SETTING_CHARS: usize = 1024;

/// The agent's options that a controller may set. The rest say whom the node trusts, or open its host.
pub const TUNABLE: [&str; 20] = [
    "address",
    "announce",
    "default-route",
    "drain",
    "forwarding",
    "gateway",
    "interface",
    "interface-cost",
    "interface-rate",
    "lan",
    "lan-range",
    "mcast-rate",
    "multicast",
    "multicast-limit",
    "name",
    "popular-at",
    "popular-window",
    "protocol",
    "table",
    "uplink-probe",
];

/// The domain of nodes' names. `internal` is set aside for private use.
pub const DOMAIN: &str = "mesh.internal";

/// A node's name as a label for DNS: in lower case, with a hyphen for each run of other signs than
/// letters and digits, and in Punycode if need be. It is empty if nothing is left, or too much.
pub fn host_label(name: &str) -> String {
    let name = name.to_lowercase();
    let words = name.split(|c: char| !c.is_alphanumeric()).filter(|it| !it.is_empty());
    let label = match Vec::from_iter(words).join("-") {
        _ if name.starts_with("xn--")
            && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '-') =>
        {
            name
        }
        label if label.is_ascii() => label,
        label => {
            idna::punycode::encode_str(&label).map(|it| format!("xn--{it}")).unwrap_or_default()
        }
    };
    if label.len() <= MAX_CHARS { label } else { String::new() }
}

/// The label that a user means by a node's name, with or without the domain.
pub fn label_in(text: &str) -> String {
    let text = text.trim().trim_end_matches('.').to_lowercase();
    host_label(text.strip_suffix(&format!(".{DOMAIN}")).unwrap_or(&text))
}

/// The name that DNS has for a label, or nothing for none.
pub fn dns_name(label: &str) -> String {
    if label.is_empty() { String::new() } else { format!("{label}.{DOMAIN}") }
}

/// The answer to a look-up that found the node with this label.
pub fn resolved(label: &str, addresses: &[IpAddr]) -> ResolveResponse {
    let mut addresses = addresses.to_vec();
    addresses.sort_by_key(IpAddr::is_ipv6);
    let addresses = addresses.iter().map(IpAddr::to_string).collect();
    ResolveResponse { name: dns_name(label), addresses }
}

/// Whether two nodes with these names could not be told apart.
pub fn are_alike(a: &str, b: &str) -> bool {
    a == b || (!host_label(a).is_empty() && host_label(a) == host_label(b))
}

/// Any script is welcome, but nothing that a terminal would act on or that hides other text.
fn is_printable(c: char) -> bool {
    !c.is_control() && !matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// `text` with whatever is not printable spelled out.
pub fn printable(text: &str) -> String {
    let spell =
        |c: char| if is_printable(c) { c.to_string() } else { c.escape_default().to_string() };
    text.chars().map(spell).collect()
}

/// Says what is wrong with a short text that names something.
pub fn check(what: &str, text: &str) -> Result<(), String> {
    let length = text.chars().count();
    if length > MAX_CHARS {
        Err(format!("{what} has {length} characters; use at most {MAX_CHARS}"))
    } else if !text.chars().all(is_printable) {
        Err(format!("{what} {text:?} has a control character; remove it"))
    } else if text.trim() != text {
        Err(format!("{what} {text:?} starts or ends with a space; remove it"))
    } else {
        Ok(())
    }
}

/// Says what is wrong with a node's name.
pub fn check_name(name: &str) -> Result<(), String> {
    if name.is_empty() {
        return Err("the node's name is empty; give it one with --name".into());
    }
    check("the node's name", name)
}

/// Says what is wrong with a node's labels.
pub fn check_labels(labels: &BTreeMap<String, String>) -> Result<(), String> {
    if labels.len() > MAX_LABELS {
        return Err(format!("there are {} labels; use at most {MAX_LABELS}", labels.len()));
    }
    labels.iter().try_for_each(|(key, value)| {
        if key.is_empty() {
            return Err("a label has no key; write it as key=value".into());
        }
        check("a label's key", key).and_then(|()| check("a label's value", value))
    })
}

/// Says what is wrong with a setting, as far as can be told away from the node.
pub fn check_setting(name: &str, value: &str) -> Result<(), String> {
    if !TUNABLE.contains(&name) {
        Err(format!("{name:?} is no setting that can be pushed; use {}", TUNABLE.join(", ")))
    } else if value.len() > MAX_SETTING_CHARS || !value.chars().all(is_printable) {
        Err(format!("the value of {name} must be plain text of at most {MAX_SETTING_CHARS} bytes"))
    } else {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_may_be_any_visible_text_of_modest_length() {
        for good in ["n3", "Dach Süd", "屋根", "<b>"] {
            assert_eq!(check_name(good), Ok(()));
        }
        for bad in ["", " a", "a\x1b[2J", "a\u{202e}b", &"語".repeat(64)] {
            assert!(check_name(bad).is_err(), "{bad:?}");
        }
    }

    #[test]
    fn a_name_becomes_the_label_that_a_browser_would_ask_for() {
        let names = ["School", "St. Mary's (roof)", "Bücher", "xn--bcher-kva", "<>"];
        let labels = ["school", "st-mary-s-roof", "xn--bcher-kva", "xn--bcher-kva", ""];
        assert_eq!(names.map(host_label), labels);
        assert_eq!(label_in(" School.Mesh.Internal. "), "school");
        assert!(are_alike("Old Mill", "old-mill") && !are_alike("<>", "[]"));
    }

    #[test]
    fn escape_sequences_are_spelled_out() {
        assert_eq!(printable("é\x1b[2J\n"), "é\\u{1b}[2J\\n");
    }
}
