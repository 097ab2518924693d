//! The names in the directories that are in use, so that filling one takes linear time.

use std::collections::{BTreeSet, HashMap};
use std::sync::{Mutex, PoisonError};

use crate::base::{InodeNo, Result};
use crate::format::{Format, Name, Slot};

/// More names than this in the cache, and it starts afresh.
const CACHED_NAMES: usize = 1 << 19;

/// The slots of one directory, arranged for looking up.
#[derive(Default)]
pub(crate) struct NameTable {
    /// The offset and the inode of each name. As in the kernel, the first of two alike wins.
    pub names: HashMap<Name, (u32, InodeNo)>,
    /// Where a new entry may fit: the offsets of unused slots, or of chunks of records.
    pub vacant: BTreeSet<u32>,
    /// Entries in use, but for `.` and `..`.
    pub children: usize,
    /// Why some of the directory could not be read.
    pub damage: Option<String>,
}

impl NameTable {
    pub fn note(&mut self, Slot { offset, entry }: Slot, format: &Format) {
        if entry.is_used() {
            let name = entry.name.trimmed();
            self.names.entry(name).or_insert((offset, entry.inode));
            self.children += usize::from(!name.is_dot_or_dot_dot());
        }
        // Any record may have slack.
        if !entry.is_used() || format.records().is_some() {
            self.vacant.insert(offset - offset % format.directory_step());
        }
    }
}

/// A clone starts empty, since its volume may go another way.
#[derive(Default)]
pub(crate) struct NameCache(Mutex<Tables>);

#[derive(Default)]
struct Tables {
    by_directory: HashMap<InodeNo, NameTable>,
    slots_read: usize,
}

impl NameCache {
    /// Runs `work` on a directory's table, which `read` makes if there is none.
    pub fn with<T>(
        &self,
        directory: InodeNo,
        read: impl FnOnce() -> Result<NameTable>,
        work: impl FnOnce(&mut NameTable) -> T,
    ) -> Result<T> {
        let mut tables = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(table) = tables.by_directory.get_mut(&directory) {
            return Ok(work(table));
        }
        // The old tables go first, so that two huge ones are never in memory at once.
        if tables.slots_read > CACHED_NAMES {
            *tables = Tables::default();
        }
        let table = read()?;
        tables.slots_read += table.names.len() + table.vacant.len();
        Ok(work(tables.by_directory.entry(directory).or_insert(table)))
    }

    pub fn clear(&mut self) {
        *self = Self::default();
    }

    pub fn forget(&mut self, directory: InodeNo) {
        let tables = self.0.get_mut().unwrap_or_else(PoisonError::into_inner);
        tables.by_directory.remove(&directory);
    }
}

impl Clone for NameCache {
    fn clone(&self) -> Self {
        Self::default()
    }
}
