//! Reading blocks one at a time, in few calls where they happen to lie in a row.

use std::cell::RefCell;

use super::Disk;
use crate::base::{Block, BlockNo, Result, ZERO_BLOCK};

const WINDOW_BLOCKS: usize = 32;

/// Whatever blocks can be read from.
pub(crate) trait ReadBlock {
    fn read_block(&self, block: BlockNo) -> Result<Block>;
}

impl ReadBlock for Disk {
    fn read_block(&self, block: BlockNo) -> Result<Block> {
        self.read(block)
    }
}

/// Reads ahead once two blocks in a row have been asked for.
pub(crate) struct Sweep<'a> {
    disk: &'a Disk,
    /// The first block held, and the blocks.
    window: RefCell<(u32, Vec<Block>)>,
}

impl<'a> Sweep<'a> {
    pub fn new(disk: &'a Disk) -> Self {
        Self { disk, window: RefCell::default() }
    }
}

impl ReadBlock for Sweep<'_> {
    fn read_block(&self, block: BlockNo) -> Result<Block> {
        let (first, blocks) = &mut *self.window.borrow_mut();
        let at = block.0.wrapping_sub(*first) as usize;
        if let Some(held) = blocks.get(at) {
            return Ok(*held);
        }
        let count = if at == blocks.len() { WINDOW_BLOCKS.min(2 * at.max(1)) } else { 1 };
        blocks.resize(count, ZERO_BLOCK);
        *first = block.0;
        if self.disk.read_run(block, blocks.as_flattened_mut()).is_err() {
            // The bad sector may be in a later block, so this one is tried alone.
            blocks.clear();
            return self.disk.read(block);
        }
        Ok(blocks[0])
    }
}
