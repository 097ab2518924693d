//! What makes an inode *sound*: it agrees with itself.
//!
//! 1. Its fields have no [`FieldFlaw`].
//! 2. No pointer in its tree has a [`PointerFlaw`].
//! 3. Its tree names no block twice.
//!
//! The kernel writes only sound inodes, so a file that damage has not touched is always sound.
//! Holes are no flaw. Nor is anything that takes the rest of the disk to see: a wrong link
//! count, or a block that is also in another file or on the free list.

use std::ops::Range;

use super::{Inode, Kind};
use crate::base::BlockNo;

/// How the fields of an inode can contradict each other.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum FieldFlaw {
    /// Its mode lacks the allocated flag, or states no kind.
    NotAllocated,
    /// It is of a kind that the format's kernel never makes.
    ForeignKind,
    /// Its size is more than its pointers reach, as when it has lost the large flag.
    TooBigForItsForm,
    /// It is a device, and has something in `addr` besides its device number.
    DeviceWithPointers,
    /// It is a socket, and has what only a file or a directory can have.
    SocketWithData,
}

/// How a pointer can be impossible.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum PointerFlaw {
    /// It names a block outside the data area.
    Outside,
    /// It names data that lies wholly past the file's size. An index block may lie there, for
    /// the kernel leaves an empty one behind when the disk fills up.
    DataPastEnd,
}

impl Inode {
    /// The first rule of soundness.
    #[inline]
    pub fn field_flaw(&self) -> Option<FieldFlaw> {
        if !self.is_allocated() {
            Some(FieldFlaw::NotAllocated)
        } else if !self.format.kinds.contains(&self.kind()) {
            Some(FieldFlaw::ForeignKind)
        } else if self.kind() == Kind::Socket && self.has_data_as_socket() {
            Some(FieldFlaw::SocketWithData)
        } else if self.outgrows_its_form() {
            Some(FieldFlaw::TooBigForItsForm)
        } else if self.file_type().is_device() && !self.has_none_from(1) {
            Some(FieldFlaw::DeviceWithPointers)
        } else {
            None
        }
    }

    /// A quota of 2.9BSD has the same kind, and keeps its numbers in `addr`.
    fn has_data_as_socket(&self) -> bool {
        self.size != 0 || self.format.clears_free_inodes && !self.has_none_from(0)
    }

    /// The second rule, for a pointer to `block` that leads to the file's block `logical` through
    /// `depth` index blocks.
    #[inline]
    pub fn pointer_flaw(
        &self,
        data_area: Range<u32>,
        block: BlockNo,
        depth: u8,
        logical: u32,
    ) -> Option<PointerFlaw> {
        if !data_area.contains(&block.0) {
            Some(PointerFlaw::Outside)
        } else if depth == 0 && self.ends_before(logical) {
            Some(PointerFlaw::DataPastEnd)
        } else {
            None
        }
    }

    /// Whether the file's block `logical` lies wholly past its size.
    #[inline]
    pub fn ends_before(&self, logical: u32) -> bool {
        logical >= self.blocks() && !self.holds_bad_blocks
    }

    /// Whether these bytes could hardly be anything but the inode of a file with data: its
    /// fields agree, its link count is possible, and it has no pointer past those that its size
    /// calls for.
    pub fn is_plausible(&self) -> bool {
        self.field_flaw().is_none()
            && self.size > 0
            && !self.file_type().is_device()
            && self.has_possible_links()
            && self.has_none_from(self.pointers_needed())
    }

    /// How many of its own pointers the size calls for.
    pub fn pointers_needed(&self) -> usize {
        let is_needed = |&slot: &usize| self.shape().root(slot).1.start < self.blocks().into();
        (0..self.pointers().len()).take_while(is_needed).count()
    }

    /// Whether the kernel could have counted so many links. This is no part of soundness, but
    /// half of all noise fails it, so it helps to tell inodes from other bytes.
    pub fn has_possible_links(&self) -> bool {
        self.links <= self.format.most_links
    }
}

/// The third rule. A scan of the whole disk keeps a set of the blocks that it has met instead.
pub(crate) fn are_distinct<T: Ord>(blocks: impl IntoIterator<Item = T>) -> bool {
    let mut blocks = Vec::from_iter(blocks);
    blocks.sort_unstable();
    blocks.windows(2).all(|pair| pair[0] != pair[1])
}

#[cfg(test)]
mod tests {
    use super::*;

    fn inode(mode: u16, size: u32) -> Inode {
        Inode { mode, size, ..Inode::default() }
    }

    #[test]
    fn fields_must_agree() {
        assert_eq!(inode(0o100_644, 4096).field_flaw(), None);
        assert_eq!(inode(0o000_644, 4096).field_flaw(), Some(FieldFlaw::NotAllocated));
        assert_eq!(inode(0o100_644, 4097).field_flaw(), Some(FieldFlaw::TooBigForItsForm));
        assert_eq!(inode(0o110_644, 4097).field_flaw(), None);

        let mut device = inode(0o120_644, 0);
        device.addr[0] = 0x0301;
        assert_eq!(device.field_flaw(), None);
        device.addr[1] = 50;
        assert_eq!(device.field_flaw(), Some(FieldFlaw::DeviceWithPointers));
    }

    #[test]
    fn pointers_stay_in_the_data_area_and_data_within_the_size() {
        let file = inode(0o110_644, 513);
        let flaw =
            |block, depth, logical| file.pointer_flaw(10..20, BlockNo(block), depth, logical);
        assert_eq!(flaw(10, 0, 1), None);
        assert_eq!(flaw(9, 0, 1), Some(PointerFlaw::Outside));
        assert_eq!(flaw(20, 0, 1), Some(PointerFlaw::Outside));
        assert_eq!(flaw(10, 0, 2), Some(PointerFlaw::DataPastEnd));
        assert_eq!(flaw(10, 1, 256), None);
    }

    #[test]
    fn no_block_comes_twice() {
        assert!(are_distinct([7, 9, 8]));
        assert!(!are_distinct([7, 9, 7]));
    }
}
