//! Looking at how an FFS is laid out. Nothing here needs it to be sound.

use super::check::Audit;
use super::index::ALL_BLOCKS;
use super::superblock::TIME_AT;
use super::{Ffs, SUPERBLOCK_AT, node};
use crate::base::{FileNo, NumberSet, Result, Timestamp};
use crate::container::Medium;
use crate::format::Dialect;
use crate::report::{
    Address, Group, InodeIndex, OnlyRead, Overview, Report, UnitUse, require_inode, require_unit,
};
use crate::text::Mapfile;

impl Ffs {
    /// What the superblock alone tells. Each fragment of data counts as missing so far.
    pub(super) fn fixed_uses(&self) -> Vec<UnitUse> {
        let layout = &self.layout;
        let mut uses = vec![UnitUse::Missing; layout.fragments as usize];
        let mut mark = |start: u32, end: u32, found| {
            uses.iter_mut().take(end as usize).skip(start as usize).for_each(|it| *it = found)
        };
        for group in 0..layout.groups {
            let start = layout.start_of(group);
            mark(layout.own_part_of(group).start, start + layout.header, UnitUse::Superblock);
            mark(start + layout.header, start + layout.table, UnitUse::Header);
            mark(start + layout.table, start + layout.data, UnitUse::Inodes);
        }
        mark(0, SUPERBLOCK_AT as u32 / layout.fragment_size, UnitUse::Boot);
        mark(layout.summaries.start, layout.summaries.end, UnitUse::Header);
        uses
    }
}

impl OnlyRead for Ffs {
    fn dialect(&self) -> Dialect {
        Dialect::Ffs
    }

    fn medium(&self) -> &Medium {
        self.disk.medium()
    }

    fn check(&self) -> Result<Report> {
        self.audit()
    }

    fn set_mapfile(&mut self, map: Mapfile) {
        self.provenance.map = Some(map);
    }

    fn groups(&self) -> Result<Vec<Group>> {
        self.describe_groups()
    }

    fn visit_addresses(&self, visit: &mut dyn FnMut(FileNo, Address)) -> Result<()> {
        self.scan_addresses(|number, address| visit(FileNo(number), address))
    }

    fn unit_at(&self, byte: u64) -> Option<u32> {
        (byte / self.fragment_size()).try_into().ok()
    }

    fn read_unit(&self, unit: u32) -> Result<Vec<u8>> {
        require_unit(unit, self.layout.fragments)?;
        self.disk.read_bytes(self.layout.bytes(unit), self.layout.fragment_size as usize)
    }

    fn overview(&self) -> Result<Overview> {
        let Audit { uses, counts, .. } = Audit::of_space(self)?;
        let layout = &self.layout;
        let time = self.disk.read_bytes(layout.superblock_at + TIME_AT as u64, 4)?;
        let time = Timestamp(layout.nodes.order.long(&time, 0));
        Overview::new(&self.disk, layout.block_size, layout.inodes(), counts, time, uses)
    }

    fn inspect_inode(&self, number: FileNo) -> Result<InodeIndex> {
        require_inode(number, self.layout.inodes())?;
        let node = self.node(number.0)?;
        let mut tree = Vec::new();
        let mut walked = NumberSet::default();
        self.walk(&node, ALL_BLOCKS, |address| {
            tree.push(address);
            let has_room = tree.len() < InodeIndex::MOST_ADDRESSES;
            Ok(has_room && self.is_data(address) && walked.insert(address.unit))
        })?;
        let within = self.layout.place_of(number.0) % self.fragment_size();
        Ok(InodeIndex {
            stat: node.stat(number),
            mode_word: node.mode,
            unit: self.unit_of_inode(number.0).0,
            slot: (within / node::SIZE as u64) as u32,
            addresses: node.addresses.into(),
            shape: self.shape,
            tree,
        })
    }
}
