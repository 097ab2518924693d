//! Searching a whole container for filesystems, in one pass over its bytes.
//!
//! The pass gathers `clues`, and each place that they point to is then looked at closely.

use std::cmp::Reverse;
use std::collections::HashSet;
use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use super::clues::{Clues, STEP, dot_of};
use super::probe::{self, Evidence};
use super::{Later, epfl, label};
use crate::base::{Advice, BLOCK_SIZE, BlockNo, CardFile, InodeNo, Result, counted};
use crate::container::{Medium, swap_bytes};
use crate::disk::{Disk, Placement, SectorOrder};
use crate::engine::{cs111, names_itself};
use crate::ffs::{FfsLayout, SUPERBLOCK_AT};
use crate::format::{Dialect, Geometry, Inode, V6};

const CHUNK: usize = 256 * 1024;
const BLOCK: i64 = BLOCK_SIZE as i64;
/// So many directories cannot agree by chance, whatever the superblock says.
const CONVINCING_DIRECTORIES: u32 = 3;

// These bound the work on bytes that are built to be slow.
const MOST_LOOKS: usize = 1 << 15;
pub(super) const MOST_FOUND: usize = 256;

/// A filesystem that lies somewhere in a file. It prints as, for example, `v6, 4000 blocks`.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Found {
    /// Where it starts; negative if the file lacks the start of its boot block. On a tape, only
    /// data counts.
    pub byte_offset: i64,
    /// Which variant of the format it is.
    pub dialect: Dialect,
    /// Its size, unless its superblock is lost: in the format's own blocks, or an FFS's fragments.
    pub blocks: Option<u32>,
    /// The order of its sectors.
    pub sector_order: SectorOrder,
    /// Whether the two bytes of each word are swapped.
    pub is_swapped: bool,
    /// Its letter in the disk's label, or its digit in a PC's table, if there is one.
    pub partition: Option<char>,
    /// The file that it is, if it lies inside a FAT filesystem.
    pub card_file: Option<CardFile>,
    /// The bytes that it takes, as far as is known.
    pub(crate) len: u64,
    /// What its superblock says, if it is one of V6's descendants.
    pub(crate) later: Option<Later>,
}

impl Found {
    /// One that lies block after block, and takes `len` bytes.
    pub(super) fn flat(byte_offset: i64, dialect: Dialect, blocks: Option<u32>, len: u64) -> Self {
        Self {
            byte_offset,
            dialect,
            blocks,
            sector_order: SectorOrder::Flat,
            is_swapped: false,
            partition: None,
            card_file: None,
            len,
            later: None,
        }
    }

    pub(super) fn of_later(start: i64, later: Later) -> Self {
        let found = Self::flat(start, later.dialect(), later.units(), later.len());
        Self { sector_order: later.order(), later: Some(later), ..found }
    }

    pub(crate) fn extent(&self) -> Range<i64> {
        self.byte_offset..self.byte_offset + self.len as i64
    }

    pub(super) fn as_advice(&self) -> Advice {
        Advice::GiveOffset { bytes: self.byte_offset, found: self.to_string() }
    }

    /// Whether it is an archive that other things follow, so that nobody can be taken to mean it.
    pub(super) fn leads_others(&self, all: &[Self]) -> bool {
        self.dialect.is_archive() && all.iter().any(|it| it.byte_offset >= self.extent().end)
    }

    /// Whether it takes any of these bytes. A boot block is nobody's, as tools leave it out.
    pub(crate) fn overlaps(&self, bytes: &Range<i64>) -> bool {
        let first = if self.sector_order == SectorOrder::Flat { BLOCK } else { 0 };
        self.byte_offset + first < bytes.end && bytes.start < self.extent().end
    }
}

impl fmt::Display for Found {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.blocks {
            Some(blocks) => write!(f, "{}, {}", self.dialect, counted(blocks, "block"))?,
            None => write!(f, "{}, superblock lost", self.dialect)?,
        }
        if self.sector_order != SectorOrder::Flat {
            write!(f, ", {} sector order", self.sector_order)?;
        }
        if let Some(letter) = self.partition {
            write!(f, ", partition {letter}")?;
        }
        if self.is_swapped {
            write!(f, ", bytes swapped")?;
        }
        if self.byte_offset < 0 {
            write!(f, ", no boot block")?;
        }
        Ok(())
    }
}

/// The filesystems that show in this stretch of a medium, by offset. They start at multiples of
/// 128 bytes from the start of the stretch.
pub(crate) fn search(medium: &Medium, stretch: Range<u64>) -> Result<Vec<Found>> {
    search_within_limits(medium, stretch).map(|(found, _)| found)
}

/// Like [`search`]. It also returns whether a limit has ended the search early.
pub(super) fn search_within_limits(
    medium: &Medium,
    stretch: Range<u64>,
) -> Result<(Vec<Found>, bool)> {
    let mut clues = [Clues::default(), Clues::default()];
    let end = stretch.end.min(medium.len());
    let mut buffer =
        vec![0; CHUNK.min((end.saturating_sub(stretch.start) as usize).next_multiple_of(STEP))];
    for at in (stretch.start..end).step_by(CHUNK) {
        medium.read_at(at, &mut buffer)?;
        let chunk_len = ((end - at).min(CHUNK as u64) as usize).next_multiple_of(STEP);
        let chunk = &mut buffer[..chunk_len];
        if !crate::base::is_zero(chunk) {
            clues[0].note(at as i64, chunk);
            swap_bytes(chunk);
            clues[1].note(at as i64, chunk);
        }
    }
    let (mut found, mut is_cut_short) = (Vec::new(), false);
    for (clues, is_swapped) in clues.iter().zip([false, true]) {
        let mut suspects =
            Suspects { medium, is_swapped, looks: 0, borne_out: HashSet::new(), found: &mut found };
        suspects.examine(clues)?;
        is_cut_short |= suspects.has_done_enough();
    }
    Ok((without_echoes(found), is_cut_short))
}

/// Like [`search`], for a filesystem behind a short header of any length. The first blocks of its
/// directories tell where the sectors start.
pub(crate) fn search_unaligned(medium: &Medium) -> Result<Vec<Found>> {
    /// The largest inode table, and as much again.
    const REACH: u64 = 4 << 20;
    const MOST_TRIES: usize = 4;
    let mut bytes = vec![0; REACH.min(medium.len()) as usize];
    medium.read_at(0, &mut bytes)?;
    let mut directories = [0u32; STEP];
    for (at, sector) in
        bytes.windows(STEP).enumerate().filter(|(_, it)| it[2] == b'.' || it[3] == b'.')
    {
        let Some(&plain) = sector.first_chunk() else { continue };
        let mut swapped = plain;
        swap_bytes(&mut swapped);
        directories[at % STEP] += u32::from(dot_of(&plain).or(dot_of(&swapped)).is_some());
    }
    let mut phases: Vec<_> = (1..STEP).filter(|&it| directories[it] > 0).collect();
    phases.sort_by_key(|&it| Reverse(directories[it]));
    let mut found = Vec::new();
    for phase in phases.into_iter().take(MOST_TRIES) {
        found.extend(search(medium, phase as u64..REACH)?);
    }
    Ok(without_echoes(found))
}

/// Looks closely at the places that the clues point to.
struct Suspects<'a> {
    medium: &'a Medium,
    is_swapped: bool,
    looks: usize,
    /// Where the floppies start whose free chains make sense.
    borne_out: HashSet<i64>,
    found: &'a mut Vec<Found>,
}

impl Suspects<'_> {
    fn examine(&mut self, clues: &Clues) -> Result<()> {
        let placements: Vec<_> =
            SectorOrder::USUAL.into_iter().flat_map(|order| Placement::all(0, order)).collect();
        let partitions = label::partitions(&self.window_from(0))?;
        for &(_, start) in &partitions {
            self.look_for_later(start as i64, Placement::flat(0))?;
        }
        let mut large_roots = Vec::new();
        for root in clues.roots() {
            for &placement in &placements {
                let placed = placement.with_block_size(root.format.block_size());
                let position = |block| placed.position_of(BlockNo(block)).map(|it| it as i64);
                let (Some(table), Some(block)) =
                    (position(Geometry::TABLE_START), position(root.first_pointer))
                else {
                    continue;
                };
                let start = root.table_at - table;
                if root.is_large {
                    large_roots
                        .extend((large_roots.len() < MOST_LOOKS).then_some((start, placement)));
                } else if !clues.has_root_block(start + block, root.format) {
                    continue;
                } else if root.format.is_like_v6() {
                    self.look_for_root(start, placement)?;
                } else {
                    self.look_for_later(start, placement)?;
                }
            }
        }
        for placement in SectorOrder::VENIX.into_iter().flat_map(|order| Placement::all(0, order)) {
            if placement.len_for(0) == self.medium.len() && self.found.is_empty() {
                self.look_for_root(0, placement)?;
            }
        }
        for at in &clues.ffs_superblocks {
            self.look_for_later(at - SUPERBLOCK_AT as i64, Placement::flat(0))?;
        }
        clues.ffs_superblocks.iter().try_for_each(|&at| self.look_for_spare(at))?;
        for found in self.found.iter_mut().filter(|it| it.is_swapped == self.is_swapped) {
            found.partition =
                partitions.iter().find(|it| it.1 as i64 == found.byte_offset).map(|it| it.0);
        }
        for (start, directories) in clues.votes() {
            self.weigh_votes(start, directories)?;
        }
        // These come last, as each takes a read to rule out.
        for (start, placement) in large_roots {
            self.look_for_root(start, placement)?;
        }
        clues.epfl_superblocks.iter().try_for_each(|at| self.look_for_epfl(at - BLOCK))
    }

    fn has_done_enough(&self) -> bool {
        self.looks > MOST_LOOKS || self.found.len() >= MOST_FOUND
    }

    /// The disk that starts here, unless it has been found already or the search has done enough.
    fn disk_at(&mut self, start: i64, placement: Placement) -> Option<Disk> {
        self.looks += 1;
        let is_known = |it: &Found| it.byte_offset == start && it.sector_order == placement.order();
        if start < -BLOCK || self.has_done_enough() || self.found.iter().any(is_known) {
            return None;
        }
        Some(Disk::new(Arc::new(self.window_from(start)), placement))
    }

    fn window_from(&self, start: i64) -> Medium {
        self.medium.window(start..self.medium.len() as i64, self.is_swapped)
    }

    fn look_for_later(&mut self, start: i64, placement: Placement) -> Result<()> {
        let Some(disk) = self.disk_at(start, placement).filter(|_| start >= 0) else {
            return Ok(());
        };
        let later = match Later::at(&disk)? {
            Some(later) if later.has_root(&disk)? => Some(later),
            _ if placement.is_floppy() => None,
            _ => Later::guessed_at(&disk)?,
        };
        self.push_later(start, later);
        Ok(())
    }

    /// The header that follows a spare superblock of an FFS tells where that starts.
    fn look_for_spare(&mut self, at: i64) -> Result<()> {
        let whole = Disk::new(Arc::new(self.window_from(0)), Placement::flat(0));
        let Ok(at) = u64::try_from(at) else { return Ok(()) };
        let Some(start) = FfsLayout::start_by_spare(&whole, at)? else { return Ok(()) };
        let Some(disk) = self.disk_at(start as i64, Placement::flat(0)) else { return Ok(()) };
        let layout = FfsLayout::read(&disk, SUPERBLOCK_AT)?.or(FfsLayout::read(&disk, at - start)?);
        if let Some(layout) = layout
            && layout.has_group_header(&disk, at - start)?
        {
            self.push_later(start as i64, Some(Later::ffs(&disk, layout)));
        }
        Ok(())
    }

    fn push_later(&mut self, start: i64, later: Option<Later>) {
        let found = |later| Found { is_swapped: self.is_swapped, ..Found::of_later(start, later) };
        self.found.extend(later.map(found));
    }

    fn look_for_root(&mut self, start: i64, placement: Placement) -> Result<()> {
        let Some(disk) = self.disk_at(start, placement) else { return Ok(()) };
        let table = disk.read_sector(BlockNo(Geometry::TABLE_START))?;
        let root = Inode::decode(&table, V6);
        let Some(block) = names_itself(&disk, InodeNo::ROOT, &root)? else { return Ok(()) };
        let geometry = probe::stated_geometry(&disk, block)?;
        if placement.is_floppy() && !self.prevails(start, &disk, geometry)? {
            return Ok(());
        }
        self.add(start, &disk, geometry)
    }

    /// The first sectors of a floppy also fit one of the other density that starts a track away. Of
    /// two that overlap, the one whose free chain makes sense is real, and the other is dropped.
    fn prevails(&mut self, start: i64, floppy: &Disk, geometry: Option<Geometry>) -> Result<bool> {
        let placement = floppy.placement();
        let extent = start..start + placement.len_for(0) as i64;
        let is_rival = |it: &Found| it.sector_order == placement.order() && it.overlaps(&extent);
        let is_real = |it: &Found| self.borne_out.contains(&it.byte_offset);
        if !geometry.map_or(Ok(false), |it| probe::has_free_chain(floppy, it))? {
            return Ok(!self.found.iter().any(|it| is_rival(it) && is_real(it)));
        }
        self.found.retain(|it| !is_rival(it) || is_real(it));
        self.borne_out.insert(start);
        Ok(true)
    }

    /// One directory may fit by chance. Two will do if the superblock agrees.
    fn weigh_votes(&mut self, start: i64, directories: u32) -> Result<()> {
        if directories < 2 {
            return Ok(());
        }
        let Some(disk) = self.disk_at(start, Placement::flat(0)) else { return Ok(()) };
        let (evidence, geometry) = probe::weigh(&disk)?;
        if evidence >= Evidence::Directory {
            self.add(start, &disk, geometry)
        } else if directories >= CONVINCING_DIRECTORIES {
            self.add(start, &disk, None)
        } else {
            Ok(())
        }
    }

    fn look_for_epfl(&mut self, start: i64) -> Result<()> {
        let Some(disk) = self.disk_at(start, Placement::flat(0)) else { return Ok(()) };
        if let Some(geometry) = epfl::geometry(&disk.read_sector(BlockNo::SUPER)?)
            && epfl::has_root(&disk, geometry)?
        {
            self.push(start, &disk, Dialect::Epfl, Some(geometry.blocks()), geometry.blocks());
        }
        Ok(())
    }

    fn add(&mut self, start: i64, disk: &Disk, geometry: Option<Geometry>) -> Result<()> {
        let log_end = geometry.map(|it| cs111::log_end(disk, it)).transpose()?.flatten();
        let dialect = if log_end.is_some() { Dialect::Cs111 } else { Dialect::V6 };
        let blocks = geometry.map(Geometry::blocks);
        self.push(
            start,
            disk,
            dialect,
            blocks,
            log_end.or(blocks).unwrap_or(Geometry::TABLE_START + 2),
        );
        Ok(())
    }

    fn push(&mut self, start: i64, disk: &Disk, dialect: Dialect, blocks: Option<u32>, end: u32) {
        self.found.push(Found {
            sector_order: disk.placement().order(),
            is_swapped: self.is_swapped,
            ..Found::flat(start, dialect, blocks, disk.placement().len_for(end))
        });
    }
}

/// Sorts, and drops what has no superblock and starts inside one that has: an old copy of a table,
/// a floppy read in another order, or directories that a lost sector has shifted.
fn without_echoes(mut found: Vec<Found>) -> Vec<Found> {
    let whole: Vec<_> = found.iter().filter(|it| it.blocks.is_some()).cloned().collect();
    found.retain(|it| {
        it.blocks.is_some()
            || !whole.iter().any(|other| other.overlaps(&(it.byte_offset + BLOCK..it.extent().end)))
    });
    found.sort_by_key(|it| it.byte_offset);
    found
}
