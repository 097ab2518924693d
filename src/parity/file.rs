//! The parity file: its header, its table of checksums, and where its parity sectors lie.
//!
//! docs/parity.md describes the format. The header and the table are each there twice, at either
//! end, and every sector of the file is covered by a checksum, so the file survives rot of its own.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;

use crate::base::limits::MAX_FILESYSTEM;
use crate::base::{BLOCK_SIZE, Block, ErrorKind, Result, ZERO_BLOCK, invalid};
use crate::format::ByteOrder;

const MAGIC: &[u8; 8] = b"v6fsprty";
const VERSION: u32 = 1;
pub(super) const SECTOR: u64 = BLOCK_SIZE as u64;
/// The sectors of an image go to the stripes in turn, in runs of this many.
pub(super) const RUN: u64 = 32;
/// The code allows 65,536 sectors in a stripe, its parity included.
const LONGEST_STRIPE: u64 = 32_768;
/// A sector of the table ends with its own checksum.
const SUMS_PER_SECTOR: usize = 127;
const NAME_AT: usize = 64;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Header {
    pub image_len: u64,
    /// The parity sectors of each stripe, and so the most sectors that it can lose.
    pub parity: u32,
    pub sha256: [u8; 32],
    /// The last part of the image's path.
    pub name: Vec<u8>,
}

fn sealed(mut sector: Block) -> Block {
    let sum = crc32fast::hash(&sector[..BLOCK_SIZE - 4]);
    ByteOrder::VAX.set_long(&mut sector, BLOCK_SIZE - 4, sum);
    sector
}

/// What lies past the end of the file reads as zeros.
pub(super) fn read_sector(file: &File, nth: u64) -> io::Result<Block> {
    let mut sector = ZERO_BLOCK;
    match file.read_exact_at(&mut sector, nth * SECTOR) {
        Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => Ok(ZERO_BLOCK),
        outcome => outcome.map(|()| sector),
    }
}

impl Header {
    pub fn new(image_len: u64, percent: u32, name: &[u8]) -> Result<Self> {
        if !(1..=100).contains(&percent) {
            return Err(invalid("the share of parity is from 1 to 100 per cent"));
        }
        if !(1..=MAX_FILESYSTEM).contains(&image_len) {
            return Err(ErrorKind::LimitExceeded(format!(
                "parity is for images of 1 byte to {} GiB",
                MAX_FILESYSTEM >> 30
            ))
            .into());
        }
        let mut header = Self {
            image_len,
            parity: 0,
            sha256: [0; 32],
            name: name[..name.len().min(255)].into(),
        };
        header.parity = (header.sectors_of(0).count() as u32 * percent).div_ceil(100);
        Ok(header)
    }

    pub fn sectors(&self) -> u64 {
        self.image_len.div_ceil(SECTOR)
    }

    pub fn stripes(&self) -> u64 {
        self.sectors().div_ceil(LONGEST_STRIPE)
    }

    /// The sectors of the image that are in a stripe, in order.
    pub fn sectors_of(&self, stripe: u64) -> impl Iterator<Item = u64> + use<> {
        let end = self.sectors();
        (stripe * RUN..end)
            .step_by((self.stripes() * RUN) as usize)
            .flat_map(move |first| first..end.min(first + RUN))
    }

    /// The checksums of the image's sectors come first, and then those of the parity sectors.
    pub fn sums(&self) -> usize {
        (self.sectors() + self.stripes() * u64::from(self.parity)) as usize
    }

    fn table_sectors(&self) -> u64 {
        self.sums().div_ceil(SUMS_PER_SECTOR) as u64
    }

    /// Where in the file the first parity sector of a stripe is. After the last stripe comes the
    /// second table.
    pub fn start_of(&self, stripe: u64) -> u64 {
        1 + self.table_sectors() + stripe * u64::from(self.parity)
    }

    pub fn file_len(&self) -> u64 {
        (self.start_of(self.stripes()) + self.table_sectors() + 1) * SECTOR
    }

    fn encode(&self) -> Block {
        let fields = [
            &MAGIC[..],
            &VERSION.to_le_bytes(),
            &self.parity.to_le_bytes(),
            &self.image_len.to_le_bytes(),
            &self.sha256,
        ]
        .concat();
        let mut sector = ZERO_BLOCK;
        sector[..fields.len()].copy_from_slice(&fields);
        sector[NAME_AT] = self.name.len() as u8;
        sector[NAME_AT + 1..][..self.name.len()].copy_from_slice(&self.name);
        sealed(sector)
    }

    /// Reads the first copy that is whole.
    pub fn read(file: &File) -> Result<Self> {
        let last = (file.metadata()?.len() / SECTOR).saturating_sub(1);
        let copies = [read_sector(file, 0)?, read_sector(file, last)?];
        let sector = copies.iter().find(|it| it.starts_with(MAGIC) && sealed(**it) == **it);
        let sector = sector
            .ok_or_else(|| invalid("it is no parity file, or has lost both of its headers"))?;
        let long = |at| ByteOrder::VAX.long(sector, at);
        if long(8) != VERSION {
            return Err(invalid(format!(
                "it is a parity file of format {}, which takes a later release",
                long(8)
            )));
        }
        let header = Self {
            parity: long(12),
            image_len: u64::from(long(20)) << 32 | u64::from(long(16)),
            sha256: std::array::from_fn(|nth| sector[24 + nth]),
            name: sector[NAME_AT + 1..][..sector[NAME_AT].into()].into(),
        };
        // The first table must be there, so a small file cannot ask for much work or memory.
        let is_possible = (1..=MAX_FILESYSTEM).contains(&header.image_len)
            && (1..=LONGEST_STRIPE).contains(&header.parity.into());
        if !is_possible || header.table_sectors() > last {
            return Err(invalid("the parity file is cut short, or its header is impossible"));
        }
        Ok(header)
    }

    /// Writes both headers and both tables.
    pub fn write(&self, file: &File, sums: &[u32]) -> io::Result<()> {
        let sector_of = |sums: &[u32]| {
            let mut sector = ZERO_BLOCK;
            sums.iter()
                .enumerate()
                .for_each(|(nth, &sum)| ByteOrder::VAX.set_long(&mut sector, 4 * nth, sum));
            sealed(sector)
        };
        let table: Vec<_> = sums.chunks(SUMS_PER_SECTOR).map(sector_of).collect();
        [1, self.start_of(self.stripes())]
            .into_iter()
            .try_for_each(|at| file.write_all_at(table.as_flattened(), at * SECTOR))?;
        [0, self.file_len() - SECTOR]
            .into_iter()
            .try_for_each(|at| file.write_all_at(&self.encode(), at))
    }

    /// Each checksum that either table still has. The second part says whether both are whole.
    pub fn read_sums(&self, file: &File) -> io::Result<(Vec<Option<u32>>, bool)> {
        let (mut sums, mut is_whole) = (Vec::new(), true);
        for nth in 0..self.table_sectors() {
            let copies = [
                read_sector(file, 1 + nth)?,
                read_sector(file, self.start_of(self.stripes()) + nth)?,
            ];
            is_whole &= copies.iter().all(|&it| sealed(it) == it);
            let sector = copies.into_iter().find(|&it| sealed(it) == it);
            sums.extend(
                (0..SUMS_PER_SECTOR)
                    .map(|slot| sector.map(|it| ByteOrder::VAX.long(&it, 4 * slot))),
            );
        }
        Ok((sums, is_whole))
    }
}
