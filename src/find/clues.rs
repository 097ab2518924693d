//! What one pass over a container notes for the search.
//!
//! Most formats have no magic number, but a directory names itself: its inode points at a block
//! whose `.` gives that inode's number. The pass notes all that looks like either half. Two halves
//! that fit tell where their filesystem starts, even if its superblock is lost.

use std::collections::{BTreeMap, HashSet};

use super::epfl;
use crate::base::{BLOCK_SIZE, InodeNo};
use crate::ffs;
use crate::format::{
    ByteOrder, ENTRY_SIZE, Entry, Format, Geometry, INODE_SIZE, Inode, Kind, Name, ROOT_PROBES, V6,
    word,
};

/// A filesystem starts at a multiple of the smallest sector.
pub(super) const STEP: usize = 128;
const BLOCK: i64 = BLOCK_SIZE as i64;
const TABLE_AT: i64 = Geometry::TABLE_START as i64 * BLOCK;

// These bound the work on bytes that are built to be slow.
const MOST_CLUES: usize = 1 << 18;
const MOST_ROOTS: usize = 1 << 21;
const MOST_SPARES: usize = 1 << 13;

/// The inode of a directory that lies in its sector where a format has its root.
pub(super) struct Root {
    /// Where that sector is.
    pub table_at: i64,
    pub first_pointer: u32,
    pub is_large: bool,
    pub format: &'static Format,
}

/// What one pass has seen, each with its position.
#[derive(Default)]
pub(super) struct Clues {
    /// Blocks that open with `.` and `..`, and the inode that `.` names.
    dots: Vec<(i64, InodeNo)>,
    /// Inodes of small directories, and their first pointers.
    directories: Vec<(i64, u32)>,
    /// Where the first block of a root could be, and that root's number.
    root_blocks: HashSet<(i64, InodeNo)>,
    roots: Vec<Root>,
    /// Superblocks whose sizes add up as EPFL's do. Its directories do not name themselves.
    pub epfl_superblocks: Vec<i64>,
    /// Superblocks that have the magic number of an FFS, spares among them.
    pub ffs_superblocks: Vec<i64>,
}

fn push_within<T>(list: &mut Vec<T>, most: usize, item: T) {
    if list.len() < most {
        list.push(item);
    }
}

impl Clues {
    pub fn note(&mut self, start: i64, chunk: &[u8]) {
        for (at, sector) in (start..).step_by(STEP).zip(chunk.as_chunks::<STEP>().0) {
            self.note_later(at, sector);
            if let Some(inode) = dot_of(sector) {
                push_within(&mut self.dots, MOST_CLUES, (at, inode));
                if inode == InodeNo::ROOT && self.root_blocks.len() < MOST_ROOTS {
                    self.root_blocks.insert((at, inode));
                }
            }
            if epfl::geometry(sector).is_some() {
                push_within(&mut self.epfl_superblocks, MOST_CLUES, at);
            }
            for (slot, bytes) in sector.as_chunks::<INODE_SIZE>().0.iter().enumerate() {
                let Some(inode) = directory_in(bytes) else { continue };
                if slot == 0 {
                    self.note_root(at, &inode);
                }
                if !inode.is_large() {
                    let position = at + (slot * INODE_SIZE) as i64;
                    push_within(&mut self.directories, MOST_CLUES, (position, inode.addr[0]));
                }
            }
        }
    }

    #[inline]
    fn note_later(&mut self, at: i64, sector: &[u8; STEP]) {
        let magic_at = ffs::MAGIC_AT % STEP;
        if [ffs::MAGIC, ffs::MAGIC.swap_bytes()].contains(&ByteOrder::VAX.long(sector, magic_at)) {
            push_within(
                &mut self.ffs_superblocks,
                MOST_SPARES,
                at - (ffs::MAGIC_AT - magic_at) as i64,
            );
        }
        // The name `.` follows an inode's number, and in a record also two lengths.
        let opens_with_dot = sector[2] == b'.' || sector[6] == b'.';
        // A root is the second inode of 64 bytes, and one byte of its mode says that it is a directory.
        if !opens_with_dot && sector[64] >> 4 != 4 && sector[65] >> 4 != 4 {
            return;
        }
        for format in ROOT_PROBES {
            let is_first_block = opens_with_dot && format.order.word(sector, 0) == format.root.0;
            if is_first_block && self.root_blocks.len() < MOST_ROOTS {
                self.root_blocks.insert((at, format.root));
            }
            let stored = &sector[format.root_offset()..];
            if Kind::in_mode(format.order.word(stored, 0)) == Some(Kind::Directory) {
                let inode = Inode::decode(stored, format);
                if inode.links >= 2 && inode.size < 1 << 20 {
                    self.note_root(at, &inode);
                }
            }
        }
    }

    fn note_root(&mut self, table_at: i64, inode: &Inode) {
        let (first_pointer, is_large) = (inode.addr[0], inode.is_large());
        let root = Root { table_at, first_pointer, is_large, format: inode.format };
        push_within(&mut self.roots, MOST_ROOTS, root);
    }

    /// The inodes that may be roots. Without a block for any, there are none.
    pub fn roots(&self) -> &[Root] {
        if self.root_blocks.is_empty() { &[] } else { &self.roots }
    }

    pub fn has_root_block(&self, at: i64, format: &Format) -> bool {
        self.root_blocks.contains(&(at, format.root))
    }

    /// For each start of a flat filesystem of V6, how many directories would name themselves there.
    ///
    /// With a start S, inode n is at Q = S + 1024 + 32(n - 1), and its block b at P = S + 512b. So
    /// the halves fit just if P + 1024 + 32(n - 1) = Q + 512b, and each side can be worked out
    /// alone.
    pub fn votes(&self) -> BTreeMap<i64, u32> {
        let key_of_dot = |&(at, inode): &(i64, InodeNo)| {
            (at + TABLE_AT + INODE_SIZE as i64 * (i64::from(inode.0) - 1), at)
        };
        let dots: BTreeMap<i64, i64> = self.dots.iter().map(key_of_dot).collect();
        let mut votes = BTreeMap::new();
        for &(at, block) in &self.directories {
            let distance = BLOCK * i64::from(block);
            if let Some(&dot) = dots.get(&(at + distance)).filter(|&&dot| dot > at) {
                *votes.entry(dot - distance).or_default() += 1;
            }
        }
        votes
    }
}

/// The inode that `.` names, if these bytes open with `.` and `..`, in either order.
pub(super) fn dot_of(sector: &[u8; STEP]) -> Option<InodeNo> {
    if sector[2] != b'.' || sector[ENTRY_SIZE + 2] != b'.' {
        return None;
    }
    let named = |name| {
        Entry::decode_all(&sector[..2 * ENTRY_SIZE]).find(|it| it.name == name && it.is_used())
    };
    named(Name::DOT_DOT).and(named(Name::DOT)).map(|dot| dot.inode)
}

#[inline]
fn directory_in(bytes: &[u8; INODE_SIZE]) -> Option<Inode> {
    const ALLOCATED_AND_TYPE: u16 = 0o160_000;
    const DIRECTORY: u16 = 0o140_000;
    if word(bytes, 0) & ALLOCATED_AND_TYPE != DIRECTORY {
        return None;
    }
    let inode = Inode::decode(bytes, V6);
    let is_possible = inode.field_flaw().is_none()
        && inode.size.is_multiple_of(ENTRY_SIZE as u32)
        && inode.size > 0
        && inode.addr[0] > Geometry::TABLE_START;
    is_possible.then_some(inode)
}
