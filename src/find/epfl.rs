//! EPFL's uv6: the superblock says where the inode table is, and inode n is in slot n.

use crate::base::limits::MAX_BLOCKS;
use crate::base::{BlockNo, InodeNo, Result};
use crate::disk::Disk;
use crate::format::{Entry, Geometry, INODE_SIZE, Inode, Name, SMALL_FILE_SIZE, V6, word};

/// Some students' tools leave a block unused after the inode table.
const MOST_UNUSED_BLOCKS: u32 = 1;

/// From the first 12 bytes of a superblock, if they add up.
pub(crate) fn geometry(superblock: &[u8]) -> Option<Geometry> {
    let [table_blocks, blocks, block_bitmap, inode_bitmap, table_start, data_start] =
        std::array::from_fn(|index| u32::from(word(superblock, 2 * index)));
    let unused = data_start.checked_sub(table_start + table_blocks)?;
    if table_start != Geometry::TABLE_START + block_bitmap + inode_bitmap
        || unused > MOST_UNUSED_BLOCKS
    {
        return None;
    }
    Geometry::with_table_at(table_start, table_blocks, blocks)?.with_data_from(data_start)
}

/// The geometry of a disk on which one of those words is wrong. Each follows from the others, and
/// the right choice leads to a root as only EPFL has it: in the second slot, and without `.`.
pub(crate) fn mended_geometry(disk: &Disk) -> Result<Option<Geometry>> {
    let superblock = disk.read_sector(BlockNo::SUPER)?;
    let [table_blocks, blocks, block_bitmap, inode_bitmap, table_start, data_start] =
        std::array::from_fn(|index| u32::from(word(&superblock, 2 * index)));
    let after_bitmaps = Geometry::TABLE_START + block_bitmap + inode_bitmap;
    let fills_the_gap = |start: u32| {
        data_start.checked_sub(start + table_blocks).is_some_and(|it| it <= MOST_UNUSED_BLOCKS)
    };
    for start in [table_start, after_bitmaps] {
        if table_start != after_bitmaps && !fills_the_gap(start) {
            continue;
        }
        let table = disk.read_sector(BlockNo(start))?;
        let [unused, root] = [0, 1].map(|slot| Inode::decode(&table[slot * INODE_SIZE..], V6));
        let first = root.addr[0];
        let bytes = disk.read_sector(BlockNo(first))?;
        let is_ordinary =
            |it: Entry| it.is_used() && it.name.is_well_formed() && it.name != Name::DOT;
        let has_entries =
            root.size > SMALL_FILE_SIZE || Entry::decode_all(&bytes).take(1).all(is_ordinary);
        if unused.is_allocated() || !root.is_directory() || !has_entries {
            continue;
        }
        let ends = [start + table_blocks, data_start];
        let end = ends.into_iter().filter(|end| (start + 1..=first).contains(end)).max();
        let blocks = if blocks > first { blocks } else { disk.blocks_held()?.min(MAX_BLOCKS) };
        if let Some(geometry) =
            end.and_then(|end| Geometry::with_table_at(start, end - start, blocks))
        {
            return Ok(Some(geometry));
        }
    }
    Ok(None)
}

/// Whether inode 1 is a directory that starts in the data area, or is empty.
pub(crate) fn has_root(disk: &Disk, geometry: Geometry) -> Result<bool> {
    let (block, slot) = geometry.place_of(InodeNo::ROOT);
    let root = Inode::decode(&disk.read_sector(block)?[slot * INODE_SIZE..], V6);
    Ok(root.is_directory() && (root.size == 0 || geometry.is_data(BlockNo(root.addr[0]))))
}
