//! The *loose* blocks: those that are neither in a file nor listed as free.
//!
//! One that holds data may be the only copy of something, and is *precious*. The exceptions are
//! the groups of a free chain that has been cut, and the blocks that those list.

use crate::base::{BlockNo, NumberSet, Result, is_zero};
use crate::disk::{ReadBlock, Sweep};
use crate::engine::{FreeList, Volume};

/// A group that is itself a little damaged still has this many good numbers in a hundred.
const MIN_GOOD_PERCENT: usize = 95;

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
    /// Sorts the loose blocks.
    pub fn sort(volume: &Volume, list: &FreeList, used: &NumberSet) -> Result<Self> {
        let mut loose = Self::default();
        let unclaimed = volume.blocks_except(used);
        if unclaimed.len() == list.blocks.len() && list.blocks.first_shared_with(used).is_none() {
            return Ok(loose);
        }
        let groups = Groups { volume, unclaimed: &unclaimed };
        let mut once_free = NumberSet::default();
        // Where the chain breaks off, the rest of its last group may still be good.
        if let Some(&last) = list.links.last() {
            once_free = groups.listed_by(&volume.disk.read_sector(last)?).unwrap_or_default();
        }
        loose.is_list_cut = list.is_cut();

        let present = volume.blocks_present();
        let sweep = Sweep::new(&volume.disk);
        for block in unclaimed.blocks().filter(|&block| !list.blocks.contains(block)) {
            loose.count += 1;
            if block.0 >= present {
                continue;
            }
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
    fn listed_by(&self, bytes: &[u8]) -> Option<NumberSet> {
        let group = self.volume.format.group_in(bytes);
        let numbers = group.slots().iter().copied();
        let listed: NumberSet = numbers.filter(|&block| self.unclaimed.contains(block)).collect();
        (100 * listed.len() as usize >= MIN_GOOD_PERCENT * group.slots().len()).then_some(listed)
    }

    /// The same for a block that the chain does not lead to, which takes more proof. The index
    /// of a lost file that starts at block 100 looks just like a full group, but does not link
    /// to another.
    fn listed_by_stray(&self, bytes: &[u8]) -> Result<Option<NumberSet>> {
        let group = self.volume.format.group_in(bytes);
        if usize::from(group.count) != group.slots().len() {
            return Ok(None);
        }
        let goes_on = match BlockNo::from_pointer(group.slots()[0]) {
            Some(next) => self.listed_by(&self.volume.disk.read_sector(next)?).is_some(),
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
    fn precious_given(link: u32) -> Vec<u32> {
        let mut volume = volume();
        put_words(&mut volume.disk, 50, &Vec::from_iter([100, link].into_iter().chain(102..=200)));
        put_words(&mut volume.disk, 101, &[0x6968]);
        put_words(&mut volume.disk, 102, &[0x6968]);
        let loose = Loose::sort(&volume, &FreeList::default(), &blocks([]));
        loose.unwrap().precious.blocks().map(|block| block.0).collect()
    }

    #[test]
    fn a_stray_group_lists_free_blocks_but_an_index_that_resembles_one_does_not() {
        assert_eq!(precious_given(0), [101]);
        assert_eq!(precious_given(101), [50, 101, 102]);
    }
}
