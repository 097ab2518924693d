//! The quick scan that every write and every check starts with: which blocks do the files hold?
//!
//! It gives up at the first flaw. Most of its time goes into reading the index blocks.

use std::ops::Range;

use super::{Pointer, walk};
use crate::base::{BlockNo, InodeNo, NumberSet, Result, blocks_for};
use crate::disk::Sweep;
use crate::layout::{FileType, Inode};
use crate::volume::Volume;

/// What the inodes of a disk hold.
#[derive(Default)]
pub(crate) struct Claims {
    pub blocks: NumberSet,
    /// The inodes that are not free.
    pub inodes: NumberSet,
    pub files: u32,
    pub directories: u32,
    pub devices: u32,
}

/// What keeps the claims from being trusted, in words.
pub(crate) struct Flaw(pub String);

impl Claims {
    pub fn count(&mut self, number: InodeNo, inode: &Inode) {
        self.inodes.insert(number);
        *match inode.file_type() {
            FileType::File => &mut self.files,
            FileType::Directory => &mut self.directories,
            _ => &mut self.devices,
        } += u32::from(inode.is_allocated());
    }
}

impl Inode {
    /// Whether its flags, type and size agree with each other and with having pointers.
    pub fn is_well_formed(&self) -> bool {
        let is_odd_device = self.file_type().is_device() && self.addr[1..] != [0; 7];
        self.is_allocated() && !self.outgrows_its_form() && !is_odd_device
    }

    /// The kernel leaves an empty index block past the end when the disk fills up, but no data.
    #[inline]
    pub fn has_data_past_end(&self, pointer: Pointer) -> bool {
        pointer.depth == 0 && pointer.logical >= blocks_for(self.size)
    }
}

impl Volume {
    /// The claims, if every inode is sound and has its blocks to itself.
    pub fn claims(&self) -> Result<Result<Claims, Flaw>> {
        let (mut claims, mut flaw, sweep) = (Claims::default(), None, Sweep::new(&self.disk));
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
        if !inode.is_well_formed() {
            return Ok(Some(Flaw(format!("inode {number} has an impossible mode or size"))));
        }
        // In a short file every block must be looked at, as it may be cut off.
        let plain_blocks = if self.is_short() { 0 } else { blocks_for(inode.size) };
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
        let why = match pointer.block {
            block if !volume.geometry.is_data(block) => OUTSIDE,
            block if !self.blocks.insert(block) => TWICE,
            _ if inode.has_data_past_end(pointer) => "is past the file's end",
            _ if volume.is_short() && volume.is_cut_off(inode, pointer) => "is cut off",
            block => {
                self.run = block.0 + 1..block.0 + 1;
                return self.fault.is_none();
            }
        };
        self.fault.get_or_insert((pointer.block, why));
        false
    }

    fn take_run(&mut self) {
        let (run, end) = (std::mem::take(&mut self.run), self.volume.geometry.blocks());
        let outside = (run.end > end).then_some((BlockNo(end), OUTSIDE));
        let twice = self.blocks.insert_run(run).map(|block| (BlockNo(block), TWICE));
        self.fault = self.fault.or(twice).or(outside);
    }
}
