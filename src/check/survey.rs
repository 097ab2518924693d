//! Working out the geometry from the inodes and their trees, without trusting the superblock.

use std::ops::Range;

use crate::base::limits::{MAX_BLOCKS, MAX_LINKS};
use crate::base::{BlockNo, InodeNo, NumberSet, Result, Timestamp, blocks_for, is_zero};
use crate::dialect::{cs111, names_itself};
use crate::disk::Disk;
use crate::index::{ALL_BLOCKS, Pointer, walk};
use crate::layout::{Entry, Geometry, INODES_PER_BLOCK, Inode, LIST_LEN, WordList};
use crate::volume::FreeList;

/// No table that 16-bit inode numbers can reach goes further.
const LAST_TABLE_END: u32 = Geometry::TABLE_START + (1 << 16) / INODES_PER_BLOCK;
/// Enough for every block of a disk to be claimed many times over.
const POINTER_BUDGET: usize = 1 << 21;
/// So many claimed blocks in one place are more than stray pointers.
const CONVINCING_BLOCKS: u32 = 24;
/// So many believable files are a filesystem, even without a directory.
const CONVINCING_FILES: usize = 4;

/// An inode whose tree agrees with its size, or a directory that names itself.
struct Believable {
    holder: u32,
    number: InodeNo,
    inode: Inode,
}

pub(super) struct Survey<'a> {
    disk: &'a Disk,
    believable: Vec<Believable>,
    claimed: NumberSet,
    named: NumberSet,
    /// The first blocks of directories that name themselves.
    directory_blocks: Vec<u32>,
    /// The end of the highest block whose content bears out the pointer to it.
    proven_end: u32,
}

impl<'a> Survey<'a> {
    /// Finds nothing on a disk that shows no sign of V6 inodes.
    pub fn of(disk: &'a Disk) -> Result<Option<Self>> {
        let (believable, claimed, named, directory_blocks) = Default::default();
        let mut survey = Self { disk, believable, claimed, named, directory_blocks, proven_end: 0 };
        let (mut budget, mut data_seen) = (POINTER_BUDGET, 0);
        for block in Geometry::TABLE_START..LAST_TABLE_END.min(disk.blocks_held()?) {
            data_seen += u32::from(survey.claimed.contains(BlockNo(block)));
            if survey.directory_blocks.contains(&block)
                || data_seen > CONVINCING_BLOCKS
                || budget == 0
            {
                break;
            }
            let numbers = (block - Geometry::TABLE_START) * INODES_PER_BLOCK + 1..=u16::MAX.into();
            for (number, inode) in numbers.zip(Inode::decode_all(&disk.read(BlockNo(block))?)) {
                survey.consider(
                    Believable { holder: block, number: InodeNo(number as u16), inode },
                    &mut budget,
                )?;
            }
        }
        let files = survey
            .believable
            .iter()
            .filter(|it| it.inode.size > 0)
            .count()
            .min(survey.claimed.len() as usize);
        Ok((survey.has_directories() || files >= CONVINCING_FILES).then_some(survey))
    }

    fn consider(&mut self, it: Believable, budget: &mut usize) -> Result<()> {
        let own_block =
            names_itself(self.disk, it.number, &it.inode)?.filter(|block| block.0 > it.holder);
        let tree = believable_tree(self.disk, &it, budget)?;
        if own_block.is_none() && tree.is_none() {
            return Ok(());
        }
        let own = own_block.map(|block| Pointer { block, depth: 0, logical: 0 });
        let pointers: Vec<_> = tree.into_iter().flatten().chain(own).collect();
        for (at, &Pointer { block, depth, .. }) in pointers.iter().enumerate() {
            if self.claimed.insert(block) && own_block.is_some() && depth == 0 {
                Entry::decode_all(&self.disk.read(block)?)
                    .for_each(|entry| _ = self.named.insert(entry.inode));
            }
            let follows_on = at > 0 && pointers[at - 1].block.0 + 1 == block.0;
            let leads_on = depth > 0 || Some(block) == own_block;
            if block.0 >= self.proven_end
                && (leads_on || follows_on)
                && !is_zero(&self.disk.read(block)?)
            {
                self.proven_end = block.0 + 1;
            }
        }
        self.directory_blocks.extend(own_block.map(|block| block.0));
        self.believable.push(it);
        Ok(())
    }

    pub fn has_directories(&self) -> bool {
        !self.directory_blocks.is_empty()
    }

    fn is_claimed(&self, block: u32) -> bool {
        self.claimed.contains(BlockNo(block))
    }

    /// The inodes that the table must hold.
    fn certain(&self) -> impl Iterator<Item = &Believable> {
        let has_own_data = |it: &Believable| it.inode.size > 0 && !self.is_claimed(it.holder);
        self.believable.iter().filter(move |it| self.named.contains(it.number) || has_own_data(it))
    }

    fn last_certain(&self) -> u32 {
        self.certain().last().map_or(Geometry::TABLE_START, |it| it.holder)
    }

    pub fn newest_time(&self) -> Timestamp {
        self.certain().map(|it| it.inode.mtime).max().unwrap_or_default()
    }

    /// The table runs on over empty blocks and noise, to the last empty one before any data.
    pub fn likely_table_end(&self) -> Result<u32> {
        let (last, holders) =
            (self.last_certain(), self.believable.iter().map(|it| BlockNo(it.holder)));
        let (holders, held): (NumberSet, _) =
            (holders.collect(), LAST_TABLE_END.min(self.disk.blocks_held()?));
        let is_data = |&block: &u32| self.is_claimed(block) && !holders.contains(BlockNo(block));
        let limit = (last + 1..held).find(is_data).unwrap_or(held);
        for block in (last + 1..limit).rev() {
            if holders.contains(BlockNo(block)) || could_be_inodes(self.disk, block)? {
                return Ok(block + 1);
            }
        }
        Ok(last + 1)
    }

    /// Whether a geometry keeps every directory, and every inode that is certain.
    pub fn allows(&self, geometry: Geometry) -> bool {
        geometry.table().contains(&self.last_certain())
            && self.directory_blocks.iter().all(|block| geometry.data().contains(block))
    }

    /// The size of a filesystem whose superblock cannot tell.
    pub fn likely_blocks(&self) -> Result<u32> {
        let held = self.disk.blocks_held()?.min(MAX_BLOCKS);
        let used_end = (0..held).rfind(|&block| self.is_claimed(block)).map_or(0, |last| last + 1);
        for block in used_end..=held {
            if cs111::is_header(self.disk, block)? {
                return Ok(block);
            }
        }
        Ok(self.end_by_chain()?.map_or(held, |end| end.max(used_end)))
    }

    /// mkfs frees the top of the disk first, so the chain's last group tells where that is.
    fn end_by_chain(&self) -> Result<Option<u32>> {
        let (mut best, first) = (None, self.last_certain() + 1);
        for block in
            (first..self.disk.blocks_held()?.min(MAX_BLOCKS)).filter(|&it| !self.is_claimed(it))
        {
            let group = WordList::decode(&self.disk.read(BlockNo(block))?);
            let Some([0, listed @ ..]) = group.numbers().filter(|it| it.len() == LIST_LEN) else {
                continue;
            };
            let mut listed: Vec<_> = listed.iter().copied().map(u32::from).collect();
            listed.sort_unstable();
            let (lowest, end) = (block.min(listed[0]), listed[listed.len() - 1] + 1);
            let is_group = lowest >= first && listed.windows(2).all(|pair| pair[0] != pair[1]);
            if is_group && block < end && end <= MAX_BLOCKS && end - lowest <= 3 * LIST_LEN as u32 {
                best = best.max(Some(end));
            }
        }
        Ok(best)
    }

    /// A better geometry, if the evidence against this one is more than a few bad pointers.
    pub fn contradiction(&self, geometry: Geometry) -> Result<Option<Geometry>> {
        let Some(widest) = Geometry::new(1, MAX_BLOCKS) else { return Ok(None) };
        let chain = FreeList::of_chain(self.disk, widest)?;
        let accounts = Accounts(self.claimed.blocks().chain(chain.blocks.blocks()).collect());
        let table_end = self.table_end_against(geometry.table().end, &chain, &accounts)?;

        let (stored, held) = (geometry.blocks(), self.disk.blocks_held()?);
        let adds_up_to =
            |end: u32| end > table_end && accounts.count(table_end..end) == end - table_end;
        let has_files_before = |end: u32| (stored..end).any(|block| self.is_claimed(block));
        let dense_end = accounts.dense_from(stored);
        let is_dense = dense_end - stored >= CONVINCING_BLOCKS;
        let is_whole_chain = chain.fault.is_none() && !chain.is_implied;
        let blocks =
            if is_whole_chain && adds_up_to(dense_end) && (is_dense || has_files_before(dense_end))
            {
                dense_end
            } else if is_dense
                || self.proven_end > stored
                || has_files_before(held) && self.end_by_chain()?.is_some_and(has_files_before)
            {
                dense_end.max(self.likely_blocks()?)
            } else if is_whole_chain
                && held < stored
                && adds_up_to(held)
                && accounts.count(held..stored) == 0
            {
                held
            } else {
                stored
            };
        let blocks = blocks.min(self.disk.capacity()?.unwrap_or(MAX_BLOCKS));
        Ok(Geometry::new(table_end - Geometry::TABLE_START, blocks).filter(|&it| it != geometry))
    }

    fn table_end_against(&self, stored: u32, chain: &FreeList, accounts: &Accounts) -> Result<u32> {
        let (last, likely) = (self.last_certain(), self.likely_table_end()?);
        // Free blocks of zeros pass for an empty table, but for the chain.
        let starts_free_space =
            |&it: &u32| chain.blocks.contains(BlockNo(it)) && accounts.is_dense(it..likely);
        let likely = (last + 1..likely).find(starts_free_space).unwrap_or(likely);
        let is_too_short =
            self.certain().any(|it| it.holder >= stored && !self.is_claimed(it.holder));
        let mut data_inside = 0;
        for block in (likely..stored).filter(|&block| self.is_claimed(block)).take(LIST_LEN) {
            data_inside += u32::from(!could_be_inodes(self.disk, block)?);
        }
        let is_too_long = self.directory_blocks.iter().any(|&block| block < stored)
            || data_inside > 1
            || data_inside == 1 && accounts.is_dense(likely..stored);
        Ok(if is_too_short || is_too_long { likely } else { stored })
    }
}

/// The blocks that a believable file or the chain accounts for.
struct Accounts(NumberSet);

impl Accounts {
    fn count(&self, blocks: Range<u32>) -> u32 {
        blocks.filter(|&block| self.0.contains(BlockNo(block))).count() as u32
    }

    fn is_dense(&self, blocks: Range<u32>) -> bool {
        2 * self.count(blocks.clone()) as usize > blocks.len()
    }

    /// How far three in four blocks from `start` on are accounted for.
    fn dense_from(&self, start: u32) -> u32 {
        let beyond = self.0.blocks().filter(|block| (start..MAX_BLOCKS).contains(&block.0));
        let dense = (1..).zip(beyond).filter(|(seen, block)| 4 * seen >= 3 * (block.0 + 1 - start));
        dense.last().map_or(start, |(_, block)| block.0 + 1)
    }
}

/// The tree of an inode, if it could be real wherever the table ends.
fn believable_tree(
    disk: &Disk,
    it: &Believable,
    budget: &mut usize,
) -> Result<Option<Vec<Pointer>>> {
    let inode = &it.inode;
    if !is_sane(inode) {
        return Ok(None);
    }
    if inode.file_type().is_device() {
        return Ok((inode.size == 0 && inode.links > 0 && inode.addr[1..] == [0; 7]).then(Vec::new));
    }
    let (mut tree, mut is_sound) = (Vec::new(), inode.links > 0 || inode.size > 0);
    walk(disk, inode, ALL_BLOCKS, &mut |pointer| {
        *budget = budget.saturating_sub(1);
        is_sound &=
            pointer.block.0 > it.holder && pointer.logical < blocks_for(inode.size) && *budget > 0;
        tree.push(pointer);
        is_sound
    })?;
    let mut blocks: Vec<_> = tree.iter().map(|pointer| pointer.block).collect();
    blocks.sort_unstable();
    let reaches_its_end = tree.last().map_or(0, |last| last.covers().end) == blocks_for(inode.size);
    Ok((is_sound && reaches_its_end && blocks.windows(2).all(|pair| pair[0] != pair[1]))
        .then_some(tree))
}

fn is_sane(inode: &Inode) -> bool {
    inode.is_allocated() && inode.links <= MAX_LINKS && !inode.outgrows_its_form()
}

fn could_be_inodes(disk: &Disk, block: u32) -> Result<bool> {
    let could_be = |inode: Inode| is_sane(&inode) || inode.is_free() && inode.links == 0;
    Ok(Inode::decode_all(&disk.read(BlockNo(block))?).all(could_be))
}
