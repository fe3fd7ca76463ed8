//! The one place that reads a file which a person may have saved.

use std::{fs::File, io::Read, path::Path};

use anyhow::{Context, bail};

/// The limit for a file of settings, keys or a token, all of which are far smaller.
pub const MAX_SETTINGS_BYTES: u64 = 1 << 20;

/// The text of a file in UTF-8 or UTF-16, with line ends as `\n`. `what` names it in errors.
pub fn read_text(what: &str, path: &Path, limit: u64) -> anyhow::Result<String> {
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(limit + 1).read_to_end(&mut bytes))
        .with_context(|| format!("cannot read the {what} {path:?}"))?;
    if bytes.len() as u64 > limit {
        bail!(
            "the {what} {path:?} is over the limit of {} MiB; is it the right file?",
            limit >> 20
        );
    }
    decode(&bytes).with_context(|| {
        format!("the {what} {path:?} is not UTF-8 or UTF-16 text; save it as UTF-8")
    })
}

/// A token or an API key from a file, without its comments and line breaks.
pub fn read_secret(what: &str, path: &Path) -> anyhow::Result<String> {
    let text = read_text(what, path, MAX_SETTINGS_BYTES)?;
    Ok(text
        .lines()
        .flat_map(|line| line.split('#').take(1))
        .flat_map(str::split_whitespace)
        .collect())
}

fn decode(bytes: &[u8]) -> Option<String> {
    // All our formats start with ASCII, so a zero byte there gives unmarked UTF-16 away.
    let text = match bytes {
        [0xfe, 0xff, ..] | [0, _, ..] => decode_utf16(bytes, u16::from_be_bytes)?,
        [0xff, 0xfe, ..] | [_, 0, ..] => decode_utf16(bytes, u16::from_le_bytes)?,
        _ => str::from_utf8(bytes).ok()?.into(),
    };
    // Some editors write two byte order marks, and DOS ended files with Ctrl-Z.
    let text = text.trim_start_matches('\u{feff}').trim_end_matches(['\x1a', '\0']);
    Some(text.replace("\r\n", "\n").replace('\r', "\n"))
}

fn decode_utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Option<String> {
    let (pairs, []) = bytes.as_chunks() else { return None };
    char::decode_utf16(pairs.iter().copied().map(unit)).map(Result::ok).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_reads_the_same_however_it_was_saved() {
        let utf16 =
            |text: &str, order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect();
        let saved: [Vec<u8>; 5] = [
            "name = \"Süd\"\n".into(),
            "\u{feff}name = \"Süd\"\r\n".into(),
            utf16("\u{feff}name = \"Süd\"\r\n", u16::to_le_bytes),
            utf16("name = \"Süd\"\r", u16::to_le_bytes),
            utf16("name = \"Süd\"\n", u16::to_be_bytes),
        ];
        for bytes in saved {
            assert_eq!(decode(&bytes).as_deref(), Some("name = \"Süd\"\n"));
        }
        assert_eq!(decode(b"name = \"S\xfcd\""), None, "a code page cannot be guessed");
    }

    #[test]
    fn a_secret_may_be_wrapped_and_commented() {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, "\u{feff}# for the roof\r\n\u{a0}odvr1_ab \r\ncd # spent\r\n")
            .unwrap();
        assert_eq!(read_secret("token file", file.path()).unwrap(), "odvr1_abcd");
    }

    #[test]
    fn an_endless_file_is_refused() {
        let error = read_text("key file", Path::new("/dev/zero"), MAX_SETTINGS_BYTES).unwrap_err();
        assert!(error.to_string().contains("over the limit of 1 MiB"), "{error}");
    }
}
