//! The quick scan that every write and every check starts with: which blocks do the files hold?
//!
//! It asks that every inode be sound, as `format/soundness.rs` defines it. Since a write relies on
//! the answer, it adds that no two files share a block and that the image holds every block. It
//! gives up at the first flaw. Most of its time goes into reading the index blocks.

use std::ops::Range;

use super::walk;
use crate::base::{BlockNo, InodeNo, NumberSet, Result};
use crate::disk::Sweep;
use crate::engine::{Pointer, Volume};
use crate::format::{FileType, Inode, PointerFlaw};

/// What the inodes of a disk hold.
#[derive(Default)]
pub(crate) struct Claims {
    pub blocks: NumberSet,
    /// The inodes that are not free.
    pub inodes: NumberSet,
    /// The directories among them.
    pub directory_inodes: Vec<Inode>,
    pub files: u32,
    pub directories: u32,
    pub devices: u32,
}

/// What keeps the claims from being trusted, in words.
pub(crate) struct Flaw(pub String);

impl Claims {
    pub fn count(&mut self, number: InodeNo, inode: &Inode) {
        self.inodes.insert(number);
        if !inode.is_allocated() || number < inode.format.root {
            return;
        }
        match inode.file_type() {
            FileType::File => self.files += 1,
            FileType::Directory => {
                self.directories += 1;
                self.directory_inodes.push(*inode);
            }
            _ => self.devices += 1,
        }
    }
}

impl Pointer {
    /// What keeps this pointer of `inode` from being sound, if anything does.
    #[inline]
    pub(crate) fn flaw(self, inode: &Inode, data_area: Range<u32>) -> Option<PointerFlaw> {
        inode.pointer_flaw(data_area, self.block, self.depth, self.logical)
    }
}

impl Volume {
    /// The claims, if every inode is sound and has its blocks to itself.
    pub fn claims(&self) -> Result<Result<Claims, Flaw>> {
        let sweep = Sweep::new(&self.disk);
        let mut claims = Claims::default();
        let mut flaw = None;
        self.scan_inodes(|number, inode| {
            if flaw.is_none() {
                flaw = self.claim(&sweep, number, &inode, &mut claims)?;
            }
            Ok(())
        })?;
        Ok(flaw.map_or(Ok(claims), Err))
    }

    fn claim(
        &self,
        sweep: &Sweep<'_>,
        number: InodeNo,
        inode: &Inode,
        claims: &mut Claims,
    ) -> Result<Option<Flaw>> {
        claims.count(number, inode);
        if inode.field_flaw().is_some() {
            return Ok(Some(Flaw(format!("inode {number} has an impossible mode or size"))));
        }
        // Data within the size may join a run unexamined, unless the image is short and may have
        // cut it off.
        let plain_blocks = if self.is_short() { 0 } else { inode.blocks() };
        let blocks = &mut claims.blocks;
        let mut claim = Claim { volume: self, inode, blocks, run: 0..0, fault: None };
        walk(sweep, inode, self.extent(inode), &mut |pointer| {
            let is_plain = pointer.depth == 0 && pointer.logical < plain_blocks;
            let goes_on = is_plain && pointer.block.0 == claim.run.end;
            claim.run.end += u32::from(goes_on);
            goes_on || claim.take(pointer)
        })?;
        claim.take_run();
        Ok(claim.fault.map(|(block, why)| Flaw(format!("block {block} of inode {number} {why}"))))
    }
}

/// One inode's claim under way. Its data mostly lies in runs, which are taken whole.
struct Claim<'a> {
    volume: &'a Volume,
    inode: &'a Inode,
    blocks: &'a mut NumberSet,
    /// Data that follows on from the last pointer taken, and is yet to be taken.
    run: Range<u32>,
    fault: Option<(BlockNo, &'static str)>,
}

const OUTSIDE: &str = "is outside the data area";
const TWICE: &str = "is claimed twice";

impl Claim<'_> {
    /// Returns whether all is well so far.
    #[inline(never)]
    fn take(&mut self, pointer: Pointer) -> bool {
        self.take_run();
        let Self { volume, inode, .. } = *self;
        let block = pointer.block;
        let why = match pointer.flaw(inode, volume.geometry.data()) {
            Some(PointerFlaw::Outside) => OUTSIDE,
            _ if !self.blocks.insert(block) => TWICE,
            Some(PointerFlaw::DataPastEnd) => "is past the file's end",
            None if volume.is_short() && volume.is_cut_off(inode, pointer) => "is cut off",
            None => {
                self.run = block.0 + 1..block.0 + 1;
                return self.fault.is_none();
            }
        };
        self.fault.get_or_insert((block, why));
        false
    }

    fn take_run(&mut self) {
        let run = std::mem::take(&mut self.run);
        let end = self.volume.geometry.blocks();
        let outside = (run.end > end).then_some((BlockNo(end), OUTSIDE));
        let twice = self.blocks.insert_run(run).map(|block| (BlockNo(block), TWICE));
        self.fault = self.fault.or(twice).or(outside);
    }
}
