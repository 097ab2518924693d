//! Where the filesystem ends.

use super::{Accounted, CONVINCING_BLOCKS, Survey};
use crate::base::limits::MAX_BLOCKS;
use crate::base::{BlockNo, Result, is_one_bit_apart, is_zero};
use crate::engine::{FreeList, cs111};
use crate::format::{LIST_LEN, V6, are_distinct};

impl Survey<'_> {
    /// The size of a filesystem whose superblock cannot tell. It ends where a CS111 log starts,
    /// or else where its free chain says, or else with the image.
    pub fn likely_blocks(&self) -> Result<u32> {
        let held = self.disk.blocks_held()?.min(MAX_BLOCKS);
        let used_end = (0..held).rfind(|&block| self.is_claimed(block)).map_or(0, |last| last + 1);
        for block in used_end..=held {
            if cs111::is_header(self.disk, block)? {
                return Ok(block);
            }
        }
        // A group in the middle of the chain passes for the last one if its link has been zeroed.
        let Some(end) = self.end_by_chain()? else { return Ok(held) };
        // Then others lie above it. One that lies below is left from an earlier, larger filesystem.
        let further = self.end_by_groups(|holder, _| holder >= end)?;
        Ok(end.max(used_end).max(further.unwrap_or(0)))
    }

    /// mkfs frees the top of the disk first, so the chain's last group tells where that is.
    pub fn end_by_chain(&self) -> Result<Option<u32>> {
        self.end_by_groups(|_, link| link == 0)
    }

    /// The highest end of the groups of a chain that `is_wanted` picks by block and link.
    fn end_by_groups(&self, is_wanted: impl Fn(u32, u32) -> bool) -> Result<Option<u32>> {
        let after_table = self.last_certain() + 1;
        let held = self.disk.blocks_held()?.min(MAX_BLOCKS);
        let mut highest = None;
        for block in (after_table..held).filter(|&block| !self.is_claimed(block)) {
            let group = V6.group_in(&self.disk.read_sector(BlockNo(block))?);
            if let Some([link, listed @ ..]) = group.numbers()
                && is_wanted(block, *link)
            {
                highest =
                    highest.max(end_of_last_group(block, &[&[0], listed].concat(), after_table));
            }
        }
        Ok(highest)
    }

    /// Whether a believable file lies past the `stored` size, and inside the image. A pointer
    /// that has strayed there does not count: it names zeros and leaves the block one bit
    /// away unaccounted for, or else the chain bears the size out.
    fn has_file_past(&self, stored: u32, table_end: u32, accounted: &Accounted) -> Result<bool> {
        let held = self.disk.blocks_held()?;
        let has_left_its_own = |block: u32| {
            let near = (0..16).map(|bit| block ^ 1 << bit);
            near.filter(|it| (table_end..stored).contains(it))
                .any(|it| accounted.count(it..it + 1) == 0)
        };
        let beyond: Vec<_> =
            self.claimed.blocks().map(|it| it.0).filter(|it| (stored..held).contains(it)).collect();
        let is_stray = matches!(beyond[..], [only] if has_left_its_own(only) && is_zero(&self.disk.read_sector(BlockNo(only))?));
        Ok(!beyond.is_empty() && !is_stray && self.end_by_chain()? != Some(stored))
    }

    /// Whether most of the chain lies past the `stored` size, and its last group bears that out.
    fn has_chain_past(&self, stored: u32, chain: &FreeList) -> Result<bool> {
        let inside = stored..self.disk.blocks_held()?;
        let beyond = chain.blocks.blocks().filter(|it| inside.contains(&it.0)).count() as u32;
        Ok(beyond >= CONVINCING_BLOCKS
            && 2 * beyond > chain.blocks.len()
            && self.end_by_chain()? > Some(stored))
    }

    /// Whether the chain's last group is the one that mkfs wrote for a filesystem of this size.
    fn ends_chain_at(&self, end: u32, chain: &FreeList) -> Result<bool> {
        let Some(&last) = chain.links.last() else { return Ok(false) };
        let group = V6.group_in(&self.disk.read_sector(last)?);
        Ok(group.numbers().and_then(|it| end_of_last_group(last.0, it, 0)) == Some(end)
            && self.end_by_chain()? == Some(end))
    }

    /// The `stored` size, unless that is plainly wrong.
    pub(super) fn corrected_blocks(
        &self,
        stored: u32,
        table_end: u32,
        chain: &FreeList,
        accounted: &Accounted,
    ) -> Result<u32> {
        let held = self.disk.blocks_held()?;
        let trial = SizeTrial { survey: self, stored, held, table_end, chain, accounted };
        let cases = [
            SizeTrial::too_small_and_all_adds_up,
            SizeTrial::too_small_among_other_damage,
            SizeTrial::too_large_for_its_image,
            SizeTrial::too_large_in_a_roomy_container,
            SizeTrial::too_large_with_a_cut_chain,
        ];
        for case in cases {
            if let Some(blocks) = case(&trial)? {
                return Ok(blocks);
            }
        }
        Ok(stored)
    }
}

/// The evidence on a stored size. Each case in which that is wrong gives the right one.
struct SizeTrial<'a> {
    survey: &'a Survey<'a>,
    stored: u32,
    /// The blocks that the container holds.
    held: u32,
    table_end: u32,
    chain: &'a FreeList,
    accounted: &'a Accounted,
}

impl SizeTrial<'_> {
    /// The files and the chain go on past the stored size, and add up to a larger one exactly.
    fn too_small_and_all_adds_up(&self) -> Result<Option<u32>> {
        let end = self.accounted.dense_end(self.stored);
        if !self.adds_up_to(end) || !(self.goes_on_densely() || self.has_files_up_to(end)) {
            return Ok(None);
        }
        // An empty chain may be a full disk's, or one whose head is lost.
        let by_groups =
            if self.chain.links.is_empty() { self.survey.end_by_chain()? } else { None };
        Ok(Some(end.max(by_groups.unwrap_or(0))))
    }

    /// Something of the filesystem lies past the stored size, but the right one must be estimated.
    fn too_small_among_other_damage(&self) -> Result<Option<u32>> {
        let Self { survey, stored, .. } = *self;
        let has_files_up_to = |end| self.has_files_up_to(end);
        let is_too_small = self.goes_on_densely()
            || survey.has_chain_past(stored, self.chain)?
            || survey.proven_end > stored
            || survey.has_file_past(stored, self.table_end, self.accounted)?
            || (has_files_up_to(self.held) && survey.end_by_chain()?.is_some_and(has_files_up_to));
        if !is_too_small {
            return Ok(None);
        }
        Ok(Some(self.accounted.dense_end(stored).max(survey.likely_blocks()?)))
    }

    /// All adds up to the image's length. An image that was cut would still name blocks past its
    /// end.
    fn too_large_for_its_image(&self) -> Result<Option<u32>> {
        Ok(Some(self.held).filter(|&end| self.has_nothing_from(end) && self.adds_up_to(end)))
    }

    /// All adds up to a smaller size. A chain that is cut would look the same, so the stored size
    /// must also be impossible, or a single bit away.
    fn too_large_in_a_roomy_container(&self) -> Result<Option<u32>> {
        let end = self.accounted.dense_end(self.table_end);
        let is_impossible = self.survey.disk.capacity()?.is_some_and(|it| self.stored > it);
        let is_one_bit_off =
            is_one_bit_apart(self.stored, end) && self.survey.ends_chain_at(end, self.chain)?;
        let ends_there = self.has_nothing_from(end) && self.adds_up_to(end);
        Ok((ends_there && (is_impossible || is_one_bit_off)).then_some(end))
    }

    /// The chain's last group, or else the image's length, gives an end that is a single bit away,
    /// and nothing lies beyond that.
    fn too_large_with_a_cut_chain(&self) -> Result<Option<u32>> {
        let by_chain = self.survey.end_by_chain()?;
        let by_length =
            Some(self.held).filter(|_| !self.has_whole_chain() && by_chain != Some(self.stored));
        let is_true_end =
            |&end: &u32| is_one_bit_apart(self.stored, end) && self.has_nothing_from(end);
        Ok(by_chain.into_iter().chain(by_length).find(is_true_end))
    }

    fn has_whole_chain(&self) -> bool {
        self.chain.fault.is_none() && !self.chain.is_unrecorded
    }

    /// Whether each block up to `end` is in a file or on the chain.
    fn adds_up_to(&self, end: u32) -> bool {
        self.has_whole_chain() && self.accounted.has_all_of(self.table_end..end)
    }

    /// Whether `end` is before the stored one, and no block between the two is accounted for.
    fn has_nothing_from(&self, end: u32) -> bool {
        end < self.stored && self.accounted.count(end..self.stored) == 0
    }

    fn has_files_up_to(&self, end: u32) -> bool {
        (self.stored..end).any(|block| self.survey.is_claimed(block))
    }

    fn goes_on_densely(&self) -> bool {
        self.accounted.dense_end(self.stored) - self.stored >= CONVINCING_BLOCKS
    }
}

/// If the `numbers` in block `holder` look like the last group of a chain that mkfs made, the end
/// of the blocks that they list. Such a group is full, links to no other, and lists distinct
/// blocks that lie close together, some of them above its holder.
fn end_of_last_group(holder: u32, numbers: &[u32], after_table: u32) -> Option<u32> {
    /// Interleaving spreads a group out, but no further than this.
    const MAX_SPREAD: u32 = 3 * LIST_LEN as u32;
    let [0, listed @ ..] = numbers else { return None };
    let lowest = holder.min(*listed.iter().min()?);
    let end = *listed.iter().max()? + 1;
    let is_last_group = numbers.len() == LIST_LEN
        && are_distinct(listed)
        && lowest >= after_table
        && holder < end
        && end <= MAX_BLOCKS
        && end - lowest <= MAX_SPREAD;
    is_last_group.then_some(end)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_last_group_is_full_unlinked_and_close_together() {
        let group = |link: u32, first: u32| Vec::from_iter([link].into_iter().chain(first..2000));
        assert_eq!(end_of_last_group(1700, &group(0, 1901), 10), Some(2000));
        assert_eq!(end_of_last_group(1699, &group(0, 1901), 10), None);
        assert_eq!(end_of_last_group(1700, &group(0, 1902), 10), None);
        assert_eq!(end_of_last_group(1700, &group(1800, 1901), 10), None);
    }
}
