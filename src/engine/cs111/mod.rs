//! Stanford CS111's journalled images: a header, a bitmap and a log follow the filesystem.
//!
//! The log is replayed into the disk's uncommitted changes as it is opened, so every layer below
//! sees the state after replay, and only a commit makes it permanent.

mod record;

pub use record::{LogEvent, LogRecord};

use crate::base::limits::MAX_BLOCKS;
use crate::base::{BLOCK_SIZE, BlockNo, NumberSet, Result, ZERO_BLOCK};
use crate::disk::Disk;
use crate::format::{Geometry, Superblock, set_word, word};

const MAGIC: u32 = 0x474c_0636;
const USES_LOG_AT: usize = 416;
const DIRTY_AT: usize = 417;
const BITS_PER_BLOCK: u32 = 8 * BLOCK_SIZE as u32;

#[derive(Clone, Copy, Debug)]
struct Header {
    block: u32,
    log_blocks: u16,
    bitmap_blocks: u16,
    /// A byte offset from the start of the filesystem.
    checkpoint: u32,
    sequence: u32,
}

impl Header {
    fn read(disk: &Disk, block: u32) -> Result<Option<Self>> {
        let bytes = disk.read_sector(BlockNo(block))?;
        let long = |at| u32::from(word(&bytes, at)) | u32::from(word(&bytes, at + 2)) << 16;
        let header = Self {
            block,
            log_blocks: word(&bytes, 8),
            bitmap_blocks: word(&bytes, 10),
            checkpoint: long(12),
            sequence: long(16),
        };
        Ok((long(0) == MAGIC && long(4) == block).then_some(header))
    }

    fn of(disk: &Disk, geometry: Geometry) -> Result<Option<Self>> {
        if disk.read_sector(BlockNo::SUPER)?[USES_LOG_AT] == 0 || disk.placement().is_floppy() {
            return Ok(None);
        }
        let mut header = Self::read(disk, geometry.blocks())?;
        // The header has its own number, and so outweighs a wrong size in the superblock.
        if header.is_none() && calls_for_log(&Superblock::v6(disk.read_sector(BlockNo::SUPER)?)) {
            let blocks = geometry.data().start + 1..=disk.blocks_held()?.min(MAX_BLOCKS);
            header =
                blocks.rev().find_map(|block| Self::read(disk, block).transpose()).transpose()?;
        }
        Ok(header.filter(|it| {
            it.ends(geometry).is_some_and(|ended| it.bitmap_blocks >= bitmap_blocks_for(ended))
        }))
    }

    /// The geometry of a filesystem that ends right before this header.
    fn ends(self, geometry: Geometry) -> Option<Geometry> {
        Geometry::new(geometry.table_blocks(), self.block)
    }

    fn write(self, disk: &mut Disk) -> Result<()> {
        disk.update(BlockNo(self.block), |bytes| {
            let longs = [(0, MAGIC), (4, self.block), (12, self.checkpoint), (16, self.sequence)];
            for (at, value) in longs {
                bytes[at..at + 4].copy_from_slice(&value.to_le_bytes());
            }
            set_word(bytes, 8, self.log_blocks);
            set_word(bytes, 10, self.bitmap_blocks);
        })
    }

    fn log_start(self) -> u32 {
        self.block + 1 + u32::from(self.bitmap_blocks)
    }

    fn end(self) -> u32 {
        self.log_start() + u32::from(self.log_blocks)
    }

    /// Where the bit of a data block is.
    fn bit_of(self, block: BlockNo, geometry: Geometry) -> (BlockNo, usize, u8) {
        let bit = block.0 - geometry.data().start;
        let byte = (bit % BITS_PER_BLOCK / 8) as usize;
        (BlockNo(self.block + 1 + bit / BITS_PER_BLOCK), byte, 1 << (bit % 8))
    }
}

fn bitmap_blocks_for(geometry: Geometry) -> u16 {
    (geometry.data().len() as u32).div_ceil(BITS_PER_BLOCK) as u16
}

/// The first block past the log, if the filesystem has one.
pub(crate) fn log_end(disk: &Disk, geometry: Geometry) -> Result<Option<u32>> {
    Ok(Header::of(disk, geometry)?.map(Header::end))
}

/// Whether a superblock is just as a journalled image has it. The mark alone is junk on old disks.
pub(crate) fn calls_for_log(superblock: &Superblock) -> bool {
    superblock.bytes[USES_LOG_AT] == 1 && superblock.free_blocks().count == 0
}

pub(crate) fn unmark(superblock: &mut Superblock) {
    superblock.bytes[USES_LOG_AT] = 0;
}

/// Whether a log header is in this block, which then ends the filesystem.
pub(crate) fn is_header(disk: &Disk, block: u32) -> Result<bool> {
    Ok(Header::read(disk, block)?.is_some())
}

/// Marks a superblock as that of a journalled image.
pub(crate) fn mark(superblock: &mut Superblock) {
    superblock.bytes[USES_LOG_AT] = 1;
}

#[derive(Clone, Debug)]
pub(crate) struct Log {
    /// As it stands after replay.
    header: Header,
    /// What the stored image holds from its checkpoint on.
    pub records: std::sync::Arc<[LogRecord]>,
    /// Whether the stored image still needs its replay.
    pub is_pending: bool,
    /// The size that the stored superblock gives, if the header lies elsewhere.
    pub wrong_size: Option<u32>,
}

impl Log {
    /// Returns the log, and the geometry that its place bears out.
    pub(crate) fn replay(disk: &mut Disk, stated: Geometry) -> Result<Option<(Self, Geometry)>> {
        let Some(mut header) = Header::of(disk, stated)? else { return Ok(None) };
        let geometry = header.ends(stated).unwrap_or(stated);
        let wrong_size = Some(stated.blocks()).filter(|_| geometry != stated);
        let mut superblock = Superblock::v6(disk.read_sector(BlockNo::SUPER)?);
        let scan = record::scan(disk, header, geometry)?;
        // Crashed images exist with the dirty flag clear.
        let is_pending = !scan.records.is_empty() || superblock.bytes[DIRTY_AT] != 0;
        if is_pending || wrong_size.is_some() {
            for record in scan.records.iter().filter(|record| record.is_committed) {
                apply(&record.event, disk, header, geometry)?;
            }
            (header.checkpoint, header.sequence) = (scan.checkpoint, scan.next_sequence);
            header.write(disk)?;
            superblock = Superblock::v6(disk.read_sector(BlockNo::SUPER)?);
            geometry.store(&mut superblock);
            mark(&mut superblock);
            superblock.bytes[DIRTY_AT] = 0;
            superblock.forget_inode_hint();
            disk.write_block(BlockNo::SUPER, &superblock.bytes);
        }
        Ok(Some((Self { header, records: scan.records.into(), is_pending, wrong_size }, geometry)))
    }

    pub fn next_sequence(&self) -> u32 {
        self.header.sequence
    }

    /// The first block past the log.
    pub fn end(&self) -> u32 {
        self.header.end()
    }

    pub fn read_bitmap(&self, disk: &Disk, geometry: Geometry) -> Result<NumberSet> {
        let mut bitmap = vec![0; usize::from(bitmap_blocks_for(geometry)) * BLOCK_SIZE];
        disk.read_run(BlockNo(self.header.block + 1), &mut bitmap)?;
        let is_free = |(bit, _): &(usize, BlockNo)| bitmap[bit / 8] >> (bit % 8) & 1 == 1;
        Ok(geometry.data_blocks().enumerate().filter(is_free).map(|(_, block)| block).collect())
    }

    pub fn write_bitmap(
        &self,
        disk: &mut Disk,
        geometry: Geometry,
        free: impl Iterator<Item = BlockNo>,
    ) {
        let mut bitmap = vec![ZERO_BLOCK; bitmap_blocks_for(geometry).into()];
        for block in free {
            let (holder, byte, mask) = self.header.bit_of(block, geometry);
            bitmap[(holder.0 - self.header.block - 1) as usize][byte] |= mask;
        }
        for (block, bytes) in (self.header.block + 1..).zip(&bitmap) {
            disk.write_sector(BlockNo(block), bytes);
        }
    }

    /// The log, emptied, as it would lie after a filesystem of this geometry.
    pub fn moved_after(&self, geometry: Geometry) -> Self {
        let bitmap_blocks = match geometry.blocks() == self.header.block {
            true => self.header.bitmap_blocks.max(bitmap_blocks_for(geometry)),
            false => bitmap_blocks_for(geometry),
        };
        let mut header = Header { block: geometry.blocks(), bitmap_blocks, ..self.header };
        header.checkpoint = header.log_start() * BLOCK_SIZE as u32;
        Self { header, ..self.clone() }
    }

    /// Writes the header, and zeros for the bitmap and the records.
    pub fn write_empty(&self, disk: &mut Disk) -> Result<()> {
        (self.header.block..self.end())
            .for_each(|block| disk.write_sector(BlockNo(block), &ZERO_BLOCK));
        self.header.write(disk)
    }
}

/// The scan has made sure that the event stays inside the filesystem.
fn apply(event: &LogEvent, disk: &mut Disk, header: Header, geometry: Geometry) -> Result<()> {
    let (block, is_free) = match *event {
        LogEvent::Patch { block, offset, ref bytes } => {
            return disk
                .update(block, |it| it[offset.into()..][..bytes.len()].copy_from_slice(bytes));
        }
        LogEvent::Allocate { block, zero } => {
            if zero {
                disk.write_sector(block, &ZERO_BLOCK);
            }
            (block, false)
        }
        LogEvent::Free { block } => (block, true),
        LogEvent::Begin | LogEvent::Commit { .. } | LogEvent::Rewind => return Ok(()),
    };
    let (holder, byte, mask) = header.bit_of(block, geometry);
    disk.update(holder, |it| it[byte] = if is_free { it[byte] | mask } else { it[byte] & !mask })
}
