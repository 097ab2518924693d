//! Judging an inode that is not sound: what it was, and which of its pointers to believe.
//!
//! Nothing here writes, and the sound files have claimed their blocks already, so no mistake in
//! these judgements can cost a sound file anything.

use super::census::{Budget, Examiner};
use crate::base::limits::{MAX_FILE_SIZE, MAX_LINKS};
use crate::base::{BlockNo, InodeNo, NumberSet, Result, blocks_for, counted};
use crate::check::Code;
use crate::check::findings::Findings;
use crate::dialect::names_itself;
use crate::index::{Pointer, walk};
use crate::layout::{FileType, Inode, words};
use crate::volume::Volume;

/// Blocks that were allocated one after the other are seldom further apart, interleaved or not.
const NEAR: u16 = 64;

/// How far a pointer is believed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Belief {
    /// The file keeps these bytes, in a copy if another claims the block too.
    Firm,
    /// Past the file's end: kept only if nobody else wants the block.
    PastEnd,
    /// Picked out of noise: kept only if nobody else wants the block.
    Salvaged,
}

/// An inode as it should be, and the pointers that it may keep.
pub(super) struct Verdict {
    pub inode: Inode,
    pub pointers: Vec<(Pointer, Belief)>,
}

pub(super) struct Triage<'a> {
    pub volume: &'a Volume,
    /// The blocks of sound files, and which of them are index blocks.
    pub taken: &'a NumberSet,
    pub taken_indexes: &'a NumberSet,
    pub listed_free: &'a NumberSet,
    /// The inodes that some directory names.
    pub named: &'a NumberSet,
    pub examiner: Examiner,
    pub budget: Budget,
}

/// Whether `numbers[at]` has a neighbour that lies close to it on the disk.
pub(super) fn is_in_a_run(numbers: &[u16], at: usize) -> bool {
    let mut neighbours =
        [at.wrapping_sub(1), at + 1].into_iter().filter_map(|other| numbers.get(other));
    neighbours.any(|other| (1..=NEAR).contains(&other.abs_diff(numbers[at])))
}

impl Triage<'_> {
    pub fn judge(
        &mut self,
        number: InodeNo,
        inode: Inode,
        findings: &mut Findings,
    ) -> Result<Verdict> {
        if let Some(verdict) = self.reinterpret(number, inode)? {
            let (old, new) = (inode.mode, verdict.inode.mode);
            let message = format!("its mode, {old:06o}, contradicts what it holds");
            findings
                .add(Code::BadMode.finding(message, format!("set it to {new:06o}")).inode(number));
            return Ok(verdict);
        }
        if self.is_garbage(&inode)? {
            findings.add(
                Code::GarbageInode.finding("the inode is garbage", "cleared it").inode(number),
            );
            return Ok(Verdict { inode: Inode::default(), pointers: Vec::new() });
        }
        if inode.file_type().is_device() {
            let finding =
                Code::BadDevice.finding("a device, it has block pointers", "cleared them");
            findings.add(finding.inode(number));
            let addr = std::array::from_fn(|slot| if slot == 0 { inode.addr[0] } else { 0 });
            return Ok(Verdict { inode: Inode { addr, size: 0, ..inode }, pointers: Vec::new() });
        }
        let pointers = self.sift(number, &inode, findings)?;
        Ok(Verdict { inode, pointers })
    }

    /// Looks for other flags under which the inode is exactly a file, with blocks all its own.
    fn reinterpret(&mut self, number: InodeNo, stored: Inode) -> Result<Option<Verdict>> {
        let allocated = stored.with_type(stored.file_type());
        let mut readings = vec![allocated];
        // A large file whose size is cut would pass for a small one that holds its own index.
        if !stored.is_large() || !self.could_be_index(stored.addr[0])? {
            readings.push(allocated.with_large(!stored.is_large()));
        }
        if stored.file_type().is_device() {
            let as_directory = stored.with_type(FileType::Directory);
            let is_directory = names_itself(&self.volume.disk, number, &as_directory)?.is_some();
            readings.push(if is_directory {
                as_directory
            } else {
                stored.with_type(FileType::File)
            });
        }
        for inode in readings.into_iter().filter(|&inode| inode != stored) {
            let Some(pointers) = self.examiner.sound_tree(self.volume, &inode)? else { continue };
            let data_blocks = pointers.iter().filter(|it| it.depth == 0).count() as u32;
            let is_wanted =
                |it: &Pointer| self.taken.contains(it.block) || self.listed_free.contains(it.block);
            let has_evidence = data_blocks > 0 || inode == allocated && self.named.contains(number);
            if has_evidence
                && data_blocks == blocks_for(inode.size)
                && !pointers.iter().any(is_wanted)
            {
                let pointers = pointers.iter().map(|&pointer| (pointer, Belief::Firm)).collect();
                return Ok(Some(Verdict { inode, pointers }));
            }
        }
        Ok(None)
    }

    fn could_be_index(&self, pointer: u16) -> Result<bool> {
        let could_be_own = |word: u16| {
            self.volume.geometry.is_data(BlockNo(word.into())) && !self.listed_free.contains(word)
        };
        let bytes = self.volume.disk.read(BlockNo(pointer.into()))?;
        let own = words(&bytes).filter(|&word| could_be_own(word)).count();
        Ok(2 * own > words(&bytes).filter(|&word| word != 0).count())
    }

    /// Garbage is an inode of which too little makes sense to be worth a copy of anything.
    fn is_garbage(&self, inode: &Inode) -> Result<bool> {
        let nonzero = inode.addr.iter().filter(|&&pointer| pointer != 0).count();
        if !inode.is_allocated() || inode.file_type().is_device() {
            return Ok(!inode.is_allocated() || inode.size != 0 && nonzero > inode.addr.len() / 2);
        }
        let mut contradicts_itself = inode.outgrows_its_form() || inode.links > MAX_LINKS;
        let (mut roots, mut bad) = (Vec::new(), 0);
        walk(&self.volume.disk, inode, self.volume.extent(inode), &mut |pointer| {
            roots.push(pointer);
            false
        })?;
        for Pointer { block, depth, logical } in roots {
            contradicts_itself |= logical >= blocks_for(inode.size);
            let is_bad = !self.volume.geometry.is_data(block)
                || self.taken.contains(block)
                || self.listed_free.contains(block)
                || depth > 0 && self.noise_in(block, depth)?.is_some();
            bad += usize::from(is_bad);
        }
        Ok(bad >= 6 || contradicts_itself && bad >= 3 && 2 * bad > nonzero)
    }

    /// If an index block is noise, the pointers in it that may be real for all that.
    fn noise_in(&self, block: BlockNo, depth: u8) -> Result<Option<Vec<u16>>> {
        let is_shared_index = self.taken_indexes.contains(block);
        let numbers: Vec<_> =
            words(&self.volume.disk.read(block)?).filter(|&word| word != 0).collect();
        if self.taken.contains(block) && !is_shared_index {
            return Ok(Some(Vec::new()));
        }
        let mut sorted = numbers.clone();
        sorted.sort_unstable();
        let mut odd = sorted.windows(2).filter(|pair| pair[0] == pair[1]).count();
        let mut likely = Vec::new();
        for (at, &number) in numbers.iter().enumerate() {
            let is_data = self.volume.geometry.is_data(BlockNo(number.into()));
            let is_wanted = self.listed_free.contains(number)
                || self.taken.contains(number) && !is_shared_index;
            let is_in_a_run = is_in_a_run(&numbers, at);
            odd += usize::from(!is_data || is_wanted && !is_in_a_run);
            // Indirect blocks lie far apart, but they can be told by what they hold.
            if is_data && !is_wanted && (is_in_a_run || depth > 1) {
                likely.push(number);
            }
        }
        Ok((odd >= 4 && 4 * odd >= numbers.len()).then_some(likely))
    }

    /// The pointers of a flawed file that could be real.
    fn sift(
        &mut self,
        number: InodeNo,
        inode: &Inode,
        findings: &mut Findings,
    ) -> Result<Vec<(Pointer, Belief)>> {
        let (mut kept, mut outside, mut failure) = (Vec::new(), Vec::new(), Ok(()));
        // By depth: the belief in the index block being walked, and what to pick if it is noise.
        let mut above: [Option<(Belief, Option<Vec<u16>>)>; 4] = Default::default();
        let mut followed = 0;
        let mut consider = |pointer: Pointer| -> Result<bool> {
            let Pointer { block, depth, logical } = pointer;
            followed += 1;
            let mut belief = match &above[usize::from(depth) + 1] {
                Some((_, Some(likely))) if !likely.contains(&block.pointer()) => return Ok(false),
                Some((Belief::Salvaged, _) | (_, Some(_))) => Belief::Salvaged,
                _ if logical >= blocks_for(inode.size) => Belief::PastEnd,
                _ => Belief::Firm,
            };
            if !self.volume.geometry.is_data(block) || logical >= blocks_for(MAX_FILE_SIZE) {
                outside.push(block);
                return Ok(false);
            }
            if depth > 0 {
                let noise = self.noise_in(block, depth)?;
                if noise.is_some() {
                    if belief == Belief::Salvaged {
                        return Ok(false);
                    }
                    let message = format!("indirect block {block} is garbage");
                    let finding =
                        Code::GarbageIndex.finding(message, "left holes where it led nowhere");
                    findings.add(finding.inode(number).block(block));
                    belief = Belief::Salvaged;
                }
                above[usize::from(depth)] = Some((belief, noise));
            }
            kept.push((pointer, belief));
            Ok(true)
        };
        walk(&self.volume.disk, inode, self.volume.extent(inode), &mut |pointer| {
            consider(pointer).unwrap_or_else(|error| {
                failure = Err(error);
                false
            })
        })?;
        failure?;
        self.budget.spend(followed)?;
        if let Some(&first) = outside.first() {
            let message = match outside.len() {
                1 => format!("a pointer to block {first} is out of range"),
                count => format!(
                    "{} are out of range, the first to block {first}",
                    counted(count, "pointer")
                ),
            };
            findings.add(
                Code::BadPointer.finding(message, "left a hole instead").inode(number).block(first),
            );
        }
        Ok(kept)
    }
}
