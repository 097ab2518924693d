//! Telling apart two dialects that differ only in a large file's eighth pointer.
//!
//! Each file that has such a pointer is read both ways, and held against the rest of the disk.

use std::ops::Range;

use super::{ALL_BLOCKS, Pointer, walk};
use crate::base::{BlockNo, NumberSet, Result, blocks_for, is_zero};
use crate::dialect::Variant;
use crate::layout::{Inode, LastPointer};
use crate::volume::Volume;

/// The logical blocks that the eighth pointer leads to, in either dialect.
const EIGHTH: Range<u32> = 7 * 256..ALL_BLOCKS.end;
/// No disk has room for more such files, unless they are sparse or it is built to be slow.
const MOST_FILES: usize = 64;
/// A damaged disk is taken for the rarer dialect only if a file has no more bad pointers than this.
const STRAY_POINTERS: u32 = 2;

/// How well one dialect explains what lies under the eighth pointers.
#[derive(Default)]
struct Fit {
    /// Pointers within their file's size, to blocks that nothing else has.
    good: u32,
    bad: u32,
    /// Whether some file is borne out: it has its last block, and next to no bad pointers.
    has_whole_file: bool,
}

impl Fit {
    fn score(&self) -> i64 {
        i64::from(self.good) - i64::from(self.bad)
    }
}

impl Volume {
    /// The dialect that the files show, if they show one. It is this volume's or its twin.
    ///
    /// With `is_thorough` false, a disk is spared the work unless some file could be the twin's.
    pub fn dialect_shown(&self, is_thorough: bool) -> Result<Option<Variant>> {
        let Some(twin) = self.variant.twin() else { return Ok(None) };
        let mut files = Vec::new();
        self.scan_inodes(|_, inode| {
            if uses_eighth_pointer(&inode) && files.len() < MOST_FILES {
                files.push(inode);
            }
            Ok(())
        })?;
        let fits_twin = |inode: &Inode| !twin.normalize(*inode).outgrows_its_form();
        if !files.iter().any(|inode| is_thorough || fits_twin(inode)) {
            return Ok(None);
        }
        let list = self.free_list()?;
        let others = self.blocks_of_all_else(&list.blocks)?;
        let is_list_whole = list.fault.is_none() && !list.is_implied;
        let unexplained = self.geometry.data().len() as u32 - others.len();
        let ours = self.fit(&self.variant, &files, &others, is_list_whole)?;
        let theirs = self.fit(&twin, &files, &others, is_list_whole)?;
        // A file that ends in a hole is borne out only if all adds up, and an empty list proves nothing.
        let has_list = list.blocks.len() > 0;
        let is_convincing =
            |fit: &Fit| fit.has_whole_file || (has_list && fit.bad == 0 && fit.good == unexplained);
        Ok(if theirs.score() > ours.score() && is_convincing(&theirs) {
            Some(twin)
        } else if ours.score() > theirs.score() && is_convincing(&ours) {
            Some(self.variant.clone())
        } else {
            None
        })
    }

    /// The data blocks that are free, or that a file has through its first seven pointers or as a
    /// small file. Both dialects agree on those.
    fn blocks_of_all_else(&self, free: &NumberSet) -> Result<NumberSet> {
        let mut claimed = NumberSet::default();
        self.scan_inodes(|_, inode| {
            walk(&self.disk, &inode, 0..EIGHTH.start, &mut |pointer| {
                self.geometry.is_data(pointer.block) && claimed.insert(pointer.block)
            })
        })?;
        for block in free.blocks() {
            claimed.insert(block);
        }
        Ok(claimed)
    }

    /// Stands in for a free list that is cut: a block of zeros, far from the one before it in its
    /// file, was hardly allocated to that file.
    fn seems_free(&self, block: BlockNo, previous: Option<BlockNo>) -> bool {
        const FAR: u32 = 256;
        previous.is_some_and(|previous| previous.0.abs_diff(block.0) > FAR)
            && self.disk.read(block).is_ok_and(|bytes| is_zero(&bytes))
    }

    fn fit(
        &self,
        variant: &Variant,
        files: &[Inode],
        others: &NumberSet,
        is_list_whole: bool,
    ) -> Result<Fit> {
        let mut fit = Fit::default();
        let mut taken = others.clone();
        for file in files {
            let inode = variant.normalize(*file);
            let last = blocks_for(inode.size) - 1;
            let bad_before = fit.bad;
            let mut has_last_block = false;
            let mut previous = None;
            walk(&self.disk, &inode, EIGHTH, &mut |Pointer { block, depth, logical }| {
                // Data past the end that nothing else has is rather a sign of a lowered size.
                let is_good = (logical <= last
                    || depth == 0
                        && variant.last_pointer() == LastPointer::DoublyIndirect
                        && is_list_whole)
                    && self.geometry.is_data(block)
                    && (is_list_whole || !self.seems_free(block, previous))
                    && taken.insert(block);
                previous = Some(block);
                *if is_good { &mut fit.good } else { &mut fit.bad } += 1;
                has_last_block |= is_good && depth == 0 && logical == last;
                is_good
            })?;
            // After a hole, a lowered size could make an index block pass for the last of the data.
            let follows_data = inode.addr[6] != 0;
            fit.has_whole_file |=
                has_last_block && follows_data && fit.bad - bad_before <= STRAY_POINTERS;
        }
        Ok(fit)
    }
}

fn uses_eighth_pointer(inode: &Inode) -> bool {
    inode.is_allocated()
        && inode.is_large()
        && !inode.file_type().is_device()
        && inode.addr[7] != 0
        && blocks_for(inode.size) > EIGHTH.start
}
