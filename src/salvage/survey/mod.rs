//! Working out the geometry from the inodes and their trees, without trusting the superblock.
//!
//! Checks: where the inode table ends (`table`), and where the filesystem does (`size`).
//! Given: a bare disk.
//! Leaves: the disk as it was. The caller decides what to do with the answers.
//!
//! The survey reads each block from the start of the table as if it held inodes, until it is
//! plainly in the data area, and keeps the inodes that are *believable*.

mod believable;
mod size;
mod table;

use std::ops::Range;

use crate::base::limits::MAX_BLOCKS;
use crate::base::{Block, BlockNo, InodeNo, NumberSet, Result, Timestamp, is_zero};
use crate::disk::Disk;
use crate::engine::{FreeList, Pointer, Volume, names_itself};
use crate::format::{Entry, Geometry, INODES_PER_BLOCK, Inode, LIST_LEN, V6, are_distinct};
use believable::{Candidate, believable_tree};

/// No table that 16-bit inode numbers can reach goes further.
const LAST_TABLE_END: u32 = Geometry::TABLE_START + (1 << 16) / INODES_PER_BLOCK;
/// Enough for every block of a disk to be claimed many times over.
const POINTER_BUDGET: usize = 1 << 21;
/// So many claimed blocks in one place are more than stray pointers.
const CONVINCING_BLOCKS: u32 = 24;
/// So many believable files are a filesystem, even without a directory.
const CONVINCING_FILES: usize = 4;

pub(crate) struct Survey<'a> {
    disk: &'a Disk,
    /// The stored sizes are in doubt, so this chain may name any block at all.
    chain: FreeList,
    /// The inodes that have a believable tree, or are directories whose `.` names them.
    believable: Vec<Candidate>,
    /// Their blocks.
    claimed: NumberSet,
    /// The inodes that those directories name.
    named: NumberSet,
    /// The first blocks of those directories.
    directory_blocks: Vec<u32>,
    /// The end of the highest block whose content bears out the pointer to it.
    proven_end: u32,
}

impl<'a> Survey<'a> {
    /// Finds nothing on a disk that shows no sign of V6 inodes.
    pub fn of(disk: &'a Disk) -> Result<Option<Self>> {
        let chain = Geometry::new(1, MAX_BLOCKS).map_or(Ok(FreeList::default()), |widest| {
            FreeList::of_chain(&Volume::new(disk.clone(), widest, V6))
        })?;
        let mut survey = Self {
            disk,
            chain,
            believable: Vec::new(),
            claimed: NumberSet::default(),
            named: NumberSet::default(),
            directory_blocks: Vec::new(),
            proven_end: 0,
        };
        let mut budget = POINTER_BUDGET;
        let mut claimed_blocks_met = 0;
        for block in Geometry::TABLE_START..LAST_TABLE_END.min(disk.blocks_held()?) {
            claimed_blocks_met += u32::from(survey.is_claimed(block));
            let is_in_data_area =
                survey.directory_blocks.contains(&block) || claimed_blocks_met > CONVINCING_BLOCKS;
            if is_in_data_area || budget == 0 {
                break;
            }
            let first = (block - Geometry::TABLE_START) * INODES_PER_BLOCK + 1;
            let bytes = disk.read_sector(BlockNo(block))?;
            if is_full_group(&bytes) {
                continue;
            }
            for (number, inode) in (first..=u16::MAX.into()).zip(Inode::decode_all(&bytes, V6)) {
                let number = InodeNo(number as u16);
                survey.consider(Candidate { table_block: block, number, inode }, &mut budget)?;
            }
        }
        Ok(survey.shows_a_filesystem().then_some(survey))
    }

    /// Keeps a candidate if it is believable, and notes what its blocks tell.
    fn consider(&mut self, candidate: Candidate, budget: &mut usize) -> Result<()> {
        let directory_block = names_itself(self.disk, candidate.number, &candidate.inode)?
            .filter(|block| block.0 > candidate.table_block);
        let tree = believable_tree(self.disk, &candidate, budget)?;
        if directory_block.is_none() && tree.is_none() {
            return Ok(());
        }
        let mut pointers = tree.unwrap_or_default();
        if let Some(block) = directory_block {
            pointers.push(Pointer { block, depth: 0, logical: 0 });
            self.directory_blocks.push(block.0);
        }
        for (at, &Pointer { block, depth, .. }) in pointers.iter().enumerate() {
            let is_new = self.claimed.insert(block);
            if is_new && directory_block.is_some() && depth == 0 {
                for entry in Entry::decode_all(&self.disk.read_sector(block)?) {
                    self.named.insert(entry.inode);
                }
            }
            // A damaged pointer would not lead to a fitting index or directory, nor go on from
            // the pointer before it. Zeros prove nothing, for they may be anywhere.
            let follows_on = at > 0 && pointers[at - 1].block.0 + 1 == block.0;
            let is_borne_out = depth > 0 || Some(block) == directory_block || follows_on;
            if block.0 >= self.proven_end
                && is_borne_out
                && !is_zero(&self.disk.read_sector(block)?)
            {
                self.proven_end = block.0 + 1;
            }
        }
        self.believable.push(candidate);
        Ok(())
    }

    /// One directory is proof. Files must be several, and not all on one block, as a repeating
    /// pattern would have them.
    fn shows_a_filesystem(&self) -> bool {
        let files = self.believable.iter().filter(|it| it.inode.size > 0).count();
        self.has_directories()
            || (files >= CONVINCING_FILES && self.claimed.len() as usize >= CONVINCING_FILES)
    }

    pub fn has_directories(&self) -> bool {
        !self.directory_blocks.is_empty()
    }

    /// Whether files have the block after this one, or more than stray pointers' worth from it on.
    pub fn has_files_from(&self, block: u32) -> bool {
        let beyond = self.claimed.blocks().filter(|it| it.0 >= block).count();
        self.is_claimed(block + 1) || beyond >= CONVINCING_BLOCKS as usize
    }

    /// Whether the free chain lists most of the blocks from this one on, for a convincing stretch.
    pub fn lists_as_free(&self, block: u32) -> bool {
        Accounted(self.chain.blocks.clone()).has_most_of(block..block + CONVINCING_BLOCKS)
    }

    fn is_claimed(&self, block: u32) -> bool {
        self.claimed.contains(BlockNo(block))
    }

    /// The inodes that the table must hold: those with a name, and those that have data and do
    /// not themselves lie in the data area. A file's bytes may look like inodes, and so may those
    /// that a removed file has left in a free block.
    fn certain(&self) -> impl Iterator<Item = &Candidate> {
        let is_data = |block| self.is_claimed(block) || self.chain.blocks.contains(BlockNo(block));
        self.believable.iter().filter(move |it| {
            self.named.contains(it.number) || (it.inode.size > 0 && !is_data(it.table_block))
        })
    }

    /// The last block that is certainly part of the table.
    fn last_certain(&self) -> u32 {
        self.certain().last().map_or(Geometry::TABLE_START, |it| it.table_block)
    }

    pub fn newest_time(&self) -> Timestamp {
        self.certain().map(|it| it.inode.mtime).max().unwrap_or_default()
    }

    /// Whether a geometry keeps every directory, and every inode that is certain.
    pub fn allows(&self, geometry: Geometry) -> bool {
        geometry.table().contains(&self.last_certain())
            && self.directory_blocks.iter().all(|block| geometry.data().contains(block))
    }

    /// A better geometry, if the evidence against `stored` is more than a few bad pointers.
    pub fn better_geometry(&self, stored: Geometry) -> Result<Option<Geometry>> {
        let chain = &self.chain;
        let accounted = Accounted(self.claimed.blocks().chain(chain.blocks.blocks()).collect());

        let table_end = self.corrected_table_end(stored.table().end, chain, &accounted)?;
        let blocks = self.corrected_blocks(stored.blocks(), table_end, chain, &accounted)?;
        let blocks = blocks.min(self.disk.capacity()?.unwrap_or(MAX_BLOCKS));
        Ok(Geometry::new(table_end - Geometry::TABLE_START, blocks).filter(|&it| it != stored))
    }
}

/// Whether a block starts with a group of a free chain. The kernel writes a group into a buffer
/// that it has not cleared, so the rest of the block is often a stale copy of real inodes.
pub(crate) fn is_full_group(bytes: &Block) -> bool {
    V6.group_in(bytes).numbers().is_some_and(|it| it.len() == LIST_LEN && are_distinct(it))
}

/// The blocks that are in a believable file or on the free chain. On an unhurt disk they are
/// exactly the data area.
struct Accounted(NumberSet);

impl Accounted {
    fn count(&self, blocks: Range<u32>) -> u32 {
        blocks.filter(|&block| self.0.contains(BlockNo(block))).count() as u32
    }

    fn has_all_of(&self, blocks: Range<u32>) -> bool {
        !blocks.is_empty() && self.count(blocks.clone()) as usize == blocks.len()
    }

    fn has_most_of(&self, blocks: Range<u32>) -> bool {
        2 * self.count(blocks.clone()) as usize > blocks.len()
    }

    /// The end of the longest stretch from `start` of which three blocks in four are accounted
    /// for. That allows for some lost files, and does not reach out to a stray pointer.
    fn dense_end(&self, start: u32) -> u32 {
        let mut end = start;
        let beyond = self.0.blocks().filter(|block| (start..MAX_BLOCKS).contains(&block.0));
        for (accounted, block) in (1..).zip(beyond) {
            let stretch = block.0 + 1 - start;
            if 4 * accounted >= 3 * stretch {
                end = block.0 + 1;
            }
        }
        end
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::Volume;
    use crate::engine::fixtures::{DIRECTORY, SMALL, blocks, inode, put_words, volume};

    /// A volume with a file of one block in each of these blocks.
    fn with_files(blocks: impl IntoIterator<Item = u32>) -> Volume {
        let mut volume = volume();
        for (number, block) in (2..).zip(blocks) {
            volume.put_inode(InodeNo(number), &inode(SMALL, 512, &[block])).unwrap();
            put_words(&mut volume.disk, block, &[0x2020; 256]);
        }
        volume
    }

    /// The end of the table and of the filesystem, if the survey finds the stored ones wrong.
    fn corrected(volume: &Volume, table_end: u32, blocks: u32) -> Option<(u32, u32)> {
        let stored = Geometry::new(table_end - Geometry::TABLE_START, blocks).unwrap();
        let better = Survey::of(&volume.disk).unwrap().unwrap().better_geometry(stored).unwrap();
        better.map(|it| (it.table().end, it.blocks()))
    }

    #[test]
    fn four_files_or_one_directory_show_a_filesystem() {
        let is_filesystem = |volume: &Volume| Survey::of(&volume.disk).unwrap().is_some();
        assert!(is_filesystem(&with_files(10..14)));
        assert!(!is_filesystem(&with_files(10..13)));
        assert!(!is_filesystem(&with_files([10; 4])));

        let mut volume = volume();
        volume.put_inode(InodeNo::ROOT, &inode(DIRECTORY, 32, &[10])).unwrap();
        put_words(&mut volume.disk, 10, &[1, b'.'.into()]);
        assert!(is_filesystem(&volume));
    }

    #[test]
    fn a_table_is_too_short_if_a_certain_inode_lies_past_it() {
        let volume = with_files(10..30);
        assert_eq!(corrected(&volume, 3, 2000), Some((10, 2000)));
        assert_eq!(corrected(&volume, 4, 2000), None);
    }

    #[test]
    fn stale_inodes_in_free_blocks_do_not_lengthen_the_table() {
        let mut volume = with_files(20..40);
        let mut stale = vec![0; 256];
        stale[240..245].copy_from_slice(&[SMALL, 1, 0, 512, 45]);
        put_words(&mut volume.disk, 1, &[8, 2000, 1, 0]);
        put_words(&mut volume.disk, 11, &Vec::from_iter(stale.iter().map(|&it| it.into())));
        assert_eq!(corrected(&volume, 10, 2000), Some((20, 2000)));

        // The block is on the chain.
        put_words(&mut volume.disk, 1, &[8, 2000, 2, 0, 11]);
        assert_eq!(corrected(&volume, 10, 2000), None);

        // It holds a group of a chain whose head is lost.
        put_words(&mut volume.disk, 1, &[8, 2000, 1, 0]);
        stale.splice(..101, [100].into_iter().chain(500..600));
        put_words(&mut volume.disk, 11, &Vec::from_iter(stale.iter().map(|&it| it.into())));
        assert_eq!(corrected(&volume, 10, 2000), None);
    }

    #[test]
    fn a_table_is_too_long_if_two_blocks_of_data_lie_in_it() {
        assert_eq!(corrected(&with_files([10, 11, 50, 51]), 20, 2000), Some((10, 2000)));
        assert_eq!(corrected(&with_files([10, 49, 50, 51]), 20, 2000), None);
    }

    #[test]
    fn one_block_of_data_shortens_a_table_only_if_noise_lies_all_around_it() {
        let mut volume = with_files([10, 49, 50, 51]);
        for block in 11..19 {
            put_words(&mut volume.disk, block, &[0x2020; 256]);
        }
        assert_eq!(corrected(&volume, 20, 2000), None);
        put_words(&mut volume.disk, 19, &[0x2020; 256]);
        assert_eq!(corrected(&volume, 20, 2000), Some((10, 2000)));
    }

    #[test]
    fn a_size_is_too_small_if_the_disk_adds_up_to_a_larger_one() {
        assert_eq!(corrected(&with_files(10..60), 10, 59), Some((10, 60)));
        assert_eq!(corrected(&with_files(10..60), 10, 60), None);
    }

    #[test]
    fn a_size_is_too_small_if_a_file_lies_past_it_and_not_if_a_pointer_has_strayed_there() {
        // Block 58 is unaccounted for, and one bit away.
        let mut volume = with_files((10..58).chain([58 + 64]));
        assert_eq!(corrected(&volume, 10, 59), Some((10, 2000)));
        put_words(&mut volume.disk, 58 + 64, &[0; 256]);
        assert_eq!(corrected(&volume, 10, 59), None);
    }

    #[test]
    fn without_a_chain_a_size_is_too_small_if_any_file_goes_on_past_it() {
        let mut volume = with_files(10..60);
        let impossible_free_count = 999;
        put_words(&mut volume.disk, 1, &[8, 2000, impossible_free_count]);
        assert_eq!(corrected(&volume, 10, 59), Some((10, 2000)));
        assert_eq!(corrected(&volume, 10, 60), None);
    }

    #[test]
    fn a_dense_stretch_has_three_blocks_in_four() {
        assert_eq!(Accounted(blocks([10, 11, 13])).dense_end(10), 14);
        assert_eq!(Accounted(blocks([10, 11, 14])).dense_end(10), 12);
    }
}
