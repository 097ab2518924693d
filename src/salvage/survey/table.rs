//! Where the inode table ends.

use std::ops::Range;

use super::believable::could_be_inodes;
use super::{Accounted, LAST_TABLE_END, Survey};
use crate::base::{BlockNo, NumberSet, Result, is_one_bit_apart};
use crate::engine::FreeList;
use crate::format::Geometry;

impl Survey<'_> {
    /// The end of a table whose superblock cannot tell. It runs on from the last certain inode,
    /// over any noise, to the last block before the files' data that could hold inodes.
    pub fn likely_table_end(&self) -> Result<u32> {
        let earliest = self.last_certain() + 1;
        let latest = LAST_TABLE_END.min(self.disk.blocks_held()?);
        let with_inodes: NumberSet =
            self.believable.iter().map(|it| BlockNo(it.table_block)).collect();
        let has_inodes = |block: u32| with_inodes.contains(BlockNo(block));
        let is_data = |&block: &u32| self.is_claimed(block) && !has_inodes(block);
        let first_data = (earliest..latest).find(is_data).unwrap_or(latest);
        for block in (earliest..first_data).rev() {
            if has_inodes(block) || could_be_inodes(self.disk, block)? {
                return Ok(block + 1);
            }
        }
        Ok(earliest)
    }

    /// The `stored` end of the table, unless that is plainly wrong.
    pub(super) fn corrected_table_end(
        &self,
        stored: u32,
        chain: &FreeList,
        accounted: &Accounted,
    ) -> Result<u32> {
        // Free blocks of zeros look like an empty table, but the chain shows where they start.
        let by_content = self.likely_table_end()?;
        let starts_free_space = |&block: &u32| {
            chain.blocks.contains(BlockNo(block)) && accounted.has_most_of(block..by_content)
        };
        let likely =
            (self.last_certain() + 1..by_content).find(starts_free_space).unwrap_or(by_content);
        let is_wrong = self.is_table_too_long(stored, likely, accounted)?
            || self.is_table_too_short(stored)
            || has_lost_its_end(stored..likely, chain, accounted);
        Ok(if is_wrong { likely } else { stored })
    }

    /// Whether a certain inode lies past the stored end, in a block that is no file's.
    fn is_table_too_short(&self, stored: u32) -> bool {
        self.certain().any(|it| it.table_block >= stored && !self.is_claimed(it.table_block))
    }

    /// Whether these are several blocks, of which none could hold inodes. Their files may be lost.
    fn is_all_noise(&self, blocks: Range<u32>) -> Result<bool> {
        for block in blocks.clone() {
            if could_be_inodes(self.disk, block)? {
                return Ok(false);
            }
        }
        Ok(blocks.len() > 1)
    }

    /// Whether a directory or files' data lies inside the stored table.
    fn is_table_too_long(&self, stored: u32, likely: u32, accounted: &Accounted) -> Result<bool> {
        /// How many claimed blocks are worth reading to find out.
        const SAMPLE: usize = 100;
        let mut data_blocks = 0;
        for block in (likely..stored).filter(|&block| self.is_claimed(block)).take(SAMPLE) {
            data_blocks += u32::from(!could_be_inodes(self.disk, block)?);
        }
        let holds_data = match data_blocks {
            0 => false,
            // This may be a bad pointer to a hurt block of inodes, so its neighbours must agree.
            1 => accounted.has_most_of(likely..stored) || self.is_all_noise(likely..stored)?,
            _ => true,
        };
        Ok(holds_data || self.directory_blocks.iter().any(|&block| block < stored))
    }
}

/// Whether one wrong bit in the table's size has left just its empty `end` in no file and on no
/// list. The chain must be whole, or the blocks might as well be missing from that.
fn has_lost_its_end(end: Range<u32>, chain: &FreeList, accounted: &Accounted) -> bool {
    let stored_size = end.start - Geometry::TABLE_START;
    let likely_size = end.end - Geometry::TABLE_START;
    likely_size > stored_size
        && is_one_bit_apart(likely_size, stored_size)
        && chain.fault.is_none()
        && chain.blocks.len() > 0
        && accounted.has_all_of(end.end..end.end + 1)
        && accounted.count(end) == 0
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::fixtures::blocks;

    #[test]
    fn a_table_has_lost_its_end_only_to_one_bit_and_where_nothing_else_has_the_blocks() {
        let chain = FreeList { blocks: blocks(14..100), ..FreeList::default() };
        let accounted = Accounted(blocks(14..100));
        // The table has 12 blocks. 8 is one bit from that, and 9 is two.
        assert!(has_lost_its_end(10..14, &chain, &accounted));
        assert!(!has_lost_its_end(11..14, &chain, &accounted));
        assert!(!has_lost_its_end(10..14, &chain, &Accounted(blocks(13..100))));
        assert!(!has_lost_its_end(10..14, &chain, &Accounted(blocks(15..100))));
        assert!(!has_lost_its_end(10..14, &FreeList::default(), &accounted));
    }
}
