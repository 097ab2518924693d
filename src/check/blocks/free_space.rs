//! Holding the record of free space against the inodes' trees.
//!
//! Checks: the chain's counts, range and end; that no block is listed twice, both used and free,
//! or neither; the superblock's totals and its hint of free inodes; and that free inodes are empty.
//! Given: the settled owner of each block.
//! Leaves: findings, and an emptied hint if it was impossible. After any finding about blocks, the
//! caller rebuilds the free list from those that nobody owns.

use super::ownership::Ownership;
use crate::base::{BlockNo, InodeNo, NumberSet, Result, counted};
use crate::engine::{ChainFault, FreeList, Pointer, Volume};
use crate::format::{Inode, Quirk};
use crate::report::{Code, Findings, Verb};

const REBUILT: (Verb, &str) = (Verb::Rebuild, "the free list");

pub(super) fn check(
    volume: &Volume,
    list: &FreeList,
    ownership: &Ownership,
    findings: &mut Findings,
) {
    if let Some(fault) = list.fault {
        let (code, holder) = match fault {
            ChainFault::Count { holder, .. } => (Code::BadFreeCount, holder),
            ChainFault::Outside { holder, .. } => (Code::BadFreeBlock, holder),
            ChainFault::Loop { holder, .. } => (Code::FreeChainLoop, holder),
        };
        findings.add(code.finding(fault.to_string(), REBUILT).block(holder));
    }
    for &block in &list.repeated {
        let message = format!("block {block} is listed as free twice");
        findings.add(Code::FreeTwice.finding(message, REBUILT).block(block));
    }
    let mut accounted = list.blocks.len() + ownership.used.len();
    if list.blocks.first_shared_with(&ownership.used).is_some() {
        for block in list.blocks.blocks() {
            let Some(owner) = ownership.owner(block) else { continue };
            let message = format!("block {block} is both used and free");
            findings.add(Code::UsedAndFree.finding(message, REBUILT).inode(owner).block(block));
            accounted -= 1;
        }
    }
    let missing = volume.geometry.data().len() as u32 - accounted;
    let is_missing =
        |&block: &BlockNo| !list.blocks.contains(block) && !ownership.used.contains(block);
    if missing > 0
        && !list.is_unrecorded
        && let Some(first) = volume.geometry.data_blocks().find(is_missing)
    {
        let message = format!("{} missing: neither used nor free", counted(missing, "block"));
        findings.add(Code::MissingBlocks.finding(message, REBUILT).block(first));
    }
}

/// Holds the totals against a sound free list, and against the inodes that are `taken`.
pub(super) fn check_totals(
    volume: &Volume,
    free_blocks: u32,
    taken: &NumberSet,
    findings: &mut Findings,
) -> Result<()> {
    let Some([blocks, inodes]) = volume.superblock()?.totals() else { return Ok(()) };
    let free_inodes = taken.complement_in(volume.geometry.file_numbers()).len();
    for (what, stated, found) in [("blocks", blocks, free_blocks), ("inodes", inodes, free_inodes)]
    {
        if stated != found {
            let message =
                format!("the superblock counts {stated} free {what}, and there are {found}");
            findings.add(
                Code::BadSummary.finding(message, (Verb::Correct, "it")).block(BlockNo::SUPER),
            );
        }
    }
    Ok(())
}

/// Where the kernel empties each inode that it frees, one that holds something has lost its mode.
pub(super) fn check_free_inodes(volume: &mut Volume, findings: &mut Findings) -> Result<()> {
    let mut unemptied = Vec::new();
    if volume.format.clears_free_inodes {
        volume.scan_table(|number, stored| {
            let inode = Inode::decode(stored, volume.format);
            let is_empty = inode.size == 0 && inode.has_none_from(0);
            unemptied.extend((inode.is_free() && !is_empty).then_some(number));
            Ok(())
        })?;
    }
    for number in unemptied {
        let message = "the inode is free, but has a size or an address";
        findings.add(Code::GarbageInode.finding(message, (Verb::Clear, "it")).inode(number));
        volume.put_new_inode(number, &Inode::default())?;
    }
    Ok(())
}

/// A hint that names no inode at all is harmful. One that names an inode in use is wrong only
/// where the kernel keeps it true.
pub(super) fn check_inode_hint(
    volume: &mut Volume,
    taken: &NumberSet,
    findings: &mut Findings,
) -> Result<()> {
    if !volume.format.has_standard_superblock {
        return Ok(());
    }
    let hint = volume.superblock()?.inode_hint();
    let message = match hint.numbers() {
        None => format!("the list of free inodes has the impossible count {}", hint.count),
        Some(numbers) => {
            let fault_of = |&number: &u32| match volume.geometry.has_inode(InodeNo(number as u16)) {
                false => Some((number, "cannot exist")),
                true if volume.format.keeps_totals && taken.contains(number) => {
                    Some((number, "is in use"))
                }
                true => None,
            };
            let Some((number, fault)) = numbers.iter().find_map(fault_of) else { return Ok(()) };
            format!("the list of free inodes names {number}, which {fault}")
        }
    };
    findings.add(Code::BadInodeHint.finding(message, (Verb::Empty, "it")).block(BlockNo::SUPER));
    volume.update_superblock(|superblock| superblock.set_inode_hint(&[]))
}

/// Mends what is harmless, and so left on a clean disk, but would make the system's own checker
/// fail a disk that we have repaired. The free space must be known.
pub(super) fn suit_own_checker(volume: &mut Volume, findings: &mut Findings) -> Result<()> {
    if volume.format.root > InodeNo(1) && volume.inode(InodeNo(1))?.is_free() {
        volume.start_bad_block_list()?;
    }
    if !volume.format.has_quirk(Quirk::IndexPastEnd) {
        return Ok(());
    }
    for (number, mut inode) in volume.inodes()? {
        let is_idle = |it: &Pointer| inode.ends_before(it.logical);
        if let Some(index) = volume.pointers(&inode)?.into_iter().find(is_idle) {
            let message =
                format!("block {}, an indirect block past its size, leads to nothing", index.block);
            findings.add(
                Code::StrayPointer.finding(message, (Verb::Clear, "the pointer")).inode(number),
            );
            let blocks = inode.blocks();
            volume.prune(&mut inode, blocks)?;
            volume.put_inode(number, &inode)?;
        }
    }
    Ok(())
}
