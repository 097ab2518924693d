//! A directory whose inode is lost has left its blocks loose, and the first names it in its `.`.

use std::collections::BTreeMap;

use super::Workbench;
use super::ledger::Ledger;
use crate::base::limits::MAX_LINKS;
use crate::base::{BLOCK_SIZE, BlockNo, InodeNo, NumberSet, Result, counted};
use crate::engine::Volume;
use crate::format::{ENTRIES_PER_BLOCK, ENTRY_SIZE, Entry, Inode, Name};
use crate::report::{Code, Confidence, Verb};
use crate::salvage::carve::{dot_in, holds_entries, pointers_in, used_len};

/// More loose blocks of entries than this are not sorted out.
const MOST_LATER_BLOCKS: usize = 256;
const MOST_DIRECTORIES: usize = 1024;

/// A directory that is being put together.
struct Lost {
    number: InodeNo,
    blocks: Vec<BlockNo>,
    /// Only a directory of over eight blocks has one.
    index: Option<BlockNo>,
    entries: Vec<Entry>,
}

pub(super) fn restore(bench: &mut Workbench<'_>, ledger: &Ledger) -> Result<bool> {
    let (mut lost, later_blocks) = gather(bench.volume, ledger)?;
    add_later_blocks(bench.volume, ledger, &mut lost, later_blocks)?;
    let lost = only_named(lost, ledger);
    for directory in &lost {
        let inode = directory.inode(bench, ledger, &lost)?;
        bench.volume.put_inode(directory.number, &inode)?;
        let message = format!(
            "the directory's inode is lost, and {} of it found",
            counted(directory.blocks.len(), "block")
        );
        let finding =
            Code::RestoredInode.finding(message, (Verb::Make, "it anew, with a new mode and time"));
        let may_go_on =
            directory.is_open() || directory.blocks.len() > 1 && directory.index.is_none();
        let confidence = if may_go_on { Confidence::Likely } else { Confidence::Certain };
        bench
            .findings
            .add(finding.inode(directory.number).block(directory.blocks[0]).sure(confidence));
    }
    Ok(!lost.is_empty())
}

/// The directories whose first blocks are loose, and the other loose blocks that hold entries.
fn gather(volume: &Volume, ledger: &Ledger) -> Result<(Vec<Lost>, Vec<BlockNo>)> {
    let mut first_blocks = BTreeMap::<InodeNo, Vec<BlockNo>>::new();
    let mut indexes = BTreeMap::new();
    let mut later_blocks = Vec::new();
    for block in ledger.loose.blocks() {
        let bytes = volume.disk.read_sector(block)?;
        if let Some(number) = dot_in(&bytes) {
            first_blocks.entry(number).or_default().push(block);
        } else if let Some(pointers) =
            pointers_in(&bytes, &ledger.loose).filter(|it| it.len() > 8 && !it.contains(&0))
        {
            indexes.insert(pointers[0], (block, pointers));
        } else if holds_entries(&bytes, volume.geometry) {
            later_blocks.push(block);
        }
    }
    let mut lost = Vec::new();
    for (number, blocks) in first_blocks
        .into_iter()
        .filter(|(number, _)| ledger.is_vacant(*number))
        .take(MOST_DIRECTORIES)
    {
        // Of two blocks that claim one inode, either may be a removed directory's.
        let [first] = blocks[..] else { continue };
        let mut directory = Lost { number, blocks: Vec::new(), index: None, entries: Vec::new() };
        let (index, pointers) = indexes.remove(&first.0).unzip();
        directory.index = index;
        for pointer in pointers.unwrap_or_else(|| vec![first.0]) {
            directory.push(volume, BlockNo(pointer))?;
        }
        later_blocks.retain(|block| !directory.blocks.contains(block));
        lost.push(directory);
    }
    Ok((lost, later_blocks))
}

/// Gives each block to the directory that it suits best, the clearest case first.
fn add_later_blocks(
    volume: &Volume,
    ledger: &Ledger,
    lost: &mut [Lost],
    mut blocks: Vec<BlockNo>,
) -> Result<()> {
    blocks.truncate(MOST_LATER_BLOCKS);
    let mut waiting = Vec::new();
    for block in blocks {
        let entries: Vec<_> =
            Entry::decode_all(&volume.disk.read_sector(block)?).filter(Entry::is_used).collect();
        // Entries for inodes that have their names already are a removed directory's.
        if 2 * entries.iter().filter(|it| ledger.names_of(it.inode) == 0).count() > entries.len() {
            waiting.push((block, entries));
        }
    }
    loop {
        let mut best = None;
        for (at, (block, entries)) in waiting.iter().enumerate() {
            let open = lost.iter().enumerate().filter(|(_, it)| it.is_open());
            let mut suitors: Vec<_> =
                open.map(|(which, it)| (it.points_for(*block, entries, ledger), which)).collect();
            suitors.sort_unstable_by(|one, other| other.cmp(one));
            let Some(&(points, which)) = suitors.first() else { return Ok(()) };
            let is_clear = points >= 0 && suitors.get(1).is_none_or(|second| points > second.0);
            // A block that is not full is a last one, so the full ones go first.
            let is_full = entries.len() == ENTRIES_PER_BLOCK;
            if is_clear {
                best = best.max(Some((is_full, points, which, at)));
            }
        }
        let Some((_, _, which, at)) = best else { return Ok(()) };
        lost[which].push(volume, waiting.remove(at).0)?;
    }
}

/// Keeps the root, and the directories that a live directory or another of these names. Any other
/// was being removed.
fn only_named(mut lost: Vec<Lost>, ledger: &Ledger) -> Vec<Lost> {
    let mut named: NumberSet = ledger.lost_inodes().into_iter().chain([InodeNo::ROOT]).collect();
    let mut kept = Vec::new();
    while let Some(at) = lost.iter().position(|it| named.contains(it.number)) {
        let directory = lost.remove(at);
        directory.names().for_each(|entry| _ = named.insert(entry.inode));
        kept.push(directory);
    }
    kept
}

impl Lost {
    fn push(&mut self, volume: &Volume, block: BlockNo) -> Result<()> {
        let bytes = volume.disk.read_sector(block)?;
        self.entries.resize(self.blocks.len() * ENTRIES_PER_BLOCK, Entry::UNUSED);
        self.entries.extend(Entry::decode_all(&bytes).take(used_len(&bytes).div_ceil(ENTRY_SIZE)));
        self.blocks.push(block);
        Ok(())
    }

    fn names(&self) -> impl DoubleEndedIterator<Item = &Entry> {
        self.entries.iter().filter(|it| it.is_used() && !it.name.is_dot_or_dot_dot())
    }

    /// Whether its last block is full, so that another may follow.
    fn is_open(&self) -> bool {
        self.index.is_none()
            && self.blocks.len() < 8
            && self.entries.len() * ENTRY_SIZE == self.blocks.len() * BLOCK_SIZE
    }

    /// The points for a block with these entries being its next one.
    fn points_for(&self, block: BlockNo, entries: &[Entry], ledger: &Ledger) -> i32 {
        const PARENT: i32 = 16;
        let parents = entries.iter().filter_map(|it| ledger.parent_of(it.inode));
        let for_children: i32 =
            parents.map(|parent| if parent == self.number { PARENT } else { -PARENT }).sum();
        let step = self
            .names()
            .next_back()
            .zip(entries.first())
            .map(|(last, next)| last.inode.0.abs_diff(next.inode.0));
        let for_numbers = match step {
            Some(1) => 8,
            Some(..=32) => 3,
            Some(..=200) => 1,
            _ => 0,
        };
        for_children
            + for_numbers
            + ledger.order().closeness(self.blocks[self.blocks.len() - 1], block)
    }

    /// It takes its owner from its parent, and its time from its newest file.
    fn inode(&self, bench: &Workbench<'_>, ledger: &Ledger, all: &[Self]) -> Result<Inode> {
        let mut inode = bench.new_directory.with_large(self.index.is_some());
        let roots = self.index.as_ref().map_or(&self.blocks[..], std::slice::from_ref);
        inode.addr.iter_mut().zip(roots).for_each(|(slot, block)| *slot = block.0);
        inode.size = (self.entries.len() * ENTRY_SIZE) as u32;
        let is_directory = |number| {
            ledger.file(number).is_some_and(|it| it.inode.is_directory())
                || all.iter().any(|it| it.number == number)
        };
        inode.links = (2 + self.names().filter(|it| is_directory(it.inode)).count())
            .min(MAX_LINKS.into()) as u16;
        if let Some(parent) = self
            .entries
            .iter()
            .find(|it| it.name == Name::DOT_DOT)
            .and_then(|it| ledger.file(it.inode))
        {
            inode.set_owner(parent.inode.owner());
        }
        let newest = self.names().filter_map(|it| Some(ledger.file(it.inode)?.inode.mtime)).max();
        inode.mtime = newest.unwrap_or(bench.volume.superblock()?.time());
        inode.atime = inode.mtime;
        Ok(inode)
    }
}
