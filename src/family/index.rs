//! From a file's logical blocks to the disk's, by the format's [`Shape`](crate::inspect::Shape).

use std::collections::HashSet;
use std::ops::Range;

use super::Descendant;
use super::files::kind_of;
use crate::base::Result;
use crate::files::Kind;
use crate::find::later::Node;

pub(super) const ALL_BLOCKS: Range<u64> = 0..u64::MAX;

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

/// Is told of an address, and says whether to read what it names, if that is an index block.
type Visitor<'a> = &'a mut dyn FnMut(Address) -> Result<bool>;

impl Descendant {
    /// Visits each address that leads to any of `wanted`, an index block before what it names.
    pub(super) fn walk(&self, node: &Node, wanted: &Range<u64>, visit: Visitor<'_>) -> Result<()> {
        let has_blocks =
            matches!(kind_of(node), Some(Kind::File | Kind::Directory | Kind::Symlink));
        if !has_blocks || node.inline.is_some() {
            return Ok(());
        }
        let mut logical = 0;
        for (slot, &unit) in (0u32..).zip(&node.addresses) {
            let depth = (slot + 1).saturating_sub(self.format.direct()) as u8;
            let end = logical + self.shape.span(depth.into());
            if unit != 0 && logical < wanted.end && wanted.start < end {
                let units = if depth == 0 {
                    self.units_of_direct(node, logical)
                } else {
                    self.units_per_block()
                };
                self.descend(Address { unit, units, depth, logical }, wanted, visit)?;
            }
            logical = end;
        }
        Ok(())
    }

    /// Visits each address of each inode that is in the data area. An index block that several
    /// share is read for the first alone.
    pub(super) fn scan_addresses(&self, mut visit: impl FnMut(u32, Address)) -> Result<()> {
        let mut walked = HashSet::new();
        self.scan_nodes(|number, node| {
            self.walk(&node, &ALL_BLOCKS, &mut |address| {
                if self.is_data(address) {
                    visit(number, address);
                }
                Ok(address.depth > 0 && self.is_data(address) && walked.insert(address.unit))
            })
        })
    }

    fn descend(&self, address: Address, wanted: &Range<u64>, visit: Visitor<'_>) -> Result<()> {
        if !visit(address)? || address.depth == 0 {
            return Ok(());
        }
        let index = self.bytes().read(self.byte_of(address), self.format.block_size() as usize)?;
        let depth = address.depth - 1;
        for slot in self.shape.slots_for(address.depth.into(), address.logical, wanted) {
            let unit = self.format.address(&index, slot);
            if unit != 0 {
                let logical = address.logical + slot as u64 * self.shape.span(depth.into());
                self.descend(
                    Address { unit, units: self.units_per_block(), depth, logical },
                    wanted,
                    visit,
                )?;
            }
        }
        Ok(())
    }

    fn units_per_block(&self) -> u32 {
        (self.format.block_size() / self.format.unit()) as u32
    }

    /// Only the last block of a file that has no indirect block may be short.
    fn units_of_direct(&self, node: &Node, logical: u64) -> u32 {
        match node.size.saturating_sub(logical * self.format.block_size()) {
            left if left == 0 || left >= self.format.block_size() => self.units_per_block(),
            left => left.div_ceil(self.format.unit()) as u32,
        }
    }

    pub(super) fn byte_of(&self, address: Address) -> u64 {
        u64::from(address.unit) * self.format.unit()
    }

    pub(super) fn is_data(&self, address: Address) -> bool {
        self.format.is_data(address.unit, address.units)
    }

    /// The bytes of the file that a data block holds.
    pub(super) fn stretch_of(&self, node: &Node, address: Address) -> Range<u64> {
        let start = address.logical * self.format.block_size();
        start..node.size.clamp(start, start + self.format.block_size())
    }

    /// Whether the container ends before what the file needs of this block.
    pub(super) fn is_cut_off(&self, node: &Node, address: Address) -> bool {
        let stretch = self.stretch_of(node, address);
        let needed = if address.depth == 0 { stretch.end - stretch.start } else { 4 };
        needed > 0 && self.byte_of(address) + needed > self.held()
    }
}
