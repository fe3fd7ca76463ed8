//! What a node's name, labels and pushed settings may be. Agents check at start, and controllers again.

use std::collections::BTreeMap;

const MAX_CHARS: usize = 63;
const MAX_LABELS: usize = 32;
const MAX_SETTING_CHARS: usize = 1024;

/// The agent's options that a controller may set. The rest say who the node is and whom it trusts.
pub const TUNABLE: [&str; 14] = [
    "announce",
    "default-route",
    "forwarding",
    "gateway",
    "interface",
    "interface-cost",
    "interface-rate",
    "lan-range",
    "mcast-rate",
    "popular-at",
    "popular-window",
    "protocol",
    "table",
    "uplink-probe",
];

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
    fn escape_sequences_are_spelled_out() {
        assert_eq!(printable("é\x1b[2J\n"), "é\\u{1b}[2J\\n");
    }
}
