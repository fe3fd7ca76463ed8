//! The key file: the key that signs, then any that are only accepted.

use std::path::Path;

use anyhow::anyhow;
use odvr_common::{
    cli::Usage,
    text_file::{MAX_SETTINGS_BYTES, read_text},
};
use odvr_routing::{Key, KeyError};

pub(crate) const MAX_KEYS: usize = 4;
const DIGITS: usize = 64;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Keys {
    pub(crate) signing: Key,
    pub(crate) accepted: Vec<Key>,
}

impl Keys {
    pub(crate) fn open() -> Self {
        Self { signing: Key::open(), accepted: Vec::new() }
    }

    /// As [`Self::read`], but `None` if no option names a key and a controller may give one.
    pub(crate) fn read_unless_given(
        file: Option<&Path>,
        open: bool,
        has_controller: bool,
    ) -> anyhow::Result<Option<Self>> {
        if let Some(file) = file.filter(|it| has_controller && matches!(it.try_exists(), Ok(false)))
        {
            Err(Usage(format!(
                "there is no key file {file:?}; copy the mesh's there, or drop --key-file if the controller hands the key out"
            )))?;
        }
        (file.is_some() || open || !has_controller).then(|| Self::read(file, open)).transpose()
    }

    pub(crate) fn read(file: Option<&Path>, open: bool) -> anyhow::Result<Self> {
        const MAKE_ONE: &str = "make one with `odvr keygen > FILE`, or copy the mesh's";
        match (file, open) {
            (None, true) => Ok(Self::open()),
            (Some(_), true) => {
                Err(Usage("--open means no key; drop it or --key-file".into()).into())
            }
            (None, false) => Err(Usage(format!(
                "no mesh key: {MAKE_ONE}, and pass --key-file FILE (or run with --open)"
            ))
            .into()),
            (Some(path), false) => {
                let text = read_text("key file", path, MAX_SETTINGS_BYTES)
                    .map_err(|error| anyhow!("{error:#}; {MAKE_ONE}"))?;
                Self::parse(&text)
                    .map_err(|error| anyhow!("{path:?} is not a mesh key: {error}; {MAKE_ONE}"))
            }
        }
    }

    /// Reads a key file's text. A key may be wrapped over lines, but must end where a line ends, so
    /// that halves of two keys never pass for one.
    pub(crate) fn parse(text: &str) -> Result<Self, String> {
        let (mut keys, mut digits, mut first_line) = (Vec::new(), String::new(), 1);
        for (number, line) in (1..).zip(text.lines()) {
            let part: String = line.split('#').take(1).flat_map(str::split_whitespace).collect();
            if digits.is_empty() {
                first_line = number;
            } else if part.len() >= DIGITS {
                break;
            }
            digits += &part;
            match digits.parse::<Key>() {
                Err(KeyError::Length(length)) if length < DIGITS => continue,
                Err(error) => return Err(format!("{error} (line {number})")),
                Ok(key) if keys.contains(&key) => {}
                Ok(_) if keys.len() == MAX_KEYS => {
                    return Err(format!("it has more than {MAX_KEYS} keys"));
                }
                Ok(key) => keys.push(key),
            }
            digits.clear();
        }
        if keys.is_empty() || !digits.is_empty() {
            return Err(format!("{} (line {first_line})", KeyError::Length(digits.len())));
        }
        Ok(Self { signing: keys.remove(0), accepted: keys })
    }

    /// The keys' fingerprints, with the signing key's first. An open mesh has none.
    pub(crate) fn fingerprints(&self) -> Vec<String> {
        let all = [&self.signing].into_iter().chain(&self.accepted);
        all.filter(|&key| *key != Key::open()).map(Key::fingerprint).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn hex(byte: u8) -> String {
        Key::from_bytes([byte; 32]).to_hex()
    }

    #[test]
    fn the_first_key_signs_and_comments_wraps_and_repeats_do_no_harm() {
        let (new, old) = (hex(1), hex(2));
        let text = format!("# mesh\n{new} # new\n\n{}\n{}\n{new}", &old[..40], &old[40..]);
        let keys = Keys::parse(&text).unwrap();
        assert_eq!((keys.signing.to_hex(), keys.accepted), (new, vec![old.parse().unwrap()]));
    }

    #[test]
    fn a_damaged_key_is_refused_with_its_line() {
        let cases = [
            (format!("{}\n{}\n{}", hex(1), &hex(2)[1..], hex(3)), "this has 63 (line 2)"),
            (format!("{}\n{}0", hex(1), hex(2)), "this has 65 (line 2)"),
            (format!("{}\nkey", hex(1)), "other characters (line 2)"),
            ("# none yet".into(), "this has 0"),
            ([1, 2, 3, 4, 5].map(hex).join("\n"), "more than 4 keys"),
        ];
        for (text, cause) in cases {
            let error = Keys::parse(&text).unwrap_err();
            assert!(error.contains(cause), "{error}");
        }
    }
}
