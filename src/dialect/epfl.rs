//! EPFL's uv6: the superblock says where the inode table is, and inode n is in slot n.

use crate::base::{BlockNo, InodeNo, Result};
use crate::disk::Disk;
use crate::layout::{Geometry, Inode, word};

/// Some students' tools leave a block unused after the inode table.
const MOST_UNUSED_BLOCKS: u32 = 1;

/// From the first 12 bytes of a superblock, if they add up.
pub(super) fn geometry(superblock: &[u8]) -> Option<Geometry> {
    let [table_blocks, blocks, block_bitmap, inode_bitmap, table_start, data_start] =
        std::array::from_fn(|index| u32::from(word(superblock, 2 * index)));
    let unused = data_start.checked_sub(table_start + table_blocks)?;
    if table_start != Geometry::TABLE_START + block_bitmap + inode_bitmap
        || unused > MOST_UNUSED_BLOCKS
    {
        return None;
    }
    Geometry::with_table_at(table_start, table_blocks, blocks, 0)?.with_data_from(data_start)
}

/// Whether inode 1 is a directory that starts in the data area, or is empty.
pub(super) fn has_root(disk: &Disk, geometry: Geometry) -> Result<bool> {
    let (block, slot) = geometry.place_of(InodeNo::ROOT);
    let root = Inode::decode(&disk.read(block)?.as_chunks().0[slot]);
    Ok(root.is_directory() && (root.size == 0 || geometry.is_data(BlockNo(root.addr[0].into()))))
}
