//! Reading blocks one at a time, in few calls where they happen to lie in a row.

use std::cell::RefCell;

use super::{BlockBytes, Disk, Sector};
use crate::base::{BLOCK_SIZE, Block, BlockNo, Result};

const WINDOW_BLOCKS: usize = 32;

/// Whatever blocks can be read from.
pub(crate) trait ReadBlock {
    fn read_block(&self, block: BlockNo) -> Result<BlockBytes>;
}

impl ReadBlock for Disk {
    fn read_block(&self, block: BlockNo) -> Result<BlockBytes> {
        let mut bytes = self.blank_block();
        // A block that has been written whole needs no read, and most that are asked for again have.
        for (number, part) in (self.sector_of(block).0..).zip(bytes.chunks_mut(BLOCK_SIZE)) {
            match self.changes.get(Sector(number)) {
                Some(changed) => part.copy_from_slice(changed),
                None => return self.read_run(block, &mut bytes).map(|()| bytes),
            }
        }
        Ok(bytes)
    }
}

/// Reads ahead once two blocks in a row have been asked for.
pub(crate) struct Sweep<'a> {
    disk: &'a Disk,
    /// The first block held, and the bytes of all.
    window: RefCell<(u32, Vec<u8>)>,
}

impl<'a> Sweep<'a> {
    pub fn new(disk: &'a Disk) -> Self {
        Self { disk, window: RefCell::default() }
    }

    pub fn read_sector(&self, block: BlockNo) -> Result<Block> {
        let mut bytes = [0; _];
        self.read_into(block, &mut bytes).map(|()| bytes)
    }

    fn read_into(&self, block: BlockNo, bytes: &mut [u8]) -> Result<()> {
        let (first, held) = &mut *self.window.borrow_mut();
        let size = self.disk.placement().block_size();
        let mut nth = block.0.wrapping_sub(*first) as usize;
        let count = held.len() / size;
        if nth >= count {
            let count = if nth == count { WINDOW_BLOCKS.min(2 * nth.max(1)) } else { 1 };
            held.resize(count * size, 0);
            (*first, nth) = (block.0, 0);
            if self.disk.read_run(block, held).is_err() {
                // The bad sector may be in a later block, so this one is tried alone.
                held.clear();
                return self.disk.read_run(block, bytes);
            }
        }
        bytes.copy_from_slice(&held[nth * size..][..bytes.len()]);
        Ok(())
    }
}

impl ReadBlock for Sweep<'_> {
    fn read_block(&self, block: BlockNo) -> Result<BlockBytes> {
        let mut bytes = self.disk.blank_block();
        self.read_into(block, &mut bytes).map(|()| bytes)
    }
}
