//! Block and inode numbers, and sets of them.

use std::fmt;
use std::ops::Range;

use bitvec::vec::BitVec;

pub(crate) const BLOCK_SIZE: usize = 512;
pub(crate) type Block = [u8; BLOCK_SIZE];
pub(crate) const ZERO_BLOCK: Block = [0; BLOCK_SIZE];

/// How many blocks hold `bytes` bytes.
pub(crate) fn blocks_for(bytes: u32) -> u32 {
    bytes.div_ceil(BLOCK_SIZE as u32)
}

pub(crate) fn is_one_bit_apart(one: u32, other: u32) -> bool {
    (one ^ other).is_power_of_two()
}

pub(crate) fn is_zero(bytes: &[u8]) -> bool {
    bytes.chunks(BLOCK_SIZE).all(|chunk| chunk == &ZERO_BLOCK[..chunk.len()])
}

/// The number of a 512-byte block, counted from the start of the filesystem.
// Wider than a pointer on disk, because a CS111 log lies past the last block that one can name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct BlockNo(pub(crate) u32);

impl BlockNo {
    pub(crate) const BOOT: Self = Self(0);
    pub(crate) const SUPER: Self = Self(1);

    /// The block with this number.
    pub const fn new(number: u32) -> Self {
        Self(number)
    }

    /// The number itself.
    pub const fn get(self) -> u32 {
        self.0
    }

    /// The block that a pointer names. A zero pointer is a hole.
    pub(crate) fn from_pointer(word: u16) -> Option<Self> {
        (word != 0).then_some(Self(word.into()))
    }

    /// This block, which must be inside the filesystem, as a pointer.
    pub(crate) fn pointer(self) -> u16 {
        debug_assert!(self.0 <= u16::MAX.into());
        self.0 as u16
    }

    pub(crate) fn index(self) -> usize {
        self.0 as usize
    }
}

/// The number of an inode, counted from 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct InodeNo(pub(crate) u16);

impl InodeNo {
    /// The root directory.
    pub const ROOT: Self = Self(1);

    /// The inode with this number.
    pub const fn new(number: u16) -> Self {
        Self(number)
    }

    /// The number itself.
    pub const fn get(self) -> u16 {
        self.0
    }

    pub(crate) fn index(self) -> usize {
        self.0.into()
    }
}

impl fmt::Display for BlockNo {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl fmt::Display for InodeNo {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl From<BlockNo> for usize {
    fn from(block: BlockNo) -> Self {
        block.index()
    }
}

impl From<InodeNo> for usize {
    fn from(inode: InodeNo) -> Self {
        inode.index()
    }
}

/// A set of block or inode numbers. It has a bit for every value of a word, so no number read
/// from a disk is out of its range.
#[derive(Clone, Debug)]
pub(crate) struct NumberSet {
    bits: BitVec,
    len: u32,
}

impl Default for NumberSet {
    fn default() -> Self {
        Self { bits: BitVec::repeat(false, 1 << 16), len: 0 }
    }
}

impl NumberSet {
    /// The numbers in `range` that are not in this set.
    pub fn complement_in(&self, range: Range<u32>) -> Self {
        let mut bits = !self.bits.clone();
        bits[..range.start as usize].fill(false);
        bits[range.end as usize..].fill(false);
        Self { len: bits.count_ones() as u32, bits }
    }

    pub fn len(&self) -> u32 {
        self.len
    }

    #[inline]
    pub fn contains(&self, number: impl Into<usize>) -> bool {
        self.bits.get(number.into()).is_some_and(|bit| *bit)
    }

    /// Returns whether the number is new to the set.
    #[inline]
    pub fn insert(&mut self, number: impl Into<usize>) -> bool {
        // Scans call this for each free block of a disk, and the word is quicker than the bit.
        let (number, width) = (number.into(), usize::BITS as usize);
        let word = &mut self.bits.as_raw_mut_slice()[number / width];
        let bit = 1 << (number % width);
        let is_new = *word & bit == 0;
        *word |= bit;
        self.len += u32::from(is_new);
        is_new
    }

    /// Inserts a run of numbers, a word at a time. Returns the first that was in the set already.
    pub fn insert_run(&mut self, mut run: Range<u32>) -> Option<u32> {
        let mut first_old = None;
        while !run.is_empty() {
            let shift = run.start % usize::BITS;
            let count = (run.end - run.start).min(usize::BITS - shift);
            let word = &mut self.bits.as_raw_mut_slice()[(run.start / usize::BITS) as usize];
            let mask = usize::MAX >> (usize::BITS - count) << shift;
            self.len += count;
            if let old @ 1.. = *word & mask {
                first_old.get_or_insert(run.start - shift + old.trailing_zeros());
                self.len -= old.count_ones();
            }
            *word |= mask;
            run.start += count;
        }
        first_old
    }

    /// Returns whether the number was in the set.
    pub fn remove(&mut self, number: impl Into<usize>) -> bool {
        let was_in = self.bits.replace(number.into(), false);
        self.len -= u32::from(was_in);
        was_in
    }

    /// The least member that is `from` or more.
    pub fn first_from(&self, from: usize) -> Option<usize> {
        let rest = self.bits.get(from..)?;
        // Mostly it is the very next.
        (from..from + 2)
            .find(|&number| self.contains(number))
            .or_else(|| Some(from + rest.first_one()?))
    }

    /// The least number that is in both sets.
    pub fn first_shared_with(&self, other: &Self) -> Option<usize> {
        let pairs = self.bits.as_raw_slice().iter().zip(other.bits.as_raw_slice());
        BitVec::<usize>::from_vec(pairs.map(|(ours, theirs)| ours & theirs).collect()).first_one()
    }

    /// The members, in ascending order.
    pub fn blocks(&self) -> impl DoubleEndedIterator<Item = BlockNo> + '_ {
        self.bits.iter_ones().map(|number| BlockNo(number as u32))
    }
}

impl<T: Into<usize>> FromIterator<T> for NumberSet {
    fn from_iter<I: IntoIterator<Item = T>>(numbers: I) -> Self {
        let mut set = Self::default();
        for number in numbers {
            set.insert(number);
        }
        set
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_run_goes_in_as_its_numbers_would() {
        for run in [5..5, 3..64, 64..128, 60..200, 131..132, 65_400..65_536] {
            let mut set = NumberSet::from_iter([70usize, 130, 65_535]);
            let mut expected = set.clone();
            let old: Vec<_> = run.clone().filter(|&it| !expected.insert(BlockNo(it))).collect();
            assert_eq!(set.insert_run(run), old.first().copied());
            assert_eq!((set.len, set.bits), (expected.len, expected.bits));
        }
    }
}
