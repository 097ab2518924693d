//! What the fsck of 4.3BSD compares, besides the maps and the summaries.
//!
//! Checks: the superblock against the spare of the last group, and each field of a group's header.
//! Given: a disk of that system's own layout. Later ones, and those of other machines, differ here.

use super::check::Audit;
use super::{FfsLayout, MAGIC_AT, OLD_MAPS, SUPERBLOCK_AT, Tallies};
use crate::base::{BlockNo, Result};
use crate::format::ByteOrder;
use crate::report::Code;

/// The parts of a superblock that never change: all but its links in memory, its time, its tuning,
/// its totals, its flags, its last mount point and its pointers in memory.
const LASTING: [std::ops::Range<usize>; 6] =
    [8..32, 36..60, 72..88, 96..128, 152..192, 856..MAGIC_AT];

impl FfsLayout {
    /// Whether a group with this header is one that the fsck of 4.3BSD would check.
    pub(super) fn is_of_43bsd(&self, header: &[u8]) -> bool {
        self.nodes.order == ByteOrder::VAX
            && !self.nodes.is_44bsd
            && self.maps_in(header) == Some(OLD_MAPS)
    }

    /// The cylinders that the header of a group states. For a last group that is full, that is 0.
    pub(crate) fn stated_cylinders(&self, group: u32) -> u32 {
        if group + 1 == self.groups {
            self.cylinders % self.cylinders_per_group.max(1)
        } else {
            self.cylinders_per_group
        }
    }
}

impl Audit<'_> {
    pub fn check_last_spare(&mut self) -> Result<()> {
        let (layout, disk) = (&self.fs.layout, &self.fs.disk);
        let at = layout.start_of(layout.groups - 1) + layout.spare;
        let [first, spare] = [
            disk.read_bytes(SUPERBLOCK_AT, MAGIC_AT + 4)?,
            disk.read_bytes(layout.bytes(at), MAGIC_AT + 4)?,
        ];
        let mut fields = LASTING.into_iter().flatten().chain(MAGIC_AT..MAGIC_AT + 4);
        if let Some(byte) = fields
            .find(|&it| first[it] != spare[it])
            .filter(|_| layout.superblock_at == SUPERBLOCK_AT)
        {
            let message = format!(
                "the superblock differs from the spare of the last group, at its byte {byte}"
            );
            self.findings.add(Code::BadGeometry.unmended(message).block(BlockNo(at)));
        }
        Ok(())
    }

    pub fn check_header(&mut self, group: u32, header: &[u8], tallies: &Tallies) {
        let layout = &self.fs.layout;
        let (word, long) =
            (|at| u32::from(ByteOrder::VAX.word(header, at)), |at| ByteOrder::VAX.long(header, at));
        let (inodes, fragments) = (layout.inodes_per_group, layout.extent_of(group).len() as u32);
        let mut counted = header.to_vec();
        tallies.store(layout, &mut counted);
        let has_bit_from = |map: usize, first: u32, end: u32| {
            (first..end).any(|bit| {
                header.get(map + bit as usize / 8).is_some_and(|it| it >> (bit % 8) & 1 == 1)
            })
        };
        let faults = [
            (header[..8] != [0; 8], "does not start with zeros"),
            (
                [word(16), word(18), long(20)]
                    != [layout.stated_cylinders(group), inodes, fragments],
                "misstates its cylinders, its inodes or its fragments",
            ),
            (
                long(40).max(long(44)) >= fragments || long(48) >= inodes,
                "has a search hint that is out of range",
            ),
            (counted != header, "miscounts its free blocks by cylinder or by rotational position"),
            (
                has_bit_from(OLD_MAPS.0, inodes, 2048)
                    || has_bit_from(OLD_MAPS.1, fragments, layout.fragments_per_group),
                "has a bit set past the end of a map",
            ),
        ];
        for (_, fault) in faults.into_iter().filter(|it| it.0) {
            self.findings.add(
                Code::BadSummary.unmended(format!("the header of cylinder group {group} {fault}")),
            );
        }
    }
}
