//! The blocks changed since the last commit, with savepoints.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::base::{Block, BlockNo, ZERO_BLOCK};

/// Changed blocks come in runs, so they are kept, and allocated, a page at a time.
const PAGE_BLOCKS: usize = 8;

#[derive(Clone)]
struct Page {
    is_changed: [bool; PAGE_BLOCKS],
    blocks: [Block; PAGE_BLOCKS],
}

/// A clone shares the pages until one side writes to them.
#[derive(Clone)]
pub(super) struct ChangedBlocks {
    pages: BTreeMap<usize, Arc<Page>>,
    len: usize,
    pub container_len: u64,
    savepoints: Vec<Savepoint>,
}

#[derive(Clone)]
struct Savepoint {
    /// What each block changed since held before; `None` if it was as stored.
    earlier: BTreeMap<BlockNo, Option<Box<Block>>>,
    container_len: u64,
}

impl ChangedBlocks {
    pub fn new(container_len: u64) -> Self {
        Self { pages: BTreeMap::new(), len: 0, container_len, savepoints: Vec::new() }
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn get(&self, block: BlockNo) -> Option<&Block> {
        let page = self.pages.get(&(block.index() / PAGE_BLOCKS))?;
        let slot = block.index() % PAGE_BLOCKS;
        page.is_changed[slot].then(|| &page.blocks[slot])
    }

    /// In ascending order.
    pub fn iter(&self) -> impl Iterator<Item = (BlockNo, &Block)> {
        self.pages.iter().flat_map(|(number, page)| {
            let slots = (0..PAGE_BLOCKS).filter(|&slot| page.is_changed[slot]);
            slots.map(move |slot| {
                (BlockNo((number * PAGE_BLOCKS + slot) as u32), &page.blocks[slot])
            })
        })
    }

    pub fn set(&mut self, block: BlockNo, bytes: &Block) {
        if let Some(mut savepoint) = self.savepoints.pop() {
            savepoint
                .earlier
                .entry(block)
                .or_insert_with(|| self.get(block).map(|it| Box::new(*it)));
            self.savepoints.push(savepoint);
        }
        self.put(block, Some(bytes));
    }

    /// `None` makes the block as it is stored.
    fn put(&mut self, block: BlockNo, bytes: Option<&Block>) {
        let blank = || {
            Arc::new(Page { is_changed: [false; PAGE_BLOCKS], blocks: [ZERO_BLOCK; PAGE_BLOCKS] })
        };
        let page =
            Arc::make_mut(self.pages.entry(block.index() / PAGE_BLOCKS).or_insert_with(blank));
        let slot = block.index() % PAGE_BLOCKS;
        match (page.is_changed[slot], bytes.is_some()) {
            (false, true) => self.len += 1,
            (true, false) => self.len -= 1,
            _ => {}
        }
        page.is_changed[slot] = bytes.is_some();
        page.blocks[slot] = *bytes.unwrap_or(&ZERO_BLOCK);
    }

    pub fn clear(&mut self) {
        debug_assert!(!self.has_savepoint());
        self.pages.clear();
        self.len = 0;
    }

    pub fn has_savepoint(&self) -> bool {
        !self.savepoints.is_empty()
    }

    pub fn savepoint(&mut self) {
        let container_len = self.container_len;
        self.savepoints.push(Savepoint { earlier: BTreeMap::new(), container_len });
    }

    pub fn release(&mut self) {
        if let (Some(inner), Some(outer)) = (self.savepoints.pop(), self.savepoints.last_mut()) {
            for (block, earlier) in inner.earlier {
                outer.earlier.entry(block).or_insert(earlier);
            }
        }
    }

    pub fn roll_back(&mut self) -> bool {
        let Some(savepoint) = self.savepoints.pop() else { return false };
        self.container_len = savepoint.container_len;
        for (block, earlier) in &savepoint.earlier {
            self.put(*block, earlier.as_deref());
        }
        !savepoint.earlier.is_empty()
    }
}
