//! The walker: the one way through the index of a file, in every format.

use std::ops::{Deref, Range};

use crate::base::{BlockNo, Result, is_zero};
use crate::disk::ReadBlock;
use crate::format::{ByteOrder, Inode, Shape};

/// Every logical block that a pointer can reach.
pub(crate) const ALL_BLOCKS: Range<u32> = 0..u32::MAX;

/// A pointer in a file's block tree.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Pointer {
    /// The block that it names.
    pub block: BlockNo,
    /// 0 for data, 1 for an indirect block and 2 for a doubly indirect one.
    pub depth: u8,
    /// The first logical block of the file that it leads to.
    pub logical: u32,
}

impl Pointer {
    /// The logical blocks that it leads to, in a file of V6.
    pub fn covers(&self) -> Range<u32> {
        self.covers_in(&Shape::V6_LARGE)
    }

    /// The same in any format.
    pub(crate) fn covers_in(&self, shape: &Shape) -> Range<u32> {
        self.logical..self.logical + shape.span(self.depth.into()) as u32
    }

    /// The slots of this index block that lead to any of `wanted`, each with its first logical
    /// block.
    pub(super) fn slots(
        self,
        shape: &Shape,
        wanted: &Range<u32>,
    ) -> impl DoubleEndedIterator<Item = (usize, u32)> + use<> {
        let depth = usize::from(self.depth);
        let span = shape.span(depth - 1) as u32;
        let slots = shape.slots_for(depth, self.logical.into(), &widened(wanted));
        slots.map(move |slot| (slot, self.logical + slot as u32 * span))
    }
}

fn widened(blocks: &Range<u32>) -> Range<u64> {
    blocks.start.into()..blocks.end.into()
}

fn overlap(one: &Range<u64>, other: &Range<u64>) -> bool {
    one.start.max(other.start) < one.end.min(other.end)
}

/// The slot in `addr`, the depth and the first logical block of each of an inode's own pointers
/// that leads to any of `wanted`. A device has none.
pub(super) fn roots(
    inode: &Inode,
    wanted: &Range<u32>,
) -> impl DoubleEndedIterator<Item = (usize, u8, u32)> + use<> {
    let (shape, wanted) = (inode.shape(), widened(wanted));
    let count = if inode.kind().holds_blocks() { shape.pointers() } else { 0 };
    (0..count).filter_map(move |slot| {
        let (depth, covers) = shape.root(slot);
        overlap(&covers, &wanted).then_some((slot, depth, covers.start as u32))
    })
}

/// Visits each nonzero pointer that leads to any of `wanted`, an index block before what it names.
///
/// Nothing is judged here. An index block is read only if `visit` returns true for it.
pub(crate) fn walk(
    disk: &impl ReadBlock,
    inode: &Inode,
    wanted: Range<u32>,
    visit: &mut impl FnMut(Pointer) -> bool,
) -> Result<()> {
    if !inode.kind().holds_blocks() {
        return Ok(());
    }
    let walk = IndexWalk {
        shape: inode.shape(),
        order: inode.format.order,
        wanted: widened(&wanted),
        read: |block| disk.read_block(BlockNo(block)),
    };
    walk.run(inode.pointers(), &mut |block, depth, logical| {
        visit(Pointer { block: BlockNo(block), depth, logical: logical as u32 })
    })
}

/// The same walk for an index of any size, as the FFS needs it.
pub(crate) struct IndexWalk<'a, R> {
    pub shape: &'a Shape,
    pub order: ByteOrder,
    pub wanted: Range<u64>,
    /// Gives the bytes of the index block at an address.
    pub read: R,
}

impl<R: Fn(u32) -> Result<B>, B: Deref<Target = [u8]>> IndexWalk<'_, R> {
    /// `visit` is told each address, its depth and its first logical block.
    pub fn run(
        &self,
        addresses: &[u32],
        visit: &mut impl FnMut(u32, u8, u64) -> bool,
    ) -> Result<()> {
        for (slot, &address) in addresses.iter().enumerate().filter(|(_, it)| **it != 0) {
            let (depth, covers) = self.shape.root(slot);
            if overlap(&covers, &self.wanted) && visit(address, depth, covers.start) && depth > 0 {
                self.descend(address, depth, covers.start, visit)?;
            }
        }
        Ok(())
    }

    fn descend(
        &self,
        index: u32,
        depth: u8,
        first: u64,
        visit: &mut impl FnMut(u32, u8, u64) -> bool,
    ) -> Result<()> {
        // With the width of a pointer as a constant, the loop over a block need not ask for it.
        match self.shape.pointer_size() {
            2 => self.visit_slots::<2>(index, depth, first, visit),
            _ => self.visit_slots::<4>(index, depth, first, visit),
        }
    }

    fn visit_slots<const WIDTH: usize>(
        &self,
        index: u32,
        depth: u8,
        first: u64,
        visit: &mut impl FnMut(u32, u8, u64) -> bool,
    ) -> Result<()> {
        let bytes = (self.read)(index)?;
        // Most index blocks are nearly empty, and a scan of the disk reads every one.
        let used = [32, 128].into_iter().find(|&len| is_zero(&bytes[len..])).unwrap_or(bytes.len());
        let slots = self.shape.slots_for(depth.into(), first, &self.wanted);
        let (order, depth) = (self.order, depth - 1);
        let span = self.shape.span(depth.into());
        let stored = bytes[..used].as_chunks::<WIDTH>().0.iter().skip(slots.start);
        for (slot, stored) in slots.zip(stored) {
            let (address, logical) = (order.number(stored, 0, WIDTH), first + slot as u64 * span);
            if address != 0 && visit(address, depth, logical) && depth > 0 {
                self.descend(address, depth, logical, visit)?;
            }
        }
        Ok(())
    }
}
