//! Telling a disk of a later format that is seen wrongly from a damaged one.
//!
//! If its sectors are out of order, its directories are all on the disk, but not where their inodes
//! point. A repair would then ruin it. V6 has a closer look, in `salvage/disorder`.

use crate::base::{BLOCK_SIZE, BlockNo, ErrorKind, NumberSet, Result};
use crate::engine::{Volume, names_itself};
use crate::format::Name;

/// Fails if at least two directories, and a third of all, lie elsewhere than their inodes say.
pub(super) fn require_order(volume: &Volume) -> Result<()> {
    let (mut directories, mut lost) = (0, NumberSet::default());
    volume.scan_inodes(|number, inode| {
        if inode.is_directory() && inode.field_flaw().is_none() && inode.size > 0 {
            directories += 1;
            if names_itself(&volume.disk, number, &inode)?.is_none() {
                lost.insert(number);
            }
        }
        Ok(())
    })?;
    let are_many = |count: u32| count >= 2 && 3 * count >= directories;
    if !are_many(lost.len()) {
        return Ok(());
    }
    // What a free block holds is left from a directory that has been removed.
    let free = volume.free_list()?.blocks;
    let blocks: Vec<_> =
        (0..volume.blocks_present()).map(BlockNo).filter(|&it| !free.contains(it)).collect();
    let mut displaced = 0;
    volume.disk.read_each(&blocks, |_, bytes| {
        for sector in bytes.chunks(BLOCK_SIZE).filter(|it| it[2] == b'.' || it[6] == b'.') {
            if let [dot, dot_dot, ..] = volume.format.entries_in(sector)[..]
                && [dot.name, dot_dot.name] == [Name::DOT, Name::DOT_DOT]
            {
                displaced += u32::from(lost.remove(dot.inode));
            }
        }
    })?;
    if !are_many(displaced) {
        return Ok(());
    }
    let why = format!(
        "{displaced} of its {directories} directories are on the disk, but not where their inodes point"
    );
    Err(ErrorKind::SectorsOutOfOrder(why).into())
}
