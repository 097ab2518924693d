//! Working out the geometry from the inodes and their trees, without trusting the superblock.

use std::ops::Range;

use crate::base::limits::{MAX_BLOCKS, MAX_LINKS};
use crate::base::{BlockNo, InodeNo, NumberSet, Result, Timestamp, blocks_for};
use crate::dialect::{cs111, names_itself};
use crate::disk::Disk;
use crate::index::{ALL_BLOCKS, walk};
use crate::layout::{Entry, Geometry, INODES_PER_BLOCK, Inode, LIST_LEN, WordList};
use crate::volume::FreeList;

/// No table that 16-bit inode numbers can reach goes further.
const LAST_TABLE_END: u32 = Geometry::TABLE_START + (1 << 16) / INODES_PER_BLOCK;
/// Enough for every block of a disk to be claimed many times over.
const POINTER_BUDGET: usize = 1 << 21;
/// So many blocks in a row past the end are no accident.
const CONVINCING_RUN: u32 = 16;

pub(super) struct Survey<'a> {
    disk: &'a Disk,
    /// The blocks of inodes whose trees agree with their sizes.
    claimed: NumberSet,
    /// The first blocks of directories that name themselves. There is one at least.
    directory_blocks: Vec<u32>,
    /// The last block with a believable inode that has a name.
    last_named: u32,
    /// Where the table seems to end.
    pub table_end: u32,
    pub newest: Timestamp,
}

impl<'a> Survey<'a> {
    /// Finds nothing unless some directory names itself.
    pub fn of(disk: &'a Disk) -> Result<Option<Self>> {
        let (mut claimed, mut named) = (NumberSet::default(), NumberSet::default());
        let (mut believable, mut directory_blocks) = (Vec::new(), Vec::new());
        let (mut end, mut budget) = (LAST_TABLE_END.min(disk.blocks_held()?), POINTER_BUDGET);
        let mut block = Geometry::TABLE_START;
        while block < end && budget > 0 {
            let first = (block - Geometry::TABLE_START) * INODES_PER_BLOCK + 1;
            for (number, inode) in
                (first..=u16::MAX.into()).zip(Inode::decode_all(&disk.read(BlockNo(block))?))
            {
                let number = InodeNo(number as u16);
                let own_block = names_itself(disk, number, &inode)?.filter(|it| it.0 > block);
                let tree = believable_tree(disk, &inode, block, &mut budget)?;
                if let Some(own_block) = own_block {
                    end = end.min(own_block.0);
                    directory_blocks.push(own_block.0);
                    named.insert(number);
                }
                for (block, depth) in own_block
                    .map(|it| (it, 0))
                    .into_iter()
                    .chain(tree.clone().into_iter().flatten())
                {
                    if claimed.insert(block) && own_block.is_some() && depth == 0 {
                        Entry::decode_all(&disk.read(block)?)
                            .for_each(|it| _ = named.insert(it.inode));
                    }
                }
                if tree.is_some() || own_block.is_some() {
                    believable.push((block, number, inode));
                }
            }
            block += 1;
        }
        if directory_blocks.is_empty() {
            return Ok(None);
        }
        let with_names = || believable.iter().filter(|(_, number, _)| named.contains(*number));
        let last_named = with_names().map(|it| it.0).max().unwrap_or(Geometry::TABLE_START);
        let newest = with_names().map(|it| it.2.mtime).max().unwrap_or_default();
        let holds_inodes: NumberSet = believable.iter().map(|it| BlockNo(it.0)).collect();
        let is_data = |&block: &u32| {
            claimed.contains(BlockNo(block)) && !holds_inodes.contains(BlockNo(block))
        };
        let limit = (last_named + 1..end).find(is_data).unwrap_or(end);
        let last_in_use = (last_named..limit).rfind(|&block| {
            believable.iter().any(|(holder, _, inode)| *holder == block && inode.size > 0)
        });
        let mut table_end = last_in_use.unwrap_or(last_named) + 1;
        while table_end < limit && could_be_inodes(disk, table_end)? {
            table_end += 1;
        }
        Ok(Some(Self { disk, claimed, directory_blocks, last_named, table_end, newest }))
    }

    /// Whether a geometry keeps every directory, and every named inode.
    pub fn allows(&self, geometry: Geometry) -> bool {
        geometry.table().contains(&self.last_named)
            && self.directory_blocks.iter().all(|block| geometry.data().contains(block))
    }

    /// The size of a filesystem whose superblock is gone.
    pub fn likely_blocks(&self) -> Result<u32> {
        let held = self.disk.blocks_held()?.min(MAX_BLOCKS);
        let used_end =
            (0..held).rfind(|&it| self.claimed.contains(BlockNo(it))).map_or(0, |it| it + 1);
        let mut chain_end = None;
        for block in self.table_end..=held {
            if block >= used_end && cs111::is_header(self.disk, block)? {
                return Ok(block);
            }
            if !self.claimed.contains(BlockNo(block)) {
                chain_end = chain_end.max(self.end_by_last_group(block)?);
            }
        }
        Ok(chain_end.map_or(held, |end| end.max(used_end)).max(self.table_end + 1))
    }

    /// mkfs frees the top of the disk first, so the chain's last group tells where that is.
    fn end_by_last_group(&self, block: u32) -> Result<Option<u32>> {
        let group = WordList::decode(&self.disk.read(BlockNo(block))?);
        let Some([0, listed @ ..]) = group.numbers().filter(|it| it.len() == LIST_LEN) else {
            return Ok(None);
        };
        let listed: NumberSet = listed.iter().copied().collect();
        let lowest = listed.blocks().next().map_or(0, |it| it.0);
        let end = listed.blocks().next_back().map_or(0, |it| it.0 + 1);
        let is_group = listed.len() as usize == LIST_LEN - 1 && lowest >= self.table_end;
        let is_at_top = block < end && end - lowest.min(block) <= 3 * LIST_LEN as u32;
        Ok((is_group && is_at_top && end <= MAX_BLOCKS).then_some(end))
    }

    /// A better geometry, if the evidence against this one is more than a few bad pointers.
    pub fn contradiction(&self, geometry: Geometry) -> Result<Option<Geometry>> {
        let Some(widest) = Geometry::new(1, MAX_BLOCKS) else { return Ok(None) };
        let chain = FreeList::of_chain(self.disk, widest)?;
        let accounted: NumberSet = self.claimed.blocks().chain(chain.blocks.blocks()).collect();
        let count =
            |range: Range<u32>| range.filter(|&it| accounted.contains(BlockNo(it))).count() as u32;

        let stored_end = geometry.table().end;
        let data_start = (self.last_named + 1..self.table_end)
            .find(|&it| {
                chain.blocks.contains(BlockNo(it))
                    && 2 * count(it..self.table_end) > self.table_end - it
            })
            .unwrap_or(self.table_end);
        let is_too_short =
            self.last_named >= stored_end && !self.claimed.contains(BlockNo(self.last_named));
        let is_too_long = data_start < stored_end
            && (self.directory_blocks.iter().any(|&block| block < stored_end)
                || 2 * count(data_start..stored_end) > stored_end - data_start
                    && !could_be_inodes(self.disk, data_start)?);
        let table_end = if is_too_short || is_too_long { data_start } else { stored_end };

        // The furthest that blocks are densely accounted for.
        let (mut dense_end, mut seen) = (geometry.blocks(), 0);
        for block in
            accounted.blocks().filter(|block| block.0 >= geometry.blocks() && block.0 < MAX_BLOCKS)
        {
            seen += 1;
            if 4 * seen >= 3 * (block.0 + 1 - geometry.blocks()) {
                dense_end = block.0 + 1;
            }
        }
        let adds_up_to = |end: u32| end > table_end && count(table_end..end) == end - table_end;
        let (beyond, held) = (geometry.blocks()..dense_end, self.disk.blocks_held()?);
        let holds_files = beyond.clone().any(|it| self.claimed.contains(BlockNo(it)));
        let blocks =
            if beyond.len() as u32 >= CONVINCING_RUN || holds_files && adds_up_to(dense_end) {
                dense_end
            } else if held < geometry.blocks()
                && chain.fault.is_none()
                && !chain.is_implied
                && adds_up_to(held)
                && count(held..geometry.blocks()) == 0
            {
                held
            } else {
                geometry.blocks()
            };
        let blocks = blocks.min(self.disk.capacity()?.unwrap_or(MAX_BLOCKS));
        Ok(Geometry::new(table_end - Geometry::TABLE_START, blocks).filter(|&it| it != geometry))
    }
}

/// The blocks of an inode and their depths, if it could be real wherever the table ends.
fn believable_tree(
    disk: &Disk,
    inode: &Inode,
    holder: u32,
    budget: &mut usize,
) -> Result<Option<Vec<(BlockNo, u8)>>> {
    if !is_sane(inode) || inode.links == 0 {
        return Ok(None);
    }
    if inode.file_type().is_device() {
        return Ok((inode.size == 0 && inode.addr[1..] == [0; 7]).then(Vec::new));
    }
    let (mut tree, mut is_sound, mut end) = (Vec::new(), true, 0);
    walk(disk, inode, ALL_BLOCKS, &mut |pointer| {
        *budget = budget.saturating_sub(1);
        is_sound &=
            pointer.block.0 > holder && pointer.logical < blocks_for(inode.size) && *budget > 0;
        tree.push((pointer.block, pointer.depth));
        end = pointer.covers().end;
        is_sound
    })?;
    let mut blocks: Vec<_> = tree.iter().map(|(block, _)| *block).collect();
    blocks.sort_unstable();
    is_sound &= end == blocks_for(inode.size) && blocks.windows(2).all(|pair| pair[0] != pair[1]);
    Ok(is_sound.then_some(tree))
}

fn is_sane(inode: &Inode) -> bool {
    inode.is_allocated() && inode.links <= MAX_LINKS && !inode.outgrows_its_form()
}

fn could_be_inodes(disk: &Disk, block: u32) -> Result<bool> {
    let could_be = |inode: Inode| is_sane(&inode) || inode.is_free() && inode.links == 0;
    Ok(Inode::decode_all(&disk.read(BlockNo(block))?).all(could_be))
}
