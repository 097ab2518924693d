//! EPFL's uv6: the superblock says where the inode table is, and inode n is in slot n.

use crate::layout::{Geometry, Superblock, word};

pub(super) fn geometry(superblock: &Superblock) -> Option<Geometry> {
    let [table_blocks, blocks, block_bitmap, inode_bitmap, table_start, data_start] =
        std::array::from_fn(|index| u32::from(word(&superblock.0, 2 * index)));
    let adds_up = table_start == Geometry::TABLE_START + block_bitmap + inode_bitmap
        && data_start == table_start + table_blocks;
    Geometry::with_table_at(table_start, table_blocks, blocks, 0).filter(|_| adds_up)
}
