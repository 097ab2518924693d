//! Changing the entries of one directory. Link counts and times are the caller's business.

use std::collections::HashMap;

use crate::base::{BlockNo, ErrorKind, InodeNo, Result};
use crate::engine::{Gaps, Volume};
use crate::format::{CHUNK, ENTRY_SIZE, Entry, Name, Slot};

impl Volume {
    /// The size that a directory must have to take this many more entries. Records differ in
    /// length, so a directory of those grows only as they come.
    pub fn size_with_room(&self, directory: InodeNo, entries: usize) -> Result<u64> {
        let vacant = self.with_names(directory, |table| table.vacant.len())?;
        let places = if self.format.records().is_some() { 0 } else { entries };
        let step = u64::from(self.format.directory_step());
        let steps = u64::from(self.inode(directory)?.size) / step;
        Ok((steps + places.saturating_sub(vacant) as u64) * step)
    }

    /// Grows a directory to this size in one step, so that the new blocks lie together.
    pub fn grow_directory(&mut self, directory: InodeNo, size: u64) -> Result<()> {
        let (mut inode, step) = (self.inode(directory)?, self.format.directory_step());
        let start = inode.size / step * step;
        if u64::from(start) >= size {
            return Ok(());
        }
        self.resize(&mut inode, size, Gaps::Filled)?;
        let added = (start..inode.size).step_by(step as usize);
        if let Some(records) = self.format.records() {
            for offset in added.clone() {
                self.write_at(&mut inode, offset.into(), &records.empty_chunk(), Gaps::Filled)?;
            }
        }
        self.put_inode(directory, &inode)?;
        self.with_names(directory, |table| table.vacant.extend(added))
    }

    /// Puts an entry, whose name is not taken, in the first place that has room for it.
    pub fn add_entry(&mut self, directory: InodeNo, entry: Entry) -> Result<()> {
        let format = self.format;
        loop {
            let Some(place) = self.with_names(directory, |table| table.vacant.pop_first())? else {
                let step = format.directory_step();
                let size = self.inode(directory)?.size / step * step;
                self.grow_directory(directory, u64::from(size) + u64::from(step))?;
                continue;
            };
            let within = self.edit_entries(directory, place, |bytes| match format.records() {
                Some(records) => records.insert(bytes, entry),
                None => {
                    bytes.copy_from_slice(&entry.encode(format.order));
                    Some(0)
                }
            })?;
            if let Some(within) = within {
                let slot = Slot { offset: place + within as u32, entry };
                return self.with_names(directory, |table| table.note(slot, format));
            }
        }
    }

    /// Points a name that exists at another inode. With inode 0 the entry is removed.
    pub fn repoint_entry(&mut self, directory: InodeNo, entry: Entry) -> Result<()> {
        let slot = self.with_names(directory, |table| {
            let slot = Slot { offset: table.names.remove(&entry.name)?.0, entry };
            table.children -= usize::from(!entry.name.is_dot_or_dot_dot());
            table.note(slot, self.format);
            Some(slot)
        })?;
        let mut slot = slot.ok_or(ErrorKind::NotFound)?;
        // V6 leaves a removed name behind. In a later format it could hide a live one from /boot.
        if !entry.is_used() && !self.format.is_like_v6() {
            slot.entry = Entry::UNUSED;
        }
        self.store_slot(directory, slot).map(drop)
    }

    pub fn remove_entry(&mut self, directory: InodeNo, name: Name) -> Result<()> {
        self.repoint_entry(directory, Entry { name, ..Entry::UNUSED })
    }

    /// Overwrites a slot, whatever is in it. Returns false, and leaves the slot unused, if it is a
    /// record that is too short for the name.
    pub fn set_slot(&mut self, directory: InodeNo, slot: Slot) -> Result<bool> {
        self.name_cache.forget(directory);
        self.store_slot(directory, slot)
    }

    /// Replaces all that a directory holds.
    pub fn rewrite_directory(&mut self, directory: InodeNo, entries: &[Entry]) -> Result<()> {
        self.name_cache.forget(directory);
        let mut bytes = Vec::with_capacity(entries.len() * ENTRY_SIZE);
        for &entry in entries {
            let Some(records) = self.format.records() else {
                bytes.extend(entry.encode(self.format.order));
                continue;
            };
            while bytes.last_chunk_mut::<CHUNK>().and_then(|it| records.insert(it, entry)).is_none()
            {
                bytes.extend(records.empty_chunk());
            }
        }
        let mut inode = self.inode(directory)?;
        self.resize(&mut inode, 0, Gaps::Filled)?;
        self.write_at(&mut inode, 0, &bytes, Gaps::Filled)?;
        self.put_inode(directory, &inode)
    }

    /// Whether a directory has `.` and `..` where its system wants them. 2.11BSD wants them first.
    pub fn are_dots_in_place(&self, slots: &[Slot]) -> bool {
        let names = slots.iter().take(2).map(|slot| slot.entry.name);
        self.format.records().is_none()
            || names.eq([Name::DOT, Name::DOT_DOT]) && slots[0].offset == 0
    }

    /// Packs a directory with its `.` and `..` first, unless they are in place.
    pub fn put_dots_in_place(&mut self, directory: InodeNo) -> Result<()> {
        if self.format.records().is_none() {
            return Ok(());
        }
        let slots = self.used_slots(&self.inode(directory)?)?;
        if self.are_dots_in_place(&slots) {
            return Ok(());
        }
        let mut entries = Vec::from_iter(slots.iter().map(|slot| slot.entry));
        entries.sort_by_key(|it| (it.name != Name::DOT, it.name != Name::DOT_DOT));
        self.rewrite_directory(directory, &entries)
    }

    /// Moves these inodes to free ones, and makes every entry follow.
    pub fn renumber(&mut self, numbers: &[InodeNo]) -> Result<()> {
        if numbers.is_empty() {
            return Ok(());
        }
        let mut moved = HashMap::new();
        for &number in numbers {
            moved.insert(number, self.allocate_inode(&self.inode(number)?)?);
            self.put_new_inode(number, &Default::default())?;
        }
        for (number, directory) in self.inodes()?.into_iter().filter(|(_, it)| it.is_directory()) {
            for slot in self.used_slots(&directory)? {
                if let Some(&inode) = moved.get(&slot.entry.inode) {
                    self.set_slot(number, Slot { entry: Entry { inode, ..slot.entry }, ..slot })?;
                }
            }
        }
        Ok(())
    }

    /// Makes the records of a block fill its chunks again. What follows an impossible one is lost.
    pub fn mend_records(&mut self, directory: InodeNo, block: BlockNo) -> Result<()> {
        let Some(records) = self.format.records() else { return Ok(()) };
        self.name_cache.forget(directory);
        self.disk.update(block, |bytes| bytes.chunks_mut(CHUNK).for_each(|it| records.mend(it)))
    }

    fn store_slot(&mut self, directory: InodeNo, Slot { offset, entry }: Slot) -> Result<bool> {
        let format = self.format;
        let within = offset % format.directory_step();
        self.edit_entries(directory, offset - within, |bytes| match format.records() {
            Some(records) => records.replace(bytes, within as usize, entry),
            None => {
                bytes.copy_from_slice(&entry.encode(format.order));
                true
            }
        })
    }

    /// Lets `edit` change the fixed entry, or the chunk of records, that starts at an offset.
    fn edit_entries<T>(
        &mut self,
        directory: InodeNo,
        offset: u32,
        edit: impl FnOnce(&mut [u8]) -> T,
    ) -> Result<T> {
        let mapping = self.map(&self.inode(directory)?, offset..offset + 1, |_| Ok(()))?;
        let Some((_, block)) = mapping.blocks().next() else {
            return Err(ErrorKind::NeedsRepair(format!("directory {directory} has a hole")).into());
        };
        let at = (offset % self.format.block_size()) as usize;
        self.disk.update_part(block, at..at + self.format.directory_step() as usize, edit)
    }
}
