//! Telling Venix from V6. Their layouts are the same, but Venix stores the low word of a time first,
//! and its floppies have sector orders of their own.

use std::collections::BTreeSet;
use std::ops::Range;

use crate::base::{BlockNo, InodeNo, Result};
use crate::disk::{Disk, SectorOrder};
use crate::engine::{Volume, names_itself};
use crate::format::{Geometry, Inode, V6, VENIX};

/// The high words of the times from 1982 to 1999.
const ITS_YEARS: Range<u32> = 0x1693..0x386d;
/// On a V6 disk, one low word in seven would pass for such a high word. So many never all do.
const CONVINCING_TIMES: usize = 6;
const TABLE_BLOCKS_TRIED: u32 = 16;

/// Whether the first inodes of a disk have times that make sense only with their low words first.
pub(crate) fn has_its_times(disk: &Disk, geometry: Geometry) -> Result<bool> {
    let mut low_words = BTreeSet::new();
    for block in geometry.table().take(TABLE_BLOCKS_TRIED as usize) {
        let bytes = disk.read_sector(BlockNo(block))?;
        for inode in Inode::decode_all(&bytes, VENIX).filter(Inode::is_allocated) {
            if !ITS_YEARS.contains(&(inode.mtime.0 >> 16)) {
                return Ok(false);
            }
            low_words.insert(inode.mtime.0 as u16);
        }
    }
    Ok(low_words.len() >= CONVINCING_TIMES)
}

/// The first blocks of a PC's floppy lie as in a flat image, so a root can name itself in both
/// readings. This keeps the one in which more of the disk makes sense, and on a tie the flat one
/// unless the times are Venix's.
pub(super) fn settle_order(readings: &mut Vec<Disk>) -> Result<()> {
    let is_venix = |disk: &Disk| SectorOrder::VENIX.contains(&disk.placement().order());
    let (Some(venix), Some(other)) =
        (readings.iter().find(|it| is_venix(it)), readings.iter().find(|it| !is_venix(it)))
    else {
        return Ok(());
    };
    let (for_venix, for_other) = (sense_of(venix)?, sense_of(other)?);
    let geometry = Volume::as_stated(venix.clone(), V6)?.map(|it| it.geometry);
    let has_its_times = geometry.map_or(Ok(false), |it| has_its_times(venix, it))?;
    let takes_venix = for_venix > for_other || for_venix == for_other && has_its_times;
    readings.retain(|it| is_venix(it) == takes_venix);
    Ok(())
}

/// How many directories name themselves, and whether each block has one use.
fn sense_of(disk: &Disk) -> Result<(usize, bool)> {
    let Some(volume) = Volume::as_stated(disk.clone(), V6)? else { return Ok((0, false)) };
    let mut directories = 0;
    volume.scan_inodes(|number: InodeNo, inode| {
        directories += usize::from(names_itself(disk, number, &inode)?.is_some());
        Ok(())
    })?;
    let (free, claims) = (volume.free_list()?, volume.claims()?);
    let used = claims.ok().map(|it| it.blocks.len());
    Ok((
        directories,
        used.is_some_and(|used| used + free.blocks.len() == volume.geometry.data().len() as u32),
    ))
}
