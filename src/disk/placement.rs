//! Where each block lies in the container: at an offset, and perhaps in a floppy's sector order.

use std::fmt;
use std::ops::Range;
use std::str::FromStr;

use crate::base::{BLOCK_SIZE, BlockNo, Error, Result, invalid};

const TRACKS: u64 = 77;
const SECTORS_PER_TRACK: u64 = 26;
const SECTORS: u64 = TRACKS * SECTORS_PER_TRACK;
const RX01_SECTOR: usize = 128;
const RX02_SECTOR: usize = 256;

/// The order of sectors in an image file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum SectorOrder {
    /// Block after block, as on every disk but a floppy in physical order.
    Flat,
    /// An RX01 or RX02 floppy as LSX and Mini-Unix interleave it.
    Lsx,
    /// An RX01 or RX02 floppy as DEC's systems and BSD interleave it.
    Dec,
    /// A PC's floppy of 360 KiB as Venix/86 fills it: out along one side, and back along the other.
    VenixPc,
    /// An RX50 floppy as Venix/86 interleaves it on DEC's Rainbow.
    VenixRainbow,
}

impl SectorOrder {
    /// The orders that a disk of any length may have.
    pub(crate) const USUAL: [Self; 3] = [Self::Flat, Self::Lsx, Self::Dec];
    /// The orders that only a file of just their length is tried in.
    pub(crate) const VENIX: [Self; 2] = [Self::VenixPc, Self::VenixRainbow];

    /// How many sectors a floppy in this order has, and how many of them a filesystem can use.
    fn sectors(self) -> (u64, u64) {
        match self {
            Self::VenixPc => (80 * 9, 80 * 8),
            Self::VenixRainbow => (80 * 10, 78 * 10),
            _ => (SECTORS, SECTORS),
        }
    }
}

impl fmt::Display for SectorOrder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Flat => "flat",
            Self::Lsx => "lsx",
            Self::Dec => "dec",
            Self::VenixPc => "venix-pc",
            Self::VenixRainbow => "venix-rainbow",
        })
    }
}

impl FromStr for SectorOrder {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let order = Self::USUAL
            .into_iter()
            .chain(Self::VENIX)
            .find(|order| order.to_string().eq_ignore_ascii_case(text));
        order.ok_or_else(|| {
            invalid("the sector orders are flat, lsx, dec, venix-pc and venix-rainbow")
        })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Placement {
    /// In bytes.
    start: u64,
    order: SectorOrder,
    sector_size: usize,
    /// That of the filesystem, which is a multiple of 512.
    block_size: usize,
}

impl Placement {
    pub fn flat(start: u64) -> Self {
        Self { start, order: SectorOrder::Flat, sector_size: BLOCK_SIZE, block_size: BLOCK_SIZE }
    }

    pub fn with_block_size(self, block_size: u32) -> Self {
        Self { block_size: block_size as usize, ..self }
    }

    pub fn starting_at(self, start: u64) -> Self {
        Self { start, ..self }
    }

    pub fn block_size(self) -> usize {
        self.block_size
    }

    /// Each way in which a filesystem at this offset can lie in this order, the smallest first.
    pub fn all(start: u64, order: SectorOrder) -> Vec<Self> {
        let flat = Self::flat(start);
        match order {
            SectorOrder::Flat | SectorOrder::VenixPc | SectorOrder::VenixRainbow => {
                vec![Self { order, ..flat }]
            }
            _ => [RX01_SECTOR, RX02_SECTOR]
                .map(|sector_size| Self { order, sector_size, ..flat })
                .into(),
        }
    }

    /// Whether a file of this length is exactly a floppy, with or without SIMH's footer.
    pub fn is_floppy_len(len: u64) -> bool {
        [RX01_SECTOR, RX02_SECTOR].into_iter().any(|sector_size| {
            let whole = SECTORS * sector_size as u64;
            [whole - whole % BLOCK_SIZE as u64, whole, whole + BLOCK_SIZE as u64].contains(&len)
        })
    }

    /// Where a block's first byte is, unless it is off the end of a floppy.
    pub fn position_of(self, block: BlockNo) -> Option<u64> {
        self.spans(block).next().map(|(offset, _)| offset)
    }

    pub fn order(self) -> SectorOrder {
        self.order
    }

    /// In bytes.
    pub fn start(self) -> u64 {
        self.start
    }

    pub fn sector_size(self) -> usize {
        self.sector_size
    }

    pub fn is_floppy(self) -> bool {
        self.order != SectorOrder::Flat
    }

    /// The container length that holds this many blocks. A floppy is always whole.
    pub fn len_for(self, blocks: u32) -> u64 {
        match self.order {
            SectorOrder::Flat => self.start + u64::from(blocks) * self.block_size as u64,
            order => self.start + order.sectors().0 * self.sector_size as u64,
        }
    }

    /// A stretch of the container that covers the first `blocks` blocks.
    pub fn bytes_of(self, blocks: u32) -> Range<u64> {
        self.start..self.len_for(blocks)
    }

    /// How many blocks begin in a container of this length. A floppy is always whole.
    pub fn blocks_in(self, len: u64) -> u32 {
        let blocks = match self.order {
            SectorOrder::Flat => len.saturating_sub(self.start).div_ceil(self.block_size as u64),
            order => order.sectors().1 / self.sectors_per_block(),
        };
        blocks.try_into().unwrap_or(u32::MAX)
    }

    /// The offset and length of each piece of a block; none if it is off the end of a floppy.
    pub fn spans(self, block: BlockNo) -> impl Iterator<Item = (u64, usize)> {
        let first = u64::from(block.0) * self.sectors_per_block();
        self.pieces(first..first + self.sectors_per_block())
    }

    /// The same for the `nth` 512 bytes of the filesystem.
    pub(super) fn pieces_of(self, nth: u64) -> impl Iterator<Item = (u64, usize)> {
        let count = (BLOCK_SIZE / self.sector_size) as u64;
        self.pieces(nth * count..(nth + 1) * count)
    }

    /// `sectors` are the drive's own, which on a floppy have fewer than 512 bytes.
    fn pieces(self, sectors: Range<u64>) -> impl Iterator<Item = (u64, usize)> {
        let exists = !self.is_floppy() || sectors.end <= self.order.sectors().1;
        (if exists { sectors } else { 0..0 }).map(move |sector| {
            (self.start + self.physical(sector) * self.sector_size as u64, self.sector_size)
        })
    }

    fn sectors_per_block(self) -> u64 {
        (self.block_size / self.sector_size) as u64
    }

    fn physical(self, sector: u64) -> u64 {
        let (track, index) = (sector / SECTORS_PER_TRACK, sector % SECTORS_PER_TRACK);
        let turned = match self.order {
            SectorOrder::Flat => return sector,
            SectorOrder::VenixPc => return on_a_pc(sector),
            SectorOrder::VenixRainbow => return on_a_rainbow(sector),
            SectorOrder::Lsx => 3 * sector,
            SectorOrder::Dec => 2 * index + u64::from(index >= 13) + 6 * track,
        };
        (track + 1) % TRACKS * SECTORS_PER_TRACK + turned % SECTORS_PER_TRACK
    }
}

/// Venix uses eight of the nine sectors of a track.
fn on_a_pc(sector: u64) -> u64 {
    let track = sector / 8;
    let (cylinder, head) = if track < 40 { (track, 0) } else { (79 - track, 1) };
    (2 * cylinder + head) * 9 + sector % 8
}

/// The first two tracks are for booting.
fn on_a_rainbow(sector: u64) -> u64 {
    let (track, index) = (sector / 10, sector % 10);
    (track + 2) * 10 + (2 * index + index / 5 + 3 * track) % 10
}

impl fmt::Display for Placement {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.sector_size {
            RX01_SECTOR => write!(f, "RX01 in {} order", self.order),
            RX02_SECTOR => write!(f, "RX02 in {} order", self.order),
            _ => self.order.fmt(f),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_floppy_order_uses_every_sector_once() {
        for order in [SectorOrder::Lsx, SectorOrder::Dec] {
            let floppy = Placement::all(0, order)[0];
            let mut sectors: Vec<_> = (0..SECTORS).map(|sector| floppy.physical(sector)).collect();
            assert_eq!(sectors[0], 26, "track 0 comes last");
            sectors.sort_unstable();
            assert!(sectors.into_iter().eq(0..SECTORS));
        }
    }
}
