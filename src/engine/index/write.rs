//! Changing a block tree: writing bytes, resizing, and laying a tree out anew.
//!
//! These change the caller's copy of the inode, which the caller stores. A failure may leave work
//! half done, so they run under a savepoint or on a volume that is then thrown away.

use std::collections::BTreeMap;
use std::ops::Range;

use super::walk;
use super::walk::roots;
use crate::base::{BlockNo, Result, ZERO_BLOCK, is_zero};
use crate::disk::{Disk, ReadBlock};
use crate::engine::{ALL_BLOCKS, Content, Pointer, Volume};
use crate::format::{Format, Inode, SMALL_FILE_SIZE, Shape};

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
    pub fn of(size: u32, format: &Format, runs: impl IntoIterator<Item = Range<u32>>) -> Self {
        footprint(format.shape_for(size), runs)
    }

    /// Of a file without holes.
    pub fn dense(size: u64, format: &Format) -> Self {
        let size = size.try_into().unwrap_or(u32::MAX);
        Self::of(size, format, std::iter::once(0..format.blocks_for(size)))
    }

    pub fn total(self) -> u64 {
        self.data + self.index
    }

    pub fn plus(self, other: Self) -> Self {
        Self { data: self.data + other.data, index: self.index + other.index }
    }
}

fn footprint(shape: &Shape, runs: impl IntoIterator<Item = Range<u32>>) -> Footprint {
    let mut needs = Footprint::default();
    // By the depth of an index block: the first logical block past the last that has been counted.
    let mut counted_until = [0; 4];
    for run in runs {
        needs.data += run.len() as u64;
        for root_depth in 1..=3 {
            // The part of the run that lies under the inode's pointers of this depth.
            let first = shape.first_block(root_depth);
            let start = first.max(run.start.into());
            let end = shape.first_block(root_depth + 1).min(run.end.into());
            for depth in (1..=root_depth).filter(|_| start < end) {
                let span = shape.span(depth);
                let from = (start.max(counted_until[depth]) - first) / span;
                let to = (end - first).div_ceil(span);
                needs.index += to - from;
                counted_until[depth] = first + to * span;
            }
        }
    }
    needs
}

impl Volume {
    /// Grows or shrinks a file, across all depths of index.
    pub fn resize(&mut self, inode: &mut Inode, size: u64, gaps: Gaps) -> Result<()> {
        let (old, size) = (inode.size, self.format.checked_size(size)?);
        inode.format = self.format;
        // Growing prunes too: a stray block past the old end must not come to light.
        self.prune(inode, self.format.blocks_for(old.min(size)))?;
        if size > old {
            self.clear_tail(inode)?;
        }
        self.set_form(inode, self.format.large_shape.is_some() && size > SMALL_FILE_SIZE)?;
        self.set_size(inode, size)?;
        if gaps == Gaps::Filled {
            self.fill(
                inode,
                self.format.blocks_for(old)..self.format.blocks_for(size),
                &mut |disk, _, block, _| {
                    disk.write_block(block, &disk.blank_block());
                    Ok(())
                },
            )?;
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
        walk(
            &self.disk,
            inode,
            old / self.format.block_size()..self.format.blocks_for(size),
            &mut |pointer| {
                partial.extend(self.is_cut_off(inode, pointer).then_some(pointer.block));
                true
            },
        )?;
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
        let end = self.format.checked_size(offset.saturating_add(bytes.len() as u64))?;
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
        let block_size = self.format.block_size();
        let mapped: BTreeMap<_, _> = self.map(inode, start..end, |_| Ok(()))?.blocks().collect();
        for logical in start / block_size..self.format.blocks_for(end) {
            let from = start.max(logical * block_size);
            let part = &bytes
                [(from - start) as usize..(end.min((logical + 1) * block_size) - start) as usize];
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
        self.fill(inode, 0..self.format.blocks_for(inode.size), &mut |_, _, block, _| {
            blocks.push(block);
            Ok(())
        })?;
        Ok(blocks)
    }

    /// Writes within the file's size, allocating where there are holes.
    fn store(&mut self, inode: &mut Inode, start: u32, bytes: &[u8]) -> Result<()> {
        let (end, block_size) = (start + bytes.len() as u32, self.format.block_size());
        let blocks =
            if bytes.is_empty() { 0..0 } else { start / block_size..self.format.blocks_for(end) };
        self.fill(inode, blocks, &mut |disk, logical, block, is_new| {
            let (from, to) = (start.max(logical * block_size), end.min((logical + 1) * block_size));
            let part = &bytes[(from - start) as usize..(to - start) as usize];
            if part.len() == block_size as usize {
                disk.write_block(block, part);
            } else {
                let mut whole = if is_new { disk.blank_block() } else { disk.read_block(block)? };
                whole[(from % block_size) as usize..][..part.len()].copy_from_slice(part);
                disk.write_block(block, &whole);
            }
            Ok(())
        })
    }

    /// Zeroes the last block past the end of the file.
    fn clear_tail(&mut self, inode: &Inode) -> Result<()> {
        let used = (inode.size % self.format.block_size()) as usize;
        if used > 0 {
            let last = self.map(inode, inode.size - 1..inode.size, |_| Ok(()))?;
            for (_, block) in last.blocks() {
                self.disk.update(block, |bytes| bytes[used..].fill(0))?;
            }
        }
        Ok(())
    }

    /// Sets or clears V6's large flag, and moves the first eight pointers between the inode and an indirect block. There are no others.
    fn set_form(&mut self, inode: &mut Inode, is_large: bool) -> Result<()> {
        if inode.is_large() == is_large {
            return Ok(());
        }
        let old = std::mem::take(&mut inode.addr);
        *inode = inode.with_large(is_large);
        if is_large && old != inode.addr {
            let (index, mut bytes) = (self.allocate_block()?, ZERO_BLOCK);
            (0..8).for_each(|slot| self.format.set_pointer(&mut bytes, slot, old[slot]));
            self.disk.write_sector(index, &bytes);
            inode.addr[0] = index.0;
        } else if let Some(index) = BlockNo::from_pointer(old[0]) {
            let bytes = self.disk.read_sector(index)?;
            (0..8).for_each(|slot| inode.addr[slot] = self.format.pointer_in(&bytes, slot));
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
        let mut needed = footprint(inode.shape(), [wanted.clone()]).total();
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
        stored: u32,
        depth: u8,
        logical: u32,
        wanted: &Range<u32>,
        visit: &mut impl FnMut(&mut Disk, u32, BlockNo, bool) -> Result<()>,
    ) -> Result<u32> {
        let is_new = stored == 0;
        let block = match depth {
            _ if !is_new => BlockNo(stored),
            0 => self.allocate_block()?,
            _ => self.allocate_index_block()?,
        };
        if depth == 0 {
            visit(&mut self.disk, logical, block, is_new)?;
            self.disk.spill()?;
            return Ok(block.0);
        }
        let before = if is_new { self.disk.blank_block() } else { self.disk.read_block(block)? };
        let mut bytes = before.clone();
        for (slot, logical) in (Pointer { block, depth, logical }).slots(&self.format.shape, wanted)
        {
            let child = self.fill_under(
                self.format.pointer_in(&bytes, slot),
                depth - 1,
                logical,
                wanted,
                visit,
            )?;
            self.format.set_pointer(&mut bytes, slot, child);
        }
        if bytes != before {
            self.disk.write_block(block, &bytes);
        }
        Ok(block.0)
    }

    /// Frees the logical blocks from `keep` on, and each index block that this leaves empty. The
    /// last goes first, so that the chain hands them out again in their old order.
    pub fn prune(&mut self, inode: &mut Inode, keep: u32) -> Result<()> {
        let unwanted = keep..ALL_BLOCKS.end;
        if !inode.has_none_from(0) {
            for (slot, depth, logical) in roots(inode, &unwanted).rev() {
                inode.addr[slot] = self.prune_under(inode.addr[slot], depth, logical, &unwanted)?;
            }
        }
        Ok(())
    }

    fn prune_under(
        &mut self,
        stored: u32,
        depth: u8,
        logical: u32,
        unwanted: &Range<u32>,
    ) -> Result<u32> {
        let Some(block) = BlockNo::from_pointer(stored) else { return Ok(0) };
        if depth > 0 {
            let before = self.disk.read_block(block)?;
            let mut bytes = before.clone();
            for (slot, logical) in
                (Pointer { block, depth, logical }).slots(&self.format.shape, unwanted).rev()
            {
                let child = self.prune_under(
                    self.format.pointer_in(&bytes, slot),
                    depth - 1,
                    logical,
                    unwanted,
                )?;
                self.format.set_pointer(&mut bytes, slot, child);
            }
            if !is_zero(&bytes) {
                if bytes != before {
                    self.disk.write_block(block, &bytes);
                }
                return Ok(stored);
            }
        }
        self.free_block(block)?;
        Ok(0)
    }

    /// Points `pointer` at a new copy of its block.
    pub fn relocate(&mut self, pointer: &mut Pointer) -> Result<()> {
        let bytes = self.disk.read_block(pointer.block)?;
        pointer.block = self.allocate_block()?;
        self.disk.write_block(pointer.block, &bytes);
        self.disk.spill()
    }

    /// Makes the inode and its index blocks hold just these pointers, given in the walker's order.
    pub fn write_tree(&mut self, inode: &mut Inode, pointers: &[Pointer]) {
        let mut pointers = pointers.iter().copied().peekable();
        inode.addr.fill(0);
        for (slot, depth, logical) in roots(inode, &ALL_BLOCKS) {
            inode.addr[slot] = self.write_subtree(depth, logical, &mut pointers);
        }
    }

    fn write_subtree(
        &mut self,
        depth: u8,
        logical: u32,
        pointers: &mut std::iter::Peekable<impl Iterator<Item = Pointer>>,
    ) -> u32 {
        let Some(pointer) = pointers.next_if(|it| (it.depth, it.logical) == (depth, logical))
        else {
            return 0;
        };
        if depth > 0 {
            let mut bytes = self.disk.blank_block();
            for (slot, logical) in pointer.slots(&self.format.shape, &ALL_BLOCKS) {
                let child = self.write_subtree(depth - 1, logical, pointers);
                self.format.set_pointer(&mut bytes, slot, child);
            }
            self.disk.write_block(pointer.block, &bytes);
        }
        pointer.block.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::format::{Dialect, V6};

    #[test]
    fn each_index_block_above_the_data_is_counted_once() {
        let index = |format, runs: &[(u32, u32)]| {
            Footprint::of(u32::MAX, format, runs.iter().map(|run| run.0..run.1)).index
        };
        assert_eq!(index(V6, &[(0, 3), (9, 257)]), 2);
        assert_eq!(index(V6, &[(0, 7 * 256 + 1)]), 7 + 2);
        let v7 = Dialect::V7.format().unwrap();
        assert_eq!(index(v7, &[(0, 10)]), 0);
        assert_eq!(index(v7, &[(0, 10 + 128 + 129)]), 1 + 3);
        assert_eq!(index(v7, &[(20_000, 20_001), (20_002, 20_003)]), 3);
    }
}
