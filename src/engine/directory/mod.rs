//! The entries of one directory. Link counts and times are the caller's business.

mod name_cache;

use super::{Gaps, Mapping, Volume};
use crate::base::{BLOCK_SIZE, BlockNo, ErrorKind, InodeNo, NumberSet, Result, invalid};
use crate::format::{ENTRIES_PER_BLOCK, ENTRY_SIZE, Entry, FileType, Inode, Name, Slot};
pub(super) use name_cache::NameCache;
use name_cache::NameTable;

impl Volume {
    /// Every slot that can be read, used or not, and the mapping, which tells of any damage.
    pub fn read_slots(
        &self,
        directory: &Inode,
        admit: impl FnMut(BlockNo) -> Result<(), &'static str>,
    ) -> Result<(Vec<Slot>, Mapping)> {
        let mapping = self.map(directory, 0..directory.size, admit)?;
        let count = directory.size / ENTRY_SIZE as u32;
        let mut slots = Vec::with_capacity(mapping.blocks().count() * ENTRIES_PER_BLOCK);
        let (logicals, blocks): (Vec<_>, Vec<_>) = mapping.blocks().unzip();
        self.disk.read_each(&blocks, |nth, bytes| {
            let numbered =
                (logicals[nth] * ENTRIES_PER_BLOCK as u32..count).zip(Entry::decode_all(bytes));
            slots.extend(numbered.map(|(index, entry)| Slot { index, entry }));
        })?;
        Ok((slots, mapping))
    }

    pub fn directory_inode(&self, number: InodeNo) -> Result<Inode> {
        match self.live_inode(number)? {
            inode if inode.is_directory() => Ok(inode),
            _ => Err(ErrorKind::NotADirectory.into()),
        }
    }

    /// The inode of a regular file.
    pub fn file_inode(&self, number: InodeNo) -> Result<Inode> {
        let inode = self.live_inode(number)?;
        match inode.file_type() {
            FileType::File => Ok(inode),
            FileType::Directory => Err(ErrorKind::IsADirectory.into()),
            _ => Err(invalid("is a device, which has no content")),
        }
    }

    /// An inode that a directory names.
    pub fn live_inode(&self, number: InodeNo) -> Result<Inode> {
        match self.inode(number)? {
            inode if inode.is_allocated() => Ok(inode),
            _ => Err(ErrorKind::Damaged(format!("its inode, {number}, is free")).into()),
        }
    }

    /// Runs `work` on a directory's table of names, which is read if it is not at hand.
    fn with_names<T>(
        &self,
        directory: InodeNo,
        work: impl FnOnce(&mut NameTable) -> T,
    ) -> Result<T> {
        let read = || {
            let mut seen = NumberSet::default();
            let once = |block| if seen.insert(block) { Ok(()) } else { Err("comes twice") };
            let (slots, mapping) = self.read_slots(&self.directory_inode(directory)?, once)?;
            Ok(NameTable::of(&slots, mapping.damage))
        };
        self.name_cache.with(directory, read, work)
    }

    /// A name that is not found in a damaged directory may well be there, so that is an error.
    pub fn find(&self, directory: InodeNo, name: Name) -> Result<Option<InodeNo>> {
        self.with_names(directory, |table| match table.names.get(&name) {
            Some(&(_, inode)) => Ok(Some(inode)),
            None => {
                table.damage.clone().map_or(Ok(None), |why| Err(ErrorKind::Damaged(why).into()))
            }
        })?
    }

    pub fn lookup(&self, directory: InodeNo, name: Name) -> Result<InodeNo> {
        Ok(self.find(directory, name)?.ok_or(ErrorKind::NotFound)?)
    }

    pub fn is_empty_directory(&self, directory: InodeNo) -> Result<bool> {
        self.with_names(directory, |table| table.children == 0)
    }

    /// The size that a directory must have to take this many more entries.
    pub fn size_with_room(&self, directory: InodeNo, entries: usize) -> Result<u64> {
        let vacant = self.with_names(directory, |table| table.vacant.len())?;
        let slots = u64::from(self.inode(directory)?.size) / ENTRY_SIZE as u64;
        Ok((slots + entries.saturating_sub(vacant) as u64) * ENTRY_SIZE as u64)
    }

    /// Makes room for this many more entries in one step, so that the new blocks lie together.
    pub fn reserve_entries(&mut self, directory: InodeNo, entries: usize) -> Result<()> {
        let size = self.size_with_room(directory, entries)?;
        let mut inode = self.inode(directory)?;
        let added = inode.size / ENTRY_SIZE as u32..(size / ENTRY_SIZE as u64) as u32;
        if !added.is_empty() {
            self.resize(&mut inode, size, Gaps::Filled)?;
            self.put_inode(directory, &inode)?;
            self.with_names(directory, |table| table.vacant.extend(added))?;
        }
        Ok(())
    }

    /// Puts an entry, whose name is not taken, in the first vacant slot.
    pub fn add_entry(&mut self, directory: InodeNo, entry: Entry) -> Result<()> {
        let take_slot =
            |volume: &Self| volume.with_names(directory, |table| table.vacant.pop_first());
        let mut vacant = take_slot(self)?;
        if vacant.is_none() {
            self.reserve_entries(directory, 1)?;
            vacant = take_slot(self)?;
        }
        let slot = Slot { index: vacant.ok_or(ErrorKind::FileTooLarge)?, entry };
        self.store_slot(directory, slot)?;
        self.with_names(directory, |table| table.note(slot))
    }

    /// Points a name that exists at another inode. With inode 0 the entry is removed, and its name
    /// stays behind, as the kernel leaves it.
    pub fn repoint_entry(&mut self, directory: InodeNo, entry: Entry) -> Result<()> {
        let slot = self.with_names(directory, |table| {
            let slot = Slot { index: table.names.remove(&entry.name)?.0, entry };
            table.children -= usize::from(!entry.name.is_dot_or_dot_dot());
            table.note(slot);
            Some(slot)
        })?;
        self.store_slot(directory, slot.ok_or(ErrorKind::NotFound)?)
    }

    pub fn remove_entry(&mut self, directory: InodeNo, name: Name) -> Result<()> {
        self.repoint_entry(directory, Entry { name, ..Entry::UNUSED })
    }

    /// Overwrites a slot, whatever is in it.
    pub fn set_slot(&mut self, directory: InodeNo, slot: Slot) -> Result<()> {
        self.name_cache.forget(directory);
        self.store_slot(directory, slot)
    }

    /// Replaces all that a directory holds.
    pub fn rewrite_directory(&mut self, directory: InodeNo, entries: &[Entry]) -> Result<()> {
        self.name_cache.forget(directory);
        let bytes: Vec<u8> = entries.iter().flat_map(|entry| entry.encode()).collect();
        let mut inode = self.inode(directory)?;
        self.resize(&mut inode, 0, Gaps::Filled)?;
        self.write_at(&mut inode, 0, &bytes, Gaps::Filled)?;
        self.put_inode(directory, &inode)
    }

    fn store_slot(&mut self, directory: InodeNo, slot: Slot) -> Result<()> {
        let offset = slot.index * ENTRY_SIZE as u32;
        let inode = self.inode(directory)?;
        let mapping = self.map(&inode, offset..offset + 1, |_| Ok(()))?;
        let Some((_, block)) = mapping.blocks().next() else {
            return Err(ErrorKind::NeedsRepair(format!("directory {directory} has a hole")).into());
        };
        let at = offset as usize % BLOCK_SIZE;
        self.disk.update(block, |it| it[at..at + ENTRY_SIZE].copy_from_slice(&slot.entry.encode()))
    }
}
