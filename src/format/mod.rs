//! What the bytes of each format mean: the superblock, the inode, the index and the entry.
//!
//! A [`Format`] is a value, and `table` has them all. Nothing here reads a disk, and decoding never
//! judges, so the checker can decode anything.

mod dialect;
mod entry;
mod geometry;
mod inode;
mod kind;
mod label;
mod limits;
mod order;
mod records;
mod shape;
mod soundness;
mod superblock;
mod table;

use std::fmt;

use crate::base::BLOCK_SIZE;
pub use dialect::Dialect;
pub(crate) use entry::{
    DirectorySize, ENTRIES_PER_BLOCK, ENTRY_SIZE, Entry, EntryLayout, Name, Slot,
};
pub(crate) use geometry::Geometry;
pub use inode::{Device, Owner};
pub(crate) use inode::{
    INODE_SIZE, INODES_PER_BLOCK, Inode, InodeLayout, PERMISSIONS, SMALL_FILE_SIZE,
};
pub use kind::{FileType, Kind};
pub(crate) use label::{Drive, Label, Partition};
pub(crate) use limits::PathSize;
pub(crate) use order::ByteOrder;
pub(crate) use records::{CHUNK, Record, RecordLayout};
pub use shape::{Route, Shape};
pub(crate) use soundness::{FieldFlaw, PointerFlaw, are_distinct};
pub(crate) use superblock::{LIST_LEN, Superblock, SuperblockLayout};
pub(crate) use table::{
    COHERENT, CS111, EPFL, FFS_LIMITS, Format, Habit, LATER_FORMATS, Quirk, ROOT_PROBES, V5, V6,
    V7, VENIX,
};

/// The first word of an a.out file, and of a boot block that Stanford's readers accept.
pub(crate) const BOOT_MAGIC: u16 = 0o407;

/// The word at a byte offset, as the PDP-11 has it.
#[inline]
pub(crate) fn word(bytes: &[u8], at: usize) -> u16 {
    ByteOrder::PDP11.word(bytes, at)
}

pub(crate) fn set_word(bytes: &mut [u8], at: usize, value: u16) {
    ByteOrder::PDP11.set_word(bytes, at, value);
}

/// The PDP-11's words in these bytes, widened so that they can serve as V6's pointers.
pub(crate) fn words(bytes: &[u8]) -> impl DoubleEndedIterator<Item = u32> + ExactSizeIterator {
    bytes.as_chunks().0.iter().map(|pair| u16::from_le_bytes(*pair).into())
}

impl Format {
    /// Whether it has V6's inodes, as V5 and the two courses' dialects have.
    #[inline]
    pub fn is_like_v6(&self) -> bool {
        self.inode == InodeLayout::V6
    }

    /// The format that has the same superblock, so that only the files can tell it from this one.
    pub fn twin(&self) -> Option<&'static Self> {
        match self.dialect {
            Dialect::V6 => Some(V5),
            Dialect::V5 => Some(V6),
            _ => None,
        }
    }

    #[inline]
    pub fn block_size(&self) -> u32 {
        self.shape.block_size()
    }

    /// Where the root's inode lies in the first block of the table.
    pub fn root_offset(&self) -> usize {
        (self.root.index() - 1) * self.inode.size()
    }

    pub fn sectors_per_block(&self) -> u32 {
        self.block_size() / BLOCK_SIZE as u32
    }

    /// How many blocks hold `bytes` bytes.
    #[inline]
    pub fn blocks_for(&self, bytes: u32) -> u32 {
        // Scans ask this for each pointer, and a shift is much quicker than a division.
        let size = u64::from(self.block_size());
        ((u64::from(bytes) + size - 1) >> size.trailing_zeros()) as u32
    }

    /// The offset in a file of one of its blocks.
    pub fn byte_of(&self, logical: u32) -> u64 {
        u64::from(logical) * u64::from(self.block_size())
    }

    /// The index that the kernel gives a file of this size.
    pub fn shape_for(&self, size: u32) -> &Shape {
        self.large_shape.as_ref().filter(|_| size > SMALL_FILE_SIZE).unwrap_or(&self.shape)
    }

    /// The pointer in a slot of an index block.
    #[inline]
    pub fn pointer_in(&self, index: &[u8], slot: usize) -> u32 {
        let size = self.shape.pointer_size() as usize;
        self.order.number(index, slot * size, size)
    }

    #[inline]
    pub fn set_pointer(&self, index: &mut [u8], slot: usize, pointer: u32) {
        let size = self.shape.pointer_size() as usize;
        self.order.set_number(index, slot * size, size, pointer);
    }

    /// All the pointers of an index block, zeros included.
    pub fn pointers_in<'a>(&'a self, index: &'a [u8]) -> impl Iterator<Item = u32> + 'a {
        let slots = index.len() / self.shape.pointer_size() as usize;
        (0..slots).map(|slot| self.pointer_in(index, slot))
    }

    /// Each subdirectory's `..` is a link, besides the directory's name and its own `.`.
    pub fn most_subdirectories(&self) -> usize {
        usize::from(self.most_links) - 2
    }
}

impl PartialEq for Format {
    fn eq(&self, other: &Self) -> bool {
        (self.dialect, self.order, self.block_size())
            == (other.dialect, other.order, other.block_size())
            && self.superblock == other.superblock
    }
}

impl Eq for Format {}

impl fmt::Debug for Format {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.dialect.fmt(f)
    }
}
