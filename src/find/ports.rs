//! Signs that a disk is that of a port which has no magic number.
//!
//! A port keeps its superblock in its own way, so a write by V7's rules would damage it.

use crate::base::{BlockNo, Result};
use crate::engine::Volume;
use crate::format::{Dialect, Kind, V7, are_distinct};

const V7_GROUP: usize = 50;
const BLOCKS_TRIED: usize = 1024;
const COHERENT_NAMES_AT: usize = 484;
const SYSTEM_V_MAGIC: u32 = 0xfd18_7e20;

/// The name of a port that has no row of its own, if a disk shows a sign of it.
pub(crate) fn resembled(volume: &Volume) -> Result<Option<&'static str>> {
    let superblock = volume.superblock()?;
    Ok(match volume.format.dialect {
        Dialect::V7 if volume.format.order.long(&superblock.bytes, 504) == SYSTEM_V_MAGIC => {
            Some("System V")
        }
        Dialect::V7 if has_fifos(volume)? => Some("System III"),
        Dialect::Bsd29 if has_fifos(volume)? => Some("Ultrix-11"),
        _ => None,
    })
}

/// Whether the image ends before three quarters of its files begin. The signs of a port may then be
/// in what is missing, and a repair would give a disk that looks sound and holds little but zeros.
pub(crate) fn is_only_a_beginning(volume: &Volume) -> Result<bool> {
    if !volume.is_short() {
        return Ok(false);
    }
    let held = volume.disk.blocks_held()?;
    let (mut present, mut missing) = (0u32, 0u32);
    volume.scan_inodes(|_, inode| {
        let first = inode.addr[0];
        if !inode.file_type().is_device() && volume.geometry.is_data(BlockNo(first)) {
            *(if first < held { &mut present } else { &mut missing }) += 1;
        }
        Ok(())
    })?;
    Ok(missing > 3 * present)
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
    if has_its_names || has_its_total || head.numbers().is_some_and(is_long) {
        return Ok(true);
    }
    // A chain that starts as V7's settles it. Otherwise the superblock may have lost all these signs.
    let is_short = |group: &[u32]| !group.is_empty() && group.len() <= V7_GROUP;
    let as_v7 = Volume::new(volume.disk.clone(), volume.geometry, V7);
    if head.numbers().is_some_and(is_short)
        && volume.geometry.is_data(link)
        && V7.group_in(&volume.disk.read_sector(link)?).numbers().is_some_and(is_short)
    {
        return Ok(false);
    }
    // Free blocks, and so the links of a chain, are likeliest at the end of a disk.
    let held = volume.geometry.blocks().min(volume.disk.blocks_held()?);
    for block in (volume.geometry.data().start..held).rev().take(BLOCKS_TRIED) {
        if format.group_in(&volume.disk.read_sector(BlockNo(block))?).numbers().is_some_and(is_long)
        {
            return Ok(true);
        }
    }
    has_coherent_devices(&as_v7)
}

/// Whether most devices of a volume that is read as V7's have more than a number in their addresses.
/// Coherent keeps the number in the first word, and leaves junk after it.
pub(super) fn has_coherent_devices(volume: &Volume) -> Result<bool> {
    const CONVINCING: u32 = 4;
    let (mut odd, mut plain) = (0, 0);
    volume.scan_inodes(|_, inode| {
        // Noise has a device's type too, but hardly ever one link and no size.
        if inode.file_type().is_device() && inode.links == 1 && inode.size == 0 {
            let is_plain = inode.addr[0] <= u16::MAX.into() && inode.has_none_from(1);
            *(if is_plain { &mut plain } else { &mut odd }) += 1;
        }
        Ok(())
    })?;
    Ok(odd >= CONVINCING && odd > plain)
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
