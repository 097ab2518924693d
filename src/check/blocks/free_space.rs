//! Holding the record of free space against the inodes' trees.
//!
//! Checks: the chain's counts, range and end; that no block is listed twice, both used and free,
//! or neither; and the superblock's hint of free inodes.
//! Given: the settled owner of each block.
//! Leaves: findings, and an emptied hint if it was impossible. After any finding about blocks, the
//! caller rebuilds the free list from those that nobody owns.

use super::ownership::Ownership;
use crate::base::{BlockNo, InodeNo, Result, counted};
use crate::engine::{ChainFault, FreeList, Volume};
use crate::report::{Code, Findings};

const REBUILT: &str = "rebuilt the free list";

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
        && !list.is_implied
        && let Some(first) = volume.geometry.data_blocks().find(is_missing)
    {
        let message = format!("{} missing: neither used nor free", counted(missing, "block"));
        findings.add(Code::MissingBlocks.finding(message, REBUILT).block(first));
    }
}

/// A hint that names an inode in use is harmless; one that names none at all is not.
pub(super) fn check_inode_hint(volume: &mut Volume, findings: &mut Findings) -> Result<()> {
    if !volume.variant.has_standard_superblock() {
        return Ok(());
    }
    let hint = volume.superblock()?.inode_hint();
    let message = match hint.numbers() {
        None => format!("the list of free inodes has the impossible count {}", hint.count),
        Some(numbers) => {
            let impossible = numbers.iter().find(|&&it| !volume.geometry.has_inode(InodeNo(it)));
            let Some(number) = impossible else { return Ok(()) };
            format!("the list of free inodes names {number}, which cannot exist")
        }
    };
    findings.add(Code::BadInodeHint.finding(message, "emptied it").block(BlockNo::SUPER));
    volume.update_superblock(|superblock| superblock.set_inode_hint(&[]))
}
