//! What is known of how an image was read from its drive.

use std::collections::BTreeSet;

use super::Disk;
use crate::base::{BlockNo, NumberSet};
use crate::text::Mapfile;

/// Positions are in the data of the file that the user named, but the map's are in that file itself.
#[derive(Clone, Debug, Default)]
pub(crate) struct Provenance {
    /// The map of a single read.
    pub map: Option<Mapfile>,
    /// Of several reads: where each sector starts that none has, and each on which they disagree.
    pub unread: BTreeSet<u64>,
    pub disputed: BTreeSet<u64>,
    pub sector_size: u64,
    /// How many sectors have come from a mirror.
    pub from_mirrors: u64,
}

impl Provenance {
    /// Those of the first `blocks` that the drive never gave, or gave with an error.
    pub fn unread_blocks(&self, disk: &Disk, blocks: u32) -> NumberSet {
        let bad_records = &disk.medium().bad_records;
        if self.map.is_none() && self.unread.is_empty() && bad_records.is_empty() {
            return NumberSet::default();
        }
        let held = disk.medium().origin.start.saturating_add_unsigned(disk.medium().len()) as u64;
        let map = self.map.as_ref().map(|map| map.fitted_to(held));
        blocks_where(disk, blocks, |start, end| {
            // What lies past the end of a short file is for the check to judge.
            let mut stored = disk.medium().as_stored(start..end.min(held));
            let is_unmapped =
                map.as_ref().is_some_and(|map| start < held && !stored.all(|it| map.has(it)));
            let next_bad = bad_records.get(bad_records.partition_point(|it| it.end <= start));
            is_unmapped
                || next_bad.is_some_and(|it| it.start < end)
                || self.touches(&self.unread, start, end)
        })
    }

    pub fn disputed_blocks(&self, disk: &Disk, blocks: u32) -> NumberSet {
        match self.disputed.is_empty() {
            true => NumberSet::default(),
            false => {
                blocks_where(disk, blocks, |start, end| self.touches(&self.disputed, start, end))
            }
        }
    }

    fn touches(&self, sectors: &BTreeSet<u64>, start: u64, end: u64) -> bool {
        !sectors.is_empty()
            && sectors.range((start + 1).saturating_sub(self.sector_size)..end).next().is_some()
    }
}

/// The blocks that have a piece for whose start and end in the file `test` holds.
fn blocks_where(disk: &Disk, blocks: u32, test: impl Fn(u64, u64) -> bool) -> NumberSet {
    let origin = disk.medium().origin.start;
    let is_hit = |&block: &BlockNo| {
        let mut pieces = disk.placement().spans(block);
        pieces.any(|(offset, len)| {
            offset.checked_add_signed(origin).is_some_and(|at| test(at, at + len as u64))
        })
    };
    (0..blocks.min(disk.placement().blocks_in(disk.container_len())))
        .map(BlockNo)
        .filter(is_hit)
        .collect()
}

impl Disk {
    /// Whether a bad record holds any of a block that has not been written since.
    pub fn is_in_bad_record(&self, block: BlockNo) -> bool {
        let is_hit = |(offset, len): (u64, usize)| self.medium.is_in_bad_record(offset, len as u64);
        !self.medium.bad_records.is_empty()
            && !self.is_changed(block)
            && self.placement.spans(block).any(is_hit)
    }
}
