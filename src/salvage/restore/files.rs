//! Files whose inodes are lost have left their blocks loose, and their names behind.
//!
//! The files are cut out of the loose blocks. Nothing in a file tells its name, so they get their
//! old ones only if there is one of each, or if the disk has laid its files out by inode number and
//! these fill the gap exactly. Otherwise they get inodes that have no name, and so end up in
//! `/lost+found`.

use std::collections::{BTreeMap, BTreeSet};

use super::Workbench;
use super::ledger::Ledger;
use super::order::NEXT;
use crate::base::limits::MAX_LINKS;
use crate::base::{BlockNo, InodeNo, Result, counted};
use crate::engine::Volume;
use crate::format::{ENTRIES_PER_BLOCK, FileType, INODES_PER_BLOCK, Inode, set_word};
use crate::report::{Code, Confidence, Verb};
use crate::salvage::carve::{Carved, Origin, carve};

/// The names that one finding lists.
const NAMES_SHOWN: usize = 16;
/// The later passes may need a root and a `/lost+found`, and an index for each.
const SPARE_BLOCKS: usize = 4;
/// More files than this for each lost inode are mostly what removals have left behind.
const FILES_PER_INODE: usize = 4;
/// So few places from a neighbour's blocks, a file shows that the neighbours are a guide.
const NEARBY: u32 = 2;

pub(super) fn restore(bench: &mut Workbench<'_>, ledger: &Ledger) -> Result<bool> {
    let lost = ledger.lost_inodes();
    if lost.is_empty() || ledger.loose.len() == 0 {
        return Ok(false);
    }
    let files = carve(bench.volume, &ledger.loose_in_order(), Origin::LostInodes)?;
    if files.is_empty() || ledger.is_list_cut && files.len() > FILES_PER_INODE * lost.len() {
        return Ok(false);
    }
    if has_evidence_of_names(&lost, &files, ledger) {
        for (&number, file) in lost.iter().zip(&files) {
            let links = ledger.names_of(number).min(MAX_LINKS.into()) as u8;
            store(bench, number, links, file)?;
            let message = format!(
                "the inode is lost, and {} in its place",
                counted(file.data.len(), "unclaimed block")
            );
            let finding = Code::RestoredInode
                .finding(message, (Verb::Make, "it anew, with a new mode and time"));
            bench
                .findings
                .add(finding.inode(number).block(first_block(file)).sure(Confidence::Likely));
        }
        return Ok(true);
    }
    let files = likeliest(files, &lost, ledger, bench.volume);
    let names = missing_names(ledger);
    let unused = nameless_inodes(bench, ledger, files.len())?;
    for (file, &number) in files.iter().zip(&unused) {
        store(bench, number, 1, file)?;
        let message = format!(
            "a file of {} is in unclaimed blocks; these names are missing: {names}",
            counted(file.size, "byte")
        );
        let finding = Code::RestoredInode.finding(message, (Verb::Give, "it an inode"));
        bench
            .findings
            .add(finding.inode(number).block(first_block(file)).sure(Confidence::Possible));
    }
    if let Some(left_out @ [first, ..]) = files.get(unused.len()..) {
        let message = format!(
            "there is no inode for {} in unclaimed blocks",
            counted(left_out.len(), "file")
        );
        let finding =
            Code::LostBlocks.finding(message, (Verb::Leave, "them among the free blocks"));
        bench.findings.add(finding.block(first_block(first)));
    }
    Ok(true)
}

/// Up to `wanted` inodes that are vacant and have no name. If there are too few, lost ones give up
/// their names, which would be removed in any case.
fn nameless_inodes(
    bench: &mut Workbench<'_>,
    ledger: &Ledger,
    wanted: usize,
) -> Result<Vec<InodeNo>> {
    // The later passes need one for `/lost+found`, and one for whatever stands in the root's place.
    let spare =
        if ledger.file(InodeNo::ROOT).is_some_and(|it| it.inode.is_directory()) { 1 } else { 2 };
    let all = (2..=bench.volume.geometry.inodes()).map(|it| InodeNo(it as u16));
    let (mut vacant, named): (Vec<_>, Vec<_>) =
        all.filter(|&it| ledger.is_vacant(it)).partition(|&it| ledger.names_of(it) == 0);
    // A gap among the files may be named by a directory that a later pass finds, so it comes last.
    let last_used = ledger.files.last().map(|it| it.number);
    vacant.sort_by_key(|&it| Some(it) < last_used);
    let unnamed = vacant.len();
    let mut entries = BTreeMap::<_, Vec<_>>::new();
    for slot in ledger.slots.iter().filter(|it| it.is_name() && ledger.is_vacant(it.entry.inode)) {
        entries.entry(slot.entry.inode).or_default().push(slot);
    }
    vacant.extend(
        named.iter().filter(|it| entries[it].iter().all(|slot| ledger.is_undisputed(slot.block))),
    );
    vacant.truncate(wanted + spare);
    for slot in vacant.iter().skip(unnamed).flat_map(|number| &entries[number]) {
        bench.volume.disk.update(slot.block, |bytes| set_word(bytes, slot.byte, 0))?;
        let message = format!("the entry names inode {}, which is lost", slot.entry.inode);
        let finding = Code::DanglingEntry.finding(message, (Verb::Remove, "it")).losing_data();
        bench
            .findings
            .add(finding.inode(slot.entry.inode).place((slot.directory, slot.entry.name)));
    }
    vacant.truncate(vacant.len().saturating_sub(spare));
    Ok(vacant)
}

/// Leaves out what is surely left from removed files, and enough more for `/lost+found` to have
/// room. Those that lie nearest to the lost inodes' neighbours stay.
fn likeliest(
    mut files: Vec<Carved>,
    lost: &[InodeNo],
    ledger: &Ledger,
    volume: &Volume,
) -> Vec<Carved> {
    let rank = |block| ledger.order().rank(block);
    let around = lost.iter().flat_map(|&it| <[_; 2]>::from(ledger.blocks_around(it)));
    let places: BTreeSet<_> = around.flatten().map(rank).collect();
    let distance = |file: &Carved| {
        let at = rank(first_block(file));
        let nearest = [places.range(..at).next_back(), places.range(at..).next()];
        nearest.into_iter().flatten().map(|place| place.abs_diff(at)).min()
    };
    files.sort_by_key(distance);
    if files.first().and_then(distance).is_some_and(|it| it <= NEARBY) {
        files.truncate(FILES_PER_INODE * lost.len() + inodes_wiped_with(lost, ledger, volume));
    }
    let unclaimed = volume.geometry.data_blocks().filter(|&it| ledger.claims_on(it) == 0).count();
    let blocks_of = |file: &Carved| {
        file.data.len() + usize::from(file.is_large) * file.data.len().div_ceil(256)
    };
    let mut needed =
        SPARE_BLOCKS + files.iter().map(blocks_of).sum::<usize>() + files.len() / ENTRIES_PER_BLOCK;
    while needed > unclaimed && files.len() > lost.len() {
        needed -= files.pop().as_ref().map_or(0, blocks_of);
    }
    files.sort_by_key(|file| rank(first_block(file)));
    files
}

/// The inodes of the empty blocks around `lost` ones, up to the next files on either side. They may
/// have been files whose names are lost too.
fn inodes_wiped_with(lost: &[InodeNo], ledger: &Ledger, volume: &Volume) -> usize {
    let block_of = |number| volume.geometry.place_of(number).0.0;
    let used: BTreeSet<_> = ledger.files.iter().map(|it| block_of(it.number)).collect();
    let gap_around = |block| {
        let (before, after) = (used.range(..=block).next_back()?, used.range(block..).next()?);
        Some(before + 1..*after)
    };
    let hit: BTreeSet<_> = lost.iter().map(|&it| block_of(it)).collect();
    let empty: BTreeSet<_> = hit.into_iter().filter_map(gap_around).flatten().collect();
    empty.len() * INODES_PER_BLOCK as usize
}

fn first_block(file: &Carved) -> BlockNo {
    BlockNo(file.addr.into_iter().find(|&it| it != 0).unwrap_or(0))
}

fn store(bench: &mut Workbench<'_>, number: InodeNo, links: u8, file: &Carved) -> Result<()> {
    let permissions = if file.is_program { 0o755 } else { 0o644 };
    let time = bench.volume.superblock()?.time();
    let owned = Inode { mode: permissions, atime: time, mtime: time, ..bench.new_directory };
    let blank = owned.with_type(FileType::File);
    let inode = Inode {
        links: links.into(),
        size: file.size,
        addr: std::array::from_fn(|slot| file.addr.get(slot).copied().unwrap_or(0)),
        ..blank.with_large(file.is_large)
    };
    bench.volume.put_inode(number, &inode)
}

/// Whether the nth file can be trusted to be that of the nth lost inode.
fn has_evidence_of_names(lost: &[InodeNo], files: &[Carved], ledger: &Ledger) -> bool {
    if lost.len() != files.len() {
        return false;
    }
    if lost.len() == 1 && !ledger.is_list_cut {
        return true;
    }
    // An empty file among the lost and a file cut in two would cancel out, and shift names.
    if files.iter().any(|file| !file.has_plain_end) {
        return false;
    }
    let order = ledger.order();
    let follows = |one: Option<BlockNo>, next: Option<BlockNo>| {
        one.zip(next).is_some_and(|(one, next)| order.closeness(one, next) >= NEXT / 2)
    };
    let last_block = |file: &Carved| file.data.last().map(|&it| BlockNo(it));
    let (before, _) = ledger.blocks_around(lost[0]);
    let (_, after) = ledger.blocks_around(lost[lost.len() - 1]);
    is_laid_out_by_number(ledger)
        && follows(before, files.first().map(first_block))
        && follows(files.last().and_then(last_block), after)
        && files.windows(2).all(|pair| follows(last_block(&pair[0]), Some(first_block(&pair[1]))))
}

/// Whether nineteen in twenty regular files lie after that with the inode number before theirs.
fn is_laid_out_by_number(ledger: &Ledger) -> bool {
    let files = ledger.files.iter().filter(|it| !it.inode.is_directory());
    let starts: Vec<_> =
        files.filter_map(|it| Some(ledger.order().rank(it.pointers.first()?.block))).collect();
    let backwards = starts.windows(2).filter(|pair| pair[0] > pair[1]).count();
    20 * backwards < starts.len()
}

fn missing_names(ledger: &Ledger) -> String {
    let missing: Vec<_> =
        ledger.slots.iter().filter(|it| it.is_name() && ledger.is_vacant(it.entry.inode)).collect();
    let mut names: Vec<_> =
        missing.iter().take(NAMES_SHOWN).map(|it| it.entry.name.to_string()).collect();
    if missing.len() > NAMES_SHOWN {
        names.push(format!("and {} more", missing.len() - NAMES_SHOWN));
    }
    names.join(", ")
}
