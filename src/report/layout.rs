//! How a filesystem is laid out, in terms that serve every format.
//!
//! Addresses count the format's own *units*: blocks, or the fragments of an FFS.

use std::ops::Range;

use super::Counts;
use crate::base::{BlockNo, Result, Timestamp};
use crate::container::Packing;
use crate::disk::{Disk, SectorOrder};
use crate::engine::holds_program;
use crate::files::Stat;
use crate::format::Shape;

/// How a filesystem lies in its file.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Container {
    /// The length of the file, once unpacked.
    pub bytes: u64,
    /// Whether it is compressed with gzip.
    pub is_gzip: bool,
    /// The names of all its wrappings, such as `xz` or `zip`, from the outside in.
    pub wrappings: Vec<&'static str>,
    /// The whole blocks before the filesystem.
    pub offset: u32,
    /// The bytes before it; negative if the file lacks the start of the boot block. On a tape,
    /// only data counts.
    pub byte_offset: i64,
    /// Whether the file is a tape.
    pub is_tape: bool,
    /// Whether the two bytes of each word are swapped.
    pub is_swapped: bool,
    /// The order of its sectors.
    pub sector_order: SectorOrder,
    /// 128 on an RX01 in physical order, 256 on an RX02, and otherwise 512.
    pub sector_size: usize,
    /// The blocks of the filesystem that a short file lacks.
    pub missing_blocks: u32,
    /// The blocks after the filesystem, a footer aside.
    pub trailing_blocks: u32,
    /// The drive that SIMH's footer names, if there is one.
    pub footer: Option<String>,
}

impl Container {
    /// What holds a filesystem of `blocks`. With its log, if it has one, that reaches to `end`.
    pub(crate) fn around(disk: &Disk, blocks: u32, end: u32) -> Result<Self> {
        let (placement, origin) = (disk.placement(), disk.medium().origin);
        let held = disk.blocks_held()?;
        let byte_offset = origin.start + placement.start() as i64;
        Ok(Self {
            bytes: disk.container_len(),
            is_gzip: origin.packings.contains(&Some(Packing::Gzip)),
            wrappings: origin.packings.into_iter().flatten().map(Packing::name).collect(),
            offset: (byte_offset / 512).try_into().unwrap_or(0),
            byte_offset,
            is_tape: origin.is_tape,
            is_swapped: origin.is_swapped,
            sector_order: placement.order(),
            sector_size: placement.sector_size(),
            missing_blocks: blocks.saturating_sub(held),
            trailing_blocks: held.saturating_sub(end),
            footer: disk.footer()?.map(|footer| footer.drive),
        })
    }
}

/// An address in a file's block tree.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Address {
    /// The first unit that it names.
    pub unit: u32,
    /// How many units that is: a whole block, or less at the end of a small file of an FFS.
    pub units: u32,
    /// 0 for data, and 1 to 3 for an indirect block.
    pub depth: u8,
    /// The first logical block of the file that it leads to.
    pub logical: u64,
}

/// What a unit is used for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum UnitUse {
    /// The boot program.
    Boot,
    /// A superblock, or a spare.
    Superblock,
    /// The header of a cylinder group, or the table of their summaries.
    Header,
    /// Inodes.
    Inodes,
    /// Data of a file or a symbolic link.
    File,
    /// Entries of a directory.
    Directory,
    /// An indirect block.
    Index,
    /// Free.
    Free,
    /// Free, and holding a group of the free chain.
    FreeChain,
    /// Neither in a file nor free.
    Missing,
    /// Claimed more than once.
    Shared,
    /// In a file, and listed as free.
    UsedAndFree,
    /// The file allocation tables of a FAT, and its root.
    Table,
    /// Marked as bad, so that it is never used.
    Bad,
}

impl UnitUse {
    /// Whether the superblock alone gives a unit this use.
    pub(crate) fn is_fixed(self) -> bool {
        matches!(self, Self::Boot | Self::Superblock | Self::Header | Self::Inodes)
    }

    /// What a unit of data is once it has a further use. Files come before the free list.
    pub(crate) fn and(self, further: Self) -> Self {
        match (self, further) {
            (Self::Missing, _) => further,
            (_, Self::Free | Self::FreeChain) => Self::UsedAndFree,
            _ => Self::Shared,
        }
    }
}

/// The measures of a descendant.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Overview {
    /// How it lies in its file.
    pub container: Container,
    /// Where it starts in its file.
    pub byte_offset: i64,
    /// The bytes in a block.
    pub block_size: u32,
    /// The bytes in a unit.
    pub unit_size: u32,
    /// Its size.
    pub units: u32,
    /// The highest inode number.
    pub inodes: u32,
    /// How many inodes are free.
    pub free_inodes: u32,
    /// What it holds, with blocks in units.
    pub counts: Counts,
    /// When it was last written.
    pub time: Timestamp,
    /// Whether its first sector holds a program.
    pub has_boot_program: bool,
    /// The use of each unit.
    pub map: Vec<UnitUse>,
}

impl Overview {
    /// The blocks of `disk` are the units, and `map` has the use of each.
    pub(crate) fn new(
        disk: &Disk,
        block_size: u32,
        inodes: u32,
        counts: Counts,
        time: Timestamp,
        map: Vec<UnitUse>,
    ) -> Result<Self> {
        let units = map.len() as u32;
        let container = Container::around(disk, units, units)?;
        Ok(Self {
            byte_offset: container.byte_offset,
            container,
            block_size,
            unit_size: disk.placement().block_size() as u32,
            units,
            inodes,
            // Inode 1 is never free.
            free_inodes: inodes
                .saturating_sub(1 + counts.files + counts.directories + counts.devices),
            counts,
            time,
            has_boot_program: holds_program(&disk.read_sector(BlockNo::BOOT)?),
            map,
        })
    }
}

/// A cylinder group, as its header describes it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Group {
    /// Its fragments.
    pub fragments: Range<u32>,
    /// Its inodes.
    pub inodes: Range<u32>,
    /// The fragment at which its spare superblock lies. Its header and its inodes follow.
    pub superblock: u32,
    /// How many directories it has.
    pub directories: u32,
    /// Its whole blocks that are free.
    pub free_blocks: u32,
    /// Its inodes that are free.
    pub free_inodes: u32,
    /// Its free fragments outside those blocks.
    pub free_fragments: u32,
}

/// An inode, in use or not, and its block tree.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct InodeIndex {
    /// Its fields.
    pub stat: Stat,
    /// Its whole mode word, which is 0 if it is free.
    pub mode_word: u16,
    /// The unit that holds it.
    pub unit: u32,
    /// Its place in that unit, counted from 0.
    pub slot: u32,
    /// Its own addresses: the direct ones, and three indirect.
    pub addresses: Vec<u32>,
    /// The form of its index.
    pub shape: Shape,
    /// Each index block, and then what that names. Holes are left out.
    pub tree: Vec<Address>,
}

impl InodeIndex {
    /// The units that lead to a byte, the data last. There are fewer than steps if one is a hole.
    pub fn units_to(&self, byte: u64) -> Vec<u32> {
        let logical = byte / u64::from(self.shape.block_size());
        let leads_there = |it: &&Address| {
            (it.logical..it.logical + self.shape.span(it.depth.into())).contains(&logical)
        };
        self.tree.iter().filter(leads_there).map(|it| it.unit).collect()
    }
}

impl InodeIndex {
    /// No more of a tree is listed. Each block of a 2 GiB disk fits.
    pub(crate) const MOST_ADDRESSES: usize = 1 << 22;
}
