//! Laying a whole filesystem out: making a new one, resizing one, and compacting one.

mod compact;
mod create;
mod ffs;
mod partitions;
mod plan;
mod resize;
mod setters;
mod size;

use crate::base::{BLOCK_SIZE, ErrorKind, InodeNo, Result, invalid};
use crate::edit::Editor;
use crate::find::Found;
use crate::format::Inode;
use crate::report::Code;
pub use create::Builder;
pub use partitions::Partitions;
pub use plan::Layout;
pub use resize::ResizeOptions;
pub use size::Size;

impl Editor {
    /// The size of the filesystem itself.
    pub fn size(&self) -> Size {
        Size::blocks(self.volume.geometry.blocks() * self.volume.format.sectors_per_block())
    }

    /// Grows or shrinks a clean filesystem. The container follows suit if nothing follows the
    /// filesystem in it, and otherwise never shrinks.
    pub fn resize(&mut self, size: Size, options: ResizeOptions) -> Result<()> {
        self.require_clean()?;
        self.rearrange(|volume, _| resize::resize(volume, size, options))
    }

    /// Makes each file of a clean filesystem contiguous, packs directories, and zeroes free
    /// blocks, free inodes, stale names and the ends of last blocks.
    ///
    /// Inode numbers, times, holes and the order of entries stay as they are.
    pub fn compact(&mut self) -> Result<()> {
        self.require_clean()?;
        self.rearrange(compact::compact)
    }

    /// Fails unless the filesystem can be written, and has no problem at all. Moving or clearing
    /// blocks wholesale would destroy what a repair could still save.
    pub fn require_clean(&mut self) -> Result<()> {
        self.prepare_to_write()?;
        match self.check()?.problems.into_iter().find(|problem| problem.code != Code::PendingLog) {
            Some(problem) => Err(self.labelled(ErrorKind::NeedsRepair(problem.message).into())),
            None => Ok(()),
        }
    }
}

/// Fails if any of these filesystems lies in this stretch of their container.
fn require_vacant(others: &[Found], bytes: std::ops::Range<u64>) -> Result<()> {
    let bytes = bytes.start as i64..bytes.end as i64;
    let is_hit = |it: &&Found| it.extent().start < bytes.end && bytes.start < it.extent().end;
    let Some(other) = others.iter().find(is_hit) else { return Ok(()) };
    let block = other.byte_offset / BLOCK_SIZE as i64;
    Err(invalid(format!(
        "this would overwrite another filesystem ({other}) at block {block}; wipe that first if \
         it is not wanted"
    )))
}

/// Fails if an inode keeps bad blocks out of use, as those must stay where they are.
fn require_movable(number: InodeNo, inode: &Inode) -> Result<()> {
    if inode.holds_bad_blocks && !inode.has_none_from(0) {
        return Err(invalid(format!("inode {number} holds bad blocks, which cannot be moved")));
    }
    Ok(())
}
