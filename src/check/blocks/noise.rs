//! The heuristics that tell inodes and index blocks from noise.
//!
//! They rest on two facts. The blocks of a real file are its own: they are in no other file, and
//! not on the free list. And they were allocated one after the other, so they lie in runs.

use crate::base::{BlockNo, NumberSet, Result};
use crate::disk::ReadBlock;
use crate::engine::walk;
use crate::engine::{Pointer, Volume};
use crate::format::{FieldFlaw, Inode};

/// Whether `numbers[at]` lies close on the disk to the number before or after it in the list.
pub(super) fn is_in_a_run(numbers: &[u32], at: usize) -> bool {
    /// Blocks allocated one after the other are seldom further apart, interleaved or not.
    const NEAR: u32 = 64;
    let is_near = |other: &u32| (1..=NEAR).contains(&other.abs_diff(numbers[at]));
    numbers[..at].last().is_some_and(is_near) || numbers.get(at + 1).is_some_and(is_near)
}

/// Whether a sound tree has an index block that is noise all the same.
///
/// On a large disk nearly every word is a possible block number. Noise then gives itself away by
/// naming many blocks, over half of them in other files and under a quarter of them in runs. An
/// index block that is itself `contested` is another file's real one, and is not noise.
pub(super) fn has_scattered_claims(tree: &[Pointer], contested: &NumberSet) -> bool {
    /// A real file may have fewer blocks than this scattered by chance.
    const MIN_POINTERS: usize = 64;
    if (contested.len() as usize) < MIN_POINTERS / 2 {
        return false;
    }
    // Each group is an index block and the data that it names.
    tree.chunk_by(|_, next| next.depth == 0).any(|group| {
        let data: Vec<_> = group[1..].iter().map(|it| it.block.0).collect();
        let in_runs = (0..data.len()).filter(|&at| is_in_a_run(&data, at)).count();
        let in_other_files = data.iter().filter(|&&block| contested.contains(block)).count();
        data.len() >= MIN_POINTERS
            && !contested.contains(group[0].block)
            && 2 * in_other_files > data.len()
            && 4 * in_runs < data.len()
    })
}

/// What an index block of a suspect turns out to be.
#[derive(Debug, PartialEq, Eq)]
pub(super) enum IndexBlock {
    /// An index, though some of its pointers may be bad.
    Real,
    /// Noise, among which these pointers may be real.
    Noise { salvage: Vec<u32> },
}

/// What the rest of the disk says about the blocks that a suspect names.
pub(super) struct Evidence<'a> {
    pub volume: &'a Volume,
    /// The blocks of sound files.
    pub sound_blocks: NumberSet,
    /// Those of them that are index blocks.
    pub sound_indexes: NumberSet,
    pub listed_free: NumberSet,
}

impl Evidence<'_> {
    /// Whether a sound file or the free list has this block.
    pub fn is_taken(&self, block: BlockNo) -> bool {
        self.sound_blocks.contains(block) || self.listed_free.contains(block)
    }

    /// Whether so little of a suspect makes sense that it is not worth a copy of anything.
    ///
    /// An inode that is not allocated, or is of a kind that it cannot be, is garbage. The others
    /// are judged by how many of the pointers in the inode itself are [bad](Self::is_bad).
    pub fn is_garbage(&self, inode: &Inode) -> Result<bool> {
        /// So many bad pointers are garbage, whatever else the inode says.
        const BAD_ON_THEIR_OWN: usize = 6;
        /// So many are garbage if they outnumber the good, and the inode contradicts itself too.
        const BAD_WITH_A_CONTRADICTION: usize = 3;

        if let Some(FieldFlaw::NotAllocated | FieldFlaw::ForeignKind | FieldFlaw::SocketWithData) =
            inode.field_flaw()
        {
            return Ok(true);
        }
        if inode.file_type().is_device() {
            return Ok(is_garbage_device(inode));
        }
        let pointers = self.own_pointers(inode)?;
        let mut bad = 0;
        for &pointer in &pointers {
            bad += usize::from(self.is_bad(pointer)?);
        }
        let contradicts_itself = inode.outgrows_its_form()
            || !inode.has_possible_links()
            || pointers.iter().any(|pointer| inode.ends_before(pointer.logical));
        let is_mostly_bad = bad >= BAD_WITH_A_CONTRADICTION && 2 * bad > nonzero_words(inode);
        Ok(bad >= BAD_ON_THEIR_OWN || (contradicts_itself && is_mostly_bad))
    }

    /// The nonzero pointers in the inode itself.
    fn own_pointers(&self, inode: &Inode) -> Result<Vec<Pointer>> {
        let mut pointers = Vec::new();
        walk(&self.volume.disk, inode, self.volume.extent(inode), &mut |pointer| {
            pointers.push(pointer);
            false
        })?;
        Ok(pointers)
    }

    /// Whether a pointer leads outside the data area, to a block that is taken, or to an
    /// index block of noise.
    fn is_bad(&self, pointer: Pointer) -> Result<bool> {
        if !self.volume.geometry.is_data(pointer.block) || self.is_taken(pointer.block) {
            return Ok(true);
        }
        Ok(pointer.depth > 0 && self.judge_index(pointer)? != IndexBlock::Real)
    }

    /// Tells an index block with a few bad pointers from a block of something else.
    ///
    /// A sound file's data block is no index at all. Any other block is noise if a quarter of
    /// its nonzero words, and several at least, are *odd*: repeated, outside the data area, or
    /// taken and in no run.
    pub fn judge_index(&self, index: Pointer) -> Result<IndexBlock> {
        /// Fewer odd words than this are single bad pointers.
        const MIN_ODD: usize = 4;

        let bytes = self.volume.disk.read_block(index.block)?;
        let is_shared_index = self.sound_indexes.contains(index.block);
        if self.sound_blocks.contains(index.block) && !is_shared_index {
            return Ok(IndexBlock::Noise { salvage: Vec::new() });
        }
        let numbers: Vec<_> =
            self.volume.format.pointers_in(&bytes).filter(|&word| word != 0).collect();
        let mut odd = count_repeats(&numbers);
        let mut salvage = Vec::new();
        for (at, &number) in numbers.iter().enumerate() {
            let block = BlockNo(number);
            // A sound file's index names that file's blocks, which is nothing against it.
            let is_taken = match is_shared_index {
                true => self.listed_free.contains(block),
                false => self.is_taken(block),
            };
            let is_in_a_run = is_in_a_run(&numbers, at);
            if !self.volume.geometry.is_data(block) || (is_taken && !is_in_a_run) {
                odd += 1;
            } else if !is_taken && (is_in_a_run || index.depth > 1) {
                // Indirect blocks lie in no runs, but each will be judged by what it holds.
                salvage.push(number);
            }
        }
        let is_noise = odd >= MIN_ODD && 4 * odd >= numbers.len();
        Ok(if is_noise { IndexBlock::Noise { salvage } } else { IndexBlock::Real })
    }

    /// Whether most of a block's nonzero words name data blocks that are not listed as free.
    pub fn could_be_index(&self, block: BlockNo) -> Result<bool> {
        let could_be_in_use = |&word: &u32| {
            self.volume.geometry.is_data(BlockNo(word)) && !self.listed_free.contains(word)
        };
        let bytes = self.volume.disk.read_block(block)?;
        let possible = self.volume.format.pointers_in(&bytes).filter(could_be_in_use).count();
        let nonzero = self.volume.format.pointers_in(&bytes).filter(|&word| word != 0).count();
        Ok(2 * possible > nonzero)
    }
}

/// A real device has no size, and one word of `addr`. Garbage has a size, and most of the eight.
fn is_garbage_device(inode: &Inode) -> bool {
    const MIN_NONZERO_WORDS: usize = 5;
    inode.size != 0 && nonzero_words(inode) >= MIN_NONZERO_WORDS
}

fn nonzero_words(inode: &Inode) -> usize {
    inode.addr.iter().filter(|&&word| word != 0).count()
}

fn count_repeats(numbers: &[u32]) -> usize {
    let mut distinct = numbers.to_vec();
    distinct.sort_unstable();
    distinct.dedup();
    numbers.len() - distinct.len()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::fixtures::{DEVICE, SMALL, blocks, inode, put_words, volume};

    /// Sound files have blocks 100 to 199, and 200 to 299 are free.
    fn evidence(volume: &Volume) -> Evidence<'_> {
        Evidence {
            volume,
            sound_blocks: blocks(100..200),
            sound_indexes: blocks([100]),
            listed_free: blocks(200..300),
        }
    }

    fn is_garbage(mode: u16, size: u32, addr: &[u32]) -> bool {
        evidence(&volume()).is_garbage(&inode(mode, size, addr)).unwrap()
    }

    fn judge_index(block: u32, words: &[u32]) -> IndexBlock {
        let mut volume = volume();
        put_words(&mut volume.disk, block, words);
        let index = Pointer { block: BlockNo(block), depth: 1, logical: 0 };
        evidence(&volume).judge_index(index).unwrap()
    }

    #[test]
    fn a_run_has_steps_of_at_most_64() {
        assert!(is_in_a_run(&[100, 164], 0) && is_in_a_run(&[100, 164], 1));
        assert!(!is_in_a_run(&[100, 165], 0));
        assert!(!is_in_a_run(&[100, 100], 0));
    }

    #[test]
    fn claims_are_scattered_if_many_far_apart_and_mostly_contested() {
        let is_scattered = |count: u32, step: u32, contested: u32| {
            let data = |at| Pointer { block: BlockNo(100 + at * step), depth: 0, logical: at };
            let mut tree = vec![Pointer { block: BlockNo(20), depth: 1, logical: 0 }];
            tree.extend((0..count).map(data));
            has_scattered_claims(&tree, &blocks((0..contested).map(|at| data(at).block.0)))
        };
        assert!(is_scattered(64, 100, 33));
        assert!(!is_scattered(63, 100, 33));
        assert!(!is_scattered(64, 1, 33));
        assert!(!is_scattered(64, 100, 32));
    }

    #[test]
    fn six_bad_pointers_are_garbage() {
        assert!(is_garbage(SMALL, 4096, &[5, 9000, 150, 151, 250, 251, 20, 21]));
        assert!(!is_garbage(SMALL, 4096, &[5, 9000, 150, 151, 250, 22, 20, 21]));
    }

    #[test]
    fn three_bad_pointers_are_garbage_in_a_majority_and_with_a_contradiction() {
        assert!(is_garbage(SMALL, 5000, &[9000, 9001, 9002, 20, 21]));
        assert!(!is_garbage(SMALL, 4096, &[9000, 9001, 9002, 20, 21]));
        assert!(!is_garbage(SMALL, 5000, &[9000, 9001, 9002, 20, 21, 22]));
        assert!(!is_garbage(SMALL, 5000, &[9000, 9001]));
    }

    #[test]
    fn a_device_with_a_size_and_five_words_is_garbage() {
        assert!(is_garbage(DEVICE, 1, &[1, 2, 3, 4, 5]));
        assert!(!is_garbage(DEVICE, 0, &[1, 2, 3, 4, 5]));
        assert!(!is_garbage(DEVICE, 1, &[1, 2, 3, 4]));
    }

    #[test]
    fn an_index_is_noise_if_four_words_and_a_quarter_are_odd() {
        let judge = |good: u32, odd: u32| {
            judge_index(20, &Vec::from_iter((30..30 + good).chain(9000..9000 + odd)))
        };
        assert_eq!(judge(12, 4), IndexBlock::Noise { salvage: (30..42).collect() });
        assert_eq!(judge(13, 4), IndexBlock::Real);
        assert_eq!(judge(0, 3), IndexBlock::Real);
    }

    #[test]
    fn a_sound_files_index_may_be_shared_but_its_data_is_no_index() {
        assert_eq!(judge_index(100, &[101, 102]), IndexBlock::Real);
        assert_eq!(judge_index(150, &[101, 102]), IndexBlock::Noise { salvage: Vec::new() });
    }

    #[test]
    fn a_block_could_be_an_index_if_most_words_could_be_pointers() {
        let mut volume = volume();
        put_words(&mut volume.disk, 20, &[30, 31, 9000]);
        put_words(&mut volume.disk, 21, &[30, 31, 9000, 250]);
        assert!(evidence(&volume).could_be_index(BlockNo(20)).unwrap());
        assert!(!evidence(&volume).could_be_index(BlockNo(21)).unwrap());
    }
}
