//! A copy that drops an unreadable sector, as dd does without `conv=sync`, moves all that follows.
//!
//! Some blocks can be known by their content: a directory's first, an index, a file's last, and a
//! group of the free chain. These *landmarks* are in their places before the drop, and some blocks
//! early after it. The drop lies between the last of the former and the first of the latter.

use std::ops::Range;

use super::Workbench;
use super::ledger::{Ledger, slots_needed};
use crate::base::{BLOCK_SIZE, Block, BlockNo, Result, ZERO_BLOCK, blocks_for, counted};
use crate::engine::{Pointer, Volume, names_itself};
use crate::format::{INODES_PER_BLOCK, Inode, LIST_LEN, V6, word};
use crate::report::{Code, Confidence, Verb};
use crate::salvage::carve::{dot_in, used_len};
use crate::salvage::geometry::end_before_neighbour;

/// More than a cylinder of an RK05.
pub(crate) const MOST_DROPPED: u32 = 32;
/// So many landmarks out of place by the same distance are no chance.
const CONVINCING: usize = 3;
const MOST_LANDMARKS: usize = 4000;

#[derive(Clone, Copy)]
enum Content {
    FirstOfDirectory(u16),
    /// An index with this many slots in use.
    Index(usize),
    /// A last block with this many bytes in use.
    Last(usize),
    Group,
}

#[derive(Clone, Copy)]
struct Landmark {
    block: u32,
    content: Content,
}

/// `count` blocks are missing somewhere in `window`.
struct Drop {
    window: Range<u32>,
    count: u32,
}

pub(crate) fn restore(bench: &mut Workbench<'_>) -> Result<bool> {
    if bench.volume.disk.placement().is_floppy() {
        return Ok(false);
    }
    let drops = find_drops(bench.volume)?;
    if !drops.is_empty() {
        end_before_neighbour(&mut bench.volume.disk)?;
    }
    let mut windows = Vec::new();
    for Drop { mut window, count } in drops {
        let data_start = bench.volume.geometry.data().start;
        if window.start < data_start {
            // With the data back in place, the directories tell which inodes have moved.
            let at = data_start.saturating_sub(count).max(window.start);
            insert_zeros(bench.volume, at, count, None)?;
            window = realign_table(bench.volume, count)?.unwrap_or(at..window.end);
        } else {
            insert_zeros(bench.volume, (window.start + window.end - count) / 2, count, None)?;
        }
        let place = match window.len() as u32 {
            len if len <= count => format!("at block {}", window.start),
            _ => format!("somewhere in blocks {} to {}", window.start, window.end - 1),
        };
        let message = format!(
            "the copy has dropped {} {place}, which shifted all that follows",
            counted(count, "sector")
        );
        let finding = Code::DroppedSector
            .finding(message, (Verb::Put, "zeros there, and moved the rest back"));
        let block =
            BlockNo((window.start + window.end.saturating_sub(count).max(window.start)) / 2);
        bench.findings.add(finding.block(block).sure(Confidence::Likely));
        windows.push(window);
    }
    name_files_in(bench, &windows)?;
    Ok(!windows.is_empty())
}

fn name_files_in(bench: &mut Workbench<'_>, windows: &[Range<u32>]) -> Result<()> {
    let ledger = if windows.is_empty() { None } else { Ledger::take(bench.volume)? };
    for file in ledger.iter().flat_map(|it| &it.files) {
        let (own, _) = bench.volume.geometry.place_of(file.number);
        let mut blocks = file.pointers.iter().map(|it| it.block).chain([own]);
        if let Some(block) = blocks.find(|block| windows.iter().any(|it| it.contains(&block.0))) {
            let finding = Code::DroppedSector
                .finding("it lies where a sector was dropped", (Verb::Leave, "it as it is"));
            bench.findings.add(finding.inode(file.number).block(block).sure(Confidence::Possible));
        }
    }
    Ok(())
}

/// Moves the blocks from `at` on up by `count`, as far as `end` or else the end of the filesystem.
fn insert_zeros(volume: &mut Volume, at: u32, count: u32, end: Option<u32>) -> Result<()> {
    let room = volume.disk.capacity()?.unwrap_or(volume.disk.blocks_held()? + count);
    let end = end.unwrap_or(volume.geometry.blocks().min(room));
    for block in (at..end).rev() {
        let bytes = if block < at + count {
            ZERO_BLOCK
        } else {
            volume.disk.read_sector(BlockNo(block - count))?
        };
        volume.disk.write_sector(BlockNo(block), &bytes);
    }
    Ok(())
}

/// If the drop was in the inode table, moves the inodes after it back to their numbers, and returns
/// where it was.
fn realign_table(volume: &mut Volume, count: u32) -> Result<Option<Range<u32>>> {
    let Some(ledger) = Ledger::take(volume)? else { return Ok(None) };
    let table = volume.geometry.table();
    // For each block of the table, the points that moving its inodes would gain.
    let mut gains = vec![0; table.len()];
    let mut first_blocks = vec![None; table.len()];
    let mut last_blocks = vec![None; table.len()];
    for file in &ledger.files {
        let fit = |number: u32| -> Result<i32> {
            let number = crate::base::InodeNo(number as u16);
            let is_itself = names_itself(&volume.disk, number, &file.inode)?.is_some();
            Ok(2 * i32::from(ledger.names_of(number) > 0) + 16 * i32::from(is_itself))
        };
        let at = (volume.geometry.place_of(file.number).0.0 - table.start) as usize;
        gains[at] +=
            fit(u32::from(file.number.0) + count * INODES_PER_BLOCK)? - fit(file.number.0.into())?;
        if !file.inode.is_directory() {
            first_blocks[at] = first_blocks[at].or(file.pointers.first().map(|it| it.block));
            last_blocks[at] = file.pointers.last().map(|it| it.block).or(last_blocks[at]);
        }
    }
    if ledger.loose.len() == 0 && ledger.lost_inodes().is_empty() {
        return Ok(None);
    }
    // The lost files' blocks come right after those of the file before them, and end before the
    // next.
    let loose = ledger.loose_in_order();
    let seam = |at: usize| {
        let before = at.checked_sub(1).and_then(|it| last_blocks[it]).zip(loose.first());
        let after = first_blocks[at].zip(loose.last());
        before.map_or(0, |(one, &next)| ledger.order().closeness(one, next))
            + after.map_or(0, |(next, &one)| ledger.order().closeness(one, next))
    };
    let mut moved: i32 = gains.iter().sum();
    let mut points = Vec::new();
    for (at, gain) in gains.iter().enumerate() {
        points.push(moved + seam(at));
        moved -= gain;
    }
    let best = points.iter().max().copied().unwrap_or(0);
    let place = |at: Option<usize>| table.start + at.unwrap_or(0) as u32;
    let first = place(points.iter().position(|&it| it == best));
    let last = place(points.iter().rposition(|&it| it == best));
    insert_zeros(volume, first, count, Some(table.end))?;
    Ok(Some(first..(last + count).min(table.end)))
}

fn find_drops(volume: &Volume) -> Result<Vec<Drop>> {
    let landmarks = landmarks(volume)?;
    let (mut strays, mut last_in_place) = (0, 0);
    for landmark in &landmarks {
        match landmark.is_at(0, volume)? {
            true => last_in_place = landmark.block,
            false => strays += 1,
        }
    }
    // A copy that is short by just the distance is evidence of its own.
    let held = volume.disk.blocks_held()?;
    let shortfall = volume.geometry.blocks().saturating_sub(held);
    let convincing = |shift: u32| if shift == shortfall { 1 } else { CONVINCING };
    if (1..=MOST_DROPPED).all(|shift| strays < convincing(shift)) {
        return Ok(Vec::new());
    }
    // Among like files a landmark seems to be in many places, and tells nothing.
    let mut sightings = Vec::new();
    for landmark in &landmarks {
        if let found @ ([] | [_]) = &landmark.shifts(volume)?[..] {
            sightings.push((landmark.block, found.first().copied()));
        }
    }
    // One last block in 500 fits any place by chance.
    let is_common = |&shift: &u32| {
        sightings.iter().filter(|it| it.1 == Some(shift)).count() >= convincing(shift) + strays / 50
    };
    let shifts: Vec<_> = [0].into_iter().chain((1..=MOST_DROPPED).filter(is_common)).collect();
    if shifts.len() == 1 {
        return Ok(Vec::new());
    }
    let mut drops = Vec::new();
    let mut last_seen = (volume.geometry.table().start - 1, 0);
    let placed = likeliest_shifts(&sightings, &shifts, convincing);
    for &(block, shift) in &placed {
        if shift > last_seen.1 {
            let count = shift - last_seen.1;
            // Where another landmark is in the way, it takes several to rule out chance. Those
            // past the end of the copy do not count, for it may simply have been cut.
            let has_room = last_seen.0.max(last_in_place) < block - count;
            let witnesses = placed.iter().filter(|it| it.1 == shift && it.0 < held).count();
            if !has_room && witnesses < CONVINCING {
                continue;
            }
            drops.push(Drop { window: (last_seen.0 + 1).min(block - count)..block, count });
        }
        last_seen = (block, shift);
    }
    Ok(drops)
}

/// Each landmark has been seen at one shift or at none. This gives each one of `shifts`, never less
/// than the one before, so that as many as can be are in their places with few drops. Returns the
/// blocks and shifts of those that are.
fn likeliest_shifts(
    sightings: &[(u32, Option<u32>)],
    shifts: &[u32],
    convincing: impl Fn(u32) -> usize,
) -> Vec<(u32, u32)> {
    const MISS: usize = 2;
    let cost_of_drop = |shift| MISS * convincing(shift) - 1;
    // For each shift, the least cost of ending with it; and for each landmark, how it was reached.
    let mut costs: Vec<_> =
        shifts.iter().map(|&shift| if shift == 0 { 0 } else { cost_of_drop(shift) }).collect();
    let mut steps = Vec::new();
    for &(_, seen) in sightings {
        let before = costs.clone();
        let mut step = Vec::new();
        for (to, &shift) in shifts.iter().enumerate() {
            let cost_from =
                |from: usize| before[from] + if from == to { 0 } else { cost_of_drop(shift) };
            let from = (0..=to).rev().min_by_key(|&from| cost_from(from)).unwrap_or(to);
            let is_there = seen == Some(shift);
            costs[to] = cost_from(from) + if is_there { 0 } else { MISS };
            step.push((from, is_there));
        }
        steps.push(step);
    }
    let mut state = (0..shifts.len()).min_by_key(|&it| costs[it]).unwrap_or(0);
    let mut placed = Vec::new();
    let mut shifted = 0;
    for (&(block, _), step) in sightings.iter().zip(&steps).rev() {
        let (from, is_there) = step[state];
        shifted += usize::from(state > 0);
        if is_there {
            placed.push((block, shifts[state]));
        }
        state = from;
    }
    placed.reverse();
    // A drop moves all that follows, though some files end in zeros and so are no landmarks. Less
    // than half is chance among other damage, unless the copy's length bears the shift out.
    let moved = placed.iter().filter(|(_, shift)| *shift > 0).count();
    let is_borne_out = placed.last().is_some_and(|&(_, shift)| convincing(shift) < CONVINCING);
    if 2 * moved >= shifted || is_borne_out { placed } else { Vec::new() }
}

/// By block.
fn landmarks(volume: &Volume) -> Result<Vec<Landmark>> {
    let mut all = Vec::new();
    for (number, inode) in volume.inodes()?.into_iter().take(MOST_LANDMARKS) {
        if inode.field_flaw().is_some() || inode.file_type().is_device() || inode.size == 0 {
            continue;
        }
        if inode.is_large() {
            add_large_file(volume, &inode, &mut all)?;
        } else if inode.is_directory() {
            all.push(Landmark {
                block: inode.addr[0],
                content: Content::FirstOfDirectory(number.0),
            });
        } else {
            all.extend(last_block(&inode, inode.addr[blocks_for(inode.size) as usize - 1]));
        }
    }
    let mut link = volume
        .superblock()?
        .free_blocks()
        .numbers()
        .and_then(|it| it.first().copied())
        .unwrap_or(0);
    for _ in 0..volume.geometry.blocks() as usize / LIST_LEN {
        let group = Landmark { block: link, content: Content::Group };
        let Some(bytes) = group.find(volume)? else { break };
        all.push(group);
        link = word(&bytes, 2).into();
    }
    all.retain(|it| volume.geometry.is_data(BlockNo(it.block)));
    all.sort_by_key(|it| it.block);
    all.dedup_by_key(|it| it.block);
    Ok(all)
}

fn add_large_file(volume: &Volume, inode: &Inode, all: &mut Vec<Landmark>) -> Result<()> {
    let last = blocks_for(inode.size) - 1;
    for (logical, &pointer) in (0..=last).step_by(256).zip(&inode.addr[..7]) {
        let slots = slots_needed(inode, Pointer { block: BlockNo(pointer), depth: 1, logical });
        let index = Landmark { block: pointer, content: Content::Index(slots) };
        all.push(index);
        if last - logical < 256
            && let Some(bytes) = index.find(volume)?
        {
            all.extend(last_block(inode, V6.pointer_in(&bytes, slots - 1)));
        }
    }
    Ok(())
}

fn last_block(inode: &Inode, pointer: u32) -> Option<Landmark> {
    let used = inode.size as usize % BLOCK_SIZE;
    (used > 0).then_some(Landmark { block: pointer, content: Content::Last(used) })
}

impl Landmark {
    fn bytes_at(&self, shift: u32, volume: &Volume) -> Result<Option<Block>> {
        let Some(block) = self.block.checked_sub(shift).filter(|&it| it > BlockNo::SUPER.0) else {
            return Ok(None);
        };
        let bytes = volume.disk.read_sector(BlockNo(block))?;
        let is_data = |at| volume.geometry.is_data(BlockNo(word(&bytes, at).into()));
        let is_there = match self.content {
            // Inodes after a drop in the table have lower numbers than they should.
            Content::FirstOfDirectory(number) => dot_in(&bytes).is_some_and(|dot| {
                [0, shift * INODES_PER_BLOCK].contains(&dot.0.wrapping_sub(number).into())
            }),
            Content::Index(slots) => {
                used_len(&bytes).div_ceil(2) == slots && is_data(0) && is_data(2 * (slots - 1))
            }
            Content::Last(used) => used_len(&bytes) == used,
            Content::Group => {
                usize::from(word(&bytes, 0)) == LIST_LEN && is_data(4) && is_data(2 * LIST_LEN)
            }
        };
        Ok(is_there.then_some(bytes))
    }

    fn is_at(&self, shift: u32, volume: &Volume) -> Result<bool> {
        Ok(self.bytes_at(shift, volume)?.is_some())
    }

    /// Each shift at which it is.
    fn shifts(&self, volume: &Volume) -> Result<Vec<u32>> {
        let mut shifts = Vec::new();
        for shift in 0..=MOST_DROPPED {
            if self.is_at(shift, volume)? {
                shifts.push(shift);
            }
        }
        Ok(shifts)
    }

    /// Its bytes, at the least shift at which they are.
    fn find(&self, volume: &Volume) -> Result<Option<Block>> {
        (0..=MOST_DROPPED).find_map(|shift| self.bytes_at(shift, volume).transpose()).transpose()
    }
}
