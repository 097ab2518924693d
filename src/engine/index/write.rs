//! Changing a block tree: writing bytes, resizing, and laying a tree out anew.
//!
//! These change the caller's copy of the inode, which the caller stores. A failure may leave work
//! half done, so they run under a savepoint or on a volume that is then thrown away.

use std::collections::BTreeMap;
use std::ops::Range;

use super::walk;
use super::walk::roots;
use crate::base::{BLOCK_SIZE, BlockNo, Result, ZERO_BLOCK, blocks_for, is_zero};
use crate::disk::Disk;
use crate::engine::{ALL_BLOCKS, Content, Pointer, Volume};
use crate::format::{Inode, LastPointer, SMALL_FILE_SIZE, Shape, set_word, word, words};

const BLOCK: u32 = BLOCK_SIZE as u32;

/// What stands where a file has no data.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Gaps {
    /// Blocks of zeros. The kernel fills a hole when it reads it, so this is the usual choice.
    Filled,
    Holes,
}

/// The blocks that something takes.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Footprint {
    pub data: u64,
    pub index: u64,
}

impl Footprint {
    /// Of a file of this size that has these ascending runs of logical blocks.
    pub fn of(
        size: u32,
        last_pointer: LastPointer,
        runs: impl IntoIterator<Item = Range<u32>>,
    ) -> Self {
        footprint(
            if size > SMALL_FILE_SIZE { Shape::large(last_pointer) } else { Shape::V6_SMALL },
            runs,
        )
    }

    /// Of a file without holes.
    pub fn dense(size: u64, last_pointer: LastPointer) -> Self {
        let size = size.try_into().unwrap_or(u32::MAX);
        Self::of(size, last_pointer, std::iter::once(0..blocks_for(size)))
    }

    pub fn total(self) -> u64 {
        self.data + self.index
    }

    pub fn plus(self, other: Self) -> Self {
        Self { data: self.data + other.data, index: self.index + other.index }
    }
}

fn footprint(shape: Shape, runs: impl IntoIterator<Item = Range<u32>>) -> Footprint {
    let fanout = Shape::V6_LARGE.span(1) as u32;
    let first_double = shape.counts()[1];
    let is_large = shape != Shape::V6_SMALL;
    // `reached` is the number of indirect blocks' worth of the file that earlier runs end in.
    let (mut data, mut index, mut reached) = (0, 0, 0);
    for run in runs.into_iter().filter(|run| !run.is_empty()) {
        data += run.len() as u64;
        if is_large {
            let end = run.end.div_ceil(fanout);
            index += u64::from(end - reached.max(run.start / fanout));
            reached = end;
        }
    }
    Footprint { data, index: index + u64::from(reached > first_double) }
}

impl Volume {
    /// Grows or shrinks a file, across the small, indirect and doubly indirect forms.
    pub fn resize(&mut self, inode: &mut Inode, size: u64, gaps: Gaps) -> Result<()> {
        let (old, size) = (inode.size, self.variant.checked_size(size)?);
        inode.last_pointer = self.variant.last_pointer();
        // Growing prunes too: a stray block past the old end must not come to light.
        self.prune(inode, blocks_for(old.min(size)))?;
        if size > old {
            self.clear_tail(inode)?;
        }
        self.set_form(inode, size > SMALL_FILE_SIZE)?;
        self.set_size(inode, size)?;
        if gaps == Gaps::Filled {
            self.fill(inode, blocks_for(old)..blocks_for(size), &mut |disk, _, block, _| {
                disk.write(block, &ZERO_BLOCK);
                Ok(())
            })?;
        }
        Ok(())
    }

    /// Sets the size alone. A short container may end inside a block, just after all that the file
    /// needed of it. Such a block is completed, or the longer file would count as cut off.
    pub fn set_size(&mut self, inode: &mut Inode, size: u32) -> Result<()> {
        let old = std::mem::replace(&mut inode.size, size);
        if size <= old || !self.is_short() {
            return Ok(());
        }
        let mut partial = Vec::new();
        walk(&self.disk, inode, old / BLOCK..blocks_for(size), &mut |pointer| {
            partial.extend(self.is_cut_off(inode, pointer).then_some(pointer.block));
            true
        })?;
        partial.into_iter().try_for_each(|block| self.disk.update(block, |_| {}))
    }

    /// Writes at any offset. With holes for `gaps`, zeros that fall on a hole leave it one.
    pub fn write_at(
        &mut self,
        inode: &mut Inode,
        offset: u64,
        bytes: &[u8],
        gaps: Gaps,
    ) -> Result<()> {
        if bytes.is_empty() {
            return Ok(());
        }
        let end = self.variant.checked_size(offset.saturating_add(bytes.len() as u64))?;
        let start = offset as u32;
        if start > inode.size {
            self.resize(inode, offset, gaps)?;
        }
        if end > inode.size {
            self.resize(inode, end.into(), Gaps::Holes)?;
        }
        if gaps == Gaps::Filled {
            return self.store(inode, start, bytes);
        }
        let mapped: BTreeMap<_, _> = self.map(inode, start..end, |_| Ok(()))?.blocks().collect();
        for logical in start / BLOCK..blocks_for(end) {
            let from = start.max(logical * BLOCK);
            let part =
                &bytes[(from - start) as usize..(end.min((logical + 1) * BLOCK) - start) as usize];
            if mapped.contains_key(&logical) || !is_zero(part) {
                self.store(inode, from, part)?;
            }
        }
        Ok(())
    }

    /// Gives an empty file its content, in the order of its bytes.
    pub fn write_content(
        &mut self,
        inode: &mut Inode,
        content: &Content,
        gaps: Gaps,
    ) -> Result<()> {
        self.resize(inode, content.len.into(), Gaps::Holes)?;
        let mut at = 0;
        let end = (content.len, Vec::new());
        for (start, bytes) in content.runs.iter().chain([&end]) {
            if gaps == Gaps::Filled && *start > at {
                self.store(inode, at, &vec![0; (start - at) as usize])?;
            }
            self.store(inode, *start, bytes)?;
            at = start + bytes.len() as u32;
        }
        Ok(())
    }

    /// Gives an empty file its size and all its blocks, and returns those in order. They may hold
    /// anything: the caller writes all of each.
    pub fn allocate_content(&mut self, inode: &mut Inode, size: u64) -> Result<Vec<BlockNo>> {
        self.resize(inode, size, Gaps::Holes)?;
        let mut blocks = Vec::new();
        self.fill(inode, 0..blocks_for(inode.size), &mut |_, _, block, _| {
            blocks.push(block);
            Ok(())
        })?;
        Ok(blocks)
    }

    /// Writes within the file's size, allocating where there are holes.
    fn store(&mut self, inode: &mut Inode, start: u32, bytes: &[u8]) -> Result<()> {
        let end = start + bytes.len() as u32;
        let blocks = if bytes.is_empty() { 0..0 } else { start / BLOCK..blocks_for(end) };
        self.fill(inode, blocks, &mut |disk, logical, block, is_new| {
            let (from, to) = (start.max(logical * BLOCK), end.min((logical + 1) * BLOCK));
            let part = &bytes[(from - start) as usize..(to - start) as usize];
            if let Ok(whole) = part.try_into() {
                disk.write(block, whole);
            } else {
                let mut whole = if is_new { ZERO_BLOCK } else { disk.read(block)? };
                whole[(from % BLOCK) as usize..][..part.len()].copy_from_slice(part);
                disk.write(block, &whole);
            }
            Ok(())
        })
    }

    /// Zeroes the last block past the end of the file.
    fn clear_tail(&mut self, inode: &Inode) -> Result<()> {
        let used = (inode.size % BLOCK) as usize;
        if used > 0 {
            let last = self.map(inode, inode.size - 1..inode.size, |_| Ok(()))?;
            for (_, block) in last.blocks() {
                self.disk.update(block, |bytes| bytes[used..].fill(0))?;
            }
        }
        Ok(())
    }

    /// Moves the first eight pointers between the inode and an indirect block. There are no others.
    fn set_form(&mut self, inode: &mut Inode, is_large: bool) -> Result<()> {
        if inode.is_large() == is_large {
            return Ok(());
        }
        let old = std::mem::take(&mut inode.addr);
        *inode = inode.with_large(is_large);
        if is_large && old != inode.addr {
            let (index, mut bytes) = (self.allocate_block()?, ZERO_BLOCK);
            (0..).zip(old).for_each(|(slot, pointer)| set_word(&mut bytes, 2 * slot, pointer));
            self.disk.write(index, &bytes);
            inode.addr[0] = index.pointer();
        } else if let Some(index) = BlockNo::from_pointer(old[0]) {
            let bytes = self.disk.read(index)?;
            inode.addr.iter_mut().zip(words(&bytes)).for_each(|(slot, pointer)| *slot = pointer);
            self.free_block(index)?;
        }
        Ok(())
    }

    /// Visits each of these logical blocks, allocating it, and first the index blocks above it,
    /// if need be. `visit` is told whether the block is new, and must then write all of it.
    fn fill(
        &mut self,
        inode: &mut Inode,
        wanted: Range<u32>,
        visit: &mut impl FnMut(&mut Disk, u32, BlockNo, bool) -> Result<()>,
    ) -> Result<()> {
        let mut needed = footprint(Shape::of(inode), [wanted.clone()]).total();
        if self.require_blocks(needed).is_err() {
            walk(&self.disk, inode, wanted.clone(), &mut |_| {
                needed = needed.saturating_sub(1);
                true
            })?;
            self.require_blocks(needed)?;
        }
        for (slot, depth, logical) in roots(inode, &wanted) {
            inode.addr[slot] = self.fill_under(inode.addr[slot], depth, logical, &wanted, visit)?;
        }
        Ok(())
    }

    fn fill_under(
        &mut self,
        stored: u16,
        depth: u8,
        logical: u32,
        wanted: &Range<u32>,
        visit: &mut impl FnMut(&mut Disk, u32, BlockNo, bool) -> Result<()>,
    ) -> Result<u16> {
        let is_new = stored == 0;
        let block = match depth {
            _ if !is_new => BlockNo(stored.into()),
            0 => self.allocate_block()?,
            _ => self.allocate_index_block()?,
        };
        if depth == 0 {
            visit(&mut self.disk, logical, block, is_new)?;
            self.disk.spill()?;
            return Ok(block.pointer());
        }
        let before = if is_new { ZERO_BLOCK } else { self.disk.read(block)? };
        let mut bytes = before;
        for (slot, logical) in (Pointer { block, depth, logical }).slots(wanted) {
            let child =
                self.fill_under(word(&bytes, 2 * slot), depth - 1, logical, wanted, visit)?;
            set_word(&mut bytes, 2 * slot, child);
        }
        if bytes != before {
            self.disk.write(block, &bytes);
        }
        Ok(block.pointer())
    }

    /// Frees the logical blocks from `keep` on, and each index block that this leaves empty. The
    /// last goes first, so that the chain hands them out again in their old order.
    fn prune(&mut self, inode: &mut Inode, keep: u32) -> Result<()> {
        let unwanted = keep..ALL_BLOCKS.end;
        if inode.addr != [0; 8] {
            for (slot, depth, logical) in roots(inode, &unwanted).rev() {
                inode.addr[slot] = self.prune_under(inode.addr[slot], depth, logical, &unwanted)?;
            }
        }
        Ok(())
    }

    fn prune_under(
        &mut self,
        stored: u16,
        depth: u8,
        logical: u32,
        unwanted: &Range<u32>,
    ) -> Result<u16> {
        let Some(block) = BlockNo::from_pointer(stored) else { return Ok(0) };
        if depth > 0 {
            let before = self.disk.read(block)?;
            let mut bytes = before;
            for (slot, logical) in (Pointer { block, depth, logical }).slots(unwanted).rev() {
                let child =
                    self.prune_under(word(&bytes, 2 * slot), depth - 1, logical, unwanted)?;
                set_word(&mut bytes, 2 * slot, child);
            }
            if !is_zero(&bytes) {
                if bytes != before {
                    self.disk.write(block, &bytes);
                }
                return Ok(stored);
            }
        }
        self.free_block(block)?;
        Ok(0)
    }

    /// Points `pointer` at a new copy of its block.
    pub fn relocate(&mut self, pointer: &mut Pointer) -> Result<()> {
        let bytes = self.disk.read(pointer.block)?;
        pointer.block = self.allocate_block()?;
        self.disk.write(pointer.block, &bytes);
        Ok(())
    }

    /// Makes the inode and its index blocks hold just these pointers, given in the walker's order.
    pub fn write_tree(&mut self, inode: &mut Inode, pointers: &[Pointer]) {
        let mut pointers = pointers.iter().copied().peekable();
        inode.addr = [0; 8];
        for (slot, depth, logical) in roots(inode, &ALL_BLOCKS) {
            inode.addr[slot] = self.write_subtree(depth, logical, &mut pointers);
        }
    }

    fn write_subtree(
        &mut self,
        depth: u8,
        logical: u32,
        pointers: &mut std::iter::Peekable<impl Iterator<Item = Pointer>>,
    ) -> u16 {
        let Some(pointer) = pointers.next_if(|it| (it.depth, it.logical) == (depth, logical))
        else {
            return 0;
        };
        if depth > 0 {
            let mut bytes = ZERO_BLOCK;
            for (slot, logical) in pointer.slots(&ALL_BLOCKS) {
                set_word(&mut bytes, 2 * slot, self.write_subtree(depth - 1, logical, pointers));
            }
            self.disk.write(pointer.block, &bytes);
        }
        pointer.block.pointer()
    }
}
