//! Telling inodes from other bytes, when nobody knows where the table ends.

use crate::base::{BlockNo, InodeNo, Result, blocks_for};
use crate::disk::Disk;
use crate::engine::walk;
use crate::engine::{ALL_BLOCKS, Pointer};
use crate::format::{FieldFlaw, Inode, V6, are_distinct};

/// Thirty-two bytes that may be an inode.
pub(super) struct Candidate {
    /// The block that it lies in.
    pub table_block: u32,
    pub number: InodeNo,
    pub inode: Inode,
}

/// The tree of a candidate, if it is sound and could hardly be so by chance.
///
/// The data area is unknown, so any block after the candidate's own will do. To make up for
/// that, the link count must be possible, the tree must end just where the size does, and an
/// inode without data must have a link.
pub(super) fn believable_tree(
    disk: &Disk,
    candidate: &Candidate,
    budget: &mut usize,
) -> Result<Option<Vec<Pointer>>> {
    let inode = &candidate.inode;
    if inode.field_flaw().is_some() || !inode.has_possible_links() {
        return Ok(None);
    }
    if inode.file_type().is_device() {
        return Ok((inode.size == 0 && inode.links > 0).then(Vec::new));
    }
    let data_area = candidate.table_block + 1..u32::MAX;
    let mut tree = Vec::new();
    let mut is_believable = inode.links > 0 || inode.size > 0;
    walk(disk, inode, ALL_BLOCKS, &mut |pointer| {
        *budget = budget.saturating_sub(1);
        is_believable &= *budget > 0
            && pointer.flaw(inode, data_area.clone()).is_none()
            && !inode.ends_before(pointer.logical);
        tree.push(pointer);
        is_believable
    })?;
    let end = tree.last().map_or(0, |last| last.covers().end);
    let is_believable = is_believable
        && end == blocks_for(inode.size)
        && are_distinct(tree.iter().map(|pointer| pointer.block));
    Ok(is_believable.then_some(tree))
}

/// Whether all sixteen slots of a block could be inodes, free or in use. No pointer is looked at,
/// not even a device's.
pub(super) fn could_be_inodes(disk: &Disk, block: u32) -> Result<bool> {
    let could_be_inode = |inode: Inode| match inode.field_flaw() {
        None | Some(FieldFlaw::DeviceWithPointers) => inode.has_possible_links(),
        Some(FieldFlaw::NotAllocated) => inode.is_free() && inode.links == 0,
        Some(FieldFlaw::TooBigForItsForm | FieldFlaw::ForeignKind | FieldFlaw::SocketWithData) => {
            false
        }
    };
    Ok(Inode::decode_all(&disk.read_sector(BlockNo(block))?, V6).all(could_be_inode))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::fixtures::{SMALL, inode, put_words, volume};

    fn is_believable(inode: Inode) -> bool {
        let candidate = Candidate { table_block: 5, number: InodeNo(49), inode };
        believable_tree(&volume().disk, &candidate, &mut 100).unwrap().is_some()
    }

    #[test]
    fn a_believable_tree_lies_after_its_inode_and_ends_with_its_size() {
        assert!(is_believable(inode(SMALL, 1024, &[6, 7])));
        assert!(!is_believable(inode(SMALL, 1024, &[5, 7])));
        assert!(!is_believable(inode(SMALL, 1024, &[7, 7])));
        assert!(!is_believable(inode(SMALL, 1025, &[6, 7])));
        assert!(!is_believable(Inode { links: 128, ..inode(SMALL, 1024, &[6, 7]) }));
    }

    #[test]
    fn one_impossible_slot_rules_a_block_out_of_the_table() {
        let mut disk = volume().disk;
        put_words(&mut disk, 5, &[SMALL.into(), 127]);
        put_words(&mut disk, 6, &[SMALL.into(), 128]);
        assert!(could_be_inodes(&disk, 5).unwrap());
        assert!(!could_be_inodes(&disk, 6).unwrap());
    }
}
