//! A small disk of each system, made by the tests themselves.
//!
//! It has /big (20 blocks), /d/a (2 blocks) with the second name /twin, /d/sub, /lost+found and the
//! device /null.

use crate::support::noise;
use crate::support::raw7::{FREE_LIST, LINKS, ROOT, Raw7, SIZE, System, TOTALS};

const TABLE_END: usize = 6;
/// It fits an RX02 floppy in either size of block.
const BLOCKS: usize = 400;

pub const BIG: usize = 3;
pub const D: usize = 4;
pub const A: usize = 5;
pub const SUB: usize = 6;
pub const NULL: usize = 7;
const LOST: usize = 8;

pub fn specimen(system: System) -> Raw7 {
    let block_size = system.block_size();
    let mut disk =
        Maker { raw: Raw7 { system, bytes: vec![0; BLOCKS * block_size] }, next: TABLE_END };
    let root = [
        (".", ROOT),
        ("..", ROOT),
        ("big", BIG),
        ("d", D),
        ("lost+found", LOST),
        ("null", NULL),
        ("twin", A),
    ];
    disk.put(1, 0o100_000, 0, &[]);
    disk.put_directory(ROOT, 4, &root);
    disk.put(BIG, 0o100_644, 1, &noise(1, 20 * block_size));
    disk.put_directory(D, 3, &[(".", D), ("..", ROOT), ("a", A), ("sub", SUB)]);
    disk.put(A, 0o100_644, 2, &noise(2, 2 * block_size - 7));
    disk.put_directory(SUB, 2, &[(".", SUB), ("..", D)]);
    disk.put(NULL, 0o020_666, 1, &[]);
    disk.raw.set_address(NULL, 0, 0x0802);
    disk.put_directory(LOST, 2, &[(".", LOST), ("..", ROOT)]);
    disk.finish()
}

struct Maker {
    raw: Raw7,
    /// The lowest block that is still free.
    next: usize,
}

impl Maker {
    fn store(&mut self, bytes: &[u8]) -> usize {
        let at = self.raw.block(self.next).start;
        self.raw.bytes[at..at + bytes.len()].copy_from_slice(bytes);
        self.next += 1;
        self.next - 1
    }

    fn put(&mut self, inode: usize, mode: usize, links: usize, content: &[u8]) {
        let (at, system) = (self.raw.inode_at(inode), self.raw.system);
        self.raw.set_word(at, mode);
        self.raw.set_word(at + LINKS, links);
        self.raw.set_long(at + SIZE, content.len());
        self.raw.set_long(at + 56, 300_000_000);
        for (nth, part) in content.chunks(system.block_size()).enumerate() {
            if nth == system.direct() {
                let index = self.store(&[]);
                self.raw.set_address(inode, nth, index);
            }
            let block = self.store(part);
            match nth.checked_sub(system.direct()) {
                None => self.raw.set_address(inode, nth, block),
                Some(slot) => {
                    let index = self.raw.block(self.raw.address(inode, system.direct()));
                    self.raw.set_long(index.start + 4 * slot, block);
                }
            }
        }
    }

    fn put_directory(&mut self, inode: usize, links: usize, entries: &[(&str, usize)]) {
        let mut bytes = Vec::new();
        for (nth, &(name, inode)) in entries.iter().enumerate() {
            let mut words = vec![inode];
            let mut len = 16;
            if self.raw.system == System::Bsd211 {
                let is_last = nth + 1 == entries.len();
                len =
                    if is_last { 512 - bytes.len() } else { (7 + name.len()).next_multiple_of(4) };
                words.extend([len, name.len()]);
            }
            let end = bytes.len() + len;
            bytes
                .extend(words.iter().flat_map(|&it| (it as u16).to_le_bytes()).chain(name.bytes()));
            bytes.resize(end, 0);
        }
        self.put(inode, 0o040_755, links, &bytes);
    }

    /// Frees the rest as the kernel would, from the last block down.
    fn finish(self) -> Raw7 {
        let Self { mut raw, next } = self;
        let write_group = |raw: &mut Raw7, at: usize, group: &[usize]| {
            raw.set_word(at, group.len());
            group.iter().enumerate().for_each(|(nth, &it)| raw.set_long(at + 2 + 4 * nth, it));
        };
        let mut group = vec![0];
        for block in (next..BLOCKS).rev() {
            if group.len() == 50 {
                let at = raw.block(block).start;
                write_group(&mut raw, at, &std::mem::take(&mut group));
            }
            group.push(block);
        }
        let at = raw.in_superblock(0);
        write_group(&mut raw, at + FREE_LIST, &group);
        raw.set_word(at, TABLE_END);
        raw.set_long(at + 2, BLOCKS);
        raw.set_long(at + TOTALS, BLOCKS - next);
        raw.set_word(at + TOTALS + 4, raw.inodes() - LOST);
        raw
    }
}
