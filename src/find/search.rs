//! Searching a whole container for filesystems, in one pass over its bytes.
//!
//! V6 has no magic number, but a directory names itself: its inode points at a block whose `.`
//! gives that inode's number. The pass notes all that looks like either half. Two halves that fit
//! tell where their filesystem starts, even if its superblock is lost.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashSet};
use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use super::later::Format;
use super::probe::{self, Evidence};
use super::{epfl, names_itself, search_later};
use crate::base::{BLOCK_SIZE, BlockNo, InodeNo, Result, counted};
use crate::container::{Medium, swap_bytes};
use crate::disk::{Disk, Placement, SectorOrder};
use crate::engine::cs111;
use crate::format::{Dialect, ENTRY_SIZE, Entry, Geometry, INODE_SIZE, Inode, Name, word};

/// A filesystem starts at a multiple of the smallest sector.
const STEP: usize = 128;
const CHUNK: usize = 256 * 1024;
const BLOCK: i64 = BLOCK_SIZE as i64;
const TABLE_AT: i64 = Geometry::TABLE_START as i64 * BLOCK;
/// So many directories cannot agree by chance, whatever the superblock says.
const CONVINCING_DIRECTORIES: u32 = 3;

// These bound the work on bytes that are built to be slow.
const MOST_CLUES: usize = 1 << 18;
const MOST_ROOTS: usize = 1 << 21;
const MOST_LOOKS: usize = 1 << 15;
const MOST_FOUND: usize = 256;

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
    /// Its letter in the disk's label, if there is one.
    pub partition: Option<char>,
    /// The bytes that it takes, as far as is known.
    pub(crate) len: u64,
    /// What its superblock says, if it is one of V6's descendants.
    pub(crate) later: Option<Format>,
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
            len,
            later: None,
        }
    }

    pub(super) fn of_descendant(start: u64, format: Format) -> Self {
        let blocks = (!format.is_guessed()).then(|| format.units());
        let len = format.unit() * u64::from(blocks.unwrap_or(4));
        let found = Self::flat(start as i64, format.dialect(), blocks, len);
        Self { later: Some(format), ..found }
    }

    pub(crate) fn extent(&self) -> Range<i64> {
        self.byte_offset..self.byte_offset + self.len as i64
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
    let mut found = Vec::new();
    for (clues, is_swapped) in clues.iter().zip([false, true]) {
        Suspects { medium, is_swapped, looks: 0, borne_out: HashSet::new(), found: &mut found }
            .examine(clues)?;
        found.extend(
            clues.later.examine(&medium.window(0..medium.len() as i64, is_swapped), is_swapped)?,
        );
    }
    Ok(without_echoes(found))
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

/// What one pass has seen, each with its position.
#[derive(Default)]
struct Clues {
    /// Blocks that open with `.` and `..`, and the inode that `.` names.
    dots: Vec<(i64, InodeNo)>,
    /// Inodes of small directories, and their first pointers.
    directories: Vec<(i64, u16)>,
    /// Where a root's first block could be.
    root_blocks: HashSet<i64>,
    /// Inodes of directories that are first in a sector, as the root's is; their first pointers;
    /// and whether they are large.
    roots: Vec<(i64, u16, bool)>,
    /// Superblocks whose sizes add up as EPFL's do. Its directories do not name themselves.
    epfl_superblocks: Vec<i64>,
    later: search_later::Clues,
}

fn push_within<T>(list: &mut Vec<T>, most: usize, item: T) {
    if list.len() < most {
        list.push(item);
    }
}

impl Clues {
    fn note(&mut self, start: i64, chunk: &[u8]) {
        for (at, sector) in (start..).step_by(STEP).zip(chunk.as_chunks::<STEP>().0) {
            self.later.note(at, sector);
            if let Some(inode) = dot_of(sector) {
                push_within(&mut self.dots, MOST_CLUES, (at, inode));
                if inode == InodeNo::ROOT && self.root_blocks.len() < MOST_ROOTS {
                    self.root_blocks.insert(at);
                }
            }
            if epfl::geometry(sector).is_some() {
                push_within(&mut self.epfl_superblocks, MOST_CLUES, at);
            }
            for (slot, bytes) in sector.as_chunks::<INODE_SIZE>().0.iter().enumerate() {
                let Some(inode) = directory_in(bytes) else { continue };
                if slot == 0 {
                    push_within(&mut self.roots, MOST_ROOTS, (at, inode.addr[0], inode.is_large()));
                }
                if !inode.is_large() {
                    let position = at + (slot * INODE_SIZE) as i64;
                    push_within(&mut self.directories, MOST_CLUES, (position, inode.addr[0]));
                }
            }
        }
    }

    /// For each start of a flat filesystem, how many directories would name themselves there.
    ///
    /// With a start S, inode n is at Q = S + 1024 + 32(n - 1), and its block b at P = S + 512b. So
    /// the halves fit just if P + 1024 + 32(n - 1) = Q + 512b, and each side can be worked out
    /// alone.
    fn votes(&self) -> BTreeMap<i64, u32> {
        let key_of_dot = |&(at, inode): &(i64, InodeNo)| {
            (at + TABLE_AT + INODE_SIZE as i64 * (i64::from(inode.0) - 1), at)
        };
        let dots: BTreeMap<i64, i64> = self.dots.iter().map(key_of_dot).collect();
        let mut votes = BTreeMap::new();
        for &(at, block) in &self.directories {
            let distance = BLOCK * i64::from(block);
            if let Some(&dot) = dots.get(&(at + distance)).filter(|&&dot| dot > at) {
                *votes.entry(dot - distance).or_default() += 1;
            }
        }
        votes
    }
}

/// The inode that `.` names, if these bytes open with `.` and `..`, in either order.
fn dot_of(sector: &[u8; STEP]) -> Option<InodeNo> {
    if sector[2] != b'.' || sector[ENTRY_SIZE + 2] != b'.' {
        return None;
    }
    let named = |name| {
        Entry::decode_all(&sector[..2 * ENTRY_SIZE]).find(|it| it.name == name && it.is_used())
    };
    named(Name::DOT_DOT).and(named(Name::DOT)).map(|dot| dot.inode)
}

#[inline]
fn directory_in(bytes: &[u8; INODE_SIZE]) -> Option<Inode> {
    const ALLOCATED_AND_TYPE: u16 = 0o160_000;
    const DIRECTORY: u16 = 0o140_000;
    if word(bytes, 0) & ALLOCATED_AND_TYPE != DIRECTORY {
        return None;
    }
    let inode = Inode::decode(bytes);
    let is_possible = inode.field_flaw().is_none()
        && inode.size.is_multiple_of(ENTRY_SIZE as u32)
        && inode.size > 0
        && u32::from(inode.addr[0]) > Geometry::TABLE_START;
    is_possible.then_some(inode)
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
            SectorOrder::ALL.into_iter().flat_map(|order| Placement::all(0, order)).collect();
        let mut large_roots = Vec::new();
        for &(at, pointer, is_large) in clues.roots.iter().filter(|_| !clues.root_blocks.is_empty())
        {
            for &placement in &placements {
                let position = |block| placement.position_of(BlockNo(block)).map(|it| it as i64);
                let (Some(table), Some(block)) =
                    (position(Geometry::TABLE_START), position(pointer.into()))
                else {
                    continue;
                };
                let start = at - table;
                if is_large {
                    push_within(&mut large_roots, MOST_LOOKS, (start, placement));
                } else if clues.root_blocks.contains(&(start + block)) {
                    self.look_for_root(start, placement)?;
                }
            }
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

    /// The disk that starts here, unless it has been found already or the search has done enough.
    fn disk_at(&mut self, start: i64, placement: Placement) -> Option<Disk> {
        self.looks += 1;
        let is_known = |it: &Found| it.byte_offset == start && it.sector_order == placement.order();
        if start < -BLOCK
            || self.looks > MOST_LOOKS
            || self.found.len() >= MOST_FOUND
            || self.found.iter().any(is_known)
        {
            return None;
        }
        let window = self.medium.window(start..self.medium.len() as i64, self.is_swapped);
        Some(Disk::new(Arc::new(window), placement))
    }

    fn look_for_root(&mut self, start: i64, placement: Placement) -> Result<()> {
        let Some(disk) = self.disk_at(start, placement) else { return Ok(()) };
        let table = disk.read(BlockNo(Geometry::TABLE_START))?;
        let root = Inode::decode(&table.as_chunks().0[0]);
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
        if let Some(geometry) = epfl::geometry(&disk.read(BlockNo::SUPER)?)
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
