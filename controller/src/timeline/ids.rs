//! The numbers by which history knows nodes. A node keeps its number when it is renamed, and a node that
//! was removed keeps its name.

use std::{
    collections::HashMap,
    fs,
    io::{self, ErrorKind},
    path::{Path, PathBuf},
};

use odvr_common::disk;

use crate::model::Name;

pub(super) struct Ids {
    path: PathBuf,
    names: Vec<Name>,
    by_name: HashMap<Name, u32>,
    is_saved: bool,
}

impl Ids {
    /// The file is a JSON array of names. Returns `None` if it is missing or damaged.
    pub(super) fn load(folder: &Path) -> io::Result<Option<Self>> {
        let mut ids = Self::new(folder);
        let bytes = match fs::read(&ids.path) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
            read => read?,
        };
        let Ok(names) = serde_json::from_slice::<Vec<String>>(&bytes) else { return Ok(None) };
        ids.names = names.into_iter().map(Name::from).collect();
        ids.by_name = ids.names.iter().cloned().zip(0..).collect();
        Ok(Some(ids))
    }

    pub(super) fn new(folder: &Path) -> Self {
        Self {
            path: folder.join("nodes.json"),
            names: Vec::new(),
            by_name: HashMap::new(),
            is_saved: true,
        }
    }

    pub(super) fn find(&self, name: &str) -> Option<u32> {
        self.by_name.get(name).copied()
    }

    pub(super) fn name(&self, id: u32) -> Option<&str> {
        self.names.get(id as usize).map(|it| &**it)
    }

    /// Gives a node a number, unless it has one.
    pub(super) fn of(&mut self, name: &Name) -> u32 {
        self.find(name).unwrap_or_else(|| {
            self.names.push(name.clone());
            self.set(self.names.len() as u32 - 1, name.clone())
        })
    }

    pub(super) fn rename(&mut self, old: &str, new: &Name) {
        let Some(id) = self.by_name.remove(old) else { return };
        if let Some(removed) = self.find(new) {
            self.set(removed, format!("{new} (removed, {removed})").into());
        }
        self.set(id, new.clone());
    }

    fn set(&mut self, id: u32, name: Name) -> u32 {
        (self.names[id as usize], self.is_saved) = (name.clone(), false);
        self.by_name.insert(name, id);
        id
    }

    /// It must be on disk before any step that has its numbers.
    pub(super) fn save(&mut self) -> io::Result<()> {
        if !self.is_saved {
            self.path.parent().map(fs::create_dir_all).transpose()?;
            let names = Vec::from_iter(self.names.iter().map(|it| &**it));
            disk::write_private(&self.path, &serde_json::to_vec(&names)?)?;
            self.is_saved = true;
        }
        Ok(())
    }
}
