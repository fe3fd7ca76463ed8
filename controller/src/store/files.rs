//! The plain files in the state folder.

use std::{fs, io, path::Path};

use odvr_common::disk;

use crate::error::StartError;

pub(crate) const CA_KEY: &str = "ca.key";
pub(crate) const CA_CERTIFICATE: &str = "ca.crt";
pub(super) const FORMAT: u32 = 1;

/// The format is in a file of its own, because merely opening sled writes to it.
pub(super) fn check_format(folder: &Path) -> Result<(), StartError> {
    let path = folder.join("controller.format");
    let Some(text) = read_file(&path)? else {
        return write_file(&path, &format!("{FORMAT}\n"));
    };
    match text.trim().parse() {
        Ok(FORMAT) => Ok(()),
        Ok(newer) if newer > FORMAT => Err(StartError::NewerFormat(folder.into(), newer)),
        _ => Err(StartError::Unreadable(path, "it holds no format number".into())),
    }
}

/// A file's text, or `None` if there is no such file.
pub(crate) fn read_file(path: &Path) -> Result<Option<String>, StartError> {
    match fs::read_to_string(path) {
        Ok(text) => Ok(Some(text)),
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        Err(error) => Err(StartError::Unreadable(path.into(), error.to_string())),
    }
}

/// Makes a file that only its owner can read, whole or not at all.
pub(crate) fn write_file(path: &Path, text: &str) -> Result<(), StartError> {
    disk::write_private(path, text.as_bytes())
        .map_err(|error| StartError::Unwritable(path.into(), error))
}
