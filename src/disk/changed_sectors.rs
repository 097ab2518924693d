//! The sectors changed since the last commit, with savepoints.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::base::{Block, ZERO_BLOCK};

/// The number of 512 bytes of a filesystem, counted from its start.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Sector(pub u64);

/// Changed sectors are kept a page at a time. Smaller pages would slow a build down, and in larger
/// ones the scattered blocks of a free chain would take much memory.
const PAGE_SECTORS: usize = 8;

#[derive(Clone)]
struct Page {
    is_changed: [bool; PAGE_SECTORS],
    sectors: [Block; PAGE_SECTORS],
}

impl Default for Page {
    fn default() -> Self {
        Self { is_changed: [false; PAGE_SECTORS], sectors: [ZERO_BLOCK; PAGE_SECTORS] }
    }
}

/// A clone shares the pages until one side writes to them.
#[derive(Clone)]
pub(super) struct ChangedSectors {
    pages: BTreeMap<usize, Arc<Page>>,
    len: usize,
    pub container_len: u64,
    savepoints: Vec<Savepoint>,
}

#[derive(Clone)]
struct Savepoint {
    /// Each page that has changed since, as it was before; `None` if there was no such page.
    earlier: BTreeMap<usize, Option<Arc<Page>>>,
    len: usize,
    container_len: u64,
}

impl ChangedSectors {
    pub fn new(container_len: u64) -> Self {
        Self { pages: BTreeMap::new(), len: 0, container_len, savepoints: Vec::new() }
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn get(&self, sector: Sector) -> Option<&Block> {
        let page = self.pages.get(&(sector.0 as usize / PAGE_SECTORS))?;
        let slot = sector.0 as usize % PAGE_SECTORS;
        page.is_changed[slot].then(|| &page.sectors[slot])
    }

    /// In ascending order.
    pub fn iter(&self) -> impl Iterator<Item = (Sector, &Block)> {
        self.pages.iter().flat_map(|(number, page)| {
            let slots = (0..PAGE_SECTORS).filter(|&slot| page.is_changed[slot]);
            slots.map(move |slot| {
                (Sector((number * PAGE_SECTORS + slot) as u64), &page.sectors[slot])
            })
        })
    }

    pub fn set(&mut self, sector: Sector, bytes: &Block) {
        let (page, slot) = self.page_to_change(sector);
        page.sectors[slot] = *bytes;
        let was_changed = std::mem::replace(&mut page.is_changed[slot], true);
        self.len += usize::from(!was_changed);
    }

    /// The bytes of a sector that has been changed already, to be changed further.
    pub fn get_mut(&mut self, sector: Sector) -> Option<&mut Block> {
        self.get(sector)?;
        let (page, slot) = self.page_to_change(sector);
        Some(&mut page.sectors[slot])
    }

    /// The page of a sector, and its place there. The innermost savepoint keeps the page as it was.
    fn page_to_change(&mut self, sector: Sector) -> (&mut Page, usize) {
        let number = sector.0 as usize / PAGE_SECTORS;
        if let Some(savepoint) = self.savepoints.last_mut() {
            savepoint.earlier.entry(number).or_insert_with(|| self.pages.get(&number).cloned());
        }
        (Arc::make_mut(self.pages.entry(number).or_default()), sector.0 as usize % PAGE_SECTORS)
    }

    pub fn clear(&mut self) {
        assert!(!self.has_savepoint());
        self.pages.clear();
        self.len = 0;
    }

    pub fn has_savepoint(&self) -> bool {
        !self.savepoints.is_empty()
    }

    pub fn savepoint(&mut self) {
        let Self { len, container_len, .. } = *self;
        self.savepoints.push(Savepoint { earlier: BTreeMap::new(), len, container_len });
    }

    pub fn release(&mut self) {
        if let (Some(inner), Some(outer)) = (self.savepoints.pop(), self.savepoints.last_mut()) {
            for (number, earlier) in inner.earlier {
                outer.earlier.entry(number).or_insert(earlier);
            }
        }
    }

    pub fn roll_back(&mut self) -> bool {
        let Some(savepoint) = self.savepoints.pop() else { return false };
        (self.len, self.container_len) = (savepoint.len, savepoint.container_len);
        for (&number, earlier) in &savepoint.earlier {
            match earlier {
                Some(page) => self.pages.insert(number, page.clone()),
                None => self.pages.remove(&number),
            };
        }
        !savepoint.earlier.is_empty()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn nested_savepoints_agree_with_plain_copies() {
        let mut rng = fastrand::Rng::with_seed(1);
        let mut changes = ChangedSectors::new(0);
        let (mut expected, mut copies) = (BTreeMap::new(), Vec::new());
        for _ in 0..3000 {
            let (sector, byte) = (rng.u64(..200), rng.u8(..));
            match rng.u8(..8) {
                0 => {
                    changes.savepoint();
                    copies.push(expected.clone());
                }
                1 => {
                    changes.release();
                    copies.pop();
                }
                2 => {
                    changes.roll_back();
                    expected = copies.pop().unwrap_or(expected);
                }
                3..6 => {
                    changes.get_mut(Sector(sector)).into_iter().for_each(|it| it[0] = byte);
                    expected.entry(sector).and_modify(|it| *it = byte);
                }
                _ => {
                    changes.set(Sector(sector), &[byte; _]);
                    expected.insert(sector, byte);
                }
            }
            let found = changes.iter().map(|(sector, bytes)| (sector.0, bytes[0]));
            assert!(found.eq(expected.clone()) && changes.len() == expected.len());
        }
    }
}
