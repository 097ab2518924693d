//! Sets of block or inode numbers.

use std::ops::Range;
use std::sync::Arc;

use bitvec::vec::BitVec;

use super::{BlockNo, InodeNo};

/// What a set can hold.
pub(crate) trait Number: Copy {
    fn index(self) -> usize;
}

impl Number for usize {
    fn index(self) -> usize {
        self
    }
}

impl Number for u32 {
    fn index(self) -> usize {
        self as usize
    }
}

impl Number for BlockNo {
    fn index(self) -> usize {
        self.0 as usize
    }
}

impl Number for InodeNo {
    fn index(self) -> usize {
        self.0.into()
    }
}

/// A bit for each number up to the highest that has been inserted. So any number may be looked up,
/// but a block that was read from a disk is inserted only once it is known to lie on that disk.
#[derive(Debug, Default)]
pub(crate) struct NumberSet {
    bits: BitVec,
    len: u32,
}

/// Each change to a mount clones a page of the free blocks, and `BitVec` would copy it word by word.
impl Clone for NumberSet {
    fn clone(&self) -> Self {
        Self { bits: BitVec::from_vec(self.bits.as_raw_slice().to_vec()), len: self.len }
    }
}

impl NumberSet {
    /// The numbers in `range` that are not in this set.
    pub fn complement_in(&self, range: Range<u32>) -> Self {
        let mut ours = self.clone();
        ours.make_room(range.end as usize);
        let mut bits = !ours.bits;
        bits[..range.start.min(range.end) as usize].fill(false);
        bits[range.end as usize..].fill(false);
        Self { len: bits.count_ones() as u32, bits }
    }

    /// The bits always fill whole words, so that those can be compared.
    #[inline]
    fn make_room(&mut self, end: usize) {
        if end > self.bits.len() {
            self.grow(end);
        }
    }

    #[cold]
    fn grow(&mut self, end: usize) {
        let mut words = std::mem::take(&mut self.bits).into_vec();
        words.resize(end.div_ceil(usize::BITS as usize).next_power_of_two(), 0);
        self.bits = BitVec::from_vec(words);
    }

    pub fn len(&self) -> u32 {
        self.len
    }

    #[inline]
    pub fn contains(&self, number: impl Number) -> bool {
        self.bits.get(number.index()).is_some_and(|bit| *bit)
    }

    /// Whether none of these numbers is in the set.
    pub fn is_clear(&self, run: Range<u32>) -> bool {
        let [start, end] = [run.start, run.end].map(|it| self.bits.len().min(it as usize));
        self.bits[start..end].not_any()
    }

    /// Returns whether the number is new to the set.
    #[inline]
    pub fn insert(&mut self, number: impl Number) -> bool {
        // Scans call this for each free block of a disk, and the word is quicker than the bit.
        let (number, width) = (number.index(), usize::BITS as usize);
        self.make_room(number + 1);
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
        self.make_room(run.end as usize);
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
    pub fn remove(&mut self, number: impl Number) -> bool {
        let was_in = self.contains(number) && self.bits.replace(number.index(), false);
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

impl<T: Number> FromIterator<T> for NumberSet {
    fn from_iter<I: IntoIterator<Item = T>>(numbers: I) -> Self {
        let mut set = Self::default();
        for number in numbers {
            set.insert(number);
        }
        set
    }
}

/// The numbers in one page of a [`SharedSet`].
const PAGE: usize = 1 << 16;

/// A set that is cheap to clone, however large: clones share each page until one changes it.
/// Every transaction keeps a clone of the free blocks.
#[derive(Clone, Default)]
pub(crate) struct SharedSet {
    pages: Vec<Arc<NumberSet>>,
    len: u32,
}

impl From<&NumberSet> for SharedSet {
    fn from(set: &NumberSet) -> Self {
        let page = |words: &[usize]| {
            let bits = BitVec::from_slice(words);
            Arc::new(NumberSet { len: bits.count_ones() as u32, bits })
        };
        let pages = set.bits.as_raw_slice().chunks(PAGE / usize::BITS as usize);
        Self { pages: pages.map(page).collect(), len: set.len }
    }
}

impl SharedSet {
    pub fn len(&self) -> u32 {
        self.len
    }

    pub fn contains(&self, number: impl Number) -> bool {
        let number = number.index();
        self.pages.get(number / PAGE).is_some_and(|page| page.contains(number % PAGE))
    }

    /// Returns whether the number is new to the set.
    pub fn insert(&mut self, number: impl Number) -> bool {
        let number = number.index();
        if self.pages.len() <= number / PAGE {
            self.pages.resize_with(number / PAGE + 1, Arc::default);
        }
        let is_new = !self.contains(number)
            && Arc::make_mut(&mut self.pages[number / PAGE]).insert(number % PAGE);
        self.len += u32::from(is_new);
        is_new
    }

    /// Returns whether the number was in the set.
    pub fn remove(&mut self, number: impl Number) -> bool {
        let number = number.index();
        let was_in = self.contains(number)
            && Arc::make_mut(&mut self.pages[number / PAGE]).remove(number % PAGE);
        self.len -= u32::from(was_in);
        was_in
    }

    /// The least member that is `from` or more.
    pub fn first_from(&self, from: usize) -> Option<usize> {
        let mut pages = self.pages.iter().enumerate().skip(from / PAGE);
        pages.find_map(|(nth, page)| {
            Some(nth * PAGE + page.first_from(from.saturating_sub(nth * PAGE))?)
        })
    }

    /// The members, in ascending order.
    pub fn blocks(&self) -> impl DoubleEndedIterator<Item = BlockNo> + '_ {
        self.pages.iter().enumerate().flat_map(|(nth, page)| {
            page.blocks().map(move |block| BlockNo((nth * PAGE) as u32 + block.0))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_clone_shares_the_pages_that_neither_side_has_changed() {
        let before = SharedSet::from(&NumberSet::from_iter([3u32, 70_000, 500_000]));
        let mut after = before.clone();
        assert!(after.remove(70_000u32) && after.insert(900_000u32) && !after.insert(3u32));
        assert!(Arc::ptr_eq(&before.pages[0], &after.pages[0]));
        let members = |set: &SharedSet| Vec::from_iter(set.blocks().map(|it| it.0));
        assert_eq!(members(&before), [3, 70_000, 500_000]);
        assert_eq!(members(&after), [3, 500_000, 900_000]);
        assert_eq!((after.len(), after.first_from(4)), (3, Some(500_000)));
    }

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
