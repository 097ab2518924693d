//! Telling a sound disk whose sectors lie in an unknown order from a damaged one.
//!
//! Three kinds of block can be known by their content: the first of a directory, an index, and the
//! last of a file, which ends in zeros where the size says. Each pointer to such a *landmark* leads
//! to it or goes astray. The free chain is no guide, as real disks hold the remains of older ones.
//!
//! Damage that makes a pointer go astray has destroyed the landmark, or has changed the pointer and
//! left the landmark in a block that nothing names. A wrong order of sectors does neither: each
//! pointer is still the only one to its block, and each landmark lies in a block that is meant for
//! something else. A repair would ruin every file of such a disk, so it is refused.

mod sightings;

use std::collections::HashMap;

use super::carve::used_len;
use super::restore;
use crate::base::limits::MAX_BLOCKS;
use crate::base::{BLOCK_SIZE, BlockNo, ErrorKind, InodeNo, NumberSet, Result, blocks_for};
use crate::disk::Disk;
use crate::engine::{Volume, names_itself};
use crate::format::{ENTRY_SIZE, Entry, Geometry, Inode, V6};
use sightings::{INODES_PER_SECTOR, Look, Reach, SECTOR, Sighting, StrayInode};

/// A pointer, and what it should lead to.
struct Landmark {
    block: BlockNo,
    look: Look,
    is_in_place: bool,
}

/// What has become of the landmarks of one sort.
#[derive(Clone, Copy, Default)]
struct Tally {
    in_place: usize,
    astray: usize,
    /// Those of the astray whose pointers seem right, and that lie in the place of something else.
    moved: usize,
}

impl Tally {
    /// Whether moving explains at least one in `parts` of what is astray.
    fn explains_one_in(self, parts: usize) -> bool {
        self.moved > 0 && parts * self.moved >= self.astray
    }
}

/// Directories and indexes show even in sectors of 128 bytes. Last blocks show only whole, but a
/// disk of small files has little else.
#[derive(Default)]
struct Tallies {
    structure: Tally,
    last_blocks: Tally,
}

impl Tallies {
    /// The tally that shows disorder, if one does, and what it counts.
    fn evidence(&self) -> Option<(Tally, &'static str)> {
        if self.has_structure_moved() {
            return Some((self.structure, "directories and indirect blocks"));
        }
        // A last block counts only inside another file, where chance seldom puts it.
        let shows = self.last_blocks.moved >= 4 && self.last_blocks.explains_one_in(4);
        shows.then_some((self.last_blocks, "small files' last blocks"))
    }

    /// Removed files leave directories and indexes in the free blocks, where they pass for some of
    /// what a ruined disk has lost. Each case below is one that such remains do not mimic.
    fn has_structure_moved(&self) -> bool {
        let Tally { in_place, astray, moved } = self.structure;
        let is_data_astray = self.last_blocks.astray >= 4 * self.last_blocks.in_place;
        let has_lost_little = moved > 0 && 4 * moved >= 3 * astray;

        let is_good_part_of_all = has_lost_little && moved >= 4 && 5 * moved >= in_place;
        let is_all_that_is_amiss = moved >= 8 && 10 * moved >= 9 * astray;
        let is_most_of_a_few = has_lost_little && is_data_astray && (in_place == 0 || moved >= 2);
        // The index of a sparse file is not known again, so less than all may be found.
        let outweighs_the_rest = moved >= 3 + in_place && self.structure.explains_one_in(3);
        let goes_with_the_data = moved >= 6 && self.structure.explains_one_in(2) && is_data_astray;
        is_good_part_of_all
            || is_all_that_is_amiss
            || is_most_of_a_few
            || outweighs_the_rest
            || goes_with_the_data
    }

    /// Whether anything has moved at all, beyond what chance would give.
    fn has_any_moved(&self) -> bool {
        let has_moved = |it: Tally| it.moved >= 2 && it.explains_one_in(2);
        has_moved(self.structure) || has_moved(self.last_blocks)
    }
}

/// Fails if the disk seems sound, but seen with its sectors in the wrong order.
pub(crate) fn require_order(volume: &Volume) -> Result<()> {
    // Without `.` there is too little to go by. Such a disk is never written.
    if !volume.format.keeps_links {
        return Ok(());
    }
    let Some((tally, what)) = tallies_of(volume)?.evidence() else { return Ok(()) };
    // A copy that dropped a sector has moved landmarks too, but a repair can move them all back.
    if let Some(realigned) = restore::realigned(volume)?
        && !tallies_of(&realigned)?.has_any_moved()
    {
        return Ok(());
    }
    let (moved, all) = (tally.moved, tally.in_place + tally.astray);
    let why = format!("{moved} of its {all} {what} are there, but not where their pointers lead");
    Err(ErrorKind::SectorsOutOfOrder(why).into())
}

/// The same for a disk of which nothing is known, not even where its inodes are.
pub(crate) fn require_order_of_bare(disk: Disk) -> Result<()> {
    match Geometry::new(1, disk.blocks_held()?.min(MAX_BLOCKS)) {
        Some(widest) => require_order(&Volume::new(disk, widest, V6)),
        None => Ok(()),
    }
}

/// Whether the root, its first few entries and the first link of the free chain are as they should
/// be. That takes a few reads, and spares an ordinary disk [`require_order`] each time it is opened.
pub(crate) fn is_in_order_at_a_glance(volume: &Volume) -> Result<bool> {
    const ENTRIES_TRIED: usize = 10;
    let root = volume.inode(InodeNo::ROOT)?;
    let Some(first) = names_itself(&volume.disk, InodeNo::ROOT, &root)? else { return Ok(false) };
    for entry in Entry::decode_all(&volume.disk.read_sector(first)?).take(ENTRIES_TRIED) {
        if !entry.is_used() || entry.name.is_dot_or_dot_dot() {
            continue;
        }
        let Ok(inode) = volume.live_inode(entry.inode) else { return Ok(false) };
        if inode.is_directory() && names_itself(&volume.disk, entry.inode, &inode)?.is_none() {
            return Ok(false);
        }
    }
    match first_link(volume)? {
        Some(link) => {
            Ok(Reach::of(volume)?.look_of(&volume.disk.read_sector(link)?) == Some(Look::Group))
        }
        None => Ok(true),
    }
}

fn first_link(volume: &Volume) -> Result<Option<BlockNo>> {
    let head = volume.superblock()?.free_blocks();
    let link = head.numbers().and_then(|it| BlockNo::from_pointer(*it.first()?));
    // A short file may lack any free block.
    Ok(link.filter(|&it| volume.geometry.is_data(it) && volume.disk.present(it) == BLOCK_SIZE))
}

fn tallies_of(volume: &Volume) -> Result<Tallies> {
    let mut inquiry = Inquiry::of_table(volume)?;
    let list = volume.free_list()?;
    if inquiry.landmarks.iter().all(|it| it.is_in_place) && !list.is_cut() {
        return Ok(Tallies::default());
    }
    let (mut sightings, strays) = inquiry.reach.sight_all(volume)?;
    // Free blocks hold what removed files have left. Only a whole chain proves which those are.
    let is_list_proven = list.fault.is_none() && !list.links.is_empty();
    let is_left_over = |block: BlockNo| is_list_proven && list.blocks.contains(block);
    sightings.retain(|it| !is_left_over(it.block));
    inquiry.add_strays(strays.iter().filter(|it| !is_left_over(it.block)), &sightings)?;
    Ok(inquiry.tallies(&sightings, &list.blocks))
}

/// The pointers of one disk, as they are gathered.
struct Inquiry<'a> {
    volume: &'a Volume,
    reach: Reach,
    landmarks: Vec<Landmark>,
    /// The blocks that inodes name, and those that they name more than once.
    claimed: NumberSet,
    contested: NumberSet,
}

impl<'a> Inquiry<'a> {
    fn of_table(volume: &'a Volume) -> Result<Self> {
        let mut inquiry = Self {
            volume,
            reach: Reach::of(volume)?,
            landmarks: Vec::new(),
            claimed: NumberSet::default(),
            contested: NumberSet::default(),
        };
        volume.scan_inodes(|number, inode| {
            if inquiry.reach.is_inode(&inode) {
                let names_itself = names_itself(&volume.disk, number, &inode)?.is_some();
                inquiry.add_inode(&inode, number.0 % INODES_PER_SECTOR, names_itself)?;
            }
            Ok(())
        })?;
        Ok(inquiry)
    }

    fn claim(&mut self, block: BlockNo) {
        if !self.claimed.insert(block) {
            self.contested.insert(block);
        }
    }

    fn look_at(&self, block: BlockNo) -> Result<Option<Look>> {
        Ok(self.reach.look_of(&self.volume.disk.read_sector(block)?))
    }

    fn add_inode(&mut self, inode: &Inode, place_in_sector: u16, names_itself: bool) -> Result<()> {
        const SINGLY_INDIRECT: usize = 7;
        inode.addr.into_iter().filter_map(BlockNo::from_pointer).for_each(|it| self.claim(it));
        if inode.is_large() {
            let starts = (0..blocks_for(inode.size)).step_by(BLOCK_SIZE / 2);
            for (logical, &pointer) in starts.zip(&inode.addr[..SINGLY_INDIRECT]) {
                let Some(block) = BlockNo::from_pointer(pointer) else { continue };
                let pointers = ((blocks_for(inode.size) - logical) as usize).min(SECTOR / 2);
                // A sparse file has fewer pointers than its size suggests, so any index will do.
                let is_in_place = matches!(self.look_at(block)?, Some(Look::Index { .. }));
                let look = Look::Index { pointers };
                self.landmarks.push(Landmark { block, look, is_in_place });
            }
        } else if inode.is_directory() {
            let entries = (inode.size as usize).min(SECTOR) / ENTRY_SIZE;
            self.landmarks.push(Landmark {
                block: BlockNo(inode.addr[0]),
                look: Look::Directory { place_in_sector, entries },
                is_in_place: names_itself,
            });
        } else if let used @ 1.. = inode.size as usize % BLOCK_SIZE {
            let block = BlockNo(inode.addr[inode.pointers_needed() - 1]);
            let found = used_len(&self.volume.disk.read_sector(block)?);
            // A program may end in zeros of its own, so a shorter block tells nothing.
            if found == 0 || found >= used {
                let is_in_place = found == used;
                self.landmarks.push(Landmark { block, look: Look::Last { used }, is_in_place });
            }
        }
        Ok(())
    }

    /// If the table leads to few of the disk's directories, it may itself have moved. Inodes are
    /// then taken from anywhere but the inside of a file, where they would be those of an image.
    fn add_strays<'b>(
        &mut self,
        strays: impl Iterator<Item = &'b StrayInode>,
        sightings: &[Sighting],
    ) -> Result<()> {
        let in_place = self.in_place();
        let directories = sightings.iter().filter(|it| matches!(it.look, Look::Directory { .. }));
        let (placed, unplaced): (Vec<_>, Vec<_>) =
            directories.partition(|it| in_place.contains(it.block));
        if placed.len() >= unplaced.len() {
            return Ok(());
        }
        let mut in_files = NumberSet::default();
        for index in sightings.iter().filter(|it| in_place.contains(it.block)) {
            index.named.iter().for_each(|&it| _ = in_files.insert(it));
        }
        for StrayInode { block, place_in_sector, inode } in strays {
            // The kernel leaves stale copies of inodes behind the groups of its chain.
            let is_copy = self.claimed.contains(inode.addr[0]);
            if !is_copy && !in_files.contains(*block) {
                let first = self.look_at(BlockNo(inode.addr[0]))?;
                let seems_in_place = matches!(first, Some(Look::Directory { .. }));
                self.add_inode(inode, *place_in_sector, seems_in_place)?;
            }
        }
        Ok(())
    }

    fn in_place(&self) -> NumberSet {
        self.landmarks.iter().filter(|it| it.is_in_place).map(|it| it.block).collect()
    }

    /// Pairs each pointer that is astray with a sighting that is in the place of something else.
    fn tallies(&self, sightings: &[Sighting], listed_free: &NumberSet) -> Tallies {
        let mut displaced = self.displaced(sightings, listed_free);
        let mut tallies = Tallies::default();
        for Landmark { block, look, is_in_place } in &self.landmarks {
            let tally = match look {
                Look::Last { .. } => &mut tallies.last_blocks,
                _ => &mut tallies.structure,
            };
            if *is_in_place {
                tally.in_place += 1;
                continue;
            }
            tally.astray += 1;
            let seems_right = !self.contested.contains(*block) && !listed_free.contains(*block);
            if let Some(left @ 1..) = displaced.get_mut(look).filter(|_| seems_right) {
                *left -= 1;
                tally.moved += 1;
            }
        }
        tallies
    }

    /// How many sightings of each look lie where something else should.
    fn displaced(&self, sightings: &[Sighting], listed_free: &NumberSet) -> HashMap<Look, usize> {
        let mut in_place = self.in_place();
        under_double_indexes(sightings).for_each(|it| _ = in_place.insert(it));
        let (mut in_files, mut free) = (self.claimed.clone(), listed_free.clone());
        for sighting in sightings {
            let set = if sighting.look == Look::Group { &mut free } else { &mut in_files };
            sighting.named.iter().for_each(|&it| _ = set.insert(it));
        }
        let mut displaced = HashMap::new();
        for it in sightings.iter().filter(|it| !in_place.contains(it.block)) {
            let is_displaced = match it.look {
                // The free blocks are full of the last blocks of removed files.
                Look::Last { .. } => self.claimed.contains(it.block),
                // An index that names others' blocks is left from a removed file.
                Look::Index { .. } if self.names_others(it, listed_free) => false,
                _ if !it.starts_block || !self.volume.geometry.is_data(it.block) => true,
                _ => in_files.contains(it.block) || free.contains(it.block),
            };
            *displaced.entry(it.look).or_default() += usize::from(is_displaced);
        }
        displaced
    }

    fn names_others(&self, index: &Sighting, listed_free: &NumberSet) -> bool {
        let mut surely_named = index.named.iter().copied().take(SECTOR / 2);
        surely_named.any(|it| self.claimed.contains(it) || listed_free.contains(it))
    }
}

/// The blocks that are named by an index which names only indexes. They are in their places.
fn under_double_indexes(sightings: &[Sighting]) -> impl Iterator<Item = u32> {
    let indexes = || sightings.iter().filter(|it| matches!(it.look, Look::Index { .. }));
    let places: NumberSet = indexes().filter(|it| it.starts_block).map(|it| it.block).collect();
    let is_double = move |it: &&Sighting| it.named.iter().all(|&it| it == 0 || places.contains(it));
    indexes().filter(is_double).flat_map(|it| it.named.iter().copied())
}
