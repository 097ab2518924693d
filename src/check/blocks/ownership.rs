//! Settling who keeps each block.
//!
//! Checks: that each block has one claim, and that the image holds all the blocks of each file.
//! Given: a volume whose geometry is right, and the blocks that sound inodes contest.
//! Leaves: an [`Ownership`]. Nothing is written until that is applied.
//!
//! The first claim on a block keeps it. Claims are made in this order, and otherwise by inode
//! number:
//!
//! | who claims | if the block is claimed already |
//! |---|---|
//! | sound inodes that share no block | it never is |
//! | sound inodes that share one, by [`Rank`] | a copy; without room, nothing is repaired |
//! | the pointers of suspects within their sizes | a copy; without room to spare, a hole |
//! | the other pointers of suspects | a hole |
//!
//! A pointer that repeats an earlier one of the same file is treated no differently.

use super::census::Examiner;
use super::noise::{Evidence, has_scattered_claims, is_in_a_run};
use super::rewrite::{Action, Rewrite, Standing};
use super::sift::Trust;
use super::triage::{Triage, Verdict};
use crate::base::{BlockNo, InodeNo, NumberSet, Result, counted};
use crate::engine::{FreeList, FreeSpace, Pointer, Volume};
use crate::format::Inode;
use crate::report::{Code, Findings, Verb};

/// Copies for files that are hurt anyway must leave this many blocks, or else half of all that are
/// free, for lost+found and mended directories.
const RESERVE: usize = 8;

pub(super) struct Ownership {
    /// The blocks that some inode has a claim on.
    pub used: NumberSet,
    /// How many claims there are. A shared block has several.
    pub claims: u32,
    /// Whether there is room for the copies that sound files need.
    pub had_room: bool,
    /// The first claimant of each block. Only damage needs it, so it is empty on a clean disk.
    owners: Vec<Option<InodeNo>>,
    rewrites: Vec<Rewrite>,
    /// Whether the image ends before some file does.
    is_cut: bool,
}

pub(super) fn settle(
    volume: &Volume,
    contested: &NumberSet,
    list: &FreeList,
    findings: &mut Findings,
) -> Result<Ownership> {
    let mut ownership = Ownership::undisputed(NumberSet::default());
    ownership.owners.resize(volume.geometry.blocks() as usize, None);
    let named = volume.named_inodes()?;
    let (suspects, sound_indexes) =
        ownership.claim_for_sound(volume, contested, &named, findings)?;

    let evidence = Evidence {
        volume,
        sound_blocks: ownership.used.clone(),
        sound_indexes,
        listed_free: list.blocks.clone(),
    };
    let mut triage = Triage::new(evidence, &named);
    for (number, inode) in suspects {
        let verdict = triage.judge(number, inode, findings)?;
        ownership.claim_within_size(number, verdict, Standing::Suspect);
    }
    ownership.claim_the_rest(findings);
    ownership.grant_copies(volume, findings);
    for rewrite in &mut ownership.rewrites {
        rewrite.fit_size(findings);
        ownership.is_cut |=
            report_cut(volume, rewrite.number, &rewrite.inode, rewrite.surviving(), findings);
    }
    Ok(ownership)
}

/// Which of the sound inodes that share a block is its likelier owner: that of the least rank.
/// It keeps the original, and the others get copies.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Rank {
    /// No directory names it. This counts first.
    is_nameless: bool,
    /// A shared block lies far from its neighbours in the file, as a damaged pointer's would.
    has_outlier: bool,
}

impl Rank {
    fn of(is_named: bool, tree: &[Pointer], contested: &NumberSet) -> Self {
        let blocks: Vec<_> = tree.iter().map(|pointer| pointer.block.0).collect();
        let is_outlier = |at: usize| contested.contains(blocks[at]) && !is_in_a_run(&blocks, at);
        Self { is_nameless: !is_named, has_outlier: (0..blocks.len()).any(is_outlier) }
    }
}

impl Ownership {
    /// For a disk on which each of the `used` blocks has one claim.
    pub fn undisputed(used: NumberSet) -> Self {
        Self {
            claims: used.len(),
            used,
            had_room: true,
            owners: Vec::new(),
            rewrites: Vec::new(),
            is_cut: false,
        }
    }

    pub fn owner(&self, block: BlockNo) -> Option<InodeNo> {
        self.owners.get(block.index()).copied().flatten()
    }

    /// Whether there is nothing to apply.
    pub fn is_as_found(&self) -> bool {
        self.rewrites.is_empty() && !self.is_cut
    }

    /// Returns whether this is the first claim on the block.
    fn claim(&mut self, number: InodeNo, block: BlockNo) -> bool {
        self.claims += 1;
        self.owners[block.index()].get_or_insert(number);
        self.used.insert(block)
    }

    /// Returns the suspects, and the index blocks of the sound inodes.
    fn claim_for_sound(
        &mut self,
        volume: &Volume,
        contested: &NumberSet,
        named: &NumberSet,
        findings: &mut Findings,
    ) -> Result<(Vec<(InodeNo, Inode)>, NumberSet)> {
        let mut examiner = Examiner::new(volume);
        let mut indexes = NumberSet::default();
        let mut suspects = Vec::new();
        let mut sharers = Vec::new();
        volume.scan_inodes(|number, inode| {
            let tree = examiner.sound_tree(volume, &inode)?;
            let Some(tree) = tree.filter(|tree| !has_scattered_claims(tree, contested)) else {
                suspects.push((number, inode));
                return Ok(());
            };
            for index in tree.iter().filter(|pointer| pointer.depth > 0) {
                indexes.insert(index.block);
            }
            if tree.iter().any(|pointer| contested.contains(pointer.block)) {
                let rank = Rank::of(named.contains(number), tree, contested);
                sharers.push((rank, number, Verdict::trusting_all(inode, tree)));
                return Ok(());
            }
            for pointer in tree {
                self.claim(number, pointer.block);
            }
            self.is_cut |= report_cut(volume, number, &inode, tree.iter().copied(), findings);
            Ok(())
        })?;
        sharers.sort_by_key(|(rank, ..)| *rank);
        for (_, number, verdict) in sharers {
            self.claim_within_size(number, verdict, Standing::Sound);
        }
        Ok((suspects, indexes))
    }

    /// Claims the blocks of the pointers within an inode's size, and lists the inode to be rewritten.
    fn claim_within_size(&mut self, number: InodeNo, verdict: Verdict, standing: Standing) {
        let mut pointers = Vec::with_capacity(verdict.pointers.len());
        for (pointer, trust) in verdict.pointers {
            let action = if trust != Trust::WithinSize {
                Action::Wait(trust)
            } else if self.claim(number, pointer.block) {
                Action::Keep
            } else {
                Action::Copy
            };
            pointers.push((pointer, action));
        }
        self.rewrites.push(Rewrite { number, inode: verdict.inode, standing, pointers });
    }

    /// Keeps each other pointer whose block is still unclaimed, and drops the others.
    fn claim_the_rest(&mut self, findings: &mut Findings) {
        let mut rewrites = std::mem::take(&mut self.rewrites);
        for rewrite in &mut rewrites {
            let number = rewrite.number;
            let mut first_stray = None;
            rewrite.decide(|pointer, action| {
                let Action::Wait(trust) = action else { return action };
                if self.claim(number, pointer.block) {
                    return Action::Keep;
                }
                // A salvaged pointer has been reported already, with its block of noise.
                if trust == Trust::PastEnd {
                    first_stray.get_or_insert(pointer.block);
                }
                Action::Drop
            });
            if let Some(block) = first_stray {
                let message =
                    format!("a pointer past its end names block {block}, which is in use");
                let finding = Code::StrayPointer.finding(message, (Verb::Clear, "it"));
                findings.add(finding.inode(number).block(block));
            }
        }
        self.rewrites = rewrites;
    }

    /// The inodes that get their copies: all sound ones or none, and then each suspect for which
    /// there is still room.
    fn ration_copies(&mut self, volume: &Volume, findings: &Findings) -> NumberSet {
        let mut free = volume.geometry.data().len() - self.used.len() as usize;
        let (sound, suspects): (Vec<_>, Vec<_>) =
            self.rewrites.iter().partition(|rewrite| rewrite.standing == Standing::Sound);
        let for_sound: usize = sound.iter().map(|rewrite| rewrite.copies_needed()).sum();
        self.had_room = for_sound <= free;
        if !self.had_room {
            return NumberSet::default();
        }
        free -= for_sound;
        let mut granted: NumberSet = sound.iter().map(|rewrite| rewrite.number).collect();

        let (hurt, whole): (Vec<_>, Vec<_>) =
            suspects.into_iter().partition(|rewrite| findings.has_named_as_hurt(rewrite.number));
        for (rewrites, reserve) in [(whole, 0), (hurt, RESERVE.min(free.div_ceil(2)))] {
            for rewrite in rewrites {
                let needed = rewrite.copies_needed();
                if needed == 0 || needed + reserve <= free {
                    free -= needed;
                    granted.insert(rewrite.number);
                }
            }
        }
        granted
    }

    /// Decides who gets copies, and reports the files on both sides of each shared block.
    fn grant_copies(&mut self, volume: &Volume, findings: &mut Findings) {
        let granted = self.ration_copies(volume, findings);
        let mut reported_owners = NumberSet::default();
        for rewrite in &mut self.rewrites {
            let Some(Pointer { block, .. }) = rewrite.shared().next() else { continue };
            let others = match rewrite.shared().count() - 1 {
                0 => String::new(),
                count => format!(" (and {})", counted(count, "more block")),
            };
            let finding = |inode: InodeNo, rival: InodeNo, remedy: (Verb, &str)| {
                let message = format!("block {block}{others} is claimed by inode {rival} as well");
                let finding = Code::SharedBlock.finding(message, remedy);
                finding.inode(inode).block(block).if_room(self.had_room)
            };
            let number = rewrite.number;
            let owner = self.owners[block.index()].unwrap_or(number);
            if owner != number && reported_owners.insert(owner) {
                findings.add(finding(owner, number, (Verb::Leave, "it the original")));
            }
            rewrite.drop_empty_copies();
            if granted.contains(number) {
                findings.add(finding(number, owner, (Verb::Give, "it a copy")));
            } else {
                findings.add(
                    finding(number, owner, (Verb::Leave, "a hole, with no room for a copy"))
                        .losing_data(),
                );
                rewrite.drop_all_copies();
            }
        }
    }

    /// Writes what has been settled. The caller must work out the free space anew afterwards.
    pub fn apply(
        mut self,
        volume: &mut Volume,
        taken_inodes: &NumberSet,
        precious: &NumberSet,
    ) -> Result<()> {
        if self.is_cut {
            volume.disk.extend_to(volume.geometry.blocks());
        }
        let unclaimed = volume.blocks_except(&self.used);
        volume.free =
            Some(FreeSpace::new(unclaimed, taken_inodes, volume.geometry).sparing(precious));
        // One file's index block may be another's data, so all copies are made before any index
        // block changes. That way each file keeps the bytes that it had.
        for rewrite in &mut self.rewrites {
            rewrite.make_copies(volume)?;
        }
        self.rewrites.into_iter().try_for_each(|rewrite| rewrite.write(volume))
    }
}

/// Reports a file that has blocks past the end of the image. Returns whether it has any.
fn report_cut(
    volume: &Volume,
    number: InodeNo,
    inode: &Inode,
    pointers: impl Iterator<Item = Pointer>,
    findings: &mut Findings,
) -> bool {
    let mut cut = pointers.filter(|&pointer| volume.is_cut_off(inode, pointer));
    let Some(first) = cut.next() else { return false };
    let message = format!("the image ends before {} of it", counted(1 + cut.count(), "block"));
    findings.add(
        Code::CutOff.finding(message, (Verb::Put, "zeros there")).inode(number).block(first.block),
    );
    true
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::fixtures::blocks;

    #[test]
    fn a_name_counts_first_for_a_shared_block_and_then_a_run() {
        let rank = |is_named, neighbour| {
            let data = |block, logical| Pointer { block: BlockNo(block), depth: 0, logical };
            Rank::of(is_named, &[data(neighbour, 0), data(500, 1)], &blocks([500]))
        };
        assert!(rank(true, 499) < rank(true, 20));
        assert!(rank(true, 20) < rank(false, 499));
    }
}
