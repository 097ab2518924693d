//! From a file's logical blocks to the disk's, through the engine's walker.

use std::collections::HashSet;
use std::ops::Range;

use super::Ffs;
use super::node::{DIRECT, Node};
use crate::base::Result;
use crate::engine::IndexWalk;
use crate::format::Kind;
use crate::report::Address;

pub(super) const ALL_BLOCKS: Range<u64> = 0..u64::MAX;

impl Ffs {
    /// Visits each address that leads to any of `wanted`, an index block before what it names.
    /// `visit` says whether to read what it names, if that is an index block.
    pub(super) fn walk(
        &self,
        node: &Node,
        wanted: Range<u64>,
        mut visit: impl FnMut(Address) -> Result<bool>,
    ) -> Result<()> {
        if !node.kind().is_some_and(Kind::holds_blocks) || node.inline.is_some() {
            return Ok(());
        }
        let read = |unit| self.disk.read_bytes(self.layout.bytes(unit), self.block_size() as usize);
        let walk = IndexWalk { shape: &self.shape, order: self.layout.nodes.order, wanted, read };
        // After a failure nothing more is visited.
        let mut outcome = Ok(false);
        walk.run(&node.addresses, &mut |unit, depth, logical| {
            if outcome.is_ok() {
                let units = self.units_of(node, depth, logical);
                outcome = visit(Address { unit, units, depth, logical });
            }
            matches!(outcome, Ok(true))
        })?;
        outcome.map(drop)
    }

    /// Visits each address of each inode that is in the data area. An index block that several
    /// share is read for the first alone.
    pub fn scan_addresses(&self, mut visit: impl FnMut(u32, Address)) -> Result<()> {
        let mut walked = HashSet::new();
        self.scan_nodes(|number, node| {
            self.walk(&node, ALL_BLOCKS, |address| {
                if self.is_data(address) {
                    visit(number, address);
                }
                Ok(address.depth > 0 && self.is_data(address) && walked.insert(address.unit))
            })
        })
    }

    pub(super) fn block_size(&self) -> u64 {
        self.layout.block_size.into()
    }

    pub(super) fn fragment_size(&self) -> u64 {
        self.layout.fragment_size.into()
    }

    /// Only the last block of a file that has no indirect block may be short.
    fn units_of(&self, node: &Node, depth: u8, logical: u64) -> u32 {
        let left = node.size.saturating_sub(logical * self.block_size());
        let is_direct = depth == 0 && logical < DIRECT.into();
        if is_direct && (1..self.block_size()).contains(&left) {
            return left.div_ceil(self.fragment_size()) as u32;
        }
        self.layout.fragments_per_block()
    }

    pub(super) fn byte_of(&self, address: Address) -> u64 {
        u64::from(address.unit) * self.fragment_size()
    }

    pub(super) fn is_data(&self, address: Address) -> bool {
        self.layout.is_data(address.unit, address.units)
    }

    /// The bytes of the file that a data block holds.
    pub(super) fn stretch_of(&self, node: &Node, address: Address) -> Range<u64> {
        let start = address.logical * self.block_size();
        start..node.size.clamp(start, start + self.block_size())
    }

    /// Whether the container ends before what the file needs of this block.
    pub(super) fn is_cut_off(&self, node: &Node, address: Address) -> bool {
        let stretch = self.stretch_of(node, address);
        let needed = if address.depth == 0 { stretch.end - stretch.start } else { 4 };
        needed > 0 && self.byte_of(address) + needed > self.held()
    }
}
