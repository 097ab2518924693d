//! Small disks and inodes for the tests of the heuristics.

use std::sync::Arc;

use super::Volume;
use crate::base::{BLOCK_SIZE, BlockNo, NumberSet};
use crate::container::Medium;
use crate::disk::{Disk, Placement};
use crate::format::{Geometry, Inode, V6};

/// The modes of a small file, a large file, a directory and a character device.
pub const SMALL: u16 = 0o100_644;
pub const LARGE: u16 = 0o110_644;
pub const DIRECTORY: u16 = 0o140_755;
pub const DEVICE: u16 = 0o120_644;

/// A volume of zeros with 128 inodes, whose data area is blocks 10 to 1999.
pub fn volume() -> Volume {
    let medium = Arc::new(Medium::memory(vec![0; 2000 * BLOCK_SIZE]));
    let disk = Disk::new(medium, Placement::flat(0));
    Volume::new(disk, Geometry::new(8, 2000).unwrap(), V6)
}

/// An inode with one link, whose `addr` starts with `pointers`.
pub fn inode(mode: u16, size: u32, pointers: &[u32]) -> Inode {
    let mut inode = Inode { mode, links: 1, size, ..Inode::default() };
    inode.addr[..pointers.len()].copy_from_slice(pointers);
    inode
}

/// Fills a block with these words, and then zeros.
pub fn put_words(disk: &mut Disk, block: u32, words: &[u32]) {
    let mut bytes = [0; BLOCK_SIZE];
    for (slot, &word) in words.iter().enumerate() {
        V6.set_pointer(&mut bytes, slot, word);
    }
    disk.write_sector(BlockNo(block), &bytes);
}

pub fn blocks(numbers: impl IntoIterator<Item = u32>) -> NumberSet {
    numbers.into_iter().map(BlockNo).collect()
}
