//! What each block is used for.

use crate::base::{BlockNo, InodeNo, NumberSet, Result, invalid};
use crate::engine::walk;
use crate::engine::{Pointer, Volume};
use crate::format::Inode;

/// A hostile image can claim a block millions of times, so only this many uses are told.
pub(super) const MOST_USES: usize = 100;

/// What a block is used for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum BlockUse {
    /// Block 0.
    Boot,
    /// Block 1.
    Superblock,
    /// Part of the inode table, with the first and last inode in it.
    Inodes(InodeNo, InodeNo),
    /// Data of a regular file.
    File(InodeNo, Pointer),
    /// Entries of a directory.
    Directory(InodeNo, Pointer),
    /// An indirect or doubly indirect block.
    Index(InodeNo, Pointer),
    /// Free.
    Free,
    /// Free, and holding a group of the free chain.
    FreeChain,
    /// Neither in a file nor free.
    Missing,
    /// A dialect's own: a log or a bitmap.
    Dialect,
    /// Past the end of the filesystem.
    Outside,
    /// Claimed more than once. Only [`block_faults`](crate::Filesystem::block_faults) gives this
    /// and the next two.
    Shared,
    /// In a file, and listed as free.
    UsedAndFree,
    /// Not read from the drive, as its [mapfile](crate::Filesystem::set_mapfile) says.
    Unread,
}

pub(super) fn map(volume: &Volume) -> Result<Vec<BlockUse>> {
    let mut map = vec![BlockUse::Missing; volume.end() as usize];
    visit_uses(volume, |block, found| {
        if map[block.index()] == BlockUse::Missing {
            map[block.index()] = found;
        }
    })?;
    Ok(map)
}

pub(super) fn faults(volume: &Volume, unread: &NumberSet) -> Result<Vec<(BlockNo, BlockUse)>> {
    let mut seen = vec![false; volume.end() as usize];
    let mut faults = std::collections::BTreeMap::new();
    // The files come first, and then the free list.
    visit_uses(volume, |block, found| {
        if std::mem::replace(&mut seen[block.index()], true) {
            let is_free = matches!(found, BlockUse::Free | BlockUse::FreeChain);
            faults.entry(block).or_insert(if is_free {
                BlockUse::UsedAndFree
            } else {
                BlockUse::Shared
            });
        }
    })?;
    faults.extend(unread.blocks().map(|block| (block, BlockUse::Unread)));
    Ok(faults.into_iter().collect())
}

pub(super) fn uses(volume: &Volume, block: BlockNo) -> Result<Vec<BlockUse>> {
    let mut uses = Vec::new();
    visit_uses(volume, |it, found| {
        if it == block && uses.len() < MOST_USES {
            uses.push(found);
        }
    })?;
    let unclaimed = if block.0 < volume.end() { BlockUse::Missing } else { BlockUse::Outside };
    Ok(if uses.is_empty() { vec![unclaimed] } else { uses })
}

pub(super) fn read(volume: &Volume, block: BlockNo) -> Result<[u8; 512]> {
    let end = volume.end().max(volume.disk.blocks_held()?);
    if block.0 >= end {
        return Err(invalid(format!("there is no block {block}; the last is {}", end - 1)));
    }
    volume.disk.read_sector(block)
}

/// Visits each file's pointers, going under an index block only the first time it is met.
pub(super) fn visit_trees(
    volume: &Volume,
    mut visit: impl FnMut(InodeNo, &Inode, &[Pointer]),
) -> Result<NumberSet> {
    let mut used = NumberSet::default();
    let mut pointers = Vec::new();
    volume.scan_inodes(|number, inode| {
        if inode.is_allocated() {
            pointers.clear();
            walk(&volume.disk, &inode, volume.extent(&inode), &mut |pointer| {
                let is_data = volume.geometry.is_data(pointer.block);
                if is_data {
                    pointers.push(pointer);
                }
                is_data && used.insert(pointer.block)
            })?;
            visit(number, &inode, &pointers);
        }
        Ok(())
    })?;
    Ok(used)
}

/// Visits each use of each block: the fixed parts first, then the files, and then the free list.
pub(super) fn visit_uses(volume: &Volume, mut visit: impl FnMut(BlockNo, BlockUse)) -> Result<()> {
    let geometry = volume.geometry;
    visit(BlockNo::BOOT, BlockUse::Boot);
    visit(BlockNo::SUPER, BlockUse::Superblock);
    let own = (BlockNo::SUPER.0 + 1..geometry.table().start)
        .chain(geometry.table().end..geometry.data().start)
        .chain(geometry.blocks()..volume.end());
    own.for_each(|block| visit(BlockNo(block), BlockUse::Dialect));
    let per_block = geometry.inodes_per_block();
    for (block, first_slot) in geometry.table().zip((0..).step_by(per_block as usize)) {
        let mut inodes =
            (first_slot..first_slot + per_block).filter_map(|it| geometry.inode_in(it));
        let first = inodes.next().unwrap_or(InodeNo(u16::MAX));
        visit(BlockNo(block), BlockUse::Inodes(first, inodes.next_back().unwrap_or(first)));
    }
    let used = visit_trees(volume, |number, inode, pointers| {
        for &pointer in pointers {
            let found = match pointer.depth {
                0 if inode.is_directory() => BlockUse::Directory,
                0 => BlockUse::File,
                _ => BlockUse::Index,
            };
            visit(pointer.block, found(number, pointer));
        }
    })?;
    let list = volume.free_list()?;
    let links: NumberSet = list.links.into_iter().collect();
    // A lost superblock took the head of the free list with it.
    let is_unrecorded = list.is_unrecorded || volume.has_guessed_superblock;
    for block in if is_unrecorded { volume.blocks_except(&used) } else { list.blocks }.blocks() {
        visit(block, if links.contains(block) { BlockUse::FreeChain } else { BlockUse::Free });
    }
    Ok(())
}
