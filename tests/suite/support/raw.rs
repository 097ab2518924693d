//! The format once more, with none of the library's code: to damage images, and to judge them as
//! the 1975 icheck and dcheck do.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

// Offsets in the superblock, from the start of the image.
pub const ISIZE: usize = 512;
pub const FSIZE: usize = 514;
pub const NFREE: usize = 516;
pub const NINODE: usize = 718;

// Offsets in an inode, and bits of its mode.
pub const LINKS: usize = 2;
pub const SIZE: usize = 5;
pub const ADDR: usize = 8;
pub const ATIME: usize = 24;
pub const ALLOCATED: u16 = 0o100_000;
pub const DIRECTORY: u16 = 0o040_000;
pub const DEVICE: u16 = 0o020_000;
pub const LARGE: u16 = 0o010_000;

#[derive(Clone, PartialEq, Eq)]
pub struct Raw(pub Vec<u8>);

/// The blocks of one inode.
#[derive(Clone, Default)]
pub struct Blocks {
    /// By logical block.
    pub data: BTreeMap<usize, u16>,
    pub indexes: Vec<u16>,
}

impl Blocks {
    pub fn all(&self) -> impl Iterator<Item = u16> {
        self.data.values().chain(&self.indexes).copied()
    }
}

/// A directory entry, and its offset in the image.
#[derive(Clone, Debug)]
pub struct RawEntry {
    pub at: usize,
    pub inode: u16,
    pub name: Vec<u8>,
}

impl RawEntry {
    pub fn is_dots(&self) -> bool {
        self.name == b"." || self.name == b".."
    }
}

pub fn inode_at(inode: u16) -> usize {
    1024 + 32 * (usize::from(inode) - 1)
}

pub fn block_at(block: u16) -> Range<usize> {
    512 * usize::from(block)..512 * (usize::from(block) + 1)
}

impl Raw {
    /// Past the end of a short file there are zeros.
    pub fn byte(&self, at: usize) -> u8 {
        self.0.get(at).copied().unwrap_or(0)
    }

    pub fn word(&self, at: usize) -> u16 {
        u16::from_le_bytes([self.byte(at), self.byte(at + 1)])
    }

    /// Past the end of a short file nothing is written.
    pub fn put(&mut self, at: usize, bytes: &[u8]) {
        self.0.iter_mut().skip(at).zip(bytes).for_each(|(old, new)| *old = *new);
    }

    pub fn set_word(&mut self, at: usize, word: u16) {
        self.put(at, &word.to_le_bytes());
    }

    pub fn set_entry(&mut self, at: usize, inode: u16, name: &[u8]) {
        self.put(at, &[0; 16]);
        self.set_word(at, inode);
        self.put(at + 2, name);
    }

    pub fn data_area(&self) -> Range<u16> {
        2 + self.word(ISIZE)..self.word(FSIZE)
    }

    pub fn inode_count(&self) -> u16 {
        self.word(ISIZE).saturating_mul(16)
    }

    pub fn mode(&self, inode: u16) -> u16 {
        self.word(inode_at(inode))
    }

    pub fn is_directory(&self, inode: u16) -> bool {
        self.mode(inode) & (ALLOCATED | DIRECTORY | DEVICE) == ALLOCATED | DIRECTORY
    }

    pub fn size(&self, inode: u16) -> usize {
        usize::from(self.byte(inode_at(inode) + SIZE)) << 16
            | usize::from(self.word(inode_at(inode) + SIZE + 1))
    }

    pub fn set_size(&mut self, inode: u16, size: usize) {
        self.put(inode_at(inode) + SIZE, &[(size >> 16) as u8, size as u8, (size >> 8) as u8]);
    }

    pub fn allocated(&self) -> impl Iterator<Item = u16> {
        (1..=self.inode_count()).filter(|&inode| self.mode(inode) & ALLOCATED != 0)
    }

    pub fn blocks(&self, inode: u16) -> Blocks {
        let (mut blocks, mode) = (Blocks::default(), self.mode(inode));
        for slot in (0..8).filter(|_| mode & DEVICE == 0) {
            let (depth, first) =
                if mode & LARGE == 0 { (0, slot) } else { (1 + slot as u32 / 7, 256 * slot) };
            self.gather(self.word(inode_at(inode) + ADDR + 2 * slot), depth, first, &mut blocks);
        }
        blocks
    }

    fn gather(&self, block: u16, depth: u32, first: usize, blocks: &mut Blocks) {
        if block != 0 && depth == 0 {
            blocks.data.insert(first, block);
        } else if block != 0 {
            blocks.indexes.push(block);
            for slot in 0..256 {
                let child = self.word(block_at(block).start + 2 * slot);
                self.gather(child, depth - 1, first + slot * 256usize.pow(depth - 1), blocks);
            }
        }
    }

    pub fn content(&self, inode: u16) -> Vec<u8> {
        let mut bytes = vec![0; self.size(inode)];
        for (logical, block) in self.blocks(inode).data {
            let stored = self.0.iter().skip(block_at(block).start).take(512);
            bytes
                .iter_mut()
                .skip(512 * logical)
                .zip(stored)
                .for_each(|(byte, stored)| *byte = *stored);
        }
        bytes
    }

    /// The entries in use, as dcheck reads them: in whole blocks, up to the first hole.
    pub fn entries(&self, directory: u16) -> Vec<RawEntry> {
        let blocks = self.blocks(directory).data.into_iter().enumerate();
        let slots = blocks
            .take_while(|(nth, (logical, _))| nth == logical)
            .flat_map(|(_, it)| block_at(it.1).step_by(16));
        let entry = |at: usize| {
            let name =
                (at + 2..at + 16).map(|at| self.byte(at)).take_while(|&byte| byte != 0).collect();
            RawEntry { at, inode: self.word(at), name }
        };
        slots.filter(|&at| self.word(at) != 0).map(entry).collect()
    }

    /// Every path of a sound image, and its inode.
    pub fn paths(&self) -> BTreeMap<Vec<u8>, u16> {
        let (mut paths, mut waiting) = (BTreeMap::new(), vec![(Vec::new(), 1)]);
        while let Some((path, directory)) = waiting.pop() {
            for entry in self.entries(directory).into_iter().filter(|entry| !entry.is_dots()) {
                let path = [&path[..], b"/", &entry.name].concat();
                waiting.extend(self.is_directory(entry.inode).then(|| (path.clone(), entry.inode)));
                assert!(paths.insert(path, entry.inode).is_none(), "a name comes twice");
            }
        }
        paths
    }

    pub fn inode_of(&self, path: &str) -> u16 {
        self.paths()[path.as_bytes()]
    }

    pub fn entry_of(&self, path: &str) -> RawEntry {
        let (parent, name) = path.rsplit_once('/').unwrap();
        let parent = if parent.is_empty() { 1 } else { self.inode_of(parent) };
        self.entries(parent).into_iter().find(|entry| entry.name == name.as_bytes()).unwrap()
    }

    /// The offset of each group of the chain, and the free blocks in the order of allocation.
    pub fn chain(&self) -> Result<(Vec<usize>, Vec<u16>), String> {
        let (mut groups, mut free) = (vec![NFREE], Vec::new());
        while groups.len() < 1000 {
            let at = groups[groups.len() - 1];
            let count = usize::from(self.word(at));
            if !(1..=100).contains(&count) {
                return Err("bad freeblock".into());
            }
            for slot in (0..count).rev() {
                match self.word(at + 2 + 2 * slot) {
                    0 => return Ok((groups, free)),
                    block => free.push(block),
                }
            }
            groups.push(block_at(free[free.len() - 1]).start);
        }
        Err("the chain loops".into())
    }

    /// What icheck and dcheck would say, and whatever breaks the tree of directories.
    pub fn complaints(&self) -> Vec<String> {
        let (mut complaints, mut seen) = (Vec::new(), vec![false; 1 << 16]);
        let free = self.chain().map_or_else(|why| (complaints.push(why), Vec::new()).1, |it| it.1);
        for block in self
            .allocated()
            .flat_map(|inode| self.blocks(inode).all().collect::<Vec<_>>())
            .chain(free)
        {
            if !self.data_area().contains(&block)
                || std::mem::replace(&mut seen[usize::from(block)], true)
            {
                complaints.push(format!("block {block} is bad or a dup"));
            }
        }
        complaints.extend(
            self.data_area()
                .find(|&it| !seen[usize::from(it)])
                .map(|it| format!("block {it} is missing")),
        );

        let mut names = vec![0; 1 << 16];
        for directory in self.allocated().filter(|&inode| self.is_directory(inode)) {
            for entry in self.entries(directory) {
                names[usize::from(entry.inode)] += 1;
                let has = |inode, name: &[u8], target| {
                    self.entries(inode).iter().any(|it| it.name == name && it.inode == target)
                };
                let is_child = !entry.is_dots() && self.is_directory(entry.inode);
                if is_child
                    && !(has(entry.inode, b".", entry.inode) && has(entry.inode, b"..", directory))
                {
                    complaints.push(format!("directory {} has wrong dots", entry.inode));
                }
            }
        }
        for inode in 1..=u16::MAX {
            let is_allocated = inode <= self.inode_count() && self.mode(inode) & ALLOCATED != 0;
            let (names, links) = (
                names[usize::from(inode)],
                if is_allocated { self.byte(inode_at(inode) + LINKS) } else { 0 },
            );
            if names != u32::from(links) || is_allocated && !(1..=127).contains(&links) {
                complaints.push(format!("inode {inode} has {names} entries and {links} links"));
            }
        }
        if complaints.is_empty() {
            let reached: BTreeSet<_> = self.paths().into_values().chain([1]).collect();
            complaints.extend(
                self.allocated()
                    .find(|it| !reached.contains(it))
                    .map(|it| format!("{it} is out of reach")),
            );
        }
        complaints
    }
}
