//! What has gone wrong in a copy onto the host, which several threads share.

use std::collections::HashSet;
use std::io::ErrorKind::{QuotaExceeded, StorageFull};
use std::sync::{Mutex, MutexGuard, PoisonError};

use crate::base::{Error, ErrorKind, Result};
use crate::tree::NodeId;

#[derive(Default)]
pub(super) struct Setbacks(Mutex<Record>);

#[derive(Default)]
struct Record {
    errors: Vec<Error>,
    /// Files that are not there to be linked to.
    missing: HashSet<NodeId>,
    is_host_full: bool,
}

impl Setbacks {
    fn record(&self) -> MutexGuard<'_, Record> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// That the host is full is kept only once, though each thread may meet it.
    pub fn add(&self, error: Error) {
        let mut record = self.record();
        let is_lack_of_room = matches!(error.kind(),
            ErrorKind::Io(host) if matches!(host.kind(), StorageFull | QuotaExceeded));
        if !is_lack_of_room {
            record.errors.push(error);
        } else if !std::mem::replace(&mut record.is_host_full, true) {
            let words = format!("{}; the copy stopped there", error.kind());
            record.errors.push(error.worded(words));
        }
    }

    pub fn is_host_full(&self) -> bool {
        self.record().is_host_full
    }

    pub fn note_missing(&self, file: NodeId) {
        self.record().missing.insert(file);
    }

    pub fn is_missing(&self, file: NodeId) -> bool {
        self.record().missing.contains(&file)
    }

    pub fn into_result(self) -> Result<()> {
        Error::all(std::mem::take(&mut self.record().errors))
    }
}
