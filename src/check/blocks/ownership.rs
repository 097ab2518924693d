//! Settling who keeps each block, when inodes are flawed or claim the same one.
//!
//! Sound files claim first, then the firm pointers of flawed files, then the doubtful ones. A
//! firm claim on a taken block gets a copy. All is planned before anything is written, and all
//! copies are made before any index block changes, so each owner keeps the bytes that it had.

use super::census::{Budget, Examiner};
use super::triage::{Belief, Triage, Verdict, is_in_a_run};
use crate::base::limits::MAX_FILE_SIZE;
use crate::base::{BLOCK_SIZE, BlockNo, InodeNo, NumberSet, Result, counted};
use crate::check::Code;
use crate::check::findings::Findings;
use crate::index::Pointer;
use crate::layout::{Entry, Inode};
use crate::volume::{FreeList, FreeSpace, Volume};

/// Copies for flawed files leave this many blocks for lost+found and mended directories.
const RESERVE: usize = 8;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Fate {
    Undecided(Belief),
    Kept,
    Copied,
    Dropped,
}

struct Plan {
    number: InodeNo,
    inode: Inode,
    pointers: Vec<(Pointer, Fate)>,
    /// Only a flawed file gives up its shared blocks when there is no room to copy them.
    yields: bool,
}

pub(super) struct Ownership {
    /// The blocks that some inode has a claim on.
    pub used: NumberSet,
    /// How many claims there are. A shared block has several.
    pub claims: u32,
    pub had_room: bool,
    /// The first claimant of each block; empty until there is damage to name it for.
    owners: Vec<Option<InodeNo>>,
    plans: Vec<Plan>,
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
    let named = named_inodes(volume)?;
    let (suspects, indexes) = ownership.claim_for_sound(volume, contested, &named, findings)?;

    let taken = ownership.used.clone();
    let mut triage = Triage {
        volume,
        taken: &taken,
        taken_indexes: &indexes,
        listed_free: &list.blocks,
        named: &named,
        examiner: Examiner::new(volume),
        budget: Budget::new(),
    };
    for (number, inode) in suspects {
        let Verdict { inode, pointers } = triage.judge(number, inode, findings)?;
        ownership.plan(number, inode, pointers, true);
    }
    ownership.claim_doubtful(findings);
    ownership.make_room(volume, findings);
    for plan in &mut ownership.plans {
        plan.fit_size(findings);
        let live = plan.pointers.iter().filter(|(_, fate)| *fate != Fate::Dropped);
        ownership.is_cut |=
            note_cut(volume, plan.number, &plan.inode, live.map(|it| it.0), findings);
    }
    Ok(ownership)
}

impl Ownership {
    /// Of blocks that each have one claim, and are none of them listed as free.
    pub fn undisputed(used: NumberSet) -> Self {
        let (owners, plans) = Default::default();
        Self { claims: used.len(), used, had_room: true, owners, plans, is_cut: false }
    }

    pub fn owner(&self, block: BlockNo) -> Option<InodeNo> {
        self.owners.get(block.index()).copied().flatten()
    }

    pub fn is_as_found(&self) -> bool {
        self.plans.is_empty() && !self.is_cut
    }

    /// Returns whether the block was still to be had.
    fn claim(&mut self, number: InodeNo, block: BlockNo) -> bool {
        self.claims += 1;
        self.owners[block.index()].get_or_insert(number);
        self.used.insert(block)
    }

    /// Returns the inodes that are left to judge, and the index blocks of the others.
    fn claim_for_sound(
        &mut self,
        volume: &Volume,
        contested: &NumberSet,
        named: &NumberSet,
        findings: &mut Findings,
    ) -> Result<(Vec<(InodeNo, Inode)>, NumberSet)> {
        let (mut examiner, mut indexes) = (Examiner::new(volume), NumberSet::default());
        let (mut suspects, mut rivals) = (Vec::new(), Vec::new());
        volume.scan_inodes(|number, inode| {
            let is_contested = |pointer: &Pointer| contested.contains(pointer.block);
            let tree = examiner.sound_tree(volume, &inode)?;
            let Some(pointers) = tree.filter(|it| !has_scattered_claims(it, contested)) else {
                suspects.push((number, inode));
                return Ok(());
            };
            pointers.iter().filter(|it| it.depth > 0).for_each(|it| _ = indexes.insert(it.block));
            if pointers.iter().any(is_contested) {
                let blocks: Vec<_> = pointers.iter().map(|it| it.block.pointer()).collect();
                let strays = (0..blocks.len())
                    .any(|at| is_contested(&pointers[at]) && !is_in_a_run(&blocks, at));
                rivals.push(((!named.contains(number), strays), number, inode, pointers.to_vec()));
            } else {
                pointers.iter().for_each(|pointer| _ = self.claim(number, pointer.block));
                self.is_cut |= note_cut(volume, number, &inode, pointers.iter().copied(), findings);
            }
            Ok(())
        })?;
        // The likelier owner keeps the original, and its inode stays untouched.
        rivals.sort_by_key(|(rank, ..)| *rank);
        for (_, number, inode, pointers) in rivals {
            self.plan(
                number,
                inode,
                pointers.into_iter().map(|it| (it, Belief::Firm)).collect(),
                false,
            );
        }
        Ok((suspects, indexes))
    }

    fn plan(
        &mut self,
        number: InodeNo,
        inode: Inode,
        pointers: Vec<(Pointer, Belief)>,
        yields: bool,
    ) {
        let decide = |(pointer, belief): (Pointer, Belief)| match belief {
            Belief::Firm if self.claim(number, pointer.block) => (pointer, Fate::Kept),
            Belief::Firm => (pointer, Fate::Copied),
            _ => (pointer, Fate::Undecided(belief)),
        };
        let pointers = pointers.into_iter().map(decide).collect();
        self.plans.push(Plan { number, inode, pointers, yields });
    }

    fn claim_doubtful(&mut self, findings: &mut Findings) {
        let mut plans = std::mem::take(&mut self.plans);
        for plan in &mut plans {
            let (number, mut stray) = (plan.number, None);
            plan.decide(|pointer, fate| match fate {
                Fate::Undecided(_) if self.claim(number, pointer.block) => Fate::Kept,
                Fate::Undecided(belief) => {
                    stray = stray.or((belief == Belief::PastEnd).then_some(pointer.block));
                    Fate::Dropped
                }
                decided => decided,
            });
            if let Some(block) = stray {
                let message =
                    format!("a pointer past its end names block {block}, which is in use");
                findings.add(
                    Code::StrayPointer.finding(message, "cleared it").inode(number).block(block),
                );
            }
        }
        self.plans = plans;
    }

    /// Decides which copies can be made, and reports every shared block.
    fn make_room(&mut self, volume: &Volume, findings: &mut Findings) {
        let free = volume.geometry.data().len() - self.used.len() as usize;
        let copies = |yields| -> usize {
            self.plans
                .iter()
                .filter(|plan| plan.yields == yields)
                .map(|plan| plan.copies_needed())
                .sum()
        };
        let (owed, wished) = (copies(false), copies(true));
        let (had_room, has_spare) = (owed <= free, owed + wished + RESERVE <= free);
        let mut told = NumberSet::default();
        for plan in &mut self.plans {
            let mut shared = plan.pointers.iter().filter(|(_, fate)| *fate == Fate::Copied);
            let Some(&(Pointer { block, .. }, _)) = shared.next() else { continue };
            let others = match shared.count() {
                0 => String::new(),
                count => format!(" (and {})", counted(count, "more block")),
            };
            let (number, owner) = (plan.number, self.owners[block.index()].unwrap_or(plan.number));
            let gets_copies = had_room && (has_spare || !plan.yields);
            let remedy =
                if gets_copies { "gave it a copy" } else { "no room for a copy; left a hole" };
            let mut note = |inode, rival, remedy| {
                let message = format!("block {block}{others} is claimed by inode {rival} as well");
                findings.add(
                    Code::SharedBlock
                        .finding(message, remedy)
                        .inode(inode)
                        .block(block)
                        .if_room(had_room),
                );
            };
            if owner != number && told.insert(owner) {
                note(owner, number, "it keeps the original");
            }
            note(number, owner, remedy);
            plan.drop_empty_copies();
            if !gets_copies {
                plan.decide(|_, fate| if fate == Fate::Copied { Fate::Dropped } else { fate });
            }
        }
        self.had_room = had_room;
    }

    /// Carries the plans out. Afterwards the volume's free space is not to be trusted.
    pub fn apply(mut self, volume: &mut Volume, taken_inodes: &NumberSet) -> Result<()> {
        if self.is_cut {
            volume.disk.extend_to(volume.geometry.blocks());
        }
        volume.free =
            Some(FreeSpace::new(volume.blocks_except(&self.used), taken_inodes, volume.geometry));
        for (pointer, fate) in self.plans.iter_mut().flat_map(|plan| &mut plan.pointers) {
            if *fate == Fate::Copied {
                volume.relocate(pointer)?;
            }
        }
        for Plan { number, mut inode, pointers, .. } in self.plans {
            if !inode.file_type().is_device() {
                let live = pointers.into_iter().filter(|(_, fate)| *fate != Fate::Dropped);
                volume
                    .write_tree(&mut inode, &live.map(|(pointer, _)| pointer).collect::<Vec<_>>());
            }
            volume.put_inode(number, &inode)?;
        }
        Ok(())
    }
}

impl Plan {
    /// Gives each pointer a new fate. What lies under a dropped one goes with it.
    fn decide(&mut self, mut fate_of: impl FnMut(Pointer, Fate) -> Fate) {
        let mut dropped_until = 0;
        for (pointer, fate) in &mut self.pointers {
            *fate = if pointer.logical < dropped_until {
                Fate::Dropped
            } else {
                fate_of(*pointer, *fate)
            };
            if *fate == Fate::Dropped {
                dropped_until = dropped_until.max(pointer.covers().end);
            }
        }
    }

    /// Whether the pointer at this position is data, or leads to any.
    fn leads_to_data(&self, at: usize) -> bool {
        let end = self.pointers[at].0.covers().end;
        let mut under = self.pointers[at..].iter().take_while(|(pointer, _)| pointer.logical < end);
        under.any(|(pointer, fate)| pointer.depth == 0 && *fate != Fate::Dropped)
    }

    fn copies_needed(&self) -> usize {
        (0..self.pointers.len())
            .filter(|&at| self.pointers[at].1 == Fate::Copied && self.leads_to_data(at))
            .count()
    }

    fn drop_empty_copies(&mut self) {
        for at in 0..self.pointers.len() {
            if self.pointers[at].1 == Fate::Copied && !self.leads_to_data(at) {
                self.pointers[at].1 = Fate::Dropped;
            }
        }
        self.decide(|_, fate| fate);
    }

    /// The size follows the blocks, and never the other way round.
    fn fit_size(&mut self, findings: &mut Findings) {
        let last = self.pointers.iter().rfind(|(it, fate)| it.depth == 0 && *fate != Fate::Dropped);
        let start_of_last = last.map(|(pointer, _)| pointer.logical * BLOCK_SIZE as u32);
        let end = start_of_last.map_or(0, |start| MAX_FILE_SIZE.min(start + BLOCK_SIZE as u32));
        let size = self.inode.size;
        let (code, message) = if self.inode.outgrows_its_form() {
            (Code::BadSize, format!("its size, {size}, is too much for a small file"))
        } else if start_of_last.is_some_and(|start| start >= size) {
            (Code::BlocksPastEnd, format!("it has data past its size, {size}"))
        } else {
            return;
        };
        findings.add(code.finding(message, format!("set the size to {end}")).inode(self.number));
        self.inode.size = end;
    }
}

fn note_cut(
    volume: &Volume,
    number: InodeNo,
    inode: &Inode,
    pointers: impl Iterator<Item = Pointer>,
    findings: &mut Findings,
) -> bool {
    let mut cut = pointers.filter(|&pointer| volume.is_cut_off(inode, pointer));
    let Some(first) = cut.next() else { return false };
    let message = format!("the image ends before {} of it", counted(1 + cut.count(), "block"));
    findings.add(Code::CutOff.finding(message, "put zeros there").inode(number).block(first.block));
    true
}

/// On a large disk, an indirect block of noise can be in range throughout. It gives itself away
/// by naming other files' blocks, all over the disk.
fn has_scattered_claims(pointers: &[Pointer], contested: &NumberSet) -> bool {
    const ENOUGH: usize = 64;
    contested.len() as usize >= ENOUGH / 2
        && pointers.chunk_by(|_, next| next.depth == 0).any(|group| {
            let blocks: Vec<_> = group[1..].iter().map(|it| it.block.pointer()).collect();
            let in_runs = (0..blocks.len()).filter(|&at| is_in_a_run(&blocks, at)).count();
            let disputed = blocks.iter().filter(|&&block| contested.contains(block)).count();
            blocks.len() >= ENOUGH
                && !contested.contains(group[0].block)
                && 2 * disputed > blocks.len()
                && 4 * in_runs < blocks.len()
        })
}

/// The inodes that anything like a directory names.
fn named_inodes(volume: &Volume) -> Result<NumberSet> {
    let (mut named, mut seen) = (NumberSet::default(), NumberSet::default());
    volume.scan_inodes(|_, inode| {
        if inode.is_directory() && !inode.outgrows_its_form() {
            let once = |block| if seen.insert(block) { Ok(()) } else { Err("") };
            for (_, block) in volume.map(&inode, 0..inode.size, once)?.blocks() {
                Entry::decode_all(&volume.disk.read(block)?)
                    .for_each(|it| _ = named.insert(it.inode));
            }
        }
        Ok(())
    })?;
    Ok(named)
}
