//! The superblock of the FFS, and where it says that each part lies.

use std::ops::Range;

use super::node::{self, INLINE_LIMIT, Node, NodeLayout};
use super::{ROOT, SECTOR};
use crate::base::Result;
use crate::disk::Disk;
use crate::format::ByteOrder;

pub(crate) const SUPERBLOCK_AT: u64 = 8192;
pub(crate) const MAGIC: u32 = 0x01_1954;
pub(crate) const MAGIC_AT: usize = 1372;
pub(crate) const GROUP_MAGIC: u32 = 0x09_0255;
/// Where a header of 4.2BSD and 4.3BSD has its map of inodes and its map of fragments.
pub(crate) const OLD_MAPS: (usize, usize) = (724, 984);
pub(super) const TIME_AT: usize = 32;
pub(super) const TOTALS_AT: usize = 192;
/// Where the header of a cylinder group has that group's number.
pub(super) const GROUP_NUMBER_AT: usize = 12;
/// A filesystem that claims more bytes than this is taken for noise.
const LARGEST: u64 = 8 << 30;

/// Places and sizes count fragments, unless they say otherwise.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct FfsLayout {
    /// The byte at which the superblock that says all this lies. It may be a spare.
    pub superblock_at: u64,
    pub nodes: NodeLayout,
    pub block_size: u32,
    pub fragment_size: u32,
    pub fragments: u32,
    pub groups: u32,
    pub inodes_per_group: u32,
    pub fragments_per_group: u32,
    /// Where a group has its spare superblock, header, inodes and data, from its start.
    pub spare: u32,
    pub header: u32,
    pub table: u32,
    pub data: u32,
    pub track_sectors: u32,
    pub cylinder_sectors: u32,
    pub cylinders: u32,
    pub cylinders_per_group: u32,
    stagger: u32,
    stagger_mask: u32,
    /// The table of each group's summary. It takes data space, but belongs to no inode.
    pub summaries: Range<u32>,
}

impl FfsLayout {
    /// What a superblock at this byte says, if it has the magic number and makes sense.
    pub(crate) fn read(disk: &Disk, superblock_at: u64) -> Result<Option<Self>> {
        Ok(Self::decode(&disk.read_bytes(superblock_at, MAGIC_AT + 4)?, superblock_at))
    }

    pub(crate) fn decode(superblock: &[u8], superblock_at: u64) -> Option<Self> {
        let is_big_endian = ByteOrder::M68000.long(superblock, MAGIC_AT) == MAGIC;
        let order = if is_big_endian { ByteOrder::M68000 } else { ByteOrder::VAX };
        let field = |at| order.long(superblock, at);
        if field(MAGIC_AT) != MAGIC || field(52) == 0 {
            return None;
        }
        let it = Self {
            superblock_at,
            nodes: NodeLayout { order, is_44bsd: field(1320) == INLINE_LIMIT && field(1324) == 2 },
            spare: field(8),
            header: field(12),
            table: field(16),
            data: field(20),
            track_sectors: field(168),
            cylinder_sectors: field(172),
            cylinders: field(176),
            cylinders_per_group: field(180),
            stagger: field(24),
            stagger_mask: field(28),
            fragments: field(36),
            groups: field(44),
            block_size: field(48),
            fragment_size: field(52),
            summaries: field(152)..field(152).saturating_add(field(156).div_ceil(field(52))),
            inodes_per_group: field(184),
            fragments_per_group: field(188),
        };
        it.makes_sense().then_some(it)
    }

    /// All arithmetic on the fields relies on this.
    fn makes_sense(&self) -> bool {
        const MOST_GROUPS: u32 = 1 << 16;
        let sizes_fit = self.block_size.is_power_of_two()
            && (4096..=65_536).contains(&self.block_size)
            && self.fragment_size.is_power_of_two()
            && (self.block_size / 8..=self.block_size).contains(&self.fragment_size)
            && u64::from(self.fragments) * u64::from(self.fragment_size) <= LARGEST;
        let parts_are_in_order =
            self.spare < self.header && self.header < self.table && self.table < self.data;
        // A group's maps must fit in its header, which is one block.
        sizes_fit
            && parts_are_in_order
            && (self.data..=8 * self.block_size).contains(&self.fragments_per_group)
            && (1..=MOST_GROUPS).contains(&self.groups)
            && self.groups == self.fragments.div_ceil(self.fragments_per_group)
            && (3..=8 * self.block_size).contains(&self.inodes_per_group)
            && u64::from(self.inodes_per_group) * node::SIZE as u64
                <= u64::from(self.data - self.table) * u64::from(self.fragment_size)
            && u64::from(self.stagger) * u64::from((self.groups - 1).min(!self.stagger_mask))
                <= u64::from(self.fragments_per_group - self.data)
            && self.summaries.end <= self.fragments
    }

    /// Where the filesystem starts, if the superblock at this byte of a medium is a spare. The
    /// header that follows it tells whose.
    pub(crate) fn start_by_spare(medium: &Disk, at: u64) -> Result<Option<u64>> {
        let Some(it) = Self::read(medium, at)? else { return Ok(None) };
        let header = medium.read_bytes(at + it.bytes(it.header - it.spare), GROUP_NUMBER_AT + 4)?;
        let group = it.nodes.order.long(&header, GROUP_NUMBER_AT);
        Ok((group < it.groups)
            .then(|| at.checked_sub(it.bytes(it.start_of(group) + it.spare)))
            .flatten())
    }

    /// Whether the header of a group follows the superblock at this byte, as one does a spare.
    pub(crate) fn has_group_header(&self, disk: &Disk, superblock_at: u64) -> Result<bool> {
        let header = disk.read_bytes(superblock_at + self.bytes(self.header - self.spare), 1024)?;
        Ok(self.maps_in(&header).is_some())
    }

    /// Where a group's header has its map of inodes and its map of fragments, if it has the magic
    /// number of either layout.
    pub fn maps_in(&self, header: &[u8]) -> Option<(usize, usize)> {
        if self.nodes.order.long(header, 4) == GROUP_MAGIC {
            return Some((
                self.nodes.order.long(header, 92) as usize,
                self.nodes.order.long(header, 96) as usize,
            ));
        }
        (self.nodes.order.long(header, 980) == GROUP_MAGIC).then_some(OLD_MAPS)
    }

    pub fn bytes(&self, fragments: u32) -> u64 {
        u64::from(fragments) * u64::from(self.fragment_size)
    }

    pub fn fragments_per_block(&self) -> u32 {
        self.block_size / self.fragment_size
    }

    /// The fragments of a group. The last may be short.
    pub fn extent_of(&self, group: u32) -> Range<u32> {
        let base = group * self.fragments_per_group;
        base..self.fragments.min(base + self.fragments_per_group)
    }

    /// Groups are staggered, so that no one platter holds all the superblocks.
    pub fn start_of(&self, group: u32) -> u32 {
        self.extent_of(group).start + self.stagger * (group & !self.stagger_mask)
    }

    /// What a group keeps for itself. The first also has the boot program and the first superblock.
    pub fn own_part_of(&self, group: u32) -> Range<u32> {
        let start = self.start_of(group);
        (if group == 0 { 0 } else { start + self.spare })..start + self.data
    }

    pub(super) fn is_data(&self, address: u32, fragments: u32) -> bool {
        if address >= self.fragments || fragments > self.fragments - address {
            return false;
        }
        let own = self.own_part_of(address / self.fragments_per_group);
        let is_clear_of =
            |part: &Range<u32>| address + fragments <= part.start || part.end <= address;
        address % self.fragments_per_block() + fragments <= self.fragments_per_block()
            && is_clear_of(&own)
            && is_clear_of(&self.summaries)
    }

    pub(crate) fn place_of(&self, number: u32) -> u64 {
        let table = self.start_of(number / self.inodes_per_group) + self.table;
        self.bytes(table) + u64::from(number % self.inodes_per_group) * node::SIZE as u64
    }

    pub(super) fn read_node(&self, disk: &Disk, number: u32) -> Result<Node> {
        Ok(Node::decode(&disk.read_bytes(self.place_of(number), node::SIZE)?, self.nodes))
    }

    /// The highest inode number.
    pub(super) fn inodes(&self) -> u32 {
        self.groups * self.inodes_per_group - 1
    }

    pub(super) fn inodes_of(&self, group: u32) -> Range<u32> {
        group * self.inodes_per_group..(group + 1) * self.inodes_per_group
    }

    /// Whether the root is a directory whose first sector has a `.` that names it.
    pub(crate) fn has_root(&self, disk: &Disk) -> Result<bool> {
        let root = self.read_node(disk, ROOT)?;
        let mut has_dot = false;
        let sector = disk.read_bytes(self.bytes(root.addresses[0]), SECTOR as usize)?;
        self.nodes.records().parse(&sector, |it| has_dot |= (it.inode, it.name) == (ROOT, b"."));
        Ok(root.is_directory() && has_dot)
    }
}
