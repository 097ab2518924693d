//! Sizes as people give them.

use std::str::FromStr;

use crate::base::limits::{MAX_BLOCKS, MAX_INODES};
use crate::base::{Error, ErrorKind, Result, escape, invalid};
use crate::format::{Geometry, INODES_PER_BLOCK};

/// The name, the blocks, and the blocks after them that hold the drive's bad-block table.
const DRIVES: [(&str, u32, u32); 7] = [
    ("rk05", 4872, 0),
    ("rl01", 10_220, 20),
    ("rl02", 20_460, 20),
    ("rx01", 500, 0),
    ("rx02", 1001, 0),
    ("rf11", 1024, 0),
    ("tu56", 578, 0),
];

/// The size of a disk.
///
/// It parses from blocks (`4000`), from KiB or MiB (`400K`, `2M`), from a drive (`rk05`, `rl01`,
/// `rl02`, `rx01`, `rx02`, `rf11`, `tu56`), from `min`, and from that with room to spare
/// (`min+200`, `min+10%`).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Size {
    /// Absent for the smallest that fits.
    pub(super) blocks: Option<u32>,
    pub(super) reserved: u32,
    spare: Spare,
}

/// The room that the smallest size is to leave.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Spare {
    /// This many free blocks, and as many free inodes, since each new file takes a block.
    Blocks(u32),
    /// This share more than is used, of both.
    Percent(u32),
}

impl Size {
    /// An RK05 cartridge, of 4,872 blocks.
    pub const RK05: Self = Self::blocks(DRIVES[0].1);
    /// The smallest that holds the content.
    pub const MIN: Self = Self { blocks: None, reserved: 0, spare: Spare::Blocks(0) };

    /// This many blocks of 512 bytes.
    pub const fn blocks(blocks: u32) -> Self {
        Self { blocks: Some(blocks), ..Self::MIN }
    }

    /// The blocks or inodes to provide, where this many are used.
    pub(super) fn with_spare(self, used: u64) -> u64 {
        match self.spare {
            Spare::Blocks(blocks) => used + u64::from(blocks),
            Spare::Percent(percent) => used + (used * u64::from(percent)).div_ceil(100),
        }
    }

    /// The blocks that a drive keeps after a filesystem of this size.
    pub(super) fn reserved_after(blocks: u32) -> u32 {
        DRIVES.iter().find(|drive| drive.1 == blocks).map_or(0, |drive| drive.2)
    }
}

impl FromStr for Size {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let lower = text.to_ascii_lowercase();
        if let Some(&(_, blocks, reserved)) = DRIVES.iter().find(|drive| drive.0 == lower) {
            return Ok(Self { reserved, ..Self::blocks(blocks) });
        }
        let with_spare = |spare| Self { spare, ..Self::MIN };
        let size = match lower.strip_prefix("min+") {
            Some(spare) => match spare.strip_suffix('%') {
                Some(percent) => percent.parse().ok().map(Spare::Percent).map(with_spare),
                None => blocks_in(spare).map(Spare::Blocks).map(with_spare),
            },
            None if lower == "min" => Some(Self::MIN),
            None => blocks_in(&lower).map(Self::blocks),
        };
        size.ok_or_else(|| {
            let drives = DRIVES.map(|drive| drive.0).join(", ");
            invalid(format!(
                "'{}' is not a size: give blocks, 400K, 2M, min, min+200, min+10%, or one of \
                 {drives}",
                escape(text)
            ))
        })
    }
}

/// Digits, and perhaps a unit in lower case.
fn blocks_in(text: &str) -> Option<u32> {
    let (digits, unit) =
        text.split_at(text.find(|it: char| !it.is_ascii_digit()).unwrap_or(text.len()));
    let unit = match unit {
        "" => 1,
        "k" | "kib" => 2,
        "m" | "mib" => 2048,
        _ => return None,
    };
    digits.parse::<u32>().ok()?.checked_mul(unit)
}

pub(super) fn table_blocks_for(inodes: u64) -> Result<u32> {
    match u32::try_from(inodes) {
        Ok(inodes @ 1..=MAX_INODES) => Ok(inodes.div_ceil(INODES_PER_BLOCK)),
        _ => Err(invalid(format!("V6 can have from 1 to {MAX_INODES} inodes, and not {inodes}"))),
    }
}

/// A geometry with room for these inodes and data blocks. Without `blocks`, the smallest.
pub(super) fn geometry_for(
    blocks: Option<u32>,
    table_blocks: u32,
    inodes: u64,
    needed: u64,
) -> Result<Geometry> {
    let available = u64::from(table_blocks * INODES_PER_BLOCK);
    if inodes > available {
        return Err(ErrorKind::NoInodes { needed: inodes, available }.into());
    }
    let data_start = Geometry::TABLE_START + table_blocks;
    let blocks = blocks.unwrap_or((u64::from(data_start) + needed).min(MAX_BLOCKS.into()) as u32);
    if blocks > MAX_BLOCKS {
        return Err(invalid(format!("{blocks} blocks are over V6's limit of {MAX_BLOCKS}")));
    }
    let available = blocks.saturating_sub(data_start).into();
    let geometry = Geometry::new(table_blocks, blocks).filter(|_| needed <= available);
    Ok(geometry.ok_or(ErrorKind::NoBlocks { needed, available })?)
}
