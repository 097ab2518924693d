//! Sifting the tree of a suspect that is a real file or directory.
//!
//! Checks: that each pointer is in the data area, and that no index block is noise.
//! Given: a suspect that is neither garbage nor a device.
//! Leaves: the pointers that could be real, each with its [`Trust`]. The rest become holes.

use super::census::Budget;
use super::noise::{Evidence, IndexBlock};
use crate::base::{BlockNo, InodeNo, Result, counted};
use crate::engine::Pointer;
use crate::engine::walk;
use crate::format::Inode;
use crate::report::{Code, Findings, Verb};

/// How far a pointer is trusted. A trusted pointer keeps its block even if that is listed as free.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Trust {
    /// Within the size. The file keeps these bytes, in a copy if the block is claimed already.
    WithinSize,
    /// Past the size: kept only if no other pointer claims the block.
    PastEnd,
    /// To an index block of noise or picked out of one, and kept on the same terms.
    Salvaged,
}

pub(super) fn sift(
    evidence: &Evidence<'_>,
    number: InodeNo,
    inode: &Inode,
    budget: &mut Budget,
    findings: &mut Findings,
) -> Result<Vec<(Pointer, Trust)>> {
    let mut sieve = Sieve {
        evidence,
        number,
        inode,
        findings,
        open_indexes: Default::default(),
        kept: Vec::new(),
        outside: Vec::new(),
    };
    let mut failure = Ok(());
    walk(&evidence.volume.disk, inode, evidence.volume.extent(inode), &mut |pointer| {
        if failure.is_ok() {
            failure = budget.spend(1);
        }
        if failure.is_err() {
            return false;
        }
        sieve.consider(pointer).unwrap_or_else(|error| {
            failure = Err(error);
            false
        })
    })?;
    failure?;
    sieve.report_outside();
    Ok(sieve.kept)
}

struct Sieve<'a> {
    evidence: &'a Evidence<'a>,
    number: InodeNo,
    inode: &'a Inode,
    findings: &'a mut Findings,
    /// By depth, the index blocks that the walk is inside.
    open_indexes: [Option<(Trust, IndexBlock)>; 5],
    kept: Vec<(Pointer, Trust)>,
    /// The blocks named by pointers that are out of range.
    outside: Vec<BlockNo>,
}

impl Sieve<'_> {
    /// Returns whether the pointer is kept, and so whether to look under it.
    fn consider(&mut self, pointer: Pointer) -> Result<bool> {
        let Some(mut trust) = self.trust_by_position(pointer) else { return Ok(false) };
        let format = self.inode.format;
        let is_in_range = self.evidence.volume.geometry.is_data(pointer.block)
            && pointer.logical < format.blocks_for(format.largest_file);
        if !is_in_range {
            self.outside.push(pointer.block);
            return Ok(false);
        }
        if pointer.depth > 0 {
            let index = self.evidence.judge_index(pointer)?;
            if index != IndexBlock::Real {
                // Noise that was reached through noise is not worth searching.
                if trust == Trust::Salvaged {
                    return Ok(false);
                }
                self.report_noise(pointer.block);
                trust = Trust::Salvaged;
            }
            self.open_indexes[usize::from(pointer.depth)] = Some((trust, index));
        }
        self.kept.push((pointer, trust));
        Ok(true)
    }

    /// The trust that a pointer has by its place in the tree. It has none if it is part of noise.
    fn trust_by_position(&self, pointer: Pointer) -> Option<Trust> {
        match &self.open_indexes[usize::from(pointer.depth) + 1] {
            Some((_, IndexBlock::Noise { salvage })) => {
                salvage.contains(&pointer.block.0).then_some(Trust::Salvaged)
            }
            Some((Trust::Salvaged, _)) => Some(Trust::Salvaged),
            _ if self.inode.ends_before(pointer.logical) => Some(Trust::PastEnd),
            _ => Some(Trust::WithinSize),
        }
    }

    fn report_noise(&mut self, block: BlockNo) {
        let message = format!("indirect block {block} is garbage");
        let finding =
            Code::GarbageIndex.finding(message, (Verb::Leave, "holes where it led nowhere"));
        self.findings.add(finding.inode(self.number).block(block));
    }

    fn report_outside(&mut self) {
        let Some(&first) = self.outside.first() else { return };
        let message = match self.outside.len() {
            1 => format!("a pointer to block {first} is out of range"),
            count => {
                let pointers = counted(count, "pointer");
                format!("{pointers} are out of range, the first to block {first}")
            }
        };
        let finding = Code::BadPointer.finding(message, (Verb::Leave, "a hole instead"));
        self.findings.add(finding.inode(self.number).block(first));
    }
}
