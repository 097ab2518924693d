//! A drive that seeks to the wrong track returns its neighbour's content.
//!
//! Two blocks of inodes are then alike, and every file in them seems to share all its blocks. The
//! copy is the one that does not fit its place. It is cleared, so that the inodes that were there
//! count as lost.

use std::collections::{BTreeMap, HashMap};

use super::ledger::Ledger;
use super::{MARGIN, Workbench};
use crate::base::{Block, BlockNo, InodeNo, Result, ZERO_BLOCK, counted};
use crate::engine::{Volume, names_itself};
use crate::format::{INODES_PER_BLOCK, Inode, Name, V6};
use crate::report::{Code, Confidence, Verb};

/// For a directory that names itself, or that a `..` names; and against the opposite.
const DIRECTORY: i32 = 8;

pub(super) fn clear(bench: &mut Workbench<'_>, ledger: &Ledger) -> Result<bool> {
    let mut has_cleared = false;
    for (distance, lower) in twins(bench.volume)? {
        let upper: Vec<_> = lower.iter().map(|block| block + distance).collect();
        let lead = fit(bench.volume, ledger, &lower)? - fit(bench.volume, ledger, &upper)?;
        if lead.abs() < MARGIN {
            continue;
        }
        let (originals, copies) = if lead > 0 { (lower, upper) } else { (upper, lower) };
        copies
            .iter()
            .for_each(|&block| bench.volume.disk.write_sector(BlockNo(block), &ZERO_BLOCK));
        let message = format!(
            "{} of inodes from block {} on repeat those from block {} on",
            counted(copies.len(), "block"),
            copies[0],
            originals[0]
        );
        let finding = Code::CopiedInodes
            .finding(message, (Verb::Clear, "the copies"))
            .block(BlockNo(copies[0]));
        bench.findings.add(finding.sure(if lead.abs() >= DIRECTORY {
            Confidence::Certain
        } else {
            Confidence::Likely
        }));
        has_cleared = true;
    }
    Ok(has_cleared)
}

/// The blocks of the table that come again further on, by how much further. Inodes without blocks
/// may well be alike, and do not count.
fn twins(volume: &Volume) -> Result<BTreeMap<u32, Vec<u32>>> {
    let mut first_places = HashMap::<Block, u32>::new();
    let mut twins = BTreeMap::<_, Vec<_>>::new();
    for block in volume.geometry.table() {
        let bytes = volume.disk.read_sector(BlockNo(block))?;
        let has_blocks = |it: Inode| {
            it.field_flaw().is_none() && it.size > 0 && volume.geometry.is_data(BlockNo(it.addr[0]))
        };
        if Inode::decode_all(&bytes, V6).any(has_blocks) {
            let first = *first_places.entry(bytes).or_insert(block);
            if first != block {
                twins.entry(block - first).or_default().push(first);
            }
        }
    }
    // A seek goes wrong in one place or two. Any more is another kind of damage.
    Ok(if twins.len() > 8 { BTreeMap::new() } else { twins })
}

/// The points for the inodes in these blocks of the table being in their right place.
fn fit(volume: &Volume, ledger: &Ledger, blocks: &[u32]) -> Result<i32> {
    let slots = blocks.iter().flat_map(|block| {
        let first = (block - volume.geometry.table().start) * INODES_PER_BLOCK;
        first..first + INODES_PER_BLOCK
    });
    let numbers: Vec<InodeNo> = slots.filter_map(|slot| volume.geometry.inode_in(slot)).collect();
    let mut points = 0;
    for &number in &numbers {
        let inode = volume.inode(number)?;
        // A name may be lost with a directory, so only one too many counts.
        points -= i32::from(inode.is_free() && ledger.names_of(number) > 0);
        if inode.is_directory() {
            points += if names_itself(&volume.disk, number, &inode)?.is_some() {
                DIRECTORY
            } else {
                -DIRECTORY
            };
        } else if inode.is_allocated() {
            points +=
                i32::from(ledger.names_of(number) == inode.links.into() && ledger.loose.len() == 0);
        }
    }
    let parents = ledger.slots.iter().filter(|it| {
        it.entry.name == Name::DOT_DOT && numbers.binary_search(&it.entry.inode).is_ok()
    });
    points -= DIRECTORY
        * parents
            .filter(|it| ledger.file(it.entry.inode).is_none_or(|it| !it.inode.is_directory()))
            .count() as i32;
    Ok(points + fit_of_edges(&numbers, ledger))
}

/// Where files lie in the order of their numbers, those at either end go on from their neighbours.
fn fit_of_edges(numbers: &[InodeNo], ledger: &Ledger) -> i32 {
    let mut files = numbers
        .iter()
        .filter_map(|&it| ledger.file(it))
        .filter(|it| !it.inode.is_directory() && !it.pointers.is_empty());
    let Some(first) = files.next() else { return 0 };
    let last = files.next_back().unwrap_or(first);
    // Files may also have been made last first, so either direction will do.
    let closeness =
        |one, other| ledger.order().closeness(one, other).max(ledger.order().closeness(other, one));
    let from_before =
        ledger.blocks_around(first.number).0.map_or(0, |it| closeness(it, first.pointers[0].block));
    let to_after = ledger
        .blocks_around(last.number)
        .1
        .map_or(0, |it| closeness(last.pointers[last.pointers.len() - 1].block, it));
    from_before + to_after
}
