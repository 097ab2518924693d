//! The entries of one directory. Link counts and times are the caller's business.

use std::collections::{BTreeSet, HashMap};
use std::sync::{Mutex, PoisonError};

use super::Filesystem;
use crate::base::{BLOCK_SIZE, BlockNo, ErrorKind, InodeNo, NumberSet, Result};
use crate::index::{Gaps, Mapping};
use crate::layout::{ENTRIES_PER_BLOCK, ENTRY_SIZE, Entry, Inode, Name};

/// More names than this in the cache, and it starts afresh.
const CACHED_NAMES: usize = 1 << 19;

/// An entry, and its place in its directory.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Slot {
    pub index: u32,
    pub entry: Entry,
}

/// An index of each directory in use, so that filling one takes linear time.
#[derive(Default)]
pub(super) struct Directories(Mutex<Cache>);

#[derive(Default)]
struct Cache {
    indexes: HashMap<InodeNo, Index>,
    names_read: usize,
}

struct Index {
    /// As in the kernel, the first of two entries with one name wins.
    names: HashMap<Name, (u32, InodeNo)>,
    vacant: BTreeSet<u32>,
    /// Entries in use, but for `.` and `..`.
    children: usize,
    mapping: Mapping,
}

impl Directories {
    fn cache(&mut self) -> &mut Cache {
        self.0.get_mut().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn clear(&mut self) {
        *self.cache() = Cache::default();
    }

    pub fn forget(&mut self, directory: InodeNo) {
        self.cache().indexes.remove(&directory);
    }
}

impl Filesystem {
    /// Every slot that can be read, used or not, and the mapping, which tells of any damage.
    pub(crate) fn read_slots(
        &self,
        directory: &Inode,
        admit: impl FnMut(BlockNo) -> Result<(), &'static str>,
    ) -> Result<(Vec<Slot>, Mapping)> {
        let mapping = self.volume.map(directory, 0..directory.size, admit)?;
        let count = directory.size / ENTRY_SIZE as u32;
        let mut slots = Vec::with_capacity(mapping.blocks().count() * ENTRIES_PER_BLOCK);
        for (logical, block) in mapping.blocks() {
            let bytes = self.volume.disk.read(block)?;
            let numbered =
                (logical * ENTRIES_PER_BLOCK as u32..count).zip(Entry::decode_all(&bytes));
            slots.extend(numbered.map(|(index, entry)| Slot { index, entry }));
        }
        Ok((slots, mapping))
    }

    pub(crate) fn directory_inode(&self, number: InodeNo) -> Result<Inode> {
        match self.live_inode(number)? {
            inode if inode.is_directory() => Ok(inode),
            _ => Err(ErrorKind::NotADirectory.into()),
        }
    }

    /// An inode that a directory names.
    pub(crate) fn live_inode(&self, number: InodeNo) -> Result<Inode> {
        match self.volume.inode(number)? {
            inode if inode.is_allocated() => Ok(inode),
            _ => Err(ErrorKind::Damaged(format!("its inode, {number}, is free")).into()),
        }
    }

    fn with_index<T>(&self, directory: InodeNo, work: impl FnOnce(&mut Index) -> T) -> Result<T> {
        let mut cache = self.directories.0.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(index) = cache.indexes.get_mut(&directory) {
            return Ok(work(index));
        }
        let mut seen = NumberSet::default();
        let once = |block| if seen.insert(block) { Ok(()) } else { Err("comes twice") };
        let (slots, mapping) = self.read_slots(&self.directory_inode(directory)?, once)?;
        let mut index =
            Index { names: HashMap::new(), vacant: BTreeSet::new(), children: 0, mapping };
        slots.iter().for_each(|slot| index.note(*slot));
        if cache.names_read > CACHED_NAMES {
            *cache = Cache::default();
        }
        cache.names_read += slots.len();
        Ok(work(cache.indexes.entry(directory).or_insert(index)))
    }

    /// A name that is not found in a damaged directory may well be there, so that is an error.
    pub(crate) fn find(&self, directory: InodeNo, name: Name) -> Result<Option<InodeNo>> {
        self.with_index(directory, |index| match index.names.get(&name) {
            Some(&(_, inode)) => Ok(Some(inode)),
            None => index.mapping.verdict().map(|()| None),
        })?
    }

    pub(crate) fn lookup(&self, directory: InodeNo, name: Name) -> Result<InodeNo> {
        Ok(self.find(directory, name)?.ok_or(ErrorKind::NotFound)?)
    }

    pub(crate) fn is_empty_directory(&self, directory: InodeNo) -> Result<bool> {
        self.with_index(directory, |index| index.children == 0)
    }

    /// The size that a directory must have to take this many more entries.
    pub(crate) fn size_with_room(&self, directory: InodeNo, entries: usize) -> Result<u64> {
        let vacant = self.with_index(directory, |index| index.vacant.len())?;
        let slots = u64::from(self.volume.inode(directory)?.size) / ENTRY_SIZE as u64;
        Ok((slots + entries.saturating_sub(vacant) as u64) * ENTRY_SIZE as u64)
    }

    /// Makes room for this many more entries in one step, so that the new blocks lie together.
    pub(crate) fn reserve_entries(&mut self, directory: InodeNo, entries: usize) -> Result<()> {
        let size = self.size_with_room(directory, entries)?;
        let mut inode = self.volume.inode(directory)?;
        let added = inode.size / ENTRY_SIZE as u32..(size / ENTRY_SIZE as u64) as u32;
        if !added.is_empty() {
            self.volume.resize(&mut inode, size, Gaps::Filled)?;
            self.volume.put_inode(directory, &inode)?;
            self.with_index(directory, |index| index.vacant.extend(added))?;
        }
        Ok(())
    }

    /// Puts an entry, whose name is not taken, in the first vacant slot.
    pub(crate) fn add_entry(&mut self, directory: InodeNo, entry: Entry) -> Result<()> {
        let take_slot = |fs: &Self| fs.with_index(directory, |index| index.vacant.pop_first());
        let mut vacant = take_slot(self)?;
        if vacant.is_none() {
            self.reserve_entries(directory, 1)?;
            vacant = take_slot(self)?;
        }
        let slot = Slot { index: vacant.ok_or(ErrorKind::FileTooLarge)?, entry };
        self.store_slot(directory, slot)?;
        self.with_index(directory, |index| index.note(slot))
    }

    /// Points a name that exists at another inode. With inode 0 the entry is removed, and its name
    /// stays behind, as the kernel leaves it.
    pub(crate) fn repoint_entry(&mut self, directory: InodeNo, entry: Entry) -> Result<()> {
        let slot = self.with_index(directory, |index| {
            let slot = Slot { index: index.names.remove(&entry.name)?.0, entry };
            index.children -= usize::from(!entry.name.is_dot_or_dot_dot());
            index.note(slot);
            Some(slot)
        })?;
        self.store_slot(directory, slot.ok_or(ErrorKind::NotFound)?)
    }

    pub(crate) fn remove_entry(&mut self, directory: InodeNo, name: Name) -> Result<()> {
        self.repoint_entry(directory, Entry { name, ..Entry::UNUSED })
    }

    /// Overwrites a slot, whatever is in it.
    pub(crate) fn set_slot(&mut self, directory: InodeNo, slot: Slot) -> Result<()> {
        self.directories.forget(directory);
        self.store_slot(directory, slot)
    }

    /// Replaces all that a directory holds.
    pub(crate) fn rewrite_directory(
        &mut self,
        directory: InodeNo,
        entries: &[Entry],
    ) -> Result<()> {
        self.directories.forget(directory);
        let bytes: Vec<u8> = entries.iter().flat_map(|entry| entry.encode()).collect();
        let mut inode = self.volume.inode(directory)?;
        self.volume.resize(&mut inode, 0, Gaps::Filled)?;
        self.volume.write_at(&mut inode, 0, &bytes, Gaps::Filled)?;
        self.volume.put_inode(directory, &inode)
    }

    fn store_slot(&mut self, directory: InodeNo, slot: Slot) -> Result<()> {
        let offset = slot.index * ENTRY_SIZE as u32;
        let inode = self.volume.inode(directory)?;
        let mapping = self.volume.map(&inode, offset..offset + 1, |_| Ok(()))?;
        let Some((_, block)) = mapping.blocks().next() else {
            return Err(ErrorKind::NeedsRepair(format!("directory {directory} has a hole")).into());
        };
        let at = offset as usize % BLOCK_SIZE;
        self.volume
            .disk
            .update(block, |it| it[at..at + ENTRY_SIZE].copy_from_slice(&slot.entry.encode()))
    }
}

impl Index {
    fn note(&mut self, Slot { index, entry }: Slot) {
        if entry.is_used() {
            let name = entry.name.trimmed();
            self.names.entry(name).or_insert((index, entry.inode));
            self.children += usize::from(!name.is_dot_or_dot_dot());
        } else {
            self.vacant.insert(index);
        }
    }
}
