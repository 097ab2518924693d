//! Recognising all that is not V6: the formats with V7's inodes, the FFS, FAT and archives.
//!
//! Most of those with V7's inodes have no magic number. For them a reading counts if a directory names itself,
//! in that format's own inodes and entries.

use std::ops::Range;
use std::sync::Arc;

use super::{cards, ports};
use crate::archive::{self, Archive};
use crate::base::{BLOCK_SIZE, BlockNo, InodeNo, NumberSet, Result, Timestamp};
use crate::container::Medium;
use crate::disk::{Disk, Placement, SectorOrder};
use crate::engine::{Pointer, Volume, names_itself, walk};
use crate::fat::{Fat, FatLayout};
use crate::ffs::{Ffs, FfsLayout, SUPERBLOCK_AT};
use crate::format::{COHERENT, Dialect, Format, Geometry, Inode, LATER_FORMATS, ROOT_PROBES, V7};
use crate::report::OnlyRead;

/// How many inodes are tried for a directory that names itself, if the root does not.
const INODES_TRIED: u32 = 4096;

/// A descendant, and how it lies from its start.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Later {
    placement: Placement,
    reading: Reading,
}

#[derive(Clone, Debug, PartialEq, Eq)]
enum Reading {
    /// What the superblock says.
    Stated(&'static Format, Geometry),
    /// The superblock is lost, and this is the largest table that there can be.
    Guessed(&'static Format, Geometry),
    Ffs(FfsLayout),
    Fat(FatLayout),
    /// An archive of this kind, and its length.
    Archive(Dialect, u64),
}

/// What a descendant opens as.
pub(crate) enum LaterFs {
    Volume(Box<Volume>),
    Other(Box<dyn OnlyRead>),
}

impl Later {
    fn new(disk: &Disk, reading: Reading) -> Self {
        Self { placement: disk.placement().starting_at(0), reading }
    }

    pub(super) fn ffs(disk: &Disk, layout: FfsLayout) -> Self {
        Self::new(disk, Reading::Ffs(layout))
    }

    pub(super) fn fat(layout: FatLayout) -> Self {
        Self { placement: Placement::flat(0), reading: Reading::Fat(layout) }
    }

    fn stated(volume: &Volume) -> Self {
        Self::new(&volume.disk, Reading::Stated(volume.format, volume.geometry))
    }

    /// The format whose magic number or root is here.
    pub(super) fn at(disk: &Disk) -> Result<Option<Self>> {
        if let Some(layout) = FfsLayout::read(disk, SUPERBLOCK_AT)? {
            return Ok(Some(Self::ffs(disk, layout)));
        }
        // Formats that differ only in their superblocks share a root, and the free list decides.
        let mut first = None;
        for format in LATER_FORMATS {
            let Some(volume) = possible_volume(disk, format)? else { continue };
            if is_named_directory(&volume, format.root)? {
                // A disk that has shown a mark is never taken for one that lacks it.
                let is_rival =
                    first.as_ref().is_none_or(|it: &Self| it.dialect() == format.dialect);
                if is_rival && has_sensible_free_list(&volume)? {
                    return Ok(Some(Self::stated(&volume)));
                }
                first.get_or_insert(Self::stated(&volume));
            }
        }
        Ok(if first.is_some() { first } else { cards::fat_at(disk)?.map(Self::fat) })
    }

    /// The archive with which this stretch of a medium starts.
    pub(super) fn archive_at(medium: &Medium, stretch: Range<u64>) -> Result<Option<Self>> {
        if stretch.is_empty() {
            return Ok(None);
        }
        let window = Arc::new(medium.window(stretch.start as i64..stretch.end as i64, false));
        let Some(dialect) = archive::kind_of(&window)? else { return Ok(None) };
        let len = Archive::read(window, dialect)?.len;
        Ok(Some(Self { placement: Placement::flat(0), reading: Reading::Archive(dialect, len) }))
    }

    /// The format of a filesystem whose root is damaged: the one that the user has `told`, or else
    /// one in which another directory names itself, or whose root the container has cut off.
    pub(super) fn damaged_at(disk: &Disk, told: Option<Dialect>) -> Result<Option<Self>> {
        let volumes = possible_volumes(disk)?;
        for volume in &volumes {
            let is_told = told.and_then(Dialect::format) == Some(volume.format);
            if is_told && !disk.placement().is_floppy() {
                return Ok(Some(Self::stated(volume)));
            }
            for number in volume.geometry.file_numbers().take(INODES_TRIED as usize) {
                if is_named_directory(volume, InodeNo(number as u16))? {
                    return Ok(Some(Self::stated(volume)));
                }
            }
        }
        for volume in &volumes {
            let root = volume.inode(volume.format.root)?;
            let first = BlockNo(root.addr[0]);
            let is_cut_off = volume.geometry.is_data(first) && volume.disk.present(first) == 0;
            // So little is proof only for the formats that are common, or have a mark.
            let is_likely = volume.format.is_written || !volume.format.superblock.marks.is_empty();
            if is_likely && root.is_directory() && root.links >= 2 && is_cut_off {
                return Ok(Some(Self::stated(volume)));
            }
        }
        Ok(None)
    }

    /// The format whose root is here, although its superblock is not. The root's block is data,
    /// and the container tells the end.
    pub(super) fn guessed_at(disk: &Disk) -> Result<Option<Self>> {
        for format in ROOT_PROBES {
            let disk = disk.with_block_size(format.block_size());
            let table = disk.read_sector(BlockNo(Geometry::TABLE_START))?;
            let root = Inode::decode(&table[format.root_offset()..], format);
            let most = u32::from(u16::MAX) * format.inode.size() as u32 / format.block_size();
            let table_blocks = root.addr[0].saturating_sub(Geometry::TABLE_START).min(most);
            let blocks = disk.blocks_held()?.min(format.most_blocks);
            if let Some(geometry) = Geometry::in_format(format, table_blocks, blocks)
                && names_itself(&disk, format.root, &root)?.is_some()
            {
                let volume = Volume::new(disk.clone(), geometry, format);
                let is_coherent = format == V7 && ports::has_coherent_devices(&volume)?;
                let format = if is_coherent { COHERENT } else { format };
                return Ok(Some(Self::new(&disk, Reading::Guessed(format, geometry))));
            }
        }
        Ok(None)
    }

    /// Whether its root names itself. Read as a first superblock, a spare of an FFS gives a
    /// filesystem that has none.
    pub(super) fn has_root(&self, disk: &Disk) -> Result<bool> {
        match &self.reading {
            Reading::Ffs(layout) => layout.has_root(disk),
            _ => Ok(true),
        }
    }

    pub fn dialect(&self) -> Dialect {
        match self.reading {
            Reading::Stated(format, _) | Reading::Guessed(format, _) => format.dialect,
            Reading::Ffs(_) => Dialect::Ffs,
            Reading::Fat(_) => Dialect::Fat,
            Reading::Archive(dialect, _) => dialect,
        }
    }

    pub(super) fn order(&self) -> SectorOrder {
        self.placement.order()
    }

    /// Its size in its own blocks or fragments, unless its superblock is lost.
    pub(super) fn units(&self) -> Option<u32> {
        match &self.reading {
            Reading::Stated(_, geometry) => Some(geometry.blocks()),
            Reading::Guessed(..) => None,
            Reading::Ffs(layout) => Some(layout.fragments),
            Reading::Fat(layout) => Some((layout.len / BLOCK_SIZE as u64) as u32),
            Reading::Archive(_, len) => Some(len.div_ceil(BLOCK_SIZE as u64) as u32),
        }
    }

    /// The bytes that it takes, as far as is known.
    pub fn len(&self) -> u64 {
        let placement = match &self.reading {
            Reading::Ffs(layout) => self.placement.with_block_size(layout.fragment_size),
            _ => self.placement,
        };
        placement.len_for(self.units().unwrap_or(Geometry::TABLE_START + 2))
    }

    pub fn open(&self, medium: &Arc<Medium>, start: u64) -> Result<LaterFs> {
        let disk = Disk::new(medium.clone(), self.placement.starting_at(start));
        let volume = match self.reading {
            Reading::Ffs(ref layout) => {
                return Ok(LaterFs::Other(Box::new(Ffs::new(&disk, layout.clone())?)));
            }
            Reading::Fat(ref layout) => {
                return Ok(LaterFs::Other(Box::new(Fat::new(disk, layout.clone())?)));
            }
            Reading::Archive(dialect, _) => {
                let rest = if start == 0 {
                    medium.clone()
                } else {
                    Arc::new(medium.window(start as i64..medium.len() as i64, false))
                };
                return Ok(LaterFs::Other(Box::new(Archive::read(rest, dialect)?)));
            }
            Reading::Stated(format, geometry) => Volume::new(disk, geometry, format),
            Reading::Guessed(format, geometry) => rescued(Volume::new(disk, geometry, format))?,
        };
        Ok(LaterFs::Volume(volume.into()))
    }
}

/// Each format for which the superblock here is possible, the most distinctive first.
fn possible_volumes(disk: &Disk) -> Result<Vec<Volume>> {
    LATER_FORMATS
        .into_iter()
        .filter_map(|format| possible_volume(disk, format).transpose())
        .collect()
}

fn possible_volume(disk: &Disk, format: &'static Format) -> Result<Option<Volume>> {
    // The orders of floppies are those of DEC's drives, which no port had.
    if disk.placement().is_floppy() && !format.is_written {
        return Ok(None);
    }
    let disk = disk.with_block_size(format.block_size());
    let room = if disk.placement().is_floppy() { disk.placement().blocks_in(0) } else { u32::MAX };
    match Volume::as_stated(disk, format)?.filter(|it| it.geometry.blocks() <= room) {
        Some(volume) if format.dialect == Dialect::Coherent && !ports::is_coherent(&volume)? => {
            Ok(None)
        }
        volume => Ok(volume),
    }
}

/// Whether the superblock lists only data blocks as free, and the 0 that ends a chain.
fn has_sensible_free_list(volume: &Volume) -> Result<bool> {
    let is_possible = |&block: &u32| block == 0 || volume.geometry.is_data(BlockNo(block));
    Ok(volume.superblock()?.free_blocks().numbers().is_some_and(|it| it.iter().all(is_possible)))
}

fn is_named_directory(volume: &Volume, number: InodeNo) -> Result<bool> {
    let block = names_itself(&volume.disk, number, &volume.inode(number)?)?;
    Ok(block.is_some_and(|block| volume.geometry.is_data(block)))
}

/// Gives a volume whose table is only guessed the likeliest one, and a superblock in memory.
///
/// The table ends before any block of a file, and before the first noise that no file's inode
/// follows.
fn rescued(mut volume: Volume) -> Result<Volume> {
    let (format, blocks) = (volume.format, volume.geometry.blocks());
    let mut end = volume.geometry.table().end;
    let mut first_noise = None;
    let mut newest = Timestamp::default();
    let mut walked = NumberSet::default();
    volume.scan_inodes(|number, inode| {
        let own = volume.geometry.place_of(number).0.0;
        if own >= end {
            return Ok(());
        }
        let is_possible = |pointer| pointer == 0 || (own + 1..blocks).contains(&pointer);
        if inode.field_flaw().is_some()
            || inode.kind().holds_blocks() && !inode.pointers().iter().all(|&it| is_possible(it))
        {
            first_noise.get_or_insert(own);
            return Ok(());
        }
        walk(&volume.disk, &inode, 0..inode.blocks(), &mut |Pointer { block, .. }| {
            if is_possible(block.0) {
                (end, first_noise) = (end.min(block.0), None);
                newest = newest.max(inode.mtime);
            }
            is_possible(block.0) && walked.insert(block)
        })
    })?;
    let table_blocks = first_noise.unwrap_or(end).saturating_sub(Geometry::TABLE_START).max(1);
    let geometry = Geometry::in_format(format, table_blocks, blocks).unwrap_or(volume.geometry);
    volume.update_superblock(|superblock| superblock.reset(geometry, newest))?;
    Ok(Volume { geometry, has_guessed_superblock: true, ..volume })
}
