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
    /// What each sector changed since held before; `None` if it was as stored.
    earlier: BTreeMap<Sector, Option<Box<Block>>>,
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
        self.save(sector);
        self.put(sector, Some(bytes));
    }

    /// The bytes of a sector that has been changed already, to be changed further.
    pub fn get_mut(&mut self, sector: Sector) -> Option<&mut Block> {
        self.save(sector);
        let page = self.pages.get_mut(&(sector.0 as usize / PAGE_SECTORS))?;
        let slot = sector.0 as usize % PAGE_SECTORS;
        page.is_changed[slot].then(|| &mut Arc::make_mut(page).sectors[slot])
    }

    /// Notes what a sector holds, if this is its first change under the innermost savepoint.
    fn save(&mut self, sector: Sector) {
        if let Some(mut savepoint) = self.savepoints.pop() {
            savepoint
                .earlier
                .entry(sector)
                .or_insert_with(|| self.get(sector).map(|it| Box::new(*it)));
            self.savepoints.push(savepoint);
        }
    }

    /// `None` makes the sector as it is stored.
    fn put(&mut self, sector: Sector, bytes: Option<&Block>) {
        let page = Arc::make_mut(self.pages.entry(sector.0 as usize / PAGE_SECTORS).or_default());
        let slot = sector.0 as usize % PAGE_SECTORS;
        match (page.is_changed[slot], bytes.is_some()) {
            (false, true) => self.len += 1,
            (true, false) => self.len -= 1,
            _ => {}
        }
        page.is_changed[slot] = bytes.is_some();
        page.sectors[slot] = *bytes.unwrap_or(&ZERO_BLOCK);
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
        let container_len = self.container_len;
        self.savepoints.push(Savepoint { earlier: BTreeMap::new(), container_len });
    }

    pub fn release(&mut self) {
        if let (Some(inner), Some(outer)) = (self.savepoints.pop(), self.savepoints.last_mut()) {
            for (sector, earlier) in inner.earlier {
                outer.earlier.entry(sector).or_insert(earlier);
            }
        }
    }

    pub fn roll_back(&mut self) -> bool {
        let Some(savepoint) = self.savepoints.pop() else { return false };
        self.container_len = savepoint.container_len;
        for (sector, earlier) in &savepoint.earlier {
            self.put(*sector, earlier.as_deref());
        }
        !savepoint.earlier.is_empty()
    }
}
