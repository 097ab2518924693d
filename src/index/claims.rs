//! The quick scan that every write and every check starts with: which blocks do the files hold?
//!
//! It gives up at the first flaw. Most of its time goes into reading the index blocks.

use super::{Pointer, walk};
use crate::base::{InodeNo, NumberSet, Result, blocks_for};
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
        let (geometry, is_short, mut fault) = (self.geometry, self.is_short(), None);
        walk(sweep, inode, self.extent(inode), &mut |pointer| {
            let why = match pointer.block {
                block if !geometry.is_data(block) => "is outside the data area",
                block if !claims.blocks.insert(block) => "is claimed twice",
                _ if inode.has_data_past_end(pointer) => "is past the file's end",
                _ if is_short && self.is_cut_off(inode, pointer) => "is cut off",
                _ => return fault.is_none(),
            };
            fault.get_or_insert((pointer.block, why));
            false
        })?;
        Ok(fault.map(|(block, why)| Flaw(format!("block {block} of inode {number} {why}"))))
    }
}
