//! The Fast File System of 4.2BSD and 4.3BSD, and its layout in 4.4BSD. It is read and checked
//! here, and made by `build`.
//!
//! Its cylinder groups, bitmaps and fragments are not the engine's design, so it has a reader and
//! a checker of its own. It shares the walker, the records of directories, and the findings.
//!
//! Addresses count fragments, and so do the blocks of its [`Disk`].

mod check;
mod files;
mod groups;
mod index;
mod inspect;
mod names;
mod node;
mod strictness;
mod superblock;
mod tallies;

use std::fmt;

use crate::base::{ErrorKind, Result, is_zero};
use crate::disk::{Disk, Provenance};
use crate::format::Shape;
pub(crate) use node::{Node, NodeLayout};
pub(crate) use superblock::{FfsLayout, GROUP_MAGIC, MAGIC, MAGIC_AT, OLD_MAPS, SUPERBLOCK_AT};
pub(crate) use tallies::Tallies;

const ROOT: u32 = 2;
const SECTOR: u64 = 512;

/// An open Fast File System.
pub(crate) struct Ffs {
    disk: Disk,
    layout: FfsLayout,
    shape: Shape,
    provenance: Provenance,
}

impl Ffs {
    pub fn new(disk: &Disk, layout: FfsLayout) -> Result<Self> {
        Ok(Self {
            disk: disk.with_block_size(layout.fragment_size),
            shape: Shape::new(layout.block_size, 4, [node::DIRECT, 1, 1, 1])?,
            layout,
            provenance: Provenance::default(),
        })
    }

    /// How many of the filesystem's bytes the container holds. The rest read as zeros.
    fn held(&self) -> u64 {
        self.disk.container_len().saturating_sub(self.disk.placement().start())
    }

    fn node(&self, number: u32) -> Result<Node> {
        if !(1..=self.layout.inodes()).contains(&number) {
            return Err(ErrorKind::Damaged(format!("there is no inode {number}")).into());
        }
        self.layout.read_node(&self.disk, number)
    }

    /// Visits each inode that the container holds and that is not all zeros, in order.
    fn scan_nodes(&self, mut visit: impl FnMut(u32, Node) -> Result<()>) -> Result<()> {
        for group in 0..self.layout.groups {
            let numbers = self.layout.inodes_of(group);
            let start = self.layout.place_of(numbers.start);
            let held = self.held().saturating_sub(start) as usize;
            let len = (numbers.len() * node::SIZE).min(held.next_multiple_of(node::SIZE));
            let table = self.disk.read_bytes(start, len)?;
            for (number, bytes) in numbers.zip(table.chunks_exact(node::SIZE)) {
                if number > 0 && !is_zero(bytes) {
                    visit(number, Node::decode(bytes, self.layout.nodes))?;
                }
            }
        }
        Ok(())
    }
}

impl fmt::Debug for Ffs {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.layout.fmt(f)
    }
}
