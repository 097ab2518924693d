//! Looking at how a descendant is laid out. Nothing here needs it to be sound.

use super::check::Audit;
use super::files::{kind_of, stat_of};
use super::index::ALL_BLOCKS;
use super::{Address, Descendant};
use crate::base::{Result, Timestamp, invalid};
use crate::engine::holds_program;
use crate::files::{FileNo, Kind, ReadFs, Stat};
use crate::find::later::{Format, ffs, v7};
use crate::format::Shape;
use crate::report::Counts;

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
}

/// The measures of a descendant.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Overview {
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

impl Descendant {
    /// What the superblock alone tells. Each unit of data counts as missing so far.
    pub(super) fn fixed_uses(&self) -> Vec<UnitUse> {
        let mut uses = vec![UnitUse::Missing; self.format.units() as usize];
        let mut mark = |start: u32, end: u32, found| {
            uses.iter_mut().take(end as usize).skip(start as usize).for_each(|it| *it = found)
        };
        match &self.format {
            Format::V7(format) => {
                mark(0, 1, UnitUse::Boot);
                mark(1, 2, UnitUse::Superblock);
                mark(2, format.data_start, UnitUse::Inodes);
            }
            Format::Ffs(format) => {
                for group in 0..format.groups {
                    let start = format.start_of(group);
                    mark(
                        format.own_part_of(group).start,
                        start + format.header,
                        UnitUse::Superblock,
                    );
                    mark(start + format.header, start + format.table, UnitUse::Header);
                    mark(start + format.table, start + format.data, UnitUse::Inodes);
                }
                mark(0, ffs::SUPERBLOCK_AT as u32 / format.fragment_size, UnitUse::Boot);
                mark(format.summaries.start, format.summaries.end, UnitUse::Header);
            }
        }
        uses
    }

    /// Measures the filesystem.
    pub fn overview(&self) -> Result<Overview> {
        let Audit { uses, counts, .. } = Audit::of_space(self)?;
        let time = match &self.format {
            Format::V7(format) => {
                v7::long(&self.bytes().read(format.block_size + v7::TIME_AT as u64, 4)?, 0)
            }
            Format::Ffs(format) => {
                ffs::long(&self.bytes().read(format.superblock_at + ffs::TIME_AT as u64, 4)?, 0)
            }
        };
        Ok(Overview {
            byte_offset: self.medium.origin.start + self.start as i64,
            block_size: self.format.block_size() as u32,
            unit_size: self.format.unit() as u32,
            units: self.format.units(),
            inodes: self.format.inodes(),
            // Inode 1 is never free.
            free_inodes: self
                .format
                .inodes()
                .saturating_sub(1 + counts.files + counts.directories + counts.devices),
            counts,
            time: Timestamp(time),
            has_boot_program: holds_program(&self.boot_block()?),
            map: uses,
        })
    }

    /// Looks at an inode by its number.
    pub fn inspect_inode(&self, number: FileNo) -> Result<InodeIndex> {
        /// Each block of a 2 GiB disk fits.
        const MOST_ADDRESSES: usize = 1 << 22;
        let most = self.format.inodes();
        if !(1..=most).contains(&number.0) {
            return Err(invalid(format!("there is no inode {number}; they run from 1 to {most}"))
                .at(&self.label));
        }
        let node = self.node(number.0)?;
        let mut tree = Vec::new();
        let mut walked = std::collections::HashSet::new();
        self.walk(&node, &ALL_BLOCKS, &mut |address| {
            tree.push(address);
            Ok(address.depth > 0
                && self.is_data(address)
                && tree.len() < MOST_ADDRESSES
                && walked.insert(address.unit))
        })?;
        let place = self.format.place_of(number.0);
        Ok(InodeIndex {
            stat: stat_of(number.0, &node, kind_of(&node).unwrap_or(Kind::File)),
            mode_word: node.mode,
            unit: (place / self.format.unit()) as u32,
            slot: (place % self.format.unit()) as u32 / self.format.inode_size() as u32,
            addresses: node.addresses,
            shape: self.shape,
            tree,
        })
    }

    /// The first few files that claim a unit, each with the address by which it does.
    pub fn owners_of(&self, unit: u32) -> Result<Vec<(FileNo, Address)>> {
        const MOST_OWNERS: usize = 100;
        let mut owners = Vec::new();
        self.scan_addresses(|number, address| {
            if unit.checked_sub(address.unit).is_some_and(|nth| nth < address.units)
                && owners.len() < MOST_OWNERS
            {
                owners.push((FileNo(number), address));
            }
        })?;
        Ok(owners)
    }

    /// The bytes of one unit.
    pub fn read_unit(&self, unit: u32) -> Result<Vec<u8>> {
        if unit >= self.format.units() {
            return Err(invalid(format!(
                "there is no block {unit}; the last is {}",
                self.format.units() - 1
            ))
            .at(&self.label));
        }
        self.bytes().read(u64::from(unit) * self.format.unit(), self.format.unit() as usize)
    }
}
