//! What the header of a cylinder group counts of its free space, worked out from its map.
//!
//! The maker writes these counts, and the checker holds a header to them.

use bitvec::prelude::{BitSlice, Lsb0};

use super::{FfsLayout, SECTOR};

/// Where a header of 4.2BSD and 4.3BSD has each table.
pub(crate) const RUNS_AT: usize = 52;
const BY_CYLINDER_AT: usize = 84;
const BY_POSITION_AT: usize = 212;
const MOST_CYLINDERS: usize = 32;
/// The parts into which a turn of the disk is divided.
const POSITIONS: usize = 8;

#[derive(Default)]
pub(crate) struct Tallies {
    pub whole_blocks: u32,
    /// The free fragments outside those blocks.
    pub fragments: u32,
    /// By length, the runs that those fragments form.
    pub runs: [u32; 8],
    /// The whole blocks, by cylinder and by how far into a turn they start.
    by_position: [[u16; POSITIONS]; MOST_CYLINDERS],
}

impl Tallies {
    pub fn of(layout: &FfsLayout, is_free: &BitSlice<u8, Lsb0>) -> Self {
        let (mut tallies, per_block) = (Self::default(), layout.fragments_per_block() as usize);
        for (nth, block) in is_free.chunks(per_block).enumerate().filter(|(_, it)| it.any()) {
            if block.len() == per_block && block.all() {
                tallies.add_block(layout, nth as u64 * u64::from(layout.block_size) / SECTOR);
                continue;
            }
            for run in block.split(|_, is_free| !is_free).filter(|it| !it.is_empty()) {
                tallies.runs[run.len()] += 1;
                tallies.fragments += run.len() as u32;
            }
        }
        tallies
    }

    fn add_block(&mut self, layout: &FfsLayout, sector: u64) {
        self.whole_blocks += 1;
        let [track, cylinder] =
            [layout.track_sectors, layout.cylinder_sectors].map(|it| u64::from(it.max(1)));
        if let Some(positions) = self.by_position.get_mut((sector / cylinder) as usize) {
            let count =
                &mut positions[(sector % cylinder % track * POSITIONS as u64 / track) as usize];
            *count = count.saturating_add(1);
        }
    }

    /// Puts the three tables into a header of the old layout.
    pub fn store(&self, layout: &FfsLayout, header: &mut [u8]) {
        let order = layout.nodes.order;
        for (len, &count) in self.runs.iter().enumerate() {
            order.set_long(header, RUNS_AT + 4 * len, count);
        }
        for (cylinder, positions) in self.by_position.iter().enumerate() {
            order.set_long(
                header,
                BY_CYLINDER_AT + 4 * cylinder,
                positions.iter().map(|&it| u32::from(it)).sum(),
            );
            for (position, &count) in positions.iter().enumerate() {
                order.set_word(
                    header,
                    BY_POSITION_AT + 2 * (POSITIONS * cylinder + position),
                    count,
                );
            }
        }
    }
}
