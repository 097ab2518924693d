//! The sizes in the superblock of a later format.
//!
//! Checks: that one of them is not simply wrong, which would make sound files look damaged.
//! Given: a volume whose blocks do not add up.
//! Leaves: the sizes under which all adds up exactly, if there are such. V6 has its survey instead.

use super::adds_up;
use crate::base::{BlockNo, Result, is_one_bit_apart};
use crate::engine::Volume;
use crate::format::Geometry;
use crate::report::{Code, Findings};
use crate::salvage;

/// Fewer blocks than this at the end may just be missing from the free list.
const CONVINCING_BLOCKS: u32 = 64;

/// Returns whether the geometry has been corrected.
pub(super) fn check(volume: &mut Volume, findings: &mut Findings) -> Result<bool> {
    let old = volume.geometry;
    let Some(new) = better_geometry(volume)? else {
        if volume.disk.capacity()?.is_some_and(|capacity| capacity < old.blocks()) {
            let message = format!(
                "the superblock says {} blocks, and the drive or the partition has fewer",
                old.blocks()
            );
            findings.add(Code::BadGeometry.unmended(message).block(BlockNo::SUPER));
        }
        return Ok(false);
    };
    salvage::geometry::correct(volume, new, findings).map(|()| true)
}

fn better_geometry(volume: &Volume) -> Result<Option<Geometry>> {
    let old = volume.geometry;
    let capacity = volume.disk.capacity()?;
    if let Some(new) = geometry_with_table_to(volume, old.table().end)? {
        let is_impossible = capacity.is_some_and(|it| it < old.blocks());
        let has_slipped = is_one_bit_apart(new.blocks(), old.blocks())
            && new.blocks() + CONVINCING_BLOCKS <= old.blocks();
        let is_wrong = new.blocks() > old.blocks() || new != old && (is_impossible || has_slipped);
        return Ok(
            Some(new).filter(|it| is_wrong && capacity.is_none_or(|room| it.blocks() <= room))
        );
    }
    let with_a_bit_flipped = (0..u16::BITS).map(|bit| old.table().end ^ 1 << bit);
    for table_end in with_a_bit_flipped.chain(lowest_block_named(volume)?) {
        let new = geometry_with_table_to(volume, table_end)?;
        if let Some(new) = new.filter(|it| it.blocks() == old.blocks())
            && gains_only_named_inodes(volume, new)?
        {
            return Ok(Some(new));
        }
    }
    Ok(None)
}

/// The lowest block that an inode or the free list names. If the table is longer than the superblock
/// says, this is most likely where it ends.
fn lowest_block_named(volume: &Volume) -> Result<Option<u32>> {
    let mut lowest = volume.free_list()?.blocks.first_from(0).map(|it| it as u32);
    volume.scan_inodes(|_, inode| {
        let own = inode.pointers().iter().filter(|_| inode.kind().holds_blocks());
        let data = own.copied().filter(|&it| volume.geometry.is_data(BlockNo(it)));
        lowest = data.chain(lowest).min();
        Ok(())
    })?;
    Ok(lowest)
}

/// A table that grew over blocks which are merely missing would take their bytes for inodes.
fn gains_only_named_inodes(volume: &Volume, new: Geometry) -> Result<bool> {
    let trial = Volume::new(volume.disk.clone(), new, volume.format);
    let named = trial.named_inodes()?;
    let mut gained =
        trial.inodes()?.into_iter().filter(|(number, _)| !volume.geometry.has_inode(*number));
    Ok(gained.all(|(number, _)| named.contains(number)))
}

/// The geometry with this end of the table under which each block has one use, if there is one.
fn geometry_with_table_to(volume: &Volume, table_end: u32) -> Result<Option<Geometry>> {
    let format = volume.format;
    let table_blocks = table_end.saturating_sub(Geometry::TABLE_START);
    let Some(widest) = Geometry::in_format(format, table_blocks, format.most_blocks) else {
        return Ok(None);
    };
    let trial = Volume::new(volume.disk.clone(), widest, format);
    let list = trial.free_list()?;
    if list.fault.is_some() || list.is_unrecorded {
        return Ok(None);
    }
    let Ok(claims) = trial.claims()? else { return Ok(None) };
    let end = table_end + claims.blocks.len() + list.blocks.len();
    let has_none_past =
        [&claims.blocks, &list.blocks].map(|it| it.first_from(end as usize)) == [None; 2];
    Ok(Geometry::in_format(format, table_blocks, end)
        .filter(|&it| has_none_past && adds_up(&claims, &list, it)))
}
