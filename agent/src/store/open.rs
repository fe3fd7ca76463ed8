//! Opens the database, whatever a power cut or a worn flash has left of it.

use std::{
    fs,
    io::{self, ErrorKind},
    panic::{AssertUnwindSafe, UnwindSafe, catch_unwind},
    path::{Path, PathBuf},
    time::Duration,
};

use anyhow::bail;
use odvr_common::disk::{discard_unfinished_snapshots, sync_database};

use super::{Record, ReservedEpochs};
use crate::linux;

/// The state's format. It has a file of its own, so that a newer one is refused before sled opens.
const FORMAT: u32 = 1;
pub(super) const FORMAT_FILE: &str = "agent.format";
pub(super) const DATABASE: &str = "agent.sled";
pub(super) const TRIES_FILE: &str = "agent.opening";
/// The largest file that is copied aside as damaged. Ours are far smaller.
const MAX_FILE_BYTES: u64 = 32 << 20;

enum OpenError {
    Damaged(String),
    Disk(io::Error),
}

impl From<io::Error> for OpenError {
    fn from(error: io::Error) -> Self {
        use ErrorKind::{InvalidData, InvalidInput, IsADirectory, NotADirectory, UnexpectedEof};
        match error.kind() {
            InvalidData | InvalidInput | IsADirectory | NotADirectory | UnexpectedEof => {
                Self::Damaged(error.to_string())
            }
            _ => Self::Disk(error),
        }
    }
}

impl From<sled::Error> for OpenError {
    fn from(error: sled::Error) -> Self {
        match error {
            sled::Error::Io(error) => error.into(),
            other => Self::Damaged(other.to_string()),
        }
    }
}

/// The database, if there can be one, and what the operator should know. Only a newer format fails.
pub(super) fn open(folder: &Path) -> anyhow::Result<(Option<sled::Db>, Option<String>)> {
    refuse_newer(folder)?;
    let before = contents(&folder.join(DATABASE));
    let was_used = before.iter().any(|(path, bytes)| path.ends_with("db") && !bytes.is_empty());
    let mut notice = None;
    let opened = load(folder, was_used).or_else(|error| {
        let OpenError::Damaged(cause) = error else { return Err(error) };
        let aside = set_aside(folder, before)?;
        notice = Some(format!("the stored state was damaged ({cause}), and is now in {aside:?}; the node has started afresh"));
        load(folder, false)
    });
    let cause = match opened {
        Ok(database) => return Ok((Some(database), notice)),
        Err(OpenError::Damaged(cause)) => cause,
        Err(OpenError::Disk(error)) => error.to_string(),
    };
    Ok((
        None,
        Some(format!("cannot keep state in {folder:?}: {cause}; routing goes on without it")),
    ))
}

/// Opens the database again after a write has failed.
pub(super) fn reopen(folder: &Path) -> anyhow::Result<sled::Db> {
    match load(folder, false) {
        Ok(database) => Ok(database),
        Err(OpenError::Damaged(cause)) => bail!(cause),
        Err(OpenError::Disk(error)) => Err(error.into()),
    }
}

pub(super) fn flush(database: &sled::Db, folder: &Path) -> sled::Result<()> {
    database.flush()?;
    Ok(sync_database(&folder.join(DATABASE))?)
}

fn refuse_newer(folder: &Path) -> anyhow::Result<()> {
    let text = fs::read_to_string(folder.join(FORMAT_FILE)).unwrap_or_default();
    match text.trim().parse::<u64>() {
        Ok(found) if found > FORMAT.into() => bail!(
            "the state in {folder:?} has format {found}, and this odvr knows only {FORMAT}; \
             upgrade odvr, or choose another --state-dir"
        ),
        _ => Ok(()),
    }
}

fn load(folder: &Path, was_used: bool) -> Result<sled::Db, OpenError> {
    let format = folder.join(FORMAT_FILE);
    let text = match fs::read_to_string(&format) {
        Err(error) if error.kind() == ErrorKind::NotFound => String::new(),
        read => read?,
    };
    match text.trim_matches(|c: char| c.is_whitespace() || c == '\0') {
        // A power cut can leave a new file empty.
        "" => fs::write(&format, format!("{FORMAT}\n"))?,
        found if found.parse() == Ok(FORMAT) => {}
        _ => return Err(OpenError::Damaged(format!("{FORMAT_FILE} names no format"))),
    }
    let read = AssertUnwindSafe(|| {
        let database = open_sled(&folder.join(DATABASE))?;
        for entry in database.iter() {
            let parsed = serde_json::from_slice::<serde::de::IgnoredAny>(&entry?.1);
            parsed.map_err(|error| OpenError::Damaged(error.to_string()))?;
        }
        // sled takes a log that it cannot read for an empty one, so this record is never absent.
        if !database.contains_key(ReservedEpochs::KEY)? {
            if was_used {
                return Err(OpenError::Damaged("its records are unreadable".into()));
            }
            database.insert(ReservedEpochs::KEY, "0")?;
            flush(&database, folder)?;
        }
        Ok(database)
    });
    unless_it_panics(folder, read)
        .unwrap_or_else(|| Err(OpenError::Damaged("sled cannot read it".into())))
}

/// sled panics on some kinds of damage, and in a router's build a panic ends the process. So each try
/// is noted first, and the third of one boot gives up. A power cut starts the count again.
fn unless_it_panics<T>(folder: &Path, read: impl FnOnce() -> T + UnwindSafe) -> Option<T> {
    let (tries, boot) = (folder.join(TRIES_FILE), linux::boot_id().unwrap_or_default() + "\n");
    let earlier = fs::read_to_string(&tries).unwrap_or_default().matches(&boot).count();
    let _ = fs::write(&tries, boot.repeat(earlier + 1));
    let outcome = (earlier < 2).then(|| catch_unwind(read).ok()).flatten();
    let _ = fs::remove_file(tries);
    outcome
}

fn open_sled(path: &Path) -> Result<sled::Db, OpenError> {
    discard_unfinished_snapshots(path)?;
    // No flush timer: every write is flushed, and an idle node must not wear its flash.
    let config = sled::Config::new()
        .path(path)
        .cache_capacity(1 << 18)
        .segment_size(1 << 15)
        .flush_every_ms(None);
    let mut tries = 0..20;
    loop {
        match config.open() {
            // A dying process can hold sled's lock a moment longer than ours.
            Err(sled::Error::Io(error))
                if error.kind() == ErrorKind::Other && tries.next().is_some() =>
            {
                std::thread::sleep(Duration::from_millis(50));
            }
            opened => return Ok(opened?),
        }
    }
}

/// Reads the database's files as they are now, since opening a damaged one changes it.
fn contents(database: &Path) -> Vec<(PathBuf, Vec<u8>)> {
    let files = database.read_dir().into_iter().flatten().flatten();
    let small = files
        .filter(|file| file.metadata().is_ok_and(|it| it.is_file() && it.len() <= MAX_FILE_BYTES));
    small.filter_map(|file| Some((file.file_name().into(), fs::read(file.path()).ok()?))).collect()
}

fn set_aside(folder: &Path, contents: Vec<(PathBuf, Vec<u8>)>) -> io::Result<PathBuf> {
    let names = (1..).map(|number: u32| folder.join(format!("damaged-{number}")));
    let aside = names.into_iter().find(|path| !path.exists()).expect("the numbers are many");
    fs::create_dir(&aside)?;
    for name in [DATABASE, FORMAT_FILE].into_iter().filter(|name| folder.join(name).exists()) {
        fs::rename(folder.join(name), aside.join(name))?;
    }
    for (name, bytes) in contents {
        // A new file, since sled may still hold the old one.
        let path = aside.join(DATABASE).join(name);
        let draft = aside.join("draft");
        fs::write(&draft, bytes).and_then(|()| fs::rename(draft, path))?;
    }
    Ok(aside)
}
