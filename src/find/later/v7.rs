//! The superblock and inodes of V7, 2.9BSD and 2.11BSD, which differ by a few parameters.

use super::{Bytes, LARGEST, Node};
use crate::base::Result;
use crate::format::{Dialect, word};

pub(crate) const INODE_SIZE: usize = 64;
/// Where the superblock has the head of the free chain, its time, and its totals.
pub(crate) const FREE_BLOCKS_AT: usize = 6;
pub(crate) const FREE_INODES_AT: usize = 208;
pub(crate) const TIME_AT: usize = 414;
pub(crate) const TOTALS_AT: usize = 418;
const ADDRESSES_AT: usize = 12;
const REGULAR: u16 = 0o100_000;

/// A long on the PDP-11 is two words, the high one first.
pub(crate) fn long(bytes: &[u8], at: usize) -> u32 {
    u32::from(word(bytes, at)) << 16 | u32::from(word(bytes, at + 2))
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct V7 {
    pub dialect: Dialect,
    pub block_size: u64,
    /// The superblock's `isize`, which unlike V6's is not a count.
    pub data_start: u32,
    pub blocks: u32,
    /// Whether the superblock is lost, so that the two sizes are guesses.
    pub is_guessed: bool,
}

impl V7 {
    pub fn block_size_of(dialect: Dialect) -> u64 {
        if dialect == Dialect::V7 { 512 } else { 1024 }
    }

    /// What the superblock says if it is this dialect's, unless that is impossible.
    pub(super) fn read(bytes: Bytes<'_>, dialect: Dialect) -> Result<Option<Self>> {
        let block_size = Self::block_size_of(dialect);
        let superblock = bytes.read(block_size, FREE_BLOCKS_AT)?;
        let it = Self {
            dialect,
            block_size,
            data_start: word(&superblock, 0).into(),
            blocks: long(&superblock, 2),
            is_guessed: false,
        };
        let is_possible = 2 < it.data_start
            && it.data_start < it.blocks
            && u64::from(it.blocks) * block_size <= LARGEST;
        Ok(is_possible.then_some(it))
    }

    /// For a filesystem whose superblock is lost. mkfs gives the root one of the first data blocks,
    /// and the container tells the end.
    pub(crate) fn guess(bytes: Bytes<'_>, dialect: Dialect) -> Result<Option<Self>> {
        let block_size = Self::block_size_of(dialect);
        let root = bytes.read(2 * block_size + INODE_SIZE as u64, INODE_SIZE)?;
        let data_start = Self::address_in(dialect, &root, 0);
        let blocks =
            (bytes.medium.len().saturating_sub(bytes.start).min(LARGEST) / block_size) as u32;
        let is_possible = 2 < data_start && data_start < blocks;
        Ok(is_possible.then_some(Self {
            dialect,
            block_size,
            data_start,
            blocks,
            is_guessed: true,
        }))
    }

    /// Lowers a guessed start of the data, since the root's block may lie anywhere. The table ends
    /// before any block of a file, and before the first noise that no file's inode follows.
    pub(crate) fn refine_guess(&mut self, bytes: Bytes<'_>) -> Result<()> {
        let most_blocks = 2 + (1 << 16) * INODE_SIZE as u32 / self.block_size as u32;
        let mut end = self.data_start.min(most_blocks);
        let mut first_noise = None;
        let mut block = 2;
        while block < end {
            let table = bytes.read(u64::from(block) * self.block_size, self.block_size as usize)?;
            for node in
                table.chunks_exact(INODE_SIZE).map(|it| self.node(it)).filter(|it| it.mode != 0)
            {
                let has_data = node.is_directory() || node.type_bits() == REGULAR;
                let used = || node.addresses.iter().copied().filter(|&it| it != 0);
                if node.type_bits() == 0 || used().any(|it| it >= self.blocks) {
                    first_noise = first_noise.or(Some(block));
                } else if let Some(lowest) = used().min().filter(|&it| has_data && it > block) {
                    end = end.min(lowest);
                    first_noise = None;
                }
            }
            block += 1;
        }
        self.data_start = first_noise.unwrap_or(end).max(3);
        Ok(())
    }

    /// Below a guessed start there may be data too, as blocks are interleaved.
    pub(super) fn is_data(&self, block: u32) -> bool {
        let first = if self.is_guessed { 3 } else { self.data_start };
        (first..self.blocks).contains(&block)
    }

    /// Whether the kernel keeps the superblock's totals up to date. V7's never does.
    pub fn keeps_totals(&self) -> bool {
        self.dialect != Dialect::V7
    }

    pub(super) fn inodes(&self) -> u32 {
        let per_block = self.block_size as u32 / INODE_SIZE as u32;
        ((self.data_start - 2) * per_block).min(u16::MAX.into())
    }

    pub(super) fn direct(&self) -> u32 {
        if self.dialect == Dialect::V7 { 10 } else { 4 }
    }

    /// The address in a slot of an inode: a long, or one without its top byte.
    pub fn address_in(dialect: Dialect, inode: &[u8], slot: usize) -> u32 {
        if dialect == Dialect::Bsd211 {
            return long(inode, ADDRESSES_AT + 4 * slot);
        }
        let at = ADDRESSES_AT + 3 * slot;
        u32::from(inode[at]) << 16 | u32::from(word(inode, at + 1))
    }

    pub(super) fn node(&self, bytes: &[u8]) -> Node {
        Node {
            mode: word(bytes, 0),
            links: word(bytes, 2),
            uid: word(bytes, 4).into(),
            gid: word(bytes, 6).into(),
            size: long(bytes, 8).into(),
            addresses: (0..self.direct() as usize + 3)
                .map(|slot| Self::address_in(self.dialect, bytes, slot))
                .collect(),
            atime: long(bytes, 52),
            mtime: long(bytes, 56),
            inline: None,
            sectors: None,
        }
    }
}
