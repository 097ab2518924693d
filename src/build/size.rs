//! Sizes as people give them.

use std::str::FromStr;

use crate::base::limits::{MAX_BLOCKS, MAX_INODES};
use crate::base::{Error, ErrorKind, Result, escape, invalid};
use crate::layout::{Geometry, INODES_PER_BLOCK};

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
/// `rl02`, `rx01`, `rx02`, `rf11`, `tu56`), and from `min`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Size {
    /// Absent for the smallest that fits.
    pub(super) blocks: Option<u32>,
    pub(super) reserved: u32,
}

impl Size {
    /// An RK05 cartridge, of 4,872 blocks.
    pub const RK05: Self = Self::blocks(DRIVES[0].1);
    /// The smallest that holds the content.
    pub const MIN: Self = Self { blocks: None, reserved: 0 };

    /// This many blocks of 512 bytes.
    pub const fn blocks(blocks: u32) -> Self {
        Self { blocks: Some(blocks), reserved: 0 }
    }
}

impl FromStr for Size {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let lower = text.to_ascii_lowercase();
        if let Some(&(_, blocks, reserved)) = DRIVES.iter().find(|drive| drive.0 == lower) {
            return Ok(Self { blocks: Some(blocks), reserved });
        }
        let (digits, unit) =
            lower.split_at(lower.find(|it: char| !it.is_ascii_digit()).unwrap_or(lower.len()));
        let unit = match unit {
            "min" if digits.is_empty() => return Ok(Self::MIN),
            "" => Some(1),
            "k" | "kib" => Some(2),
            "m" | "mib" => Some(2048),
            _ => None,
        };
        let blocks =
            digits.parse::<u32>().ok().zip(unit).and_then(|(count, unit)| count.checked_mul(unit));
        blocks.map(Self::blocks).ok_or_else(|| {
            let drives = DRIVES.map(|drive| drive.0).join(", ");
            invalid(format!(
                "'{}' is not a size: give blocks, 400K, 2M, min, or one of {drives}",
                escape(text)
            ))
        })
    }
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
