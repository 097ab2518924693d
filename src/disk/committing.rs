//! Handing the changes of a disk to its container: in a commit, or unprotected into a draft.

use std::collections::BTreeMap;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use super::{Disk, Sector};
use crate::base::{BlockNo, NumberSet, Result};
use crate::container::{Medium, Patch, Stream, commit};

/// How many changed blocks a draft holds before it writes them out: few enough to stay in the
/// processor's cache.
const DRAFT_BLOCKS: usize = 512;

/// The order in which a commit writes the parts of a filesystem.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Phase {
    /// Blocks of the table that only lose inodes, whose blocks may then be used again.
    FreedInodes,
    Data,
    /// The index blocks that a directory has already.
    DirectoryIndex,
    InodeTable,
    /// The blocks that a directory has already, if they gain a name.
    NewNames,
    RemovedNames,
    BootAndSuperblock,
}

/// The blocks whose phase does not follow from where they lie.
pub(crate) type Phases = BTreeMap<BlockNo, Phase>;

/// How a commit is to go.
#[derive(Default)]
pub(crate) struct CommitOptions<'a> {
    /// A file that is to hold the way back.
    pub keep_undo: Option<&'a Path>,
    pub phases: Phases,
    /// Whether to rename a changed copy over the image, where that can be done.
    pub prefers_copy: bool,
    /// The blocks that were free at the last commit, if there is a stream into some of them.
    pub spare: NumberSet,
}

impl Disk {
    /// Lets a draft, which nobody else can see yet, write out what has gathered.
    pub fn spill(&mut self) -> Result<()> {
        if self.medium.is_draft && !self.has_savepoint() && self.changes.len() >= DRAFT_BLOCKS {
            self.flush_draft()?;
        }
        Ok(())
    }

    pub(super) fn flush_draft(&mut self) -> Result<()> {
        self.write_into(&self.medium)?;
        self.changes.clear();
        self.blank = 0..0;
        Ok(())
    }

    /// Writes the changes, unprotected, into a medium that nobody else can see.
    pub fn write_into(&self, medium: &Medium) -> Result<()> {
        Ok(self.patch(0, &Phases::new(), &NumberSet::default()).write(&*medium.storage)?)
    }

    /// Makes all changes permanent, or none.
    ///
    /// `data` is the filesystem's data area. What precedes it is written last, and tells this
    /// image from any other should the commit be interrupted.
    pub fn commit(
        &mut self,
        data: Range<u32>,
        how: &CommitOptions<'_>,
        stream: Option<Stream<'_>>,
    ) -> Result<()> {
        self.blank = 0..0;
        let mut joined = NumberSet::default();
        let stream = stream.map(|Stream { runs, feed }| {
            let spare_sector = |number: u32| {
                let sector = Sector(number.into());
                let is_spare = how.spare.contains(self.block_of(sector));
                self.changes.get(sector).filter(|_| is_spare && joined.insert(number))
            };
            Stream { runs, feed }.place(self.placement.start(), spare_sector)
        });
        let mut patch = self.patch(data.start, &how.phases, &joined);
        patch.identity = self.placement.bytes_of(data.start);
        // A kept file may be used years later, so it knows the image by every block.
        let kept = how.keep_undo.map(|path| (path, self.placement.bytes_of(data.end)));
        if let Some((medium, outcome)) =
            commit::commit(&self.medium, patch, kept, how.prefers_copy, stream)?
        {
            self.medium = Arc::new(medium);
            outcome?;
        }
        self.changes.clear();
        Ok(())
    }

    /// The changes as writes to the container, in the order of their phases, but for the sectors
    /// that are `left_out`.
    fn patch(&self, data_start: u32, phases: &Phases, left_out: &NumberSet) -> Patch<'_> {
        let mut writes = Vec::with_capacity(self.changes.len());
        for (sector, bytes) in self.changes.iter() {
            let block = self.block_of(sector);
            if left_out.contains(sector.0 as usize) {
                continue;
            }
            let phase = if let Some(&phase) = phases.get(&block) {
                phase
            } else if block.0 >= data_start {
                Phase::Data
            } else if block > BlockNo::SUPER {
                Phase::InodeTable
            } else {
                Phase::BootAndSuperblock
            };
            let sectors = bytes.chunks(self.placement.sector_size());
            let spans = self.placement.pieces_of(sector.0).zip(sectors);
            writes.extend(spans.map(|((offset, _), sector)| (phase, offset, sector)));
        }
        writes.retain(|&(_, offset, _)| offset < self.container_len());
        writes.sort_by_key(|&(phase, offset, _)| (phase, offset));
        Patch {
            writes: writes.into_iter().map(|(_, offset, bytes)| (offset, bytes)).collect(),
            new_len: self.container_len(),
            identity: 0..0,
        }
    }
}
