//! Which blocks are the inode table, and which are data.

use std::ops::Range;

use super::{Format, Quirk, Superblock, V6};
use crate::base::{BlockNo, InodeNo};

/// The inode table has a block at least, and so has the data area.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Geometry {
    table_start: u32,
    table_end: u32,
    data_start: u32,
    blocks: u32,
    /// The number of the inode in the table's first slot.
    first_inode: u32,
    inodes_per_block: u32,
    format: &'static Format,
}

impl Geometry {
    /// The boot block and the superblock come first.
    pub const TABLE_START: u32 = 2;

    /// That of a V6 disk.
    pub fn new(table_blocks: u32, blocks: u32) -> Option<Self> {
        Self::in_format(V6, table_blocks, blocks)
    }

    pub fn in_format(format: &'static Format, table_blocks: u32, blocks: u32) -> Option<Self> {
        let data_start = Self::TABLE_START.checked_add(table_blocks)?;
        let is_possible = table_blocks > 0 && data_start < blocks && blocks <= format.most_blocks;
        is_possible.then(|| Self {
            table_start: Self::TABLE_START,
            table_end: data_start,
            data_start,
            blocks,
            first_inode: 1,
            inodes_per_block: format.block_size() / format.inode.size() as u32,
            format,
        })
    }

    /// That of an EPFL disk, whose table starts anywhere, and with inode 0.
    pub fn with_table_at(table_start: u32, table_blocks: u32, blocks: u32) -> Option<Self> {
        let data_start = table_start.checked_add(table_blocks).filter(|&it| it < blocks)?;
        let usual = Self::new(table_blocks, blocks)?;
        Some(Self { table_start, table_end: data_start, data_start, first_inode: 0, ..usual })
    }

    /// The same, with blocks between the table and the data that belong to neither.
    pub fn with_data_from(self, data_start: u32) -> Option<Self> {
        (self.table_end..self.blocks).contains(&data_start).then_some(Self { data_start, ..self })
    }

    pub fn of(superblock: &Superblock) -> Option<Self> {
        Self::in_format(superblock.format, superblock.table_blocks(), superblock.blocks())
    }

    pub fn store(self, superblock: &mut Superblock) {
        superblock.set_sizes(self.table_blocks(), self.blocks);
    }

    pub fn blocks(self) -> u32 {
        self.blocks
    }

    pub fn table(self) -> Range<u32> {
        self.table_start..self.table_end
    }

    pub fn table_blocks(self) -> u32 {
        self.table_end - self.table_start
    }

    pub fn data(self) -> Range<u32> {
        self.data_start..self.blocks
    }

    pub fn data_blocks(self) -> impl DoubleEndedIterator<Item = BlockNo> {
        self.data().map(BlockNo)
    }

    #[inline]
    pub fn is_data(self, block: BlockNo) -> bool {
        self.data().contains(&block.0)
    }

    /// The highest inode number, which is also how many there are.
    pub fn inodes(self) -> u32 {
        (self.table_blocks() * self.inodes_per_block + self.first_inode - 1).min(u16::MAX.into())
    }

    pub fn inodes_per_block(self) -> u32 {
        self.inodes_per_block
    }

    /// The numbers that files can have. A lower one is the list of bad blocks.
    pub fn file_numbers(self) -> Range<u32> {
        self.format.root.0.into()..self.inodes() + 1
    }

    /// The highest number that we give to a file. The system may mishandle those above it.
    pub fn last_usable_inode(self) -> u32 {
        let spared = u32::from(self.format.has_quirk(Quirk::LastInodeInUse));
        (self.inodes() - spared).min(self.format.bearable.last_inode)
    }

    pub fn has_inode(self, inode: InodeNo) -> bool {
        (1..=self.inodes()).contains(&inode.0.into())
    }

    /// The block and slot of an inode, whose number is not 0.
    pub fn place_of(self, inode: InodeNo) -> (BlockNo, usize) {
        let index = u32::from(inode.0) - self.first_inode;
        (
            BlockNo(self.table_start + index / self.inodes_per_block),
            (index % self.inodes_per_block) as usize,
        )
    }

    /// The inode in a slot, counted from the start of the table, if the slot can hold one.
    pub fn inode_in(self, slot: u32) -> Option<InodeNo> {
        let inode = InodeNo((slot + self.first_inode).try_into().ok()?);
        self.has_inode(inode).then_some(inode)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn inodes_count_from_one() {
        let geometry = Geometry::new(85, 4000).unwrap();
        assert_eq!(geometry.place_of(InodeNo::ROOT), (BlockNo(2), 0));
        assert_eq!(geometry.place_of(InodeNo(256)), (BlockNo(17), 15));
        assert_eq!(geometry.place_of(InodeNo(345)), (BlockNo(23), 8));
    }
}
