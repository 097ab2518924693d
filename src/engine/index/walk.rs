//! The walker.

use std::ops::Range;

use crate::base::{BLOCK_SIZE, BlockNo, Result, is_zero};
use crate::disk::ReadBlock;
use crate::format::{Inode, Shape, words};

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
    /// The logical blocks that it leads to.
    pub fn covers(&self) -> Range<u32> {
        self.logical..self.logical + Shape::V6_LARGE.span(self.depth.into()) as u32
    }

    /// The slots of this index block that lead to any of `wanted`, each with its first logical
    /// block.
    pub(crate) fn slots(
        self,
        wanted: &Range<u32>,
    ) -> impl DoubleEndedIterator<Item = (usize, u32)> + use<> {
        let (shape, depth) = (Shape::V6_LARGE, usize::from(self.depth));
        let slots =
            shape.slots_for(depth, self.logical.into(), &(wanted.start.into()..wanted.end.into()));
        let span = shape.span(depth - 1) as u32;
        slots.map(move |slot| (slot, self.logical + slot as u32 * span))
    }
}

/// The slot in `addr`, the depth and the first logical block of each of an inode's own pointers
/// that leads to any of `wanted`. A device has none.
pub(crate) fn roots(
    inode: &Inode,
    wanted: &Range<u32>,
) -> impl DoubleEndedIterator<Item = (usize, u8, u32)> + use<> {
    let wanted = if inode.file_type().is_device() { 0..0 } else { wanted.clone() };
    let all = Shape::roots_of(inode).iter().enumerate();
    all.filter(move |(_, (_, covers))| covers.start.max(wanted.start) < covers.end.min(wanted.end))
        .map(|(slot, (depth, covers))| (slot, *depth, covers.start))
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
    for (slot, depth, logical) in roots(inode, &wanted) {
        if let Some(block) = BlockNo::from_pointer(inode.addr[slot]) {
            let pointer = Pointer { block, depth, logical };
            if visit(pointer) && depth > 0 {
                descend(disk, pointer, &wanted, visit)?;
            }
        }
    }
    Ok(())
}

fn descend(
    disk: &impl ReadBlock,
    index: Pointer,
    wanted: &Range<u32>,
    visit: &mut impl FnMut(Pointer) -> bool,
) -> Result<()> {
    let bytes = disk.read_block(index.block)?;
    // Most index blocks are nearly empty, and a scan of the disk reads every one.
    let used = [32, 128].into_iter().find(|&len| is_zero(&bytes[len..])).unwrap_or(BLOCK_SIZE);
    let depth = index.depth - 1;
    let mut slots = index.slots(wanted).peekable();
    let skipped = slots.peek().map_or(0, |(slot, _)| *slot);
    for ((_, logical), word) in slots.zip(words(&bytes[..used]).skip(skipped)) {
        if let Some(block) = BlockNo::from_pointer(word) {
            let pointer = Pointer { block, depth, logical };
            if visit(pointer) && depth > 0 {
                descend(disk, pointer, wanted, visit)?;
            }
        }
    }
    Ok(())
}
