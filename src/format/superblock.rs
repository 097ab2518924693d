//! Block 1. It is edited in place, because real disks keep junk in it that is not ours to clear.

use super::{Geometry, set_time, set_word, time, word, words};
use crate::base::{Block, Timestamp};

const TABLE_BLOCKS_AT: usize = 0;
const BLOCKS_AT: usize = 2;
const FREE_BLOCKS_AT: usize = 4;
const FREE_INODES_AT: usize = 206;
const TIME_AT: usize = 412;

/// How many numbers a [`WordList`] has room for.
pub(crate) const LIST_LEN: usize = 100;

#[derive(Clone)]
pub(crate) struct Superblock(pub Block);

impl Superblock {
    /// `isize`
    pub fn table_blocks(&self) -> u16 {
        word(&self.0, TABLE_BLOCKS_AT)
    }

    /// `fsize`
    pub fn blocks(&self) -> u16 {
        word(&self.0, BLOCKS_AT)
    }

    pub fn set_sizes(&mut self, table_blocks: u16, blocks: u16) {
        set_word(&mut self.0, TABLE_BLOCKS_AT, table_blocks);
        set_word(&mut self.0, BLOCKS_AT, blocks);
    }

    /// Makes it that of a filesystem with nothing free. What follows the time is kept.
    pub fn reset(&mut self, geometry: Geometry, time: Timestamp) {
        self.0[..TIME_AT].fill(0);
        geometry.store(self);
        self.set_time(time);
    }

    /// The head of the free chain.
    pub fn free_blocks(&self) -> WordList {
        WordList::decode(&self.0[FREE_BLOCKS_AT..])
    }

    pub fn set_free_blocks(&mut self, blocks: &[u16]) {
        WordList::encode(blocks, &mut self.0[FREE_BLOCKS_AT..]);
    }

    /// Inodes that are probably free.
    pub fn inode_hint(&self) -> WordList {
        WordList::decode(&self.0[FREE_INODES_AT..])
    }

    pub fn set_inode_hint(&mut self, inodes: &[u16]) {
        WordList::encode(inodes, &mut self.0[FREE_INODES_AT..]);
    }

    /// Sets the hint's count to 0, and leaves its slots alone.
    pub fn forget_inode_hint(&mut self) {
        set_word(&mut self.0, FREE_INODES_AT, 0);
    }

    /// Whether both lists have impossible counts, and numbers that are all over the place.
    pub fn has_noise_for_lists(&self) -> bool {
        [self.free_blocks(), self.inode_hint()].iter().all(|list| {
            let close = list.slots.windows(2).filter(|pair| pair[0].abs_diff(pair[1]) < 64);
            list.numbers().is_none() && close.count() < LIST_LEN / 10
        })
    }

    pub fn time(&self) -> Timestamp {
        time(&self.0, TIME_AT)
    }

    pub fn set_time(&mut self, time: Timestamp) {
        set_time(&mut self.0, TIME_AT, time);
    }
}

/// A count, then room for 100 numbers: a group of the free chain, or the inode hint.
pub(crate) struct WordList {
    pub count: u16,
    slots: [u16; LIST_LEN],
}

impl WordList {
    /// Its length on disk.
    pub const BYTES: usize = 2 + 2 * LIST_LEN;

    pub fn decode(bytes: &[u8]) -> Self {
        let mut slots = [0; LIST_LEN];
        slots.iter_mut().zip(words(&bytes[2..])).for_each(|(slot, word)| *slot = word);
        Self { count: word(bytes, 0), slots }
    }

    /// Slots past the count are cleared.
    pub fn encode(numbers: &[u16], bytes: &mut [u8]) {
        set_word(bytes, 0, numbers.len() as u16);
        for slot in 0..LIST_LEN {
            set_word(bytes, 2 + 2 * slot, numbers.get(slot).copied().unwrap_or(0));
        }
    }

    /// The numbers, unless the count is impossible.
    pub fn numbers(&self) -> Option<&[u16]> {
        self.slots.get(..self.count.into())
    }
}
