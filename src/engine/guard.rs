//! What must be true of an image before anything is written to it.
//!
//! This is less than a full check: only damage through which a write could destroy other data.

use super::{Claims, Flaw, FreeSpace, Volume};
use crate::base::{Error, ErrorKind, InodeNo, NumberSet, Result};
use crate::format::{ENTRY_SIZE, Inode};

pub(crate) fn unsafe_to_write(why: impl ToString) -> Error {
    ErrorKind::NeedsRepair(why.to_string()).into()
}

impl Volume {
    /// The free space and the directories, once it is shown that each block has one use.
    pub fn proven_free_space(&self) -> Result<(FreeSpace, Vec<Inode>)> {
        let (disk, geometry) = (&self.disk, self.geometry);
        if disk.capacity()?.is_some_and(|capacity| capacity < geometry.blocks()) {
            return Err(unsafe_to_write("the filesystem is larger than its drive"));
        }
        let (claims, list) = (self.claims()?, self.free_list()?);
        if let Some(fault) = list.fault {
            return Err(unsafe_to_write(fault));
        }
        if let Some(block) = list.repeated.first() {
            return Err(unsafe_to_write(format!("block {block} is listed as free twice")));
        }
        let Claims { blocks: used, inodes: taken, directory_inodes, .. } =
            claims.map_err(|Flaw(why)| unsafe_to_write(why))?;
        if let Some(block) = list.blocks.first_shared_with(&used) {
            return Err(unsafe_to_write(format!("block {block} is both used and free")));
        }
        if list.is_unrecorded {
            return Ok((
                FreeSpace::new(self.blocks_except(&used), &taken, geometry),
                directory_inodes,
            ));
        }
        Ok((self.free_space_as_listed(list, &taken)?, directory_inodes))
    }

    /// The inodes that some entry names, free or not. The directories may be damaged.
    pub(crate) fn named_inodes(&self) -> Result<NumberSet> {
        let mut directories = Vec::new();
        self.scan_inodes(|_, inode| {
            if inode.is_directory() && !inode.outgrows_its_form() {
                directories.push(inode);
            }
            Ok(())
        })?;
        self.named_by(&directories)
    }

    pub fn named_by(&self, directories: &[Inode]) -> Result<NumberSet> {
        // Each block of a directory, and how many of its bytes count.
        let mut blocks = Vec::new();
        let mut seen = NumberSet::default();
        for inode in directories {
            // Taking each block only once bounds the work, however many directories share it.
            let admit_once = |block| if seen.insert(block) { Ok(()) } else { Err("") };
            for (logical, block) in self.map(inode, 0..inode.size, admit_once)?.blocks() {
                // Where those entries count, a repair grows the size over the rest of the last block.
                let size = self.format.block_size() as usize;
                let rest = inode.size as usize - logical as usize * size;
                blocks.push((
                    block,
                    if self.format.counts_entries_past_end { size } else { rest.min(size) },
                ));
            }
        }
        // In order, blocks that lie together are read together.
        blocks.sort_unstable();
        let (blocks, lens): (Vec<_>, Vec<_>) = blocks.into_iter().unzip();
        let mut named = NumberSet::default();
        self.disk.read_each(&blocks, |nth, bytes| {
            let bytes = &bytes[..lens[nth]];
            // Only the number is wanted, so the name is not decoded.
            match self.format.records() {
                Some(records) => _ = records.parse(bytes, |record| _ = named.insert(record.inode)),
                None => {
                    for entry in bytes.chunks_exact(ENTRY_SIZE) {
                        named.insert(InodeNo(self.format.order.word(entry, 0)));
                    }
                }
            }
        })?;
        Ok(named)
    }
}

/// Freeing an inode that has more names than links would take a file from its other names.
/// Only a command that frees one pays for reading all directories.
pub(crate) fn verify_links(volume: &mut Volume) -> Result<()> {
    if volume.has_verified_links {
        return Ok(());
    }
    let inodes = volume.inodes()?;
    let mut names = vec![0u32; 1 << 16];
    for (_, directory) in inodes.iter().filter(|(_, inode)| inode.is_directory()) {
        volume.visit_slots(directory, |_| Ok(()), |slot| names[slot.entry.inode.index()] += 1)?;
    }
    for (number, inode) in inodes {
        let (names, links) = (names[number.index()], inode.links);
        if names > links.into() {
            return Err(unsafe_to_write(format!(
                "inode {number} has {names} names, and a link count of {links}"
            )));
        }
    }
    volume.has_verified_links = true;
    Ok(())
}
