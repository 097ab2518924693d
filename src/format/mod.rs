//! The bytes of the superblock, the inode and the directory entry.
//!
//! Decoding never judges, so the checker can read anything.

mod dialect;
mod entry;
mod geometry;
mod inode;
mod shape;
mod soundness;
mod superblock;

pub use dialect::Dialect;
pub(crate) use dialect::{FreeRecord, Variant};
pub(crate) use entry::{ENTRIES_PER_BLOCK, ENTRY_SIZE, Entry, Name, Slot};
pub(crate) use geometry::Geometry;
pub use inode::{Device, FileType, Owner};
pub(crate) use inode::{
    INODE_SIZE, INODES_PER_BLOCK, Inode, LastPointer, PERMISSIONS, SMALL_FILE_SIZE,
};
pub use shape::{Route, Shape};
pub(crate) use soundness::{FieldFlaw, PointerFlaw, are_distinct};
pub(crate) use superblock::{LIST_LEN, Superblock, WordList};

use crate::base::Timestamp;

/// The first word of an a.out file, and of a boot block that Stanford's readers accept.
pub(crate) const BOOT_MAGIC: u16 = 0o407;

/// The little-endian, unsigned word at a byte offset.
#[inline]
pub(crate) fn word(bytes: &[u8], at: usize) -> u16 {
    u16::from_le_bytes([bytes[at], bytes[at + 1]])
}

pub(crate) fn set_word(bytes: &mut [u8], at: usize, value: u16) {
    bytes[at..at + 2].copy_from_slice(&value.to_le_bytes());
}

pub(crate) fn words(bytes: &[u8]) -> impl DoubleEndedIterator<Item = u16> + ExactSizeIterator {
    bytes.as_chunks().0.iter().map(|pair| u16::from_le_bytes(*pair))
}

/// A time is two words, the high one first.
fn time(bytes: &[u8], at: usize) -> Timestamp {
    Timestamp(u32::from(word(bytes, at)) << 16 | u32::from(word(bytes, at + 2)))
}

fn set_time(bytes: &mut [u8], at: usize, time: Timestamp) {
    set_word(bytes, at, (time.0 >> 16) as u16);
    set_word(bytes, at + 2, time.0 as u16);
}
