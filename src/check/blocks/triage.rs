//! Judging a suspect: what it was, and which of its pointers to trust.
//!
//! Checks: four cases, of which the first that fits decides. See [`Triage::judge`].
//! Given: the blocks that sound files have claimed, so no mistake here can cost them anything.
//! Leaves: a [`Verdict`] for each suspect. Nothing is written.

use super::census::{Budget, Examiner};
use super::noise::Evidence;
use super::sift::{Trust, sift};
use crate::base::{BlockNo, InodeNo, NumberSet, Result};
use crate::engine::{Pointer, names_itself};
use crate::format::{FieldFlaw, FileType, Inode};
use crate::report::{Code, Findings, Verb};

/// An inode as it should be, and the pointers that it may keep.
pub(super) struct Verdict {
    pub inode: Inode,
    pub pointers: Vec<(Pointer, Trust)>,
}

impl Verdict {
    pub fn trusting_all(inode: Inode, tree: &[Pointer]) -> Self {
        Self { inode, pointers: tree.iter().map(|&pointer| (pointer, Trust::WithinSize)).collect() }
    }
}

pub(super) struct Triage<'a> {
    evidence: Evidence<'a>,
    /// The inodes that some directory names.
    named: &'a NumberSet,
    examiner: Examiner,
    budget: Budget,
}

impl<'a> Triage<'a> {
    pub fn new(evidence: Evidence<'a>, named: &'a NumberSet) -> Self {
        let examiner = Examiner::new(evidence.volume);
        Self { budget: Budget::new(evidence.volume), evidence, named, examiner }
    }

    pub fn judge(
        &mut self,
        number: InodeNo,
        inode: Inode,
        findings: &mut Findings,
    ) -> Result<Verdict> {
        // 1. Only the mode is wrong. It is corrected, and the file loses nothing.
        if let Some(verdict) = self.with_corrected_mode(number, inode)? {
            let fault = match inode.field_flaw() {
                Some(FieldFlaw::ForeignKind) => "has a type that this format lacks",
                _ => "contradicts what it holds",
            };
            let message = format!("its mode, {:06o}, {fault}", inode.mode);
            let remedy = (Verb::Set, format!("it to {:06o}", verdict.inode.mode));
            findings.add(Code::BadMode.finding(message, remedy).inode(number));
            return Ok(verdict);
        }
        // 2. It is garbage. It becomes a free inode, and claims no block.
        if self.evidence.is_garbage(&inode)? {
            let finding = Code::GarbageInode.finding("the inode is garbage", (Verb::Clear, "it"));
            findings.add(finding.inode(number));
            return Ok(Verdict { inode: Inode::free(inode.format), pointers: Vec::new() });
        }
        // 3. It is a device with pointers. It keeps its device number, and loses them and its size.
        if inode.file_type().is_device() {
            let finding =
                Code::BadDevice.finding("a device, it has block pointers", (Verb::Clear, "them"));
            findings.add(finding.inode(number));
            let mut device = Inode { size: 0, ..inode };
            device.addr[1..].fill(0);
            return Ok(Verdict { inode: device, pointers: Vec::new() });
        }
        // 4. It is a real file or directory with some bad pointers, or a wrong size.
        let pointers = sift(&self.evidence, number, &inode, &mut self.budget, findings)?;
        Ok(Verdict { inode, pointers })
    }

    /// Looks for another mode under which the inode is sound and [fits exactly](fits_exactly).
    fn with_corrected_mode(&mut self, number: InodeNo, stored: Inode) -> Result<Option<Verdict>> {
        for inode in self.other_modes(number, stored)? {
            let Some(tree) = self.examiner.sound_tree(self.evidence.volume, &inode)? else {
                continue;
            };
            // An empty inode fits any mode, so that proves nothing. It gets back its allocated
            // flag if a directory names it, and no other correction.
            let is_borne_out =
                inode.size > 0 || (inode == allocated(stored) && self.named.contains(number));
            // A socket with a sound tree of its own is a file, even if that has holes.
            let is_no_socket = stored.field_flaw() == Some(FieldFlaw::SocketWithData)
                && !tree.is_empty()
                && !tree.iter().any(|it| self.evidence.is_taken(it.block));
            if is_borne_out && fits_exactly(&self.evidence, &inode, tree) || is_no_socket {
                return Ok(Some(Verdict::trusting_all(inode, tree)));
            }
        }
        Ok(None)
    }

    /// The inode under each mode that is worth trying, in order. All have the allocated flag:
    /// with no other change; with the large flag flipped; a device as a directory or a file.
    fn other_modes(&self, number: InodeNo, stored: Inode) -> Result<Vec<Inode>> {
        let mut candidates = vec![allocated(stored)];
        let may_be_either = !stored.is_allocated() || !stored.kind().holds_blocks();
        if may_be_either && !stored.format.is_like_v6() {
            // Here the bits that say that it is allocated are those that tell its type.
            let directory = stored.with_type(FileType::Directory);
            if names_itself(&self.evidence.volume.disk, number, &directory)?.is_some() {
                candidates = vec![directory];
            }
        }

        // A large file whose size is cut would pass for a small one that holds its own index.
        let first_block = BlockNo(stored.addr[0]);
        let is_really_large = stored.is_large() && self.evidence.could_be_index(first_block)?;
        if !is_really_large && stored.format.large_shape.is_some() {
            candidates.push(allocated(stored).with_large(!stored.is_large()));
        }
        if stored.file_type().is_device() {
            let directory = stored.with_type(FileType::Directory);
            match names_itself(&self.evidence.volume.disk, number, &directory)? {
                Some(_) => candidates.push(directory),
                None => candidates.push(stored.with_type(FileType::File)),
            }
        }
        candidates.retain(|&inode| inode != stored);
        Ok(candidates)
    }
}

/// The same inode with the allocated flag set.
fn allocated(inode: Inode) -> Inode {
    inode.with_type(inode.file_type())
}

/// Whether a sound tree has no hole, and no block that a sound file or the free list has. Under a
/// wrong mode that hardly ever happens.
fn fits_exactly(evidence: &Evidence<'_>, inode: &Inode, tree: &[Pointer]) -> bool {
    let data_blocks = tree.iter().filter(|pointer| pointer.depth == 0).count() as u32;
    data_blocks == inode.blocks() && !tree.iter().any(|pointer| evidence.is_taken(pointer.block))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::fixtures::{DEVICE, DIRECTORY, LARGE, SMALL, blocks};
    use crate::engine::fixtures::{inode, put_words, volume};

    const NAMED: InodeNo = InodeNo(5);
    const UNNAMED: InodeNo = InodeNo(6);
    const UNALLOCATED: u16 = 0o644;

    /// Block 20 is an index of nine blocks, 21 starts the directory `NAMED`, and 200 is free.
    fn corrected_mode(number: InodeNo, stored: Inode) -> Option<u16> {
        let mut volume = volume();
        put_words(&mut volume.disk, 20, &Vec::from_iter(30..39));
        put_words(&mut volume.disk, 21, &[NAMED.0.into(), b'.'.into()]);
        let evidence = Evidence {
            volume: &volume,
            sound_blocks: blocks([]),
            sound_indexes: blocks([]),
            listed_free: blocks([200]),
        };
        let named = NumberSet::from_iter([NAMED]);
        let verdict = Triage::new(evidence, &named).with_corrected_mode(number, stored).unwrap();
        verdict.map(|verdict| verdict.inode.mode)
    }

    #[test]
    fn a_mode_is_corrected_only_if_the_file_then_fits_exactly() {
        assert_eq!(corrected_mode(NAMED, inode(SMALL, 9 * 512, &[20])), Some(LARGE));
        assert_eq!(corrected_mode(NAMED, inode(SMALL, 10 * 512, &[20])), None);
        assert_eq!(corrected_mode(NAMED, inode(UNALLOCATED, 512, &[40])), Some(SMALL));
        assert_eq!(corrected_mode(NAMED, inode(UNALLOCATED, 512, &[200])), None);
    }

    #[test]
    fn an_empty_inode_is_allocated_again_only_if_it_has_a_name() {
        assert_eq!(corrected_mode(NAMED, inode(UNALLOCATED, 0, &[])), Some(SMALL));
        assert_eq!(corrected_mode(UNNAMED, inode(UNALLOCATED, 0, &[])), None);
    }

    #[test]
    fn a_large_file_stays_large_if_its_first_block_is_an_index() {
        assert_eq!(corrected_mode(NAMED, inode(LARGE, 512, &[20])), None);
        assert_eq!(corrected_mode(NAMED, inode(LARGE, 512, &[21])), Some(SMALL));
    }

    #[test]
    fn a_device_with_data_is_a_directory_if_it_names_itself() {
        let device = inode(DEVICE, 1024, &[21, 22]);
        assert_eq!(corrected_mode(NAMED, device), Some(DIRECTORY & !0o777 | 0o644));
        assert_eq!(corrected_mode(UNNAMED, device), Some(SMALL));
    }
}
