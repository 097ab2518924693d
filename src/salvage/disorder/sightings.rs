//! Looking over the whole disk for sectors that can be known by their content.

use std::ops::Range;

use crate::base::limits::MAX_BLOCKS;
use crate::base::{BLOCK_SIZE, BlockNo, Result};
use crate::disk::Sweep;
use crate::engine::Volume;
use crate::format::{
    ENTRY_SIZE, Entry, Geometry, INODE_SIZE, Inode, LIST_LEN, Name, V6, are_distinct, word, words,
};
use crate::salvage::carve::{is_text, used_len};
use crate::salvage::geometry::extents_of_others;

/// Only so many bytes of a block are sure to lie together, for no drive has smaller sectors.
pub(super) const SECTOR: usize = 128;
/// Wherever a sector of inodes moves, they keep their numbers modulo this.
pub(super) const INODES_PER_SECTOR: u16 = (SECTOR / INODE_SIZE) as u16;
/// Bounds the memory on a disk that is all landmarks, or all inodes.
const MOST_SEEN: usize = 1 << 18;

/// What the first sector of a landmark looks like.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Look {
    /// The inode table may be out of order too, so `.` tells only a place in a sector.
    Directory {
        place_in_sector: u16,
        entries: usize,
    },
    Index {
        pointers: usize,
    },
    /// A whole block of text that ends in zeros after so many bytes.
    Last {
        used: usize,
    },
    /// A group of the free chain. It is no landmark, but must not pass for an index.
    Group,
}

/// A sector that looks like the start of a landmark.
pub(super) struct Sighting {
    /// The block that it lies in.
    pub block: BlockNo,
    pub starts_block: bool,
    pub look: Look,
    /// The blocks that an index or a group names.
    pub named: Vec<u32>,
}

/// An inode that lies outside the table.
pub(super) struct StrayInode {
    pub block: BlockNo,
    pub place_in_sector: u16,
    pub inode: Inode,
}

/// The blocks that a pointer may name. The superblock may be lost or wrong, so it is generous.
pub(super) struct Reach(Range<u32>);

impl Reach {
    pub fn of(volume: &Volume) -> Result<Self> {
        let end = volume.disk.blocks_held()?.clamp(volume.geometry.blocks(), MAX_BLOCKS);
        Ok(Self(Geometry::TABLE_START + 1..end))
    }

    pub fn has(&self, block: BlockNo) -> bool {
        self.0.contains(&block.0)
    }

    /// Whether each of these words is 0 or a block, and no block comes twice.
    fn are_blocks(&self, bytes: &[u8]) -> bool {
        let blocks = || words(bytes).filter_map(BlockNo::from_pointer);
        blocks().all(|it| self.has(it)) && are_distinct(blocks())
    }

    /// On a large disk nearly every word is a block. An index still has some that lie close.
    fn could_be_noise(&self, bytes: &[u8]) -> bool {
        const LARGE_DISK: u32 = 1 << 15;
        const NEAR: u32 = 64;
        let pairs = || words(bytes).zip(words(bytes).skip(1));
        let close = || pairs().filter(|(one, next)| one.abs_diff(*next) <= NEAR).count();
        self.0.end > LARGE_DISK && 4 * close() < pairs().count()
    }

    /// What the first sector of these bytes looks like, if it looks like anything.
    pub fn look_of(&self, bytes: &[u8]) -> Option<Look> {
        let sector = &bytes[..SECTOR];
        let used = used_len(sector);
        let named = |name| Entry::decode_all(sector).take(2).find(|it| it.name == name);
        if let (Some(dot), Some(_)) = (named(Name::DOT), named(Name::DOT_DOT)) {
            let place_in_sector = dot.inode.0 % INODES_PER_SECTOR;
            return Some(Look::Directory { place_in_sector, entries: used.div_ceil(ENTRY_SIZE) });
        }
        let is_full_group = usize::from(word(sector, 0)) == LIST_LEN && used >= SECTOR - 1;
        if is_full_group && self.are_blocks(&sector[2..]) {
            return Some(Look::Group);
        }
        let is_index = used > 0 && self.are_blocks(sector) && !self.could_be_noise(&sector[..used]);
        is_index.then_some(Look::Index { pointers: used.div_ceil(2) })
    }

    /// The blocks that a landmark names, as far as its bytes seem to lie together.
    fn named_by(&self, look: Look, bytes: &[u8]) -> Vec<u32> {
        let (start, end) = match look {
            Look::Directory { .. } | Look::Last { .. } => return Vec::new(),
            Look::Index { .. } => (0, bytes.len()),
            Look::Group => (2, bytes.len().min(V6.group_size())),
        };
        let end = if self.are_blocks(&bytes[start..end]) { end } else { SECTOR };
        let named = &bytes[start..end];
        words(named).take(used_len(named).div_ceil(2)).collect()
    }

    /// Looks at every sector to which a block of this filesystem could have moved.
    pub fn sight_all(&self, volume: &Volume) -> Result<(Vec<Sighting>, Vec<StrayInode>)> {
        // With one side of a floppy after the other, a block may lie twice as far in as its number.
        let end = volume.disk.blocks_held()?.min(2 * self.0.end);
        let others = extents_of_others(&volume.disk, volume.geometry)?;
        let is_ours = |block: &u32| !others.iter().any(|other| other.contains(block));
        let sweep = Sweep::new(&volume.disk);
        let (mut sightings, mut strays) = (Vec::new(), Vec::new());
        for block in (0..end).filter(is_ours).map(BlockNo) {
            let bytes = sweep.read_sector(block)?;
            if let used @ 1..BLOCK_SIZE = used_len(&bytes)
                && is_text(&bytes)
            {
                let look = Look::Last { used };
                sightings.push(Sighting { block, starts_block: true, look, named: Vec::new() });
            }
            let mut at = 0;
            while at < bytes.len() && sightings.len().max(strays.len()) < MOST_SEEN {
                let mut len = SECTOR;
                if let Some(look) = self.look_of(&bytes[at..]) {
                    let named = self.named_by(look, &bytes[at..]);
                    len = len.max((2 * named.len()).next_multiple_of(SECTOR));
                    sightings.push(Sighting { block, starts_block: at == 0, look, named });
                } else if !volume.geometry.table().contains(&block.0) {
                    strays.extend(self.inodes_in(block, &bytes[at..at + SECTOR]));
                }
                at += len;
            }
        }
        Ok((sightings, strays))
    }

    fn inodes_in(&self, block: BlockNo, sector: &[u8]) -> impl Iterator<Item = StrayInode> {
        let stray = move |(number, inode): (u16, Inode)| StrayInode {
            block,
            place_in_sector: number % INODES_PER_SECTOR,
            inode,
        };
        (1..).zip(Inode::decode_all(sector, V6)).filter(|(_, it)| self.is_inode(it)).map(stray)
    }

    /// Whether these bytes are hardly anything but the inode of a file with data.
    pub fn is_inode(&self, inode: &Inode) -> bool {
        let mut blocks = inode.addr.into_iter().filter_map(BlockNo::from_pointer);
        inode.is_plausible() && inode.links > 0 && blocks.all(|it| self.has(it))
    }
}
