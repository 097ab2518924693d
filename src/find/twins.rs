//! Telling apart two dialects that differ only in a large file's eighth pointer.
//!
//! Each file that has such a pointer is read both ways, and held against the rest of the disk.

use std::cmp::Ordering;
use std::ops::Range;

use crate::base::{BlockNo, NumberSet, Result, blocks_for, is_zero};
use crate::engine::{ALL_BLOCKS, Pointer, Volume};
use crate::engine::{FreeList, walk};
use crate::format::{Format, Inode, V5, V6, words};

/// The logical blocks that the eighth pointer leads to, in either dialect.
const EIGHTH: Range<u32> = 7 * 256..ALL_BLOCKS.end;
/// No disk has room for more such files, unless they are sparse or it is built to be slow.
const MOST_FILES: usize = 64;
/// A damaged disk is taken for the rarer dialect only if a file has no more bad pointers than this.
const STRAY_POINTERS: u32 = 2;
/// One index block may be hurt. If this many hold something else, they never were index blocks.
const CONVINCING_DATA: u32 = 2;

/// How well one dialect explains what lies under the eighth pointers.
#[derive(Default)]
struct Fit {
    /// Pointers within their file's size, to blocks that nothing else has.
    good: u32,
    bad: u32,
    /// Whether some file is borne out: it has its last block, and next to no bad pointers.
    has_whole_file: bool,
    /// Files of a size that the dialect cannot have.
    too_big: u32,
}

/// What the blocks that eighth pointers name have in them, whatever the files' sizes say.
#[derive(Default)]
struct Contents {
    /// Pointers to blocks that nothing else has, and that cannot be index blocks.
    data: u32,
    /// All other pointers, but those to zeros, which fit either dialect.
    others: u32,
}

impl Contents {
    fn is_plainly_data(&self) -> bool {
        self.data >= CONVINCING_DATA && self.data > self.others
    }
}

impl Fit {
    fn score(&self) -> i64 {
        i64::from(self.good) - i64::from(self.bad)
    }
}

impl Volume {
    /// The format that the files show, if they show one. It is this volume's or its twin.
    ///
    /// With `is_thorough` false, a disk is spared the work unless some file could be the twin's.
    pub fn format_shown(&self, is_thorough: bool) -> Result<Option<&'static Format>> {
        let Some(twin) = self.format.twin() else { return Ok(None) };
        let files = self.files_worth_weighing(twin, is_thorough)?;
        if files.is_empty() {
            return Ok(None);
        }
        let list = self.free_list()?;
        let others = self.blocks_of_all_else(&list.blocks)?;

        // 1. One wrong bit has made a file of V6 look like one of V5, so nothing is shown.
        if self.has_slipped_a_level(&files, &others)? {
            return Ok(None);
        }
        // 2. One reading explains more pointers than the other, and explains them well.
        if let Some(format) = self.format_that_fits(twin, &files, &others, &list)? {
            return Ok(Some(format));
        }
        // 3. Neither fits, so a size or the free list is hurt. If the eighth pointers lead straight
        //    to data, it is V5 all the same.
        let unexplained = self.geometry.data().len() as u32 - others.len();
        Ok(self.contents(&files, &others, unexplained)?.is_plainly_data().then_some(V5))
    }

    /// The files that have an eighth pointer, or none if no file could be the twin's.
    fn files_worth_weighing(&self, twin: &'static Format, is_thorough: bool) -> Result<Vec<Inode>> {
        let mut files = Vec::new();
        self.scan_inodes(|_, inode| {
            if uses_eighth_pointer(&inode) && files.len() < MOST_FILES {
                files.push(inode);
            }
            Ok(())
        })?;
        for inode in &files {
            if is_thorough || could_tell(inode, twin) || self.starts_with_data(inode)? {
                return Ok(files);
            }
        }
        Ok(Vec::new())
    }

    /// The format under which the files fit better, provided that they then fit well.
    fn format_that_fits(
        &self,
        twin: &'static Format,
        files: &[Inode],
        others: &NumberSet,
        list: &FreeList,
    ) -> Result<Option<&'static Format>> {
        let is_list_whole = list.fault.is_none() && !list.is_unrecorded;
        let ours = self.fit(self.format, files, others, is_list_whole)?;
        let theirs = self.fit(twin, files, others, is_list_whole)?;
        let (format, fit) = match theirs.score().cmp(&ours.score()) {
            Ordering::Greater => (twin, theirs),
            Ordering::Less => (self.format, ours),
            Ordering::Equal => return Ok(None),
        };
        // A file that ends in a hole is borne out only if all adds up, and an empty list proves
        // nothing. One size may be hurt, but hardly two.
        let unexplained = self.geometry.data().len() as u32 - others.len();
        let adds_up =
            list.blocks.len() > 0 && fit.bad == 0 && fit.too_big < 2 && fit.good == unexplained;
        Ok((fit.has_whole_file || adds_up).then_some(format))
    }

    /// The twin of this volume's dialect, if some file has a size at which the two differ.
    pub fn possible_twin(&self) -> Result<Option<&'static Format>> {
        let Some(twin) = self.format.twin() else { return Ok(None) };
        Ok(self.inodes()?.iter().any(|(_, inode)| could_tell(inode, twin)).then_some(twin))
    }

    /// Whether the eighth pointers plainly lead straight to data, in this volume that has been
    /// mended from `damaged`.
    ///
    /// A pointer that has been moved off a block which nothing else has proves nothing. That block
    /// is rather V6's doubly indirect one, ruined, and the pointer now names the index below it.
    pub fn shows_single_eighth_pointers(&self, damaged: &Volume) -> Result<bool> {
        let Ok(claims) = self.claims()? else { return Ok(false) };
        let free = damaged.free_list()?.blocks;
        let is_left_over =
            |it| self.geometry.is_data(it) && !claims.blocks.contains(it) && !free.contains(it);
        let mut files = Vec::new();
        for (number, inode) in self.inodes()?.into_iter().filter(|it| uses_eighth_pointer(&it.1)) {
            let before =
                if damaged.geometry.has_inode(number) { damaged.inode(number)? } else { inode };
            if files.len() < MOST_FILES && !is_left_over(eighth_pointer(&before)) {
                files.push(inode);
            }
        }
        let others = self.blocks_of_all_else(&NumberSet::default())?;
        for inode in &files {
            if self.starts_with_index(inode, &others)? {
                return Ok(false);
            }
        }
        Ok(self.contents(&files, &others, 0)?.is_plainly_data())
    }

    /// The blocks that a block names, if it is taken for an index.
    fn named_in(&self, index: BlockNo) -> Result<Vec<BlockNo>> {
        if !self.geometry.is_data(index) {
            return Ok(Vec::new());
        }
        Ok(words(&self.disk.read_sector(index)?).filter_map(BlockNo::from_pointer).collect())
    }

    /// Whether a quarter of a block's words name no data block, or one that is `taken` or repeated.
    fn cannot_be_index(&self, block: BlockNo, taken: &NumberSet) -> Result<bool> {
        let named = self.named_in(block)?;
        let is_possible = |&&it: &&BlockNo| self.geometry.is_data(it) && !taken.contains(it);
        let good: NumberSet = named.iter().filter(is_possible).copied().collect();
        Ok(4 * (good.len() as usize) < 3 * named.len())
    }

    /// A glance at the first block under the eighth pointer, which in V6 is an index.
    fn starts_with_data(&self, inode: &Inode) -> Result<bool> {
        match self.named_in(eighth_pointer(inode))?.first() {
            Some(&first) => self.cannot_be_index(first, &NumberSet::default()),
            None => Ok(false),
        }
    }

    /// Whether the first block under the eighth pointer names blocks that are not `taken`. It is
    /// then V6's index, however much data a restoration has listed after it.
    fn starts_with_index(&self, inode: &Inode, taken: &NumberSet) -> Result<bool> {
        let Some(&first) = self.named_in(eighth_pointer(inode))?.first() else { return Ok(false) };
        Ok(!self.named_in(first)?.is_empty() && !self.cannot_be_index(first, taken)?)
    }

    /// V6 puts an index block right beside the doubly indirect one that names it. One wrong bit
    /// makes the eighth pointer name the former, and the file then looks just like the twin's.
    fn has_slipped_a_level(&self, files: &[Inode], others: &NumberSet) -> Result<bool> {
        for pointer in files.iter().map(eighth_pointer) {
            let own = self.named_in(pointer)?;
            for near in (0..16).map(|bit| BlockNo(pointer.0 ^ 1 << bit)) {
                let is_unclaimed = !others.contains(near) && !own.contains(&near);
                if is_unclaimed
                    && self.named_in(near)?.first() == Some(&pointer)
                    && !self.cannot_be_index(near, others)?
                {
                    return Ok(true);
                }
            }
        }
        Ok(false)
    }

    /// `unexplained` is the number of data blocks that are not among the `others`.
    fn contents(&self, files: &[Inode], others: &NumberSet, unexplained: u32) -> Result<Contents> {
        let mut contents = Contents::default();
        let mut accounted = 0;
        for inode in files.iter().filter(|inode| inode.addr[6] != 0) {
            accounted += 1;
            for block in self.named_in(eighth_pointer(inode))? {
                accounted += 1;
                if !self.geometry.is_data(block) || others.contains(block) {
                    contents.others += 1;
                } else if self.cannot_be_index(block, others)? {
                    contents.data += 1;
                } else if !is_zero(&self.disk.read_sector(block)?) {
                    contents.others += 1;
                }
            }
        }
        // A size that only V6 can have is taken to be hurt only if no block is left over for it.
        let as_single = |it: &Inode| Inode { format: V5, ..*it };
        let has_size_of_v6 = files.iter().any(|it| as_single(it).outgrows_its_form());
        Ok(if has_size_of_v6 && unexplained > accounted { Contents::default() } else { contents })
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
            && self.disk.read_sector(block).is_ok_and(|bytes| is_zero(&bytes))
    }

    fn fit(
        &self,
        format: &'static Format,
        files: &[Inode],
        others: &NumberSet,
        is_list_whole: bool,
    ) -> Result<Fit> {
        let mut fit = Fit::default();
        let mut taken = others.clone();
        for file in files.iter().filter(|file| blocks_for(file.size) > EIGHTH.start) {
            let inode = Inode { format, ..*file };
            let last = blocks_for(inode.size) - 1;
            fit.too_big += u32::from(inode.outgrows_its_form());
            let bad_before = fit.bad;
            let mut has_last_block = false;
            let mut previous = None;
            walk(&self.disk, &inode, EIGHTH, &mut |Pointer { block, depth, logical }| {
                // Data past the end that nothing else has is rather a sign of a lowered size.
                let is_good = (logical <= last || depth == 0 && format == V6 && is_list_whole)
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
    inode.is_allocated() && inode.is_large() && !inode.file_type().is_device() && inode.addr[7] != 0
}

/// Whether a file reaches past its seventh pointer, and has a size that `twin` allows.
fn could_tell(inode: &Inode, twin: &'static Format) -> bool {
    inode.is_large()
        && blocks_for(inode.size) > EIGHTH.start
        && Inode { format: twin, ..*inode }.field_flaw().is_none()
}

fn eighth_pointer(inode: &Inode) -> BlockNo {
    BlockNo(inode.addr[7])
}
