//! The *loose* blocks: those that are neither in a file nor listed as free.
//!
//! One that holds data may be the only copy of something, and is *precious*. The exceptions are
//! the groups of a free chain that has been cut, and the blocks that those list.

use crate::base::{Block, BlockNo, NumberSet, Result, is_zero};
use crate::disk::{ReadBlock, Sweep};
use crate::engine::{FreeList, Volume};
use crate::format::{LIST_LEN, words};
use crate::report::Findings;

/// A group that is itself a little damaged still has this many good numbers of its hundred.
const MIN_GOOD_NUMBERS: u32 = 95;

#[derive(Default)]
pub(crate) struct Loose {
    /// How many blocks are loose, precious or not.
    pub count: u32,
    pub precious: NumberSet,
    /// Whether part of the free list is lost. Then what removed files left behind is loose too,
    /// so a precious block is weak evidence that any file has lost it.
    pub is_list_cut: bool,
}

impl Loose {
    /// Sorts the loose blocks, and lets the findings know if any is precious.
    pub fn sort(
        volume: &Volume,
        list: &FreeList,
        used: &NumberSet,
        findings: &mut Findings,
    ) -> Result<Self> {
        let mut loose = Self::default();
        let unclaimed = volume.blocks_except(used);
        if unclaimed.len() == list.blocks.len() && list.blocks.first_shared_with(used).is_none() {
            return Ok(loose);
        }
        let groups = Groups { volume, unclaimed: &unclaimed };
        let mut once_free = NumberSet::default();
        // Where the chain breaks off, the rest of its last group may still be good.
        if let Some(&last) = list.links.last() {
            once_free = groups.listed_by(&volume.disk.read(last)?).unwrap_or_default();
        }
        loose.is_list_cut = list.is_cut();

        let sweep = Sweep::new(&volume.disk);
        for block in unclaimed.blocks().filter(|&block| !list.blocks.contains(block)) {
            loose.count += 1;
            let bytes = sweep.read_block(block)?;
            if let Some(listed) = groups.listed_by_stray(&bytes)? {
                loose.is_list_cut = true;
                for free in listed.blocks() {
                    once_free.insert(free);
                }
            } else if !is_zero(&bytes[..]) {
                loose.precious.insert(block);
            }
        }
        for block in once_free.blocks() {
            loose.precious.remove(block);
        }
        if loose.precious.len() > 0 {
            findings.note_precious_blocks();
        }
        Ok(loose)
    }
}

/// Tells groups of the free chain from other blocks.
struct Groups<'a> {
    volume: &'a Volume,
    unclaimed: &'a NumberSet,
}

impl Groups<'_> {
    /// The blocks that these bytes list, if nearly all of their numbers name different unclaimed
    /// blocks. The count is not looked at.
    fn listed_by(&self, bytes: &Block) -> Option<NumberSet> {
        let numbers = words(&bytes[2..]).take(LIST_LEN);
        let listed: NumberSet = numbers.filter(|&block| self.unclaimed.contains(block)).collect();
        (listed.len() >= MIN_GOOD_NUMBERS).then_some(listed)
    }

    /// The same for a block that the chain does not lead to, which takes more proof. The index
    /// of a lost file that starts at block 100 looks just like a full group, but does not link
    /// to another.
    fn listed_by_stray(&self, bytes: &Block) -> Result<Option<NumberSet>> {
        let count = u16::from_le_bytes([bytes[0], bytes[1]]);
        let link = u16::from_le_bytes([bytes[2], bytes[3]]);
        if usize::from(count) != LIST_LEN {
            return Ok(None);
        }
        let goes_on = match BlockNo::from_pointer(link) {
            Some(next) => self.listed_by(&self.volume.disk.read(next)?).is_some(),
            None => true,
        };
        Ok(self.listed_by(bytes).filter(|_| goes_on))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::fixtures::{blocks, put_words, volume};

    /// Block 50 holds 100, `link`, and 102 to 200. Blocks 101 and 102 hold text.
    fn precious_given(link: u16) -> Vec<u32> {
        let mut volume = volume();
        put_words(&mut volume.disk, 50, &Vec::from_iter([100, link].into_iter().chain(102..=200)));
        put_words(&mut volume.disk, 101, &[0x6968]);
        put_words(&mut volume.disk, 102, &[0x6968]);
        let loose =
            Loose::sort(&volume, &FreeList::default(), &blocks([]), &mut Findings::default());
        loose.unwrap().precious.blocks().map(|block| block.0).collect()
    }

    #[test]
    fn a_stray_group_lists_free_blocks_but_an_index_that_resembles_one_does_not() {
        assert_eq!(precious_given(0), [101]);
        assert_eq!(precious_given(101), [50, 101, 102]);
    }
}
