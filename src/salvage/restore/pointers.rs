//! A pointer that went wrong has left its block loose.
//!
//! A pointer is in doubt if its block is outside the data area, free, or claimed twice; if it
//! should name an index and does not; or if it is the only hole of its file. Which of two claimants
//! is the wrong one, or whether it is the free list, is told by the order of allocation and by what
//! the blocks hold.

use super::ledger::{Ledger, ListedFile};
use super::order::NEXT;
use super::{MARGIN, Workbench, clear_winners, fit};
use crate::base::{BlockNo, NumberSet, Result, blocks_for, is_one_bit_apart};
use crate::engine::{Pointer, Volume};
use crate::format::{V6, are_distinct, words};
use crate::report::{Code, Confidence, Verb};

/// A file with more pointers in doubt than this has met worse than a slip.
const MOST_DOUBTS_IN_A_FILE: usize = 3;
/// Past this many pointers in doubt, or loose blocks, only single bits are tried.
const FEW_DOUBTS: usize = 32;
const FEW_LOOSE: u32 = 600;
const MOST_DOUBTS: usize = 1024;
/// With this many points, and nothing else loose, there is no room for doubt.
const CERTAIN: i32 = 5;
/// To blame the wrong one of two that claim a block would spoil an unhurt file. So that takes a lead
/// of one good clue, such as a neighbouring block. Chance can give one, so certainty takes two.
const ONE_CLUE: i32 = NEXT;

/// An explanation starts with points for how the pointer would have gone wrong. A flipped bit is
/// likelier than any one other number, and so is a slip that leaves nothing else loose.
const ONE_BIT_AND_COMPLETE: i32 = 3;
const ONE_BIT_ONLY: i32 = 1;
const COMPLETE_ONLY: i32 = -1;
const NEITHER: i32 = -5;
/// A pointer outside the data area is wrong for certain, so any block gains by it.
const WRONG_FOR_CERTAIN: i32 = 1;
/// A hole may be meant, so filling one starts behind: a little if one bit has made it, or far.
const HOLE_BY_ONE_BIT: i32 = -1;
const HOLE_OTHERWISE: i32 = -5;
/// However badly the present block fits, that says little of which other one is right.
const WORST_FIT_COUNTED: i32 = -1;

/// A pointer in doubt. That of a hole names block 0.
struct Doubt<'a> {
    file: &'a ListedFile,
    pointer: Pointer,
    /// The blocks before and after it in its file.
    before: Option<Pointer>,
    after: Option<Pointer>,
}

/// That a pointer should name `block`. Without a doubt, it is the free list that should.
struct Explanation<'a> {
    doubt: Option<&'a Doubt<'a>>,
    wrong: BlockNo,
    block: BlockNo,
    points: i32,
    /// Whether it accounts for every loose block.
    is_complete: bool,
}

pub(super) fn restore(bench: &mut Workbench<'_>, ledger: &Ledger) -> Result<bool> {
    let has_cleared = clear_stray_bits(bench, ledger)?;
    if ledger.loose.len() == 0 {
        return Ok(has_cleared);
    }
    let doubts = doubts_in(ledger);
    let tries_all = doubts.len() <= FEW_DOUBTS && ledger.loose.len() <= FEW_LOOSE;
    let chain = bench.volume.free_in_order()?;
    let mut all = Vec::new();
    for doubt in &doubts {
        let wrong = doubt.pointer.block;
        let one_bit_away =
            (0..16).map(|bit| BlockNo(wrong.0 ^ 1 << bit)).filter(|&it| ledger.loose.contains(it));
        let candidates: Vec<_> =
            if tries_all { ledger.loose.blocks().collect() } else { one_bit_away.collect() };
        for block in candidates {
            // A block that nothing else wants is rather the right one, and hurt itself.
            if ledger.is_undisputed(wrong)
                && !is_index_over(block, doubt.pointer, bench.volume, ledger)?
            {
                continue;
            }
            if doubt.pointer.depth > 1 && !names_indexes(block, bench.volume)? {
                continue;
            }
            let explanation = doubt.explain(block, bench.volume, ledger)?;
            if explanation.points > -CERTAIN {
                all.extend(blame_free_list(&explanation, &chain, ledger));
                all.push(explanation);
            }
        }
    }
    let conflict = |one: &Explanation<'_>, other: &Explanation<'_>| {
        let is_same_doubt = one.doubt.zip(other.doubt).is_some_and(|(a, b)| std::ptr::eq(a, b));
        is_same_doubt
            || one.block == other.block
            || (one.wrong == other.wrong && bench.volume.geometry.is_data(one.wrong))
    };
    let mut has_restored = has_cleared;
    for winner in clear_winners(&all, |it| it.points, conflict) {
        let Some(Doubt { file, pointer, .. }) = winner.doubt else { continue };
        let lead = winner.lead_over_other_claimants(&all, bench.volume);
        if lead < ONE_CLUE || !set_pointer(bench.volume, ledger, file, *pointer, winner.block.0)? {
            continue;
        }
        let is_certain = winner.is_complete && winner.points >= CERTAIN && lead >= 2 * ONE_CLUE;
        let message = format!(
            "a pointer names block {}, and block {} is unclaimed and fits",
            winner.wrong, winner.block
        );
        let finding = Code::RestoredPointer.finding(message, (Verb::Point, "it there"));
        let confidence = if is_certain { Confidence::Certain } else { Confidence::Likely };
        bench.findings.add(finding.inode(file.number).block(winner.block).sure(confidence));
        has_restored = true;
    }
    Ok(has_restored)
}

/// A pointer past the end of its file that has one bit set, and names no block that could be the
/// file's, was 0.
fn clear_stray_bits(bench: &mut Workbench<'_>, ledger: &Ledger) -> Result<bool> {
    let mut has_cleared = false;
    for file in ledger.files.iter().filter(|it| !it.is_reinterpreted) {
        let mut past_end = file.pointers.iter().filter(|it| file.inode.ends_before(it.logical));
        let (Some(&stray), None) = (past_end.next(), past_end.next()) else { continue };
        let is_nobodys =
            !bench.volume.geometry.is_data(stray.block) || ledger.list.blocks.contains(stray.block);
        if is_nobodys
            && stray.block.0.is_power_of_two()
            && set_pointer(bench.volume, ledger, file, stray, 0)?
        {
            let message = format!("a pointer past its end is {}, one bit from 0", stray.block);
            let finding =
                Code::RestoredPointer.finding(message, (Verb::Clear, "it")).inode(file.number);
            bench.findings.add(finding.sure(Confidence::Certain));
            has_cleared = true;
        }
    }
    Ok(has_cleared)
}

fn doubts_in(ledger: &Ledger) -> Vec<Doubt<'_>> {
    let mut doubts = Vec::new();
    let mut hopeless = NumberSet::default();
    for file in &ledger.files {
        let own = doubts_of(file, ledger);
        // Those that share an index block share all under it, which is one fault and not many.
        if file.is_reinterpreted || own.len() > MOST_DOUBTS_IN_A_FILE {
            own.iter().for_each(|doubt| _ = hopeless.insert(doubt.pointer.block));
        } else {
            doubts.extend(own);
        }
    }
    // Where the other claimant is beyond help, it is the likelier culprit.
    doubts.retain(|it| {
        ledger.claims_on(it.pointer.block) < 2 || !hopeless.contains(it.pointer.block)
    });
    doubts.truncate(MOST_DOUBTS);
    doubts
}

fn doubts_of<'a>(file: &'a ListedFile, ledger: &Ledger) -> Vec<Doubt<'a>> {
    let pointers = &file.pointers;
    let around = |pointer: Pointer, before: usize, after: usize| Doubt {
        file,
        pointer,
        before: before.checked_sub(1).map(|at| pointers[at]),
        after: pointers.get(after).copied(),
    };
    let mut doubts = Vec::new();
    let mut holes = Vec::new();
    // The first logical block that is neither accounted for nor under a pointer in doubt.
    let mut next = 0;
    for (at, &pointer) in
        pointers.iter().enumerate().filter(|(_, it)| !file.inode.ends_before(it.logical))
    {
        if pointer.logical < next {
            continue;
        }
        if pointer.logical > next {
            holes.push((next..pointer.logical, at));
        }
        let is_in_doubt = !ledger.is_undisputed(pointer.block) || is_no_index(file, at);
        if is_in_doubt {
            doubts.push(around(pointer, at, at + 1));
        }
        let is_dead_end = is_in_doubt || pointer.depth == 0;
        next = if is_dead_end { pointer.covers().end } else { pointer.logical };
    }
    let end = if file.inode.file_type().is_device() { 0 } else { blocks_for(file.inode.size) };
    if next < end {
        holes.push((next..end, pointers.len()));
    }
    if let [(hole, at)] = &holes[..] {
        let has_index = !file.inode.is_large()
            || pointers.iter().any(|it| it.depth == 1 && it.covers().contains(&hole.start));
        let pointer =
            Pointer { block: BlockNo(0), depth: u8::from(!has_index), logical: hole.start };
        if pointer.covers().end.min(end) == hole.end {
            doubts.push(around(pointer, *at, *at));
        }
    }
    doubts
}

/// Whether the file's nth pointer should name an index, and names something else. An index that
/// stands in for a doubly indirect block is known by the two data blocks that it starts with.
fn is_no_index(file: &ListedFile, nth: usize) -> bool {
    let is_false =
        |at: usize| file.pointers.get(at).is_some_and(|it| file.false_indexes.contains(it));
    let depth = file.pointers[nth].depth;
    depth > 0 && (is_false(nth) || depth == 2 && is_false(nth + 1) && is_false(nth + 2))
}

/// Whether a block is an index of loose blocks, and explains why nothing else wants the block that
/// `pointer` names: the index names it too. Where it could lie a level further down, or on the lost
/// part of the free list, being one bit away must do.
fn is_index_over(
    block: BlockNo,
    pointer: Pointer,
    volume: &Volume,
    ledger: &Ledger,
) -> Result<bool> {
    let wrong = pointer.block;
    let may_be_hidden = pointer.depth > 1 || ledger.is_list_cut;
    let bytes = volume.disk.read_sector(block)?;
    let named: Vec<_> = words(&bytes).filter_map(BlockNo::from_pointer).collect();
    Ok(!named.is_empty()
        && named.iter().all(|&it| it == wrong || ledger.loose.contains(it))
        && are_distinct(&named)
        && (named.contains(&wrong) || may_be_hidden && is_one_bit_apart(wrong.0, block.0)))
}

/// Whether a block could be doubly indirect: the first block that it names holds only pointers.
/// Otherwise an index would pass for the zeroed block above it.
fn names_indexes(block: BlockNo, volume: &Volume) -> Result<bool> {
    let is_data = |it: &BlockNo| volume.geometry.is_data(*it);
    let first = words(&volume.disk.read_sector(block)?).find_map(BlockNo::from_pointer);
    let Some(first) = first.filter(is_data) else { return Ok(false) };
    Ok(words(&volume.disk.read_sector(first)?)
        .filter_map(BlockNo::from_pointer)
        .all(|it| is_data(&it)))
}

impl<'a> Doubt<'a> {
    fn explain(
        &'a self,
        block: BlockNo,
        volume: &Volume,
        ledger: &Ledger,
    ) -> Result<Explanation<'a>> {
        let wrong = self.pointer.block;
        let under = match self.pointer.depth {
            0 => 0,
            _ => words(&volume.disk.read_sector(block)?)
                .filter(|&it| ledger.loose.contains(it))
                .count() as u32,
        };
        let is_complete =
            !ledger.is_list_cut && (ledger.loose.len() == 1 + under || self.pointer.depth > 1);
        let is_one_bit = is_one_bit_apart(wrong.0, block.0);
        let fit = self.fit(block, volume, ledger)?;
        let points = if wrong.0 == 0 {
            fit + if is_one_bit { HOLE_BY_ONE_BIT } else { HOLE_OTHERWISE }
        } else if volume.geometry.is_data(wrong) {
            let as_it_is = self.fit(wrong, volume, ledger)?;
            let points =
                fit - as_it_is.max(WORST_FIT_COUNTED) + head_start(is_one_bit, is_complete);
            // This file may be unhurt. Among other damage, it must look hurt to be touched.
            let looks_hurt = as_it_is < NEXT && fit >= as_it_is.max(0) + NEXT;
            if looks_hurt || is_one_bit && is_complete { points } else { points.min(MARGIN - 1) }
        } else {
            fit + head_start(is_one_bit, is_complete) + WRONG_FOR_CERTAIN
        };
        Ok(Explanation { doubt: Some(self), wrong, block, points, is_complete })
    }

    /// The points for a block being in this place.
    fn fit(&self, block: BlockNo, volume: &Volume, ledger: &Ledger) -> Result<i32> {
        let order = ledger.order();
        let bytes = volume.disk.read_sector(block)?;
        // Files often follow each other on the disk too, but that counts for half.
        let (previous_file, next_file) = ledger.blocks_around(self.file.number);
        let from_before = match self.before {
            Some(before) => order.closeness(before.block, block),
            None => previous_file.map_or(0, |it| order.closeness(it, block) / 2),
        };
        if self.pointer.depth > 0 {
            return Ok(from_before + fit::as_index(self.file, self.pointer, &bytes, &ledger.loose));
        }
        let to_after = match self.after {
            Some(after) => order.closeness(block, after.block),
            None => next_file.map_or(0, |it| order.closeness(block, it) / 2),
        };
        let neighbour = [self.before, self.after].into_iter().flatten().find(|it| it.depth == 0);
        let neighbour = neighbour.map(|it| volume.disk.read_sector(it.block)).transpose()?;
        Ok(from_before
            + to_after
            + fit::as_data(
                self.file,
                self.pointer.logical,
                &bytes,
                neighbour.as_ref(),
                volume.geometry,
            ))
    }
}

impl Explanation<'_> {
    /// The points by which it beats the idea that another file, or the free list, names the same
    /// block by mistake.
    fn lead_over_other_claimants(&self, all: &[Self], volume: &Volume) -> i32 {
        let culprit = |it: &Self| it.doubt.map(|doubt| doubt.file.number);
        let is_rival = |it: &&Self| {
            it.wrong == self.wrong
                && volume.geometry.is_data(it.wrong)
                && culprit(it) != culprit(self)
        };
        all.iter().filter(is_rival).map(|it| self.points - it.points).min().unwrap_or(i32::MAX)
    }
}

fn head_start(is_one_bit: bool, is_complete: bool) -> i32 {
    match (is_one_bit, is_complete) {
        (true, true) => ONE_BIT_AND_COMPLETE,
        (true, false) => ONE_BIT_ONLY,
        (false, true) => COMPLETE_ONLY,
        (false, false) => NEITHER,
    }
}

/// If the block that a file names is free, the rival explanation: the list has the wrong number.
fn blame_free_list<'a>(
    blamed: &Explanation<'a>,
    chain: &[BlockNo],
    ledger: &Ledger,
) -> Option<Explanation<'a>> {
    let Explanation { wrong, block, is_complete, .. } = *blamed;
    if !ledger.list.blocks.contains(wrong) {
        return None;
    }
    let at = chain.iter().position(|&it| it == wrong)?;
    let fit = |block| {
        let from_before =
            at.checked_sub(1).map_or(0, |before| ledger.order().closeness(chain[before], block));
        from_before + chain.get(at + 1).map_or(0, |&after| ledger.order().closeness(block, after))
    };
    let points =
        fit(block) - fit(wrong) + head_start(is_one_bit_apart(wrong.0, block.0), is_complete);
    Some(Explanation { doubt: None, wrong, block, points, is_complete })
}

/// Changes a pointer, unless it lies in an index block that may be another's. Says whether it did.
fn set_pointer(
    volume: &mut Volume,
    ledger: &Ledger,
    file: &ListedFile,
    pointer: Pointer,
    value: u32,
) -> Result<bool> {
    let Some(route) = file.inode.shape().route(pointer.logical.into()) else {
        return Ok(false);
    };
    let steps = route.slots.len() - usize::from(pointer.depth);
    if steps == 0 {
        volume.update_inode(file.number, |inode| inode.addr[route.pointer as usize] = value)?;
        return Ok(true);
    }
    let is_above =
        |it: &&Pointer| it.depth == pointer.depth + 1 && it.covers().contains(&pointer.logical);
    let Some(index) =
        file.pointers.iter().find(is_above).filter(|it| ledger.is_undisputed(it.block))
    else {
        return Ok(false);
    };
    volume.disk.update(index.block, |bytes| {
        V6.set_pointer(bytes, route.slots[steps - 1] as usize, value)
    })?;
    Ok(true)
}
