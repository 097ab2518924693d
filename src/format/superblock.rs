//! Block 1. It is edited in place, because real disks keep junk in it that is not ours to clear.

use super::{ByteOrder, Dialect, Format, Geometry, V6};
use crate::base::{BLOCK_SIZE, Block, Timestamp};
use crate::disk::BlockBytes;

/// How many numbers the inode hint has room for. No group of a free chain has more.
pub(crate) const LIST_LEN: usize = 100;

/// Where a superblock has its fields. It opens with the size of the inode table, in a word.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct SuperblockLayout {
    /// Whether it lies at byte 512 whatever the size of a block, and not in block 1.
    pub is_in_sector_1: bool,
    /// The bytes that hold its fields.
    pub len: usize,
    /// Where it has a long that tells its format, and that long.
    pub marks: &'static [(usize, u32)],
    /// Whether a long starts at a multiple of four bytes, so that padding precedes some.
    pub aligns_longs: bool,
    /// Whether that word counts the boot block and the superblock too.
    pub counts_from_block_0: bool,
    pub blocks_at: usize,
    pub free_blocks_at: usize,
    /// How many blocks a group of the free chain lists.
    pub group_len: usize,
    pub free_inodes_at: usize,
    pub time_at: usize,
    /// A long for the free blocks, and then a word for the free inodes.
    pub totals_at: Option<usize>,
}

impl SuperblockLayout {
    pub const V6: Self = Self {
        is_in_sector_1: false,
        len: BLOCK_SIZE,
        marks: &[],
        aligns_longs: false,
        counts_from_block_0: false,
        blocks_at: 2,
        free_blocks_at: 4,
        group_len: 100,
        free_inodes_at: 206,
        time_at: 412,
        totals_at: None,
    };
    pub const V7: Self = Self {
        counts_from_block_0: true,
        blocks_at: 2,
        free_blocks_at: 6,
        group_len: 50,
        free_inodes_at: 208,
        time_at: 414,
        totals_at: Some(418),
        ..Self::V6
    };
    /// V7's, as a compiler for a 32-bit machine lays it out.
    pub const ALIGNED: Self = Self {
        aligns_longs: true,
        blocks_at: 4,
        free_blocks_at: 8,
        free_inodes_at: 212,
        time_at: 420,
        totals_at: None,
        ..Self::V7
    };
}

/// As much of block 1 as has fields.
#[derive(Clone)]
pub(crate) struct Superblock {
    pub bytes: BlockBytes,
    pub format: &'static Format,
}

impl Superblock {
    pub fn v6(bytes: Block) -> Self {
        Self { bytes: bytes[..].into(), format: V6 }
    }

    fn layout(&self) -> &'static SuperblockLayout {
        &self.format.superblock
    }

    /// Whether it has its format's magic numbers, and zeros where that has padding.
    pub fn has_marks(&self) -> bool {
        let order = self.format.order;
        self.layout().marks.iter().all(|&(at, mark)| order.long(&self.bytes, at) == mark)
            && (!self.layout().aligns_longs || order.word(&self.bytes, 2) == 0)
    }

    /// What the first word counts besides the inode table.
    fn blocks_before_table(&self) -> u32 {
        if self.layout().counts_from_block_0 { Geometry::TABLE_START } else { 0 }
    }

    /// From `isize`.
    pub fn table_blocks(&self) -> u32 {
        u32::from(self.format.order.word(&self.bytes, 0)).saturating_sub(self.blocks_before_table())
    }

    /// `fsize`
    pub fn blocks(&self) -> u32 {
        self.format.pointer_in(&self.bytes[self.layout().blocks_at..], 0)
    }

    pub fn set_sizes(&mut self, table_blocks: u32, blocks: u32) {
        let (isize, at) = (table_blocks + self.blocks_before_table(), self.layout().blocks_at);
        self.format.order.set_word(&mut self.bytes, 0, isize as u16);
        self.format.set_pointer(&mut self.bytes[at..], 0, blocks);
    }

    /// Makes it that of a filesystem with nothing free. What follows the time is kept.
    pub fn reset(&mut self, geometry: Geometry, time: Timestamp) {
        let end = self.layout().time_at;
        self.bytes[..end].fill(0);
        geometry.store(self);
        self.set_time(time);
    }

    /// The head of the free chain.
    pub fn free_blocks(&self) -> NumberList {
        self.format.group_layout().decode(&self.bytes[self.layout().free_blocks_at..])
    }

    pub fn set_free_blocks(&mut self, blocks: &[u32]) {
        let at = self.layout().free_blocks_at;
        self.format.set_group(&mut self.bytes[at..], blocks);
    }

    fn hint_layout(&self) -> ListLayout {
        ListLayout { order: self.format.order, start: 2, width: 2, room: LIST_LEN }
    }

    /// Inodes that are probably free.
    pub fn inode_hint(&self) -> NumberList {
        self.hint_layout().decode(&self.bytes[self.layout().free_inodes_at..])
    }

    pub fn set_inode_hint(&mut self, inodes: &[u32]) {
        let at = self.layout().free_inodes_at;
        self.hint_layout().encode(inodes, &mut self.bytes[at..]);
    }

    /// Sets the hint's count to 0, and leaves its slots alone.
    pub fn forget_inode_hint(&mut self) {
        let at = self.layout().free_inodes_at;
        self.format.order.set_word(&mut self.bytes, at, 0);
    }

    /// Whether both lists have impossible counts, and numbers that are all over the place.
    pub fn has_noise_for_lists(&self) -> bool {
        [self.free_blocks(), self.inode_hint()].iter().all(|list| {
            let close = list.slots().windows(2).filter(|pair| pair[0].abs_diff(pair[1]) < 64);
            list.numbers().is_none() && close.count() < list.room / 10
        })
    }

    pub fn time(&self) -> Timestamp {
        Timestamp(self.format.order.long(&self.bytes, self.layout().time_at))
    }

    pub fn set_time(&mut self, time: Timestamp) {
        let at = self.layout().time_at;
        self.format.order.set_long(&mut self.bytes, at, time.0);
    }

    /// How many blocks and how many inodes are free, if the format keeps that true.
    pub fn totals(&self) -> Option<[u32; 2]> {
        let at = self.layout().totals_at.filter(|_| self.format.keeps_totals)?;
        let order = self.format.order;
        Some([order.long(&self.bytes, at), order.word(&self.bytes, at + 4).into()])
    }

    /// The order in which the system's own checker is to rebuild the free chain.
    pub fn set_interleave(&mut self, step_and_period: [u16; 2]) {
        let Some(totals_at) = self.layout().totals_at else { return };
        for (at, value) in [totals_at + 6, totals_at + 8].into_iter().zip(step_and_period) {
            self.format.order.set_word(&mut self.bytes, at, value);
        }
    }

    pub fn set_totals(&mut self, [blocks, inodes]: [u32; 2]) {
        if let Some(at) = self.layout().totals_at {
            self.format.order.set_long(&mut self.bytes, at, blocks);
            self.format.order.set_word(&mut self.bytes, at + 4, inodes as u16);
        }
    }
}

impl Format {
    fn group_layout(&self) -> ListLayout {
        let width = self.shape.pointer_size() as usize;
        let start = if self.superblock.aligns_longs { 4 } else { 2 };
        ListLayout { order: self.order, start, width, room: self.superblock.group_len }
    }

    /// The bytes that a group of the free chain takes.
    pub fn group_size(&self) -> usize {
        let ListLayout { start, width, room, .. } = self.group_layout();
        start + width * room
    }

    /// The group of the free chain that these bytes start with.
    pub fn group_in(&self, bytes: &[u8]) -> NumberList {
        // In a link block the count is an `int`, which may have four bytes though longs are not aligned.
        let layout = self.group_layout();
        if self.order.high_byte_first && self.order.word(bytes, 0) == 0 {
            return ListLayout { start: 2, ..layout }.decode(&bytes[2..]);
        }
        let group = layout.decode(bytes);
        if self.dialect == Dialect::SystemV && self.order.word(bytes, 2) == 0 {
            // Read two bytes early or late, the low half of each number would be its high half.
            let after_long = ListLayout { start: 4, ..layout }.decode(bytes);
            if after_long.highest() < group.highest() {
                return after_long;
            }
        }
        group
    }

    /// The sector at which the superblock starts.
    pub fn superblock_sector(&self) -> u64 {
        if self.superblock.is_in_sector_1 { 1 } else { self.sectors_per_block().into() }
    }

    pub fn set_group(&self, bytes: &mut [u8], blocks: &[u32]) {
        self.group_layout().encode(blocks, bytes);
    }
}

/// A word for the count, and from byte `start` on `room` numbers of `width` bytes.
#[derive(Clone, Copy)]
struct ListLayout {
    order: ByteOrder,
    start: usize,
    width: usize,
    room: usize,
}

impl ListLayout {
    fn decode(&self, bytes: &[u8]) -> NumberList {
        let mut slots = [0; LIST_LEN];
        let (stored, used) = (&bytes[self.start..], slots[..self.room].iter_mut());
        // With the width as a constant, the loop is several times as fast.
        match self.width {
            2 => used
                .zip(stored.as_chunks::<2>().0)
                .for_each(|(slot, it)| *slot = self.order.word(it, 0).into()),
            _ => used
                .zip(stored.as_chunks::<4>().0)
                .for_each(|(slot, it)| *slot = self.order.long(it, 0)),
        }
        NumberList { count: self.order.word(bytes, 0), slots, room: self.room }
    }

    /// Slots past the count are cleared.
    fn encode(&self, numbers: &[u32], bytes: &mut [u8]) {
        self.order.set_word(bytes, 0, numbers.len() as u16);
        for nth in 0..self.room {
            let number = numbers.get(nth).copied().unwrap_or(0);
            self.order.set_number(bytes, self.start + nth * self.width, self.width, number);
        }
    }
}

/// A group of the free chain, or the inode hint.
pub(crate) struct NumberList {
    pub count: u16,
    slots: [u32; LIST_LEN],
    room: usize,
}

impl NumberList {
    /// All the numbers that there is room for, whatever the count says.
    pub fn slots(&self) -> &[u32] {
        &self.slots[..self.room]
    }

    fn highest(&self) -> Option<&u32> {
        self.numbers()?.iter().max()
    }

    /// The numbers, unless the count is impossible.
    pub fn numbers(&self) -> Option<&[u32]> {
        self.slots().get(..self.count.into())
    }
}
