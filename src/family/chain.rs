//! The free chain of V7, 2.9BSD and 2.11BSD, and the superblock's totals.
//!
//! Checks: each group's count and range; that the chain ends; and the totals, where they are kept.
//! Given: the claims of all inodes.
//! Leaves: each listed block marked as free, or as used and free.

use super::UnitUse;
use super::check::Audit;
use crate::base::Result;
use crate::find::later::{V7, v7};
use crate::format::word;
use crate::report::Code;

const GROUP_LEN: usize = 50;
const GROUP_BYTES: usize = 2 + 4 * GROUP_LEN;
const INODE_HINT_LEN: u16 = 100;

impl Audit<'_> {
    /// Returns whether the disk says which blocks are free. A short image may lack part of the
    /// chain.
    pub fn check_chain(&mut self, format: &V7) -> Result<bool> {
        let superblock = self.fs.bytes().read(format.block_size, 512)?;
        let hinted = word(&superblock, v7::FREE_INODES_AT);
        if hinted > INODE_HINT_LEN {
            self.note(
                Code::BadInodeHint,
                None,
                Some(1),
                format!("the list of free inodes has the impossible count {hinted}"),
            );
        }
        let is_complete = self.follow_chain(format, superblock[v7::FREE_BLOCKS_AT..].into())?;
        let has_all = is_complete && !self.uses.contains(&UnitUse::Missing);
        if format.keeps_totals() && has_all {
            // Inode 1 is never free.
            let free_inodes = self.fs.format.inodes() - 1 - self.live.len() as u32;
            let stated =
                [v7::long(&superblock, v7::TOTALS_AT), word(&superblock, v7::TOTALS_AT + 4).into()];
            for ((what, found), stated) in
                [("blocks", self.counts.free_blocks), ("inodes", free_inodes)]
                    .into_iter()
                    .zip(stated)
            {
                if found != stated {
                    self.note(
                        Code::BadSummary,
                        None,
                        Some(1),
                        format!(
                            "the superblock counts {stated} free {what}, and there are {found}"
                        ),
                    );
                }
            }
        }
        Ok(is_complete)
    }

    fn follow_chain(&mut self, format: &V7, mut group: Vec<u8>) -> Result<bool> {
        let mut holder = 1;
        loop {
            // The kernel leaves a count of 0 in the superblock of a disk that it has filled.
            let count = usize::from(word(&group, 0));
            if count > GROUP_LEN || count == 0 && holder != 1 {
                self.note(
                    Code::BadFreeCount,
                    None,
                    Some(holder),
                    format!("the free chain in block {holder} has the impossible count {count}"),
                );
                return Ok(true);
            }
            let mut link = None;
            for slot in (0..count).rev() {
                let block = v7::long(&group, 2 + 4 * slot);
                if block == 0 {
                    break;
                }
                if !self.fs.format.is_data(block, 1) {
                    self.note(
                        Code::BadFreeBlock,
                        None,
                        Some(holder),
                        format!(
                            "the free chain in block {holder} names block {block}, outside the \
                             data area"
                        ),
                    );
                } else if slot > 0 {
                    self.list_as_free(block, UnitUse::Free);
                } else if matches!(
                    self.uses[block as usize],
                    UnitUse::FreeChain | UnitUse::UsedAndFree
                ) {
                    self.note(
                        Code::FreeChainLoop,
                        None,
                        Some(holder),
                        format!("the free chain in block {holder} loops back to block {block}"),
                    );
                } else if self.list_as_free(block, UnitUse::FreeChain) {
                    link = Some(block);
                }
            }
            let Some(block) = link else { return Ok(true) };
            let at = u64::from(block) * format.block_size;
            if at + GROUP_BYTES as u64 > self.fs.held() {
                return Ok(false);
            }
            (holder, group) = (block, self.fs.bytes().read(at, GROUP_BYTES)?);
        }
    }
}
