//! Sizes as people give them.

use std::str::FromStr;

use crate::base::limits::MAX_INODES;
use crate::base::{Error, ErrorKind, Result, escape, invalid};
use crate::format::{Dialect, Drive, Format, Geometry, Quirk};

/// A drive that has a name.
struct Model {
    name: &'static str,
    /// What a disklabel says of it. Its controller is 0 if it is never given a label.
    drive: Drive,
    /// Its last sectors, which hold its table of bad ones.
    reserved: u32,
}

const fn model(
    name: &'static str,
    controller: u8,
    geometry: [u16; 3],
    sectors: u32,
    reserved: u32,
) -> Model {
    Model { name, drive: Drive { controller, geometry, sectors }, reserved }
}

static MODELS: [Model; 15] = [
    model("rk05", Drive::OTHER, [12, 2, 203], 4872, 0),
    model("rl01", Drive::OTHER, [20, 2, 256], 10_240, 20),
    model("rl02", Drive::OTHER, [20, 2, 512], 20_480, 20),
    model("rx01", 0, [0; 3], 500, 0),
    model("rx02", 0, [0; 3], 1001, 0),
    model("rf11", 0, [0; 3], 1024, 0),
    model("tu56", 0, [0; 3], 578, 0),
    model("rk07", Drive::OTHER, [22, 3, 815], 53_790, 22),
    model("rm03", Drive::SMD, [32, 5, 823], 131_680, 32),
    model("rm05", Drive::SMD, [32, 19, 823], 500_384, 32),
    model("rp04", Drive::SMD, [22, 19, 411], 171_798, 22),
    model("rp06", Drive::SMD, [22, 19, 815], 340_670, 22),
    model("rd54", Drive::MSCP, [17, 15, 1220], 311_200, 0),
    model("ra81", Drive::MSCP, [51, 14, 1248], 891_072, 0),
    model("ra82", Drive::MSCP, [57, 15, 1423], 1_216_665, 0),
];

impl Model {
    fn size(&self) -> Size {
        Size { reserved: self.reserved, ..Size::blocks(self.drive.sectors - self.reserved) }
    }
}

/// The size of a disk.
///
/// It parses from blocks of 512 bytes (`4000`), from KiB, MiB or GiB (`400K`, `2M`, `2G`), from a
/// drive (`rk05`, `rk07`, `rl01`, `rl02`, `rm03`, `rm05`, `rp04`, `rp06`, `rd54`, `ra81`, `ra82`,
/// `rx01`, `rx02`, `rf11`, `tu56`), from `min`, and from that with room to spare (`min+200`,
/// `min+10%`).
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
    pub const RK05: Self = Self::blocks(4872);
    /// The smallest that holds the content.
    pub const MIN: Self = Self { blocks: None, reserved: 0, spare: Spare::Blocks(0) };

    /// This many blocks of 512 bytes.
    pub const fn blocks(blocks: u32) -> Self {
        Self { blocks: Some(blocks), ..Self::MIN }
    }

    /// How many blocks of 512 bytes it is, unless it is the smallest that fits.
    pub const fn in_blocks(self) -> Option<u32> {
        self.blocks
    }

    /// The blocks or inodes to provide, where this many are used.
    pub(super) fn with_spare(self, used: u64, format: &Format) -> u64 {
        match self.spare {
            Spare::Blocks(blocks) => used + u64::from(blocks.div_ceil(format.sectors_per_block())),
            Spare::Percent(percent) => used + (used * u64::from(percent)).div_ceil(100),
        }
    }

    /// The sectors that a drive keeps after a filesystem of this many.
    pub(super) fn reserved_after(sectors: u32) -> u32 {
        MODELS
            .iter()
            .map(Model::size)
            .find(|it| it.blocks == Some(sectors))
            .map_or(0, |it| it.reserved)
    }

    /// The drive of just this size, if it is one that takes a disklabel.
    pub(super) fn drive(self) -> Option<Drive> {
        MODELS.iter().find(|it| it.size() == self && it.drive.controller != 0).map(|it| it.drive)
    }
}

impl FromStr for Size {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let lower = text.to_ascii_lowercase();
        if let Some(model) = MODELS.iter().find(|it| it.name == lower) {
            return Ok(model.size());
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
            let drives = MODELS.each_ref().map(|it| it.name).join(", ");
            invalid(format!(
                "'{}' is not a size: give blocks, 400K, 2M, min, min+200, min+10%, or one of \
                 {drives}",
                escape(text)
            ))
        })
    }
}

/// A number in hex or in octal, or digits and perhaps a unit, in lower case.
pub(super) fn blocks_in(text: &str) -> Option<u32> {
    for (prefix, radix) in [("0x", 16), ("0o", 8)] {
        if let Some(digits) = text.strip_prefix(prefix) {
            return u32::from_str_radix(digits, radix).ok();
        }
    }
    let (digits, unit) =
        text.split_at(text.find(|it: char| !it.is_ascii_digit()).unwrap_or(text.len()));
    let unit = match unit {
        "" => 1,
        "k" | "kib" => 2,
        "m" | "mib" => 2048,
        "g" | "gib" => 2048 * 1024,
        _ => return None,
    };
    digits.parse::<u32>().ok()?.checked_mul(unit)
}

fn inodes_per_block(format: &Format) -> u32 {
    format.block_size() / format.inode.size() as u32
}

/// The most inodes that we put in a table.
pub(super) fn most_inodes(format: &Format) -> u32 {
    format.bearable.last_inode.min(MAX_INODES)
}

/// How many inodes a table needs for this many files. Some are never given to a file.
pub(super) fn inodes_for_files(files: u64, format: &Format) -> u64 {
    files + u64::from(format.root.0 - 1) + u64::from(format.has_quirk(Quirk::LastInodeInUse))
}

pub(super) fn table_blocks_for(inodes: u64, format: &Format) -> Result<u32> {
    let (most, system) = (most_inodes(format), format.dialect.system());
    match u32::try_from(inodes).ok().filter(|it| (1..=most).contains(it)) {
        Some(inodes) => Ok(inodes.div_ceil(inodes_per_block(format))),
        None => {
            Err(invalid(format!("{system} can have from 1 to {most} inodes, and not {inodes}")))
        }
    }
}

/// The blocks of inodes that the system's own mkfs gives a filesystem of this size.
pub(super) fn usual_table_blocks(blocks: u32, format: &Format) -> u32 {
    let (share, most_inodes) = match format.dialect {
        Dialect::V7 => (25, 65_496),
        Dialect::Bsd29 => (if blocks <= 2500 { 50 } else { 25 }, 65_488),
        Dialect::Bsd211 => (64, 65_488),
        _ => (43 + blocks / 1000, MAX_INODES),
    };
    (blocks / share).min(most_inodes / inodes_per_block(format))
}

/// A geometry with room for these files and data blocks. Without `sectors`, the smallest.
pub(super) fn geometry_for(
    format: &'static Format,
    sectors: Option<u32>,
    table_blocks: u32,
    files: u64,
    needed: u64,
) -> Result<Geometry> {
    let inodes = u64::from(table_blocks * inodes_per_block(format));
    let available = inodes.saturating_sub(inodes_for_files(0, format));
    if files > available {
        return Err(ErrorKind::NoInodes { needed: files, available }.into());
    }
    let (data_start, most) = (Geometry::TABLE_START + table_blocks, format.most_blocks);
    let smallest = (u64::from(data_start) + needed).min(most.into()) as u32;
    let blocks = sectors.map_or(smallest, |it| it / format.sectors_per_block());
    if blocks > most {
        return Err(invalid(format!(
            "{blocks} blocks are over {}'s limit of {most}",
            format.dialect.system()
        )));
    }
    let available = blocks.saturating_sub(data_start).into();
    let geometry =
        Geometry::in_format(format, table_blocks, blocks).filter(|_| needed <= available);
    Ok(geometry.ok_or(ErrorKind::NoBlocks { needed, available })?)
}
