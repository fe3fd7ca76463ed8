//! Writes that outlast a power cut, for both daemons.

use std::{
    fmt::Display,
    fs::{self, File},
    io::{self, Write},
    os::unix::fs::OpenOptionsExt,
    path::Path,
};

use anyhow::Context;

/// Makes a file that only its owner can read, whole or not at all.
pub fn write_private(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let draft = path.with_added_extension("new");
    // One that was left behind may have another mode.
    let _ = fs::remove_file(&draft);
    let mut file = File::options().write(true).create_new(true).mode(0o600).open(&draft)?;
    file.write_all(bytes)?;
    file.sync_all()?;
    fs::rename(&draft, path)?;
    File::open(path.with_file_name("."))?.sync_all()
}

/// Does as [`write_private`], with an error for people that names the file.
pub fn save_private(path: &Path, bytes: impl AsRef<[u8]>) -> anyhow::Result<()> {
    write_private(path, bytes.as_ref()).with_context(|| format!("cannot write {path:?}"))
}

/// Makes a sled database durable after a flush. On Linux the flush only calls `sync_file_range`,
/// which leaves out the file's length, the disk's cache, and large values.
pub fn sync_database(folder: &Path) -> io::Result<()> {
    let blobs = folder.join("blobs");
    let large = blobs.read_dir()?.flatten().map(|entry| entry.path());
    for path in large.chain([blobs.clone(), folder.join("db"), folder.into(), folder.join("..")]) {
        match File::open(path) {
            // sled removes large values in the background.
            Err(error) if error.kind() == io::ErrorKind::NotFound => {}
            opened => opened?.sync_all()?,
        }
    }
    Ok(())
}

/// Removes the snapshots that a crash left half written, since sled cannot open a database that
/// has one. It makes another from its log.
pub fn discard_unfinished_snapshots(folder: &Path) -> io::Result<()> {
    let files = folder.read_dir().into_iter().flatten().flatten().map(|entry| entry.path());
    files
        .filter(|it| it.extension().is_some_and(|it| it == "generating"))
        .try_for_each(fs::remove_file)
}

/// A database's error in plain words. sled puts the debug form of the system's error in its own.
pub fn explain(error: &impl Display) -> String {
    let text = error.to_string();
    let message =
        text.rsplit_once("message: ").map(|(_, rest)| rest.trim_start_matches(['\\', '"']));
    message.and_then(|it| it.split(['\\', '"']).next()).unwrap_or(&text).into()
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::PermissionsExt;

    use super::*;

    #[test]
    fn a_systems_error_is_plain_however_often_it_was_wrapped() {
        let wrap = |error| io::Error::other(format!("{error:?}"));
        let full = || io::Error::from_raw_os_error(28);
        assert_eq!(
            [wrap(full()), wrap(wrap(full()))].map(|it| explain(&it)),
            ["No space left on device"; 2]
        );
    }

    #[test]
    fn a_private_file_does_not_take_the_mode_of_a_draft_that_was_left_behind() {
        let folder = tempfile::tempdir().unwrap();
        let (path, draft) = (folder.path().join("key"), folder.path().join("key.new"));
        fs::write(&draft, "old").unwrap();
        fs::set_permissions(&draft, fs::Permissions::from_mode(0o666)).unwrap();
        save_private(&path, "new").unwrap();
        assert_eq!(fs::read_to_string(&path).unwrap(), "new");
        assert_eq!(fs::metadata(&path).unwrap().permissions().mode() & 0o777, 0o600);
    }
}
