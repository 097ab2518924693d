//! The blocks changed since the last commit, with savepoints.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::base::{Block, BlockNo};

#[derive(Clone)]
pub(super) struct Changes {
    blocks: BTreeMap<BlockNo, Arc<Block>>,
    pub container_len: u64,
    savepoints: Vec<Savepoint>,
}

#[derive(Clone)]
struct Savepoint {
    /// What each block changed since held before; `None` if it was as stored.
    earlier: BTreeMap<BlockNo, Option<Arc<Block>>>,
    container_len: u64,
}

impl Changes {
    pub fn new(container_len: u64) -> Self {
        Self { blocks: BTreeMap::new(), container_len, savepoints: Vec::new() }
    }

    pub fn len(&self) -> usize {
        self.blocks.len()
    }

    pub fn get(&self, block: BlockNo) -> Option<&Block> {
        self.blocks.get(&block).map(|bytes| &**bytes)
    }

    pub fn iter(&self) -> impl Iterator<Item = (BlockNo, &Block)> {
        self.blocks.iter().map(|(block, bytes)| (*block, &**bytes))
    }

    pub fn set(&mut self, block: BlockNo, bytes: &Block) {
        let earlier = self.blocks.insert(block, Arc::new(*bytes));
        if let Some(savepoint) = self.savepoints.last_mut() {
            savepoint.earlier.entry(block).or_insert(earlier);
        }
    }

    pub fn clear(&mut self) {
        debug_assert!(!self.has_savepoint());
        self.blocks.clear();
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
        let had_changes = !savepoint.earlier.is_empty();
        for (block, earlier) in savepoint.earlier {
            match earlier {
                Some(bytes) => self.blocks.insert(block, bytes),
                None => self.blocks.remove(&block),
            };
        }
        had_changes
    }
}
