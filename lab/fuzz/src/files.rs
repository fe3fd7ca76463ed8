//! The readers of users' files. Each function returns whether its bytes were taken.

use std::{fs::File, io::Write, os::fd::AsRawFd, path::Path};

use nix::sys::memfd::{MFdFlags, memfd_create};
use odvr_agent::cli::{check_settings_file, pushed_setting, read_mesh_key};
use odvr_common::text_file::read_text;
use odvr_controller::check_backup;
use odvr_lab::map::{MAX_BYTES, Map};
use odvr_proto::token::{JoinToken, fingerprint_in};
use sha2::{Digest, Sha256};

fn in_file<T>(bytes: &[u8], read: impl FnOnce(&Path) -> T) -> T {
    let mut file = File::from(memfd_create("input", MFdFlags::empty()).unwrap());
    file.write_all(bytes).unwrap();
    read(format!("/proc/self/fd/{}", file.as_raw_fd()).as_ref())
}

fn text(bytes: &[u8]) -> String {
    in_file(bytes, |path| read_text("input", path, MAX_BYTES)).unwrap_or_default()
}

/// As an agent's settings file, and line by line as what a controller pushes.
pub fn settings(bytes: &[u8]) -> bool {
    let text = text(bytes);
    text.lines().for_each(|line| drop(pushed_setting(&line.replace(['"', '[', ']'], ""))));
    // These name other files, and the fuzzer has no business there.
    !text.to_lowercase().contains("file") && in_file(bytes, check_settings_file).is_ok()
}

/// As a key file, a join token and an API key.
///
/// # Panics
/// If a key or token that was taken does not read back the same.
pub fn secrets(bytes: &[u8]) -> bool {
    let text = text(bytes);
    let token =
        text.parse::<JoinToken>().inspect(|it| assert_eq!(it.to_string().parse().as_ref(), Ok(it)));
    let key = in_file(bytes, read_mesh_key)
        .inspect(|key| assert_eq!(&in_file(key.to_hex().as_bytes(), read_mesh_key).unwrap(), key));
    token.is_ok() | key.is_ok() | fingerprint_in(text.trim()).is_some()
}

/// As a map.
///
/// # Panics
/// If one that was taken has a link that cannot be.
pub fn maps(bytes: &[u8]) -> bool {
    let Ok(Map { topology, .. }) = Map::parse(&text(bytes)) else { return false };
    for link in &topology.links {
        assert!(link.a < link.b && link.b < topology.size(), "{link:?}");
        assert!([link.a_to_b, link.b_to_a].iter().all(|it| (0.0..=1.0).contains(it)), "{link:?}");
    }
    true
}

/// As a backup. It gets the right checksum, or nothing behind that would be read.
pub fn backups(bytes: &[u8]) -> bool {
    let sealed = [bytes, &Sha256::digest(bytes)].concat();
    in_file(bytes, check_backup).is_ok() | in_file(&sealed, check_backup).is_ok()
}
