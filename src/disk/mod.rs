//! Numbered blocks over a file or memory.
//!
//! Writes gather in memory, and reach the storage only in [`Disk::commit`], all or none. This
//! room knows where blocks lie in a container, and nothing of what they mean.
//!
//! A block has the size that its format gives it. Changes are kept in *sectors* of 512 bytes. The
//! methods that end in `_sector` deal in the first sector of a block, which in V6 is all of it.

mod block;
mod changed_sectors;
mod committing;
mod copy;
mod placement;
mod provenance;
mod sweep;

use std::io;
use std::ops::Range;
use std::sync::Arc;

use crate::base::{BLOCK_SIZE, Block, BlockNo, Result, ZERO_BLOCK, is_zero};
use crate::container::{Footer, Medium};
pub(crate) use block::BlockBytes;
use changed_sectors::{ChangedSectors, Sector};
pub(crate) use committing::{CommitOptions, Phase, Phases};
pub(crate) use copy::WorkingCopy;
pub(crate) use placement::Placement;
pub use placement::SectorOrder;
pub(crate) use provenance::Provenance;
pub(crate) use sweep::{ReadBlock, Sweep};

/// A medium, and the changes not yet committed to it. A clone shares the medium and goes its
/// own way with the changes.
#[derive(Clone)]
pub(crate) struct Disk {
    medium: Arc<Medium>,
    placement: Placement,
    changes: ChangedSectors,
    /// The block at which another filesystem starts or its partition ends, if that is known.
    bound: Option<u32>,
    /// The blocks of sound filesystems that have been found inside this one.
    pub inner_filesystems: Vec<Range<u32>>,
    /// Sectors that are known to be stored as zeros, until the next commit.
    blank: Range<u64>,
}

impl Disk {
    pub fn new(medium: Arc<Medium>, placement: Placement) -> Self {
        Self {
            changes: ChangedSectors::new(medium.storage.len()),
            medium,
            placement,
            bound: None,
            inner_filesystems: Vec::new(),
            blank: 0..0,
        }
    }

    /// The same place, seen in blocks of another size, and without the changes.
    pub fn with_block_size(&self, block_size: u32) -> Self {
        Self::new(self.medium.clone(), self.placement.with_block_size(block_size))
    }

    fn sectors_per_block(&self) -> u32 {
        (self.placement.block_size() / BLOCK_SIZE) as u32
    }

    /// The first sector of a block.
    fn sector_of(&self, block: BlockNo) -> Sector {
        Sector(u64::from(block.0) * u64::from(self.sectors_per_block()))
    }

    fn block_of(&self, sector: Sector) -> BlockNo {
        BlockNo((sector.0 / u64::from(self.sectors_per_block())) as u32)
    }

    /// The same disk without its changes.
    pub fn as_stored(&self) -> Self {
        Self::new(self.medium.clone(), self.placement)
    }

    /// Whether all that has been written is what was there already.
    pub fn is_as_stored(&self) -> Result<bool> {
        let mut stored = ZERO_BLOCK;
        for (sector, bytes) in self.changes.iter() {
            self.read_stored(sector, &mut stored)?;
            if stored != *bytes {
                return Ok(false);
            }
        }
        Ok(!self.medium.is_draft && self.container_len() == self.medium.len())
    }

    pub fn is_changed(&self, block: BlockNo) -> bool {
        let first = self.sector_of(block).0;
        (first..first + u64::from(self.sectors_per_block()))
            .any(|it| self.changes.get(Sector(it)).is_some())
    }

    /// Those of these blocks that have been written since the last commit.
    pub fn changed_in(&self, blocks: Range<u32>) -> impl Iterator<Item = BlockNo> {
        let changed = self.changes.iter().map(|(sector, _)| self.block_of(sector));
        let mut changed = Vec::from_iter(changed.take_while(|it| it.0 < blocks.end));
        changed.dedup();
        changed.into_iter().skip_while(move |it| it.0 < blocks.start)
    }

    pub fn medium(&self) -> &Arc<Medium> {
        &self.medium
    }

    pub fn placement(&self) -> Placement {
        self.placement
    }

    /// The length in bytes that the container will have once committed.
    pub fn container_len(&self) -> u64 {
        self.changes.container_len
    }

    pub fn set_container_len(&mut self, len: u64) {
        self.changes.container_len = len;
    }

    /// Lengthens a short container to hold this many blocks.
    pub fn extend_to(&mut self, blocks: u32) {
        self.set_container_len(self.container_len().max(self.placement.len_for(blocks)));
    }

    /// How many of a block's first bytes the container holds. The rest read as zeros.
    pub fn present(&self, block: BlockNo) -> usize {
        let mut present = 0;
        for (offset, len) in self.placement.spans(block) {
            let held = self.container_len().saturating_sub(offset).min(len as u64) as usize;
            present += held;
            if held < len {
                break;
            }
        }
        present
    }

    /// How many blocks begin inside the container, SIMH's footer and other filesystems aside.
    pub fn blocks_held(&self) -> Result<u32> {
        let len = self.footer()?.map_or(self.container_len(), |footer| footer.offset);
        Ok(self.placement.blocks_in(len).min(self.bound.unwrap_or(u32::MAX)))
    }

    /// Notes that what lies from this block on is another filesystem's.
    pub fn end_before(&mut self, block: u32) {
        self.bound = Some(self.bound.map_or(block, |bound| bound.min(block)));
    }

    /// Whether a change that is not yet committed alters any of these bytes of the container.
    pub fn alters(&self, bytes: &Range<u64>) -> Result<bool> {
        let mut stored = ZERO_BLOCK;
        for (sector, new) in self.changes.iter() {
            let overlaps = |(offset, len): (u64, usize)| {
                offset < bytes.end && bytes.start < offset + len as u64
            };
            if self.placement.pieces_of(sector.0).any(overlaps) {
                self.read_stored(sector, &mut stored)?;
                if stored != *new {
                    return Ok(true);
                }
            }
        }
        Ok(false)
    }

    /// The most blocks that the container can hold, if it cannot simply grow.
    pub fn capacity(&self) -> Result<Option<u32>> {
        let is_fixed =
            self.placement.is_floppy() || self.medium.is_device || self.footer()?.is_some();
        if is_fixed { self.blocks_held().map(Some) } else { Ok(self.bound) }
    }

    /// The block before which [it has to end](Self::end_before), if there is one.
    pub fn bound(&self) -> Option<u32> {
        self.bound
    }

    /// SIMH's footer, unless a change is about to overwrite it.
    pub fn footer(&self) -> Result<Option<Footer>> {
        let footer = Footer::find(&*self.medium.storage)?;
        Ok(footer
            .filter(|footer| !self.is_changed(BlockNo(self.placement.blocks_in(footer.offset)))))
    }

    pub fn read_sector(&self, block: BlockNo) -> Result<Block> {
        let sector = self.sector_of(block);
        if let Some(changed) = self.changes.get(sector) {
            return Ok(*changed);
        }
        let mut bytes = ZERO_BLOCK;
        self.read_stored(sector, &mut bytes)?;
        Ok(bytes)
    }

    /// Fills `bytes` from consecutive blocks. The last may be read in part.
    pub fn read_run(&self, first: BlockNo, bytes: &mut [u8]) -> Result<()> {
        self.read_sectors(self.sector_of(first), bytes)
    }

    /// Reads from any byte of the filesystem.
    pub fn read_bytes(&self, offset: u64, len: usize) -> Result<Vec<u8>> {
        let lead = offset as usize % BLOCK_SIZE;
        let mut bytes = vec![0; lead + len];
        self.read_sectors(Sector(offset / BLOCK_SIZE as u64), &mut bytes)?;
        bytes.drain(..lead);
        Ok(bytes)
    }

    fn read_sectors(&self, first: Sector, bytes: &mut [u8]) -> Result<()> {
        self.read_stored(first, bytes)?;
        for (number, part) in (first.0..).zip(bytes.chunks_mut(BLOCK_SIZE)) {
            if let Some(changed) = self.changes.get(Sector(number)) {
                part.copy_from_slice(&changed[..part.len()]);
            }
        }
        Ok(())
    }

    /// Finds the zeros at the end of these blocks, so that they need not be read again. Most of an
    /// inode table is like that, and each command scans it several times.
    pub fn note_blank_end(&mut self, blocks: Range<u32>) -> Result<()> {
        const AT_ONCE: u32 = 32;
        let [start, end] = [blocks.start, blocks.end].map(|it| self.sector_of(BlockNo(it)).0);
        let mut buffer = [0; AT_ONCE as usize * BLOCK_SIZE];
        self.blank = end..end;
        for first in (0..(end - start).div_ceil(AT_ONCE.into()))
            .rev()
            .map(|nth| start + nth * u64::from(AT_ONCE))
        {
            let bytes = &mut buffer[..(self.blank.start - first) as usize * BLOCK_SIZE];
            self.read_stored(Sector(first), bytes)?;
            if !is_zero(bytes) {
                break;
            }
            self.blank.start = first;
        }
        Ok(())
    }

    /// Visits these blocks in turn, each with its place among them. Neighbours are read together.
    pub fn read_each(&self, blocks: &[BlockNo], mut visit: impl FnMut(usize, &[u8])) -> Result<()> {
        let mut buffer = [0; 16 * BLOCK_SIZE];
        let size = self.placement.block_size();
        let at_once = buffer.len() / size;
        let mut nth = 0;
        let runs = blocks.chunk_by(|one, next| one.0 + 1 == next.0);
        for run in runs.flat_map(|it| it.chunks(at_once)) {
            let read = &mut buffer[..run.len() * size];
            self.read_run(run[0], read)?;
            for bytes in read.chunks(size) {
                visit(nth, bytes);
                nth += 1;
            }
        }
        Ok(())
    }

    fn read_stored(&self, first: Sector, bytes: &mut [u8]) -> io::Result<()> {
        let storage = &self.medium.storage;
        if self.blank.contains(&first.0)
            && bytes.len() <= (self.blank.end - first.0) as usize * BLOCK_SIZE
        {
            bytes.fill(0);
            return Ok(());
        }
        if !self.placement.is_floppy() {
            return storage.read_at(self.placement.start() + first.0 * BLOCK_SIZE as u64, bytes);
        }
        for (number, block) in (first.0..).zip(bytes.chunks_mut(BLOCK_SIZE)) {
            block.fill(0);
            let sectors = block.chunks_mut(self.placement.sector_size());
            for ((offset, _), sector) in self.placement.pieces_of(number).zip(sectors) {
                storage.read_at(offset, sector)?;
            }
        }
        Ok(())
    }

    pub fn write_sector(&mut self, block: BlockNo, bytes: &Block) {
        self.write_block(block, bytes);
    }

    /// Writes the whole sectors that `bytes` has.
    pub fn write_block(&mut self, block: BlockNo, bytes: &[u8]) {
        self.write_sectors(self.sector_of(block).0, bytes);
    }

    /// The same from any sector of the filesystem.
    pub fn write_sectors(&mut self, first: u64, bytes: &[u8]) {
        for (number, sector) in (first..).zip(bytes.as_chunks().0) {
            for (offset, len) in self.placement.pieces_of(number) {
                self.set_container_len(self.container_len().max(offset + len as u64));
            }
            self.changes.set(Sector(number), sector);
        }
    }

    pub fn update(&mut self, block: BlockNo, edit: impl FnOnce(&mut [u8])) -> Result<()> {
        let mut bytes = self.read_block(block)?;
        edit(&mut bytes);
        self.write_block(block, &bytes);
        Ok(())
    }

    /// Lets `look` see some bytes of a block, which lie within one sector.
    pub fn read_part<T>(
        &self,
        block: BlockNo,
        part: Range<usize>,
        look: impl FnOnce(&[u8]) -> T,
    ) -> Result<T> {
        let (sector, within) = self.sector_with(block, &part);
        if let Some(changed) = self.changes.get(sector) {
            return Ok(look(&changed[within]));
        }
        let mut bytes = ZERO_BLOCK;
        self.read_stored(sector, &mut bytes)?;
        Ok(look(&bytes[within]))
    }

    /// Like [`Self::update`], for some bytes within one sector. An inode or an entry is changed many
    /// times in a copy, and after the first this moves no other bytes.
    pub fn update_part<T>(
        &mut self,
        block: BlockNo,
        part: Range<usize>,
        edit: impl FnOnce(&mut [u8]) -> T,
    ) -> Result<T> {
        let (sector, within) = self.sector_with(block, &part);
        if let Some(changed) = self.changes.get_mut(sector) {
            return Ok(edit(&mut changed[within]));
        }
        let mut bytes = self.read_block(block)?;
        let outcome = edit(&mut bytes[part]);
        self.write_block(block, &bytes);
        Ok(outcome)
    }

    /// The sector that holds these bytes of a block, and their place in it.
    fn sector_with(&self, block: BlockNo, part: &Range<usize>) -> (Sector, Range<usize>) {
        let (nth, start) = (part.start / BLOCK_SIZE, part.start % BLOCK_SIZE);
        (Sector(self.sector_of(block).0 + nth as u64), start..start + part.len())
    }

    /// Makes these blocks zeros, and writes only those that are not.
    pub fn clear(&mut self, blocks: Range<u32>) -> Result<()> {
        const AT_ONCE: u32 = 64;
        let size = self.placement.block_size();
        let mut buffer = vec![0; AT_ONCE as usize * size];
        for first in blocks.clone().step_by(AT_ONCE as usize) {
            let bytes = &mut buffer[..AT_ONCE.min(blocks.end - first) as usize * size];
            self.read_run(BlockNo(first), bytes)?;
            for (block, _) in (first..).zip(bytes.chunks(size)).filter(|(_, it)| !is_zero(it)) {
                self.write_block(BlockNo(block), &self.blank_block());
            }
            self.spill()?;
        }
        if !blocks.is_empty() {
            self.extend_to(blocks.end);
        }
        Ok(())
    }

    /// The memory that the changes take.
    pub fn changed_bytes(&self) -> usize {
        self.changes.len() * BLOCK_SIZE
    }

    /// A block of zeros.
    pub fn blank_block(&self) -> BlockBytes {
        BlockBytes::zeros(self.placement.block_size())
    }

    /// Opens a savepoint. They nest, and each ends in [`Self::release`] or [`Self::roll_back`].
    pub fn savepoint(&mut self) {
        self.changes.savepoint();
    }

    pub fn release(&mut self) {
        self.changes.release();
    }

    /// Returns whether there was anything to take back.
    pub fn roll_back(&mut self) -> bool {
        self.changes.roll_back()
    }

    pub fn has_savepoint(&self) -> bool {
        self.changes.has_savepoint()
    }
}
