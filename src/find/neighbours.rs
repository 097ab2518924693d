//! A glance at the places where a pack usually has further filesystems.
//!
//! A search would find them anywhere, but reads the whole file. This takes a few small reads, and
//! none if the file ends where its first filesystem does.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::{Found, Later, label, probe};
use crate::base::{BlockNo, InodeNo, Result};
use crate::container::Medium;
use crate::disk::{Disk, Placement};
use crate::engine::names_itself;
use crate::format::{Dialect, Geometry, Inode, V6};

const SECTOR: u64 = 512;
/// The first sectors of partitions in the tables that are compiled into V7 and the BSDs.
const PARTITION_STARTS: [u64; 35] = [
    7000, 8316, 9600, 16_632, 18_240, 18_392, 19_200, 25_938, 32_604, 41_844, 49_324, 49_440,
    49_856, 65_208, 65_440, 72_320, 83_538, 121_220, 121_440, 171_798, 179_740, 182_400, 242_606,
    252_320, 258_490, 334_400, 341_696, 358_112, 375_564, 391_986, 414_048, 565_690, 699_720, 4872,
    20_480,
];
/// The sectors in a cylinder of an RP03 and of an RP04, on which V6's partitions start.
const CYLINDERS: [u64; 2] = [200, 418];
/// V6's largest filesystem, and some swap, fit in so many cylinders.
const CYLINDERS_TRIED: u64 = 400;
/// A boot block, a superblock, some inodes and the root.
const SMALLEST: u64 = 4 * SECTOR;

/// The filesystems that start at a usual place from byte `end` on, where the first one ends.
pub(crate) fn beyond(medium: &Arc<Medium>, mut end: u64) -> Result<Vec<Found>> {
    let mut found = Vec::new();
    if end + SMALLEST > medium.len() {
        return Ok(found);
    }
    let partitions = label::partitions(medium)?;
    let mut starts: BTreeSet<_> = partitions.iter().map(|(_, start)| *start).collect();
    starts.extend(PARTITION_STARTS.map(|sector| sector * SECTOR));
    for cylinder in CYLINDERS.map(|sectors| sectors * SECTOR) {
        let first = end.div_ceil(cylinder);
        starts.extend((first..first + CYLINDERS_TRIED).map(|nth| nth * cylinder));
    }
    starts.insert(end);
    while let Some(start) = starts.pop_first().filter(|it| it + SMALLEST <= medium.len()) {
        let partition = partitions.iter().find(|it| it.1 == start).map(|it| it.0);
        if start >= end
            && let Some(other) = glance(medium, start, partition)?
        {
            end = other.extent().end as u64;
            starts.insert(end);
            found.push(other);
        }
    }
    Ok(found)
}

fn glance(medium: &Arc<Medium>, start: u64, partition: Option<char>) -> Result<Option<Found>> {
    let disk = Disk::new(medium.clone(), Placement::flat(start));
    let mut later = Later::at(&disk)?;
    // A label's word is worth a longer look, as the partition may be damaged.
    if later.is_none() && partition.is_some() {
        later = Later::damaged_at(&disk, None)?.or(Later::guessed_at(&disk)?);
    }
    if let Some(later) = later {
        return Ok(Some(Found { partition, ..Found::of_later(start as i64, later) }));
    }
    let root = Inode::decode(&disk.read_sector(BlockNo(Geometry::TABLE_START))?, V6);
    let Some(first) = names_itself(&disk, InodeNo::ROOT, &root)? else { return Ok(None) };
    let blocks = probe::stated_geometry(&disk, first)?.map(Geometry::blocks);
    let len = blocks.map_or(SMALLEST, |it| u64::from(it) * SECTOR);
    Ok(Some(Found::flat(start as i64, Dialect::V6, blocks, len)))
}
