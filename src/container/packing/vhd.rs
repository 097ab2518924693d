//! A dynamic VHD: the disk in blocks, which lie in any order and are missing if never written.
//!
//! A copy of the footer comes first, and leads to a header, which leads to the table of blocks.
//! Numbers are big-endian.

use std::io;
use std::sync::Arc;

use super::{big_long, require_modest};
use crate::base::{Result, invalid};
use crate::container::storage::Storage;

pub(super) const MAGIC: &[u8] = b"conectix";
const SECTOR: u64 = 512;
const DYNAMIC: u32 = 3;
const DIFFERENCING: u32 = 4;
/// In the table, a block that is all zeros.
const MISSING: u32 = u32::MAX;

struct Vhd {
    file: Arc<dyn Storage>,
    len: u64,
    block_size: u64,
    /// Where the data of each block lies in the file.
    blocks: Vec<Option<u64>>,
}

fn big_quad(bytes: &[u8], at: usize) -> u64 {
    u64::from(big_long(bytes, at)) << 32 | u64::from(big_long(bytes, at + 4))
}

/// Reads a part of the file that must be there whole.
fn part(file: &dyn Storage, at: u64, len: u64) -> Result<Vec<u8>> {
    if at.checked_add(len).is_none_or(|end| end > file.len()) {
        return Err(invalid("the file is cut short"));
    }
    let mut bytes = vec![0; len as usize];
    file.read_at(at, &mut bytes)?;
    Ok(bytes)
}

/// The checksum is the complement of the sum of all other bytes.
fn has_right_sum(bytes: &[u8], sum_at: usize) -> bool {
    let sum = |bytes: &[u8]| bytes.iter().map(|&it| u32::from(it)).sum::<u32>();
    !(sum(bytes) - sum(&bytes[sum_at..sum_at + 4])) == big_long(bytes, sum_at)
}

pub(super) fn open(file: Arc<dyn Storage>) -> Result<Box<dyn Storage>> {
    let footer = part(&*file, 0, SECTOR)?;
    match big_long(&footer, 60) {
        DIFFERENCING => {
            return Err(invalid("it holds only the changes to another VHD; merge the two first"));
        }
        DYNAMIC if has_right_sum(&footer, 64) => {}
        _ => return Err(invalid("its first sector is damaged")),
    }
    let header = part(&*file, big_quad(&footer, 16), 2 * SECTOR)?;
    let (len, block_size) = (big_quad(&footer, 48), u64::from(big_long(&header, 32)));
    let is_sound = header.starts_with(b"cxsparse") && has_right_sum(&header, 36);
    if !is_sound || !block_size.is_power_of_two() || block_size < SECTOR {
        return Err(invalid("its header is damaged"));
    }
    require_modest(len)?;
    let count = len.div_ceil(block_size).min(big_long(&header, 28).into());
    let table = part(&*file, big_quad(&header, 16), 4 * count)?;
    // Each block starts with a bit for each of its sectors.
    let bitmap = (block_size / SECTOR).div_ceil(8).next_multiple_of(SECTOR);
    let place = |entry: &[u8]| {
        Some(big_long(entry, 0))
            .filter(|&it| it != MISSING)
            .map(|it| u64::from(it) * SECTOR + bitmap)
    };
    let blocks: Vec<_> = table.chunks(4).map(place).collect();
    let is_cut_off = |(nth, at): (u64, &Option<u64>)| {
        at.is_some_and(|at| at + block_size.min(len - nth * block_size) > file.len())
    };
    if (0..).zip(&blocks).any(is_cut_off) {
        return Err(invalid("the file is cut short"));
    }
    Ok(Box::new(Vhd { file, len, block_size, blocks }))
}

impl Storage for Vhd {
    fn len(&self) -> u64 {
        self.len
    }

    fn read_at(&self, mut offset: u64, mut bytes: &mut [u8]) -> io::Result<()> {
        bytes.fill(0);
        while !bytes.is_empty() && offset < self.len {
            let within = offset % self.block_size;
            let len = (self.block_size - within).min(self.len - offset).min(bytes.len() as u64);
            let (piece, rest) = bytes.split_at_mut(len as usize);
            if let Some(Some(at)) = self.blocks.get((offset / self.block_size) as usize) {
                self.file.read_at(at + within, piece)?;
            }
            (offset, bytes) = (offset + len, rest);
        }
        Ok(())
    }
}
