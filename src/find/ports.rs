//! Signs that a disk is that of a port which has no magic number.
//!
//! A port keeps its superblock in its own way, so a write by V7's rules would damage it.

use crate::base::{BlockNo, Result};
use crate::engine::Volume;
use crate::format::{Dialect, Kind, are_distinct};

const V7_GROUP: usize = 50;
const COHERENT_NAMES_AT: usize = 484;
const SYSTEM_V_MAGIC: u32 = 0xfd18_7e20;

/// The name of a port that has no row of its own, if a disk shows a sign of it.
pub(crate) fn resembled(volume: &Volume) -> Result<Option<&'static str>> {
    let superblock = volume.superblock()?;
    Ok(match volume.format.dialect {
        Dialect::V7 if volume.format.order.long(&superblock.bytes, 504) == SYSTEM_V_MAGIC => {
            Some("System V")
        }
        Dialect::Bsd29 if has_fifos(volume)? => Some("Ultrix-11"),
        _ => None,
    })
}

/// Whether a volume that has been read as Coherent's is so, and is not V7's. Coherent's groups of
/// free blocks are longer, which moves all that follows them in the superblock.
pub(super) fn is_coherent(volume: &Volume) -> Result<bool> {
    let (superblock, format) = (volume.superblock()?, volume.format);
    let head = superblock.free_blocks();
    let link = BlockNo(head.slots()[0]);
    let is_long = |group: &[u32]| {
        group.len() > V7_GROUP
            && group[1..].iter().all(|&it| volume.geometry.is_data(BlockNo(it)))
            && are_distinct(&group[1..])
    };
    if volume.geometry.is_data(link)
        && format.group_in(&volume.disk.read_sector(link)?).numbers().is_some_and(is_long)
    {
        return Ok(true);
    }
    // A disk that is nearly full has only a short group, but its total agrees with that.
    let total_at = format.superblock.totals_at.unwrap_or(0);
    let total = format.order.long(&superblock.bytes, total_at);
    let has_its_total = (u32::from(head.count).saturating_sub(1)..=head.count.into())
        .contains(&total)
        && [6, 8].iter().all(|field| {
            (1..=500).contains(&format.order.word(&superblock.bytes, total_at + field))
        })
        && superblock.time().0 > 0;
    let has_its_names = superblock.bytes[COHERENT_NAMES_AT..].starts_with(b"nonamenopack");
    Ok(has_its_names || has_its_total || head.numbers().is_some_and(is_long))
}

/// Whether some inode is a named pipe, and has nothing else amiss.
fn has_fifos(volume: &Volume) -> Result<bool> {
    let mut has_one = false;
    volume.scan_inodes(|_, inode| {
        has_one |= inode.kind() == Kind::Fifo
            && inode.links == 1
            && inode.size == 0
            && inode.has_none_from(0);
        Ok(())
    })?;
    Ok(has_one)
}
