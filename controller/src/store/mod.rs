//! What survives a restart. No other module knows that it is in sled.
//!
//! The [`Database`] lives on a thread of its own, and [`Store::run`] is the only way to it. So any
//! function that takes a `&Database` runs alone: it can check, write to disk, and then change
//! memory, and no other change comes between. A slow disk holds up only those who wait for it.

mod backup;
mod change;
mod database;
mod files;
mod log;
mod records;

use std::io;

pub(crate) use backup::archive;
pub use backup::{check_backup, restore};
pub(crate) use change::Change;
pub(crate) use database::{Database, StoreError};
pub(crate) use files::{CA_CERTIFICATE, CA_KEY, read_file, write_file};
pub(crate) use log::{AUDIT, DECISIONS, EVENTS, Log, MINUTES, lines_that_fit};
pub(crate) use records::*;

use crate::{refusal::Refusal, worker::Worker};

/// The way in to the database's thread.
#[derive(Clone)]
pub(crate) struct Store(Worker<Option<Database>>);

impl Store {
    pub(crate) fn start(database: Database) -> io::Result<Self> {
        Worker::spawn("store", Some(database)).map(Self)
    }

    /// Once begun, the work runs to its end even if the caller hangs up, so that memory and disk
    /// cannot part ways.
    pub(crate) async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Database) -> Result<T, Refusal> + Send + 'static,
    ) -> Result<T, Refusal> {
        let job = |database: &mut Option<Database>| {
            let database = database.as_mut().ok_or(Refusal::Stopping)?;
            database.recover();
            work(database)
        };
        self.0.run(job).await?
    }

    /// Frees the state folder. Later work is refused.
    pub(crate) async fn close(&self) {
        let _ = self.0.run(|database| *database = None).await;
    }
}
