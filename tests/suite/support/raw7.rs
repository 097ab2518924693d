//! The tests' own reader and checker of V7, 2.9BSD and 2.11BSD, which shares no code with the
//! library. It trusts its disk, and panics on one that is badly damaged.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum System {
    V7,
    Bsd29,
    Bsd211,
}

pub const SYSTEMS: [System; 3] = [System::V7, System::Bsd29, System::Bsd211];
pub const ROOT: usize = 2;

// Where the superblock has its fields, and an inode its own.
pub const FREE_LIST: usize = 6;
pub const INODE_HINT: usize = 208;
pub const TOTALS: usize = 418;
pub const LINKS: usize = 2;
pub const SIZE: usize = 8;

impl System {
    pub fn name(self) -> &'static str {
        ["v7", "2.9bsd", "2.11bsd"][self as usize]
    }

    pub fn block_size(self) -> usize {
        if self == Self::V7 { 512 } else { 1024 }
    }

    pub fn direct(self) -> usize {
        if self == Self::V7 { 10 } else { 4 }
    }
}

#[derive(Clone)]
pub struct Raw7 {
    pub system: System,
    pub bytes: Vec<u8>,
}

/// An entry in use: where it lies on the disk, its inode and its name.
pub type RawEntry = (usize, usize, Vec<u8>);

impl Raw7 {
    pub fn word(&self, at: usize) -> usize {
        usize::from(self.bytes[at]) | usize::from(self.bytes[at + 1]) << 8
    }

    pub fn long(&self, at: usize) -> usize {
        self.word(at) << 16 | self.word(at + 2)
    }

    pub fn set_word(&mut self, at: usize, value: usize) {
        self.bytes[at..at + 2].copy_from_slice(&(value as u16).to_le_bytes());
    }

    pub fn set_long(&mut self, at: usize, value: usize) {
        self.set_word(at, value >> 16);
        self.set_word(at + 2, value);
    }

    pub fn block(&self, number: usize) -> Range<usize> {
        number * self.system.block_size()..(number + 1) * self.system.block_size()
    }

    /// The byte at which a field of the superblock lies.
    pub fn in_superblock(&self, field: usize) -> usize {
        self.system.block_size() + field
    }

    pub fn data_area(&self) -> Range<usize> {
        self.word(self.in_superblock(0))..self.long(self.in_superblock(2))
    }

    pub fn inodes(&self) -> usize {
        ((self.data_area().start - 2) * self.system.block_size() / 64).min(65_535)
    }

    /// The byte at which an inode starts, with its mode.
    pub fn inode_at(&self, number: usize) -> usize {
        2 * self.system.block_size() + 64 * (number - 1)
    }

    /// The type bits of its mode, shifted down: 0o10 for a file, 0o04 for a directory.
    pub fn kind(&self, inode: usize) -> usize {
        self.word(self.inode_at(inode)) >> 12
    }

    pub fn address(&self, inode: usize, slot: usize) -> usize {
        let at = self.inode_at(inode) + 12;
        match self.system {
            System::Bsd211 => self.long(at + 4 * slot),
            _ => usize::from(self.bytes[at + 3 * slot]) << 16 | self.word(at + 3 * slot + 1),
        }
    }

    pub fn set_address(&mut self, inode: usize, slot: usize, block: usize) {
        let at = self.inode_at(inode) + 12;
        if self.system == System::Bsd211 {
            return self.set_long(at + 4 * slot, block);
        }
        self.bytes[at + 3 * slot] = (block >> 16) as u8;
        self.set_word(at + 3 * slot + 1, block);
    }

    /// The data blocks by their place in the file, and the index blocks with their first place.
    pub fn tree(&self, inode: usize) -> (BTreeMap<usize, usize>, Vec<(usize, usize)>) {
        let (mut data, mut indexes) = (BTreeMap::new(), Vec::new());
        let (direct, fanout) = (self.system.direct(), self.system.block_size() / 4);
        let mut waiting = Vec::new();
        let mut first = 0;
        for slot in (0..direct + 3).filter(|_| matches!(self.kind(inode), 0o04 | 0o10 | 0o12)) {
            let depth = (slot + 1).saturating_sub(direct) as u32;
            waiting.push((self.address(inode, slot), depth, first));
            first += fanout.pow(depth);
        }
        while let Some((block, depth, first)) = waiting.pop() {
            if block != 0 && depth == 0 {
                data.insert(first, block);
            } else if block != 0 {
                indexes.push((first, block));
                let start = self.block(block).start;
                let child = |nth| {
                    (self.long(start + 4 * nth), depth - 1, first + nth * fanout.pow(depth - 1))
                };
                waiting.extend((0..fanout).map(child));
            }
        }
        (data, indexes)
    }

    pub fn size(&self, inode: usize) -> usize {
        self.long(self.inode_at(inode) + SIZE)
    }

    pub fn content(&self, inode: usize) -> Vec<u8> {
        let size = self.size(inode);
        let mut bytes = vec![0; size.next_multiple_of(self.system.block_size())];
        for (place, block) in self.tree(inode).0 {
            if let Some(part) = bytes.get_mut(self.block(place)) {
                part.copy_from_slice(&self.bytes[self.block(block)]);
            }
        }
        bytes.truncate(size);
        bytes
    }

    pub fn entries(&self, directory: usize) -> Vec<RawEntry> {
        let (blocks, block_size) = (self.tree(directory).0, self.system.block_size());
        let (mut entries, mut offset) = (Vec::new(), 0);
        while offset < self.size(directory) {
            let at = self.block(blocks[&(offset / block_size)]).start + offset % block_size;
            let (len, name) = match self.system {
                System::Bsd211 => (self.word(at + 2), &self.bytes[at + 6..][..self.word(at + 4)]),
                _ => (16, self.bytes[at + 2..at + 16].split(|&it| it == 0).next().unwrap()),
            };
            assert!(len >= 8 && len % 4 == 0 && offset % 512 + len <= 512, "a record at {at}");
            if self.system == System::Bsd211 {
                assert!(6 + name.len() < len, "the name at {at} does not fit");
                assert!(
                    self.word(at) == 0 || self.bytes[at + 6 + name.len()] == 0,
                    "no NUL at {at}"
                );
            }
            if self.word(at) != 0 {
                entries.push((at, self.word(at), name.to_vec()));
            }
            offset += len;
        }
        entries
    }

    /// The entry of a path's last name.
    pub fn entry_of(&self, path: &str) -> RawEntry {
        path.split('/').skip(1).fold((0, ROOT, Vec::new()), |(_, directory, _), name| {
            self.entries(directory).into_iter().find(|it| it.2 == name.as_bytes()).expect(path)
        })
    }

    /// The inode of each path under the root.
    pub fn paths(&self) -> BTreeMap<String, usize> {
        let (mut paths, mut waiting) = (BTreeMap::new(), vec![(String::new(), ROOT)]);
        while let Some((parent, directory)) = waiting.pop() {
            for (_, inode, name) in self.entries(directory) {
                let path = format!("{parent}/{}", String::from_utf8_lossy(&name));
                if !matches!(&name[..], b"." | b"..") {
                    assert!(
                        path.len() < 4096 && paths.insert(path.clone(), inode).is_none(),
                        "{path}"
                    );
                    waiting.extend((self.kind(inode) == 0o04).then_some((path, inode)));
                }
            }
        }
        paths
    }

    /// The free blocks, in the order in which the kernel would take them.
    pub fn free_blocks(&self) -> Vec<usize> {
        let (mut free, mut at) = (Vec::new(), self.in_superblock(FREE_LIST));
        while self.word(at) > 0 && free.len() < self.data_area().end {
            assert!(self.word(at) <= 50, "the count at {at}");
            free.extend((0..self.word(at)).rev().map(|nth| self.long(at + 2 + 4 * nth)));
            match free.pop_if(|link| *link == 0) {
                Some(_) => break,
                None => at = self.block(free[free.len() - 1]).start,
            }
        }
        free
    }

    /// What the system's own checkers would object to.
    pub fn complaints(&self) -> Vec<String> {
        let mut complaints = Vec::new();
        let mut complain =
            |is_wrong: bool, what: String| complaints.extend(is_wrong.then_some(what));
        let is_strict = self.system == System::Bsd211;
        let free = self.free_blocks();
        let mut blocks = free.clone();
        let mut names = vec![0; 65_536];
        let in_use: BTreeSet<_> =
            (1..=self.inodes()).filter(|&it| self.word(self.inode_at(it)) != 0).collect();
        for &inode in &in_use {
            let (data, indexes) = self.tree(inode);
            let end = self.size(inode).div_ceil(self.system.block_size());
            complain(data.keys().any(|&it| it >= end), format!("{inode} has data past its end"));
            complain(
                is_strict && indexes.iter().any(|it| it.0 >= end),
                format!("{inode} has an index past its end"),
            );
            blocks.extend(data.into_values().chain(indexes.into_iter().map(|it| it.1)));
            if self.kind(inode) == 0o04 {
                let entries = self.entries(inode);
                entries.iter().for_each(|it| names[it.1] += 1);
                let first_two = Vec::from_iter(entries.iter().take(2).map(|it| &it.2[..]));
                complain(
                    is_strict && first_two != [&b"."[..], b".."],
                    format!("{inode} lacks its dots"),
                );
            }
        }
        blocks.sort_unstable();
        complain(!blocks.into_iter().eq(self.data_area()), "the blocks do not add up".into());
        let reached: BTreeSet<_> = self.paths().into_values().chain([1, ROOT]).collect();
        complain(reached != in_use, format!("{:?} lack a name or a mode", &reached ^ &in_use));
        for (inode, &names) in names.iter().enumerate().take(self.inodes() + 1).skip(ROOT) {
            let at = self.inode_at(inode);
            let links = if in_use.contains(&inode) { self.word(at + LINKS) } else { 0 };
            complain(links != names, format!("{inode} has {links} links, and {names} names"));
            let is_empty = self.bytes[at + SIZE..at + 40].iter().all(|&it| it == 0);
            complain(
                is_strict && !in_use.contains(&inode) && !is_empty,
                format!("{inode} is half free"),
            );
        }
        let totals =
            [self.long(self.in_superblock(TOTALS)), self.word(self.in_superblock(TOTALS + 4))];
        let are_right = totals == [free.len(), self.inodes() - in_use.len()];
        complain(self.system != System::V7 && !are_right, format!("the totals are {totals:?}"));
        complaints
    }
}
