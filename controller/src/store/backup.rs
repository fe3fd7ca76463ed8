//! A whole state folder as one file: a line with the format, an [`Archive`], and their SHA-256.

use std::{
    fs::File,
    io::Read,
    path::{Path, PathBuf},
};

use prost::Message;

use super::{
    CA_CERTIFICATE, CA_KEY, Change, Database, Restored, Rotation, SOLE, StoreError,
    database::DATABASE, files::FORMAT, read_file, write_file,
};
use crate::{
    error::{Error, StartError},
    refusal::Refusal,
    secret::{hash, random_id},
};

const HEADING: &str = "odvr controller backup ";
const MAX_BYTES: u64 = 1 << 30;

#[derive(Message)]
struct Archive {
    #[prost(string, tag = 1)]
    ca_key: String,
    #[prost(string, tag = 2)]
    ca_certificate: String,
    #[prost(message, repeated, tag = 3)]
    entries: Vec<Entry>,
}

#[derive(Message)]
struct Entry {
    #[prost(bytes, tag = 1)]
    key: Vec<u8>,
    #[prost(bytes, tag = 2)]
    value: Vec<u8>,
}

/// The bytes of a backup.
pub(crate) fn archive(db: &Database) -> Result<Vec<u8>, Refusal> {
    let read = |name| {
        let text = read_file(&db.folder().path().join(name));
        text.ok().flatten().ok_or_else(|| Refusal::Storage(format!("cannot read {name}")))
    };
    let entries = db
        .range(..)?
        .map(|it| it.map(|(key, value)| Entry { key: key.to_vec(), value: value.to_vec() }));
    let archive = Archive {
        ca_key: read(CA_KEY)?,
        ca_certificate: read(CA_CERTIFICATE)?,
        entries: entries.collect::<Result<_, StoreError>>()?,
    };
    let mut bytes = [format!("{HEADING}{FORMAT}\n").into(), archive.encode_to_vec()].concat();
    bytes.extend(hash(&bytes));
    Ok(bytes)
}

/// Fills a state folder, which must hold no controller's state, from a backup.
pub fn restore(backup: &Path, folder: &Path) -> Result<(), Error> {
    let archive = read(backup).map_err(|why| StartError::BadBackup(backup.into(), why))?;
    if [CA_KEY, DATABASE].iter().any(|name| folder.join(name).exists()) {
        return Err(StartError::Occupied(PathBuf::from(folder)).into());
    }
    let db = Database::open(folder)?;
    // With a certificate and no key, a restore that is cut short cannot pass for a whole one.
    write_file(&folder.join(CA_CERTIFICATE), &archive.ca_certificate)?;
    let mut change = Change::default();
    change.writes.extend(archive.entries.into_iter().map(|it| (it.key, Some(it.value))));
    // The nodes may be any number of keys further on.
    let change =
        change.remove::<Rotation>(SOLE).put(SOLE, &Restored { revisions_above: random_id() });
    db.commit(change).map_err(StartError::setup("the state folder"))?;
    Ok(write_file(&folder.join(CA_KEY), &archive.ca_key)?)
}

/// Says why [`restore`] would refuse a file.
pub fn check_backup(backup: &Path) -> Result<(), String> {
    read(backup).map(drop)
}

fn read(path: &Path) -> Result<Archive, String> {
    const TOO_LARGE: &str = "it is over 1 GiB, which is the most that a backup may be";
    const DAMAGED: &str = "it is damaged or cut short; copy it again, in binary";
    let file = File::open(path).map_err(|error| error.to_string())?;
    let mut bytes = Vec::new();
    let fill = |most: u64, bytes: &mut Vec<u8>| {
        (&file).take(most).read_to_end(bytes).map_err(|error| error.to_string())
    };
    fill(HEADING.len() as u64, &mut bytes)?;
    if bytes != HEADING.as_bytes() {
        return Err("it is not a file from `odvr backup`".into());
    }
    // A pipe has no length until it is read.
    let known = file.metadata().map_or(0, |it| it.len());
    if known > MAX_BYTES || (fill(MAX_BYTES, &mut bytes)? + HEADING.len()) as u64 > MAX_BYTES {
        return Err(TOO_LARGE.into());
    }
    let (body, _) =
        bytes.split_last_chunk::<32>().filter(|(body, sum)| hash(body) == **sum).ok_or(DAMAGED)?;
    let archive = body.strip_prefix(format!("{HEADING}{FORMAT}\n").as_bytes());
    Archive::decode(archive.ok_or("it is from a newer odvr; upgrade odvr")?)
        .map_err(|_| DAMAGED.into())
}
