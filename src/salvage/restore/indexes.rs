//! An indirect block that is zeroed or noise has left all of its blocks loose.
//!
//! They were allocated one after the other, and the index block among them: before them all,
//! after the first eight if the kernel has grown a small file, or after them all.

use std::collections::BTreeSet;

use super::ledger::{Ledger, ListedFile, slots_needed};
use super::{Workbench, fit};
use crate::base::{BlockNo, NumberSet, Result, ZERO_BLOCK, counted};
use crate::engine::{Pointer, Volume};
use crate::format::V6;
use crate::report::{Code, Confidence, Verb};
use crate::salvage::carve::{dot_in, pointers_in};

/// How many blocks a small file has had by the time it gets an index.
const DIRECT: usize = 8;
const MOST_INDEXES: usize = 64;

pub(super) fn restore(bench: &mut Workbench<'_>, ledger: &Ledger) -> Result<bool> {
    // Writing past the end of a short image would hide which files it has cut off.
    let held = bench.volume.disk.blocks_held()?;
    let mut victims = Vec::new();
    for file in ledger.files.iter().filter(|it| !it.is_reinterpreted) {
        let is_wanted = |it: &&Pointer| {
            it.block.0 < held
                && ledger.is_undisputed(it.block)
                && slots_needed(&file.inode, **it) > 0
        };
        victims.extend(file.false_indexes.iter().filter(is_wanted).map(|&index| (file, index)));
    }
    if victims.is_empty() || ledger.loose.len() == 0 {
        return Ok(false);
    }
    let mut pool = ledger.loose_in_order();
    let mut has_restored = false;
    for &(file, index) in victims.iter().take(MOST_INDEXES) {
        let search = Search { volume: bench.volume, ledger, file, index };
        let Some((blocks, confidence)) = search.among(&pool, victims.len() == 1)? else { continue };
        let mut bytes = ZERO_BLOCK;
        for (slot, block) in blocks.iter().enumerate() {
            V6.set_pointer(&mut bytes, slot, block.0);
        }
        bench.volume.disk.write_sector(index.block, &bytes);
        let message = format!(
            "indirect block {} is lost, and {} fit",
            index.block,
            counted(blocks.len(), "unclaimed block")
        );
        let finding = Code::RestoredIndex.finding(message, (Verb::List, "them there"));
        bench.findings.add(finding.inode(file.number).block(index.block).sure(confidence));
        pool.retain(|block| !blocks.contains(block));
        has_restored = true;
    }
    Ok(has_restored)
}

struct Search<'a> {
    volume: &'a Volume,
    ledger: &'a Ledger,
    file: &'a ListedFile,
    index: Pointer,
}

impl Search<'_> {
    /// The blocks of `pool` that the index named, in their order.
    fn among(
        &self,
        pool: &[BlockNo],
        is_only_victim: bool,
    ) -> Result<Option<(Vec<BlockNo>, Confidence)>> {
        let needed = slots_needed(&self.file.inode, self.index);
        let pool = if self.index.depth > 1 { self.indexes_in(pool)? } else { pool.to_vec() };
        if pool.len() == needed && is_only_victim && !self.ledger.is_list_cut {
            return self.all_of(&pool);
        }
        let place = pool
            .partition_point(|&it| self.ledger.order().distance(it, self.index.block) > Some(0));
        let after_direct = place.checked_sub(DIRECT).filter(|_| self.index.logical == 0);
        let starts = [Some(place), after_direct, place.checked_sub(needed)];
        let mut fitting = Vec::new();
        for start in BTreeSet::from_iter(starts.into_iter().flatten()) {
            let Some(blocks) = pool.get(start..start + needed) else { continue };
            // Among other loose blocks, these must end as the file does, or be a whole index.
            let end = self.end_points(blocks)?;
            if self.is_unbroken(blocks) && (end > 0 || end == 0 && needed == 256) {
                fitting.push((blocks.to_vec(), Confidence::Likely));
            }
        }
        Ok(fitting.pop().filter(|_| fitting.is_empty()))
    }

    /// The index named all of `pool`, so only their order is in question.
    fn all_of(&self, pool: &[BlockNo]) -> Result<Option<(Vec<BlockNo>, Confidence)>> {
        let blocks = if self.end_points(pool)? > 0 { pool.to_vec() } else { self.end_last(pool)? };
        let end = self.end_points(&blocks)?;
        let is_shuffled = self.could_be_shuffled(&blocks);
        let confidence = if end < 0 || is_shuffled && end == 0 {
            return Ok(None);
        } else if blocks == pool && self.is_unbroken(pool) {
            Confidence::Certain
        } else if blocks == pool && !is_shuffled && (end > 0 || self.index.depth > 1) {
            Confidence::Likely
        } else {
            Confidence::Possible
        };
        Ok(Some((blocks, confidence)))
    }

    /// Freed blocks are used again last first, so a file may go on at an earlier place. If just one
    /// block ends as the file does, this moves the row that leads up to it to the end.
    fn end_last(&self, pool: &[BlockNo]) -> Result<Vec<BlockNo>> {
        let last_logical = self.index.logical + pool.len() as u32 - 1;
        let mut ends = Vec::new();
        for (at, &block) in pool.iter().enumerate().filter(|_| self.index.depth == 1) {
            let bytes = self.volume.disk.read_sector(block)?;
            ends.extend(
                (fit::as_end(self.file.inode.size, last_logical, &bytes) > 0).then_some(at),
            );
        }
        let [end] = ends[..] else { return Ok(pool.to_vec()) };
        let follows_jump = |&at: &usize| self.ledger.order().is_jump(pool[at - 1], pool[at]);
        let start = (1..=end).rfind(follows_jump).unwrap_or(0);
        Ok([&pool[..start], &pool[end + 1..], &pool[start..=end]].concat())
    }

    fn indexes_in(&self, pool: &[BlockNo]) -> Result<Vec<BlockNo>> {
        let loose: NumberSet = pool.iter().copied().collect();
        let mut indexes = Vec::new();
        for &block in pool {
            if pointers_in(&self.volume.disk.read_sector(block)?, &loose).is_some() {
                indexes.push(block);
            }
        }
        Ok(indexes)
    }

    /// Whether the blocks and their index were all allocated in a row. A directory that grew
    /// meanwhile may have taken a block between two of them.
    fn is_unbroken(&self, blocks: &[BlockNo]) -> bool {
        let order = self.ledger.order();
        let mut all = [blocks, &[self.index.block]].concat();
        all.sort_by_key(|&block| order.rank(block));
        !all.windows(2).any(|pair| order.is_jump(pair[0], pair[1]))
    }

    /// Whether the blocks lie in pieces, on a disk where the pieces of a file come in any order.
    fn could_be_shuffled(&self, blocks: &[BlockNo]) -> bool {
        let order = self.ledger.order();
        let jumps = blocks.windows(2).filter(|pair| order.is_jump(pair[0], pair[1])).count();
        order.jumps_back && jumps > 0
    }

    /// Negative if one of the blocks cannot be in its place; positive if the last ends as it
    /// should.
    fn end_points(&self, blocks: &[BlockNo]) -> Result<i32> {
        let mut points = 0;
        for (logical, &block) in
            (self.index.logical..).zip(blocks).filter(|_| self.index.depth == 1)
        {
            let bytes = self.volume.disk.read_sector(block)?;
            let is_first_of_directory = self.file.inode.is_directory() && logical == 0;
            if dot_in(&bytes) != is_first_of_directory.then_some(self.file.number) {
                return Ok(-1);
            }
            points = fit::as_end(self.file.inode.size, logical, &bytes);
        }
        Ok(points)
    }
}
