//! From names to inodes: reading the entries of one directory, and in `edit` changing them.

mod edit;
mod name_cache;

use super::{Mapping, Volume};
use crate::base::limits::MAX_PATH;
use crate::base::{BlockNo, ErrorKind, InodeNo, NumberSet, Result, invalid};
use crate::disk::Disk;
use crate::format::{Entry, Inode, Kind, Name, PathSize, Slot};
pub(super) use name_cache::NameCache;
use name_cache::NameTable;

/// The most entries that are held in memory at once. A disk of V6 cannot have more.
const MOST_ENTRIES: usize = 1 << 21;

/// If the inode is a directory whose first block has a `.` that names it, that block.
///
/// Chance never does this, and it needs no superblock.
pub(crate) fn names_itself(disk: &Disk, number: InodeNo, inode: &Inode) -> Result<Option<BlockNo>> {
    let mut block = BlockNo::from_pointer(inode.addr[0]).filter(|_| inode.is_directory());
    if let Some(index) = block.filter(|_| inode.is_large()) {
        block = BlockNo::from_pointer(inode.format.pointer_in(&disk.read_sector(index)?, 0));
    }
    let Some(block) = block else { return Ok(None) };
    let dot = Entry { inode: number, name: Name::DOT };
    Ok(inode.format.entries_in(&disk.read_sector(block)?).contains(&dot).then_some(block))
}

impl Volume {
    /// Visits every slot that can be read, used or not. Returns the mapping, which tells of any
    /// damage.
    pub fn visit_slots(
        &self,
        directory: &Inode,
        admit: impl FnMut(BlockNo) -> Result<(), &'static str>,
        mut visit: impl FnMut(Slot),
    ) -> Result<Mapping> {
        let mut mapping = self.map(directory, 0..directory.size, admit)?;
        let (logicals, blocks): (Vec<_>, Vec<_>) = mapping.blocks().unzip();
        self.disk.read_each(&blocks, |nth, bytes| {
            let start = logicals[nth] * self.format.block_size();
            let bytes = &bytes[..bytes.len().min((directory.size - start) as usize)];
            if let Some(why) =
                self.format.slots_in(bytes, start, &mut mapping.unended_names, &mut visit)
            {
                mapping.damage.get_or_insert_with(|| format!("in block {}, {why}", blocks[nth]));
                mapping.broken_records.push((blocks[nth], why));
            }
        })?;
        Ok(mapping)
    }

    /// The slots that `is_wanted` picks, and the mapping.
    pub fn read_slots(
        &self,
        directory: &Inode,
        admit: impl FnMut(BlockNo) -> Result<(), &'static str>,
        is_wanted: impl Fn(&Entry) -> bool,
    ) -> Result<(Vec<Slot>, Mapping)> {
        let mut slots = Vec::new();
        let mapping = self.visit_slots(directory, admit, |slot| {
            if is_wanted(&slot.entry) && slots.len() <= MOST_ENTRIES {
                slots.push(slot);
            }
        })?;
        require_few_entries(slots.len())?;
        Ok((slots, mapping))
    }

    /// The slots in use of a directory whose blocks are known to be its own.
    pub fn used_slots(&self, directory: &Inode) -> Result<Vec<Slot>> {
        Ok(self.read_slots(directory, |_| Ok(()), Entry::is_used)?.0)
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
        match inode.kind() {
            Kind::File => Ok(inode),
            Kind::Directory => Err(ErrorKind::IsADirectory.into()),
            _ if inode.file_type().is_device() => Err(invalid("is a device, which has no content")),
            kind => Err(invalid(format!("is a {kind}, and no regular file"))),
        }
    }

    /// An inode that a directory names.
    pub fn live_inode(&self, number: InodeNo) -> Result<Inode> {
        match self.inode(number)? {
            inode if inode.is_allocated() => Ok(inode),
            inode => {
                let is_free = inode.is_free() || self.format.is_like_v6();
                let fault = if is_free { "is free" } else { "has no known type" };
                Err(ErrorKind::Damaged(format!("its inode, {number}, {fault}")).into())
            }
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
            let (mut table, mut count) = (NameTable::default(), 0);
            let mapping = self.visit_slots(&self.directory_inode(directory)?, once, |slot| {
                count += 1;
                if count <= MOST_ENTRIES {
                    table.note(slot, self.format);
                }
            })?;
            require_few_entries(count)?;
            Ok(NameTable { damage: mapping.damage, ..table })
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

    /// The size of a directory's path, by the names that lead to it from the root.
    pub fn path_size(&self, mut directory: InodeNo) -> Result<PathSize> {
        let astray = || ErrorKind::NeedsRepair("'..' does not lead up to the root".into());
        let mut size = PathSize::default();
        while directory != self.format.root {
            let parent = self.find(directory, Name::DOT_DOT)?.ok_or_else(astray)?;
            let name = self.with_names(parent, |table| {
                let mut names = table.names.iter().filter(|(name, _)| !name.is_dot_or_dot_dot());
                names.find(|(_, (_, inode))| *inode == directory).map(|(name, _)| *name)
            })?;
            let name = name.filter(|_| size.depth < MAX_PATH).ok_or_else(astray)?;
            (size, directory) = (size.joined(name.as_bytes()), parent);
        }
        Ok(size)
    }

    pub fn is_empty_directory(&self, directory: InodeNo) -> Result<bool> {
        self.with_names(directory, |table| table.children == 0)
    }
}

/// Fails if there are more than [`MOST_ENTRIES`].
pub(crate) fn require_few_entries(count: usize) -> Result<()> {
    if count > MOST_ENTRIES {
        let why = format!("over the limit of {MOST_ENTRIES} directory entries");
        return Err(ErrorKind::LimitExceeded(why).into());
    }
    Ok(())
}
