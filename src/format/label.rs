//! 2.11BSD's disklabel. It is the second sector of a disk, and so lies inside block 0 of the first
//! filesystem.

use super::{ByteOrder, words};
use crate::base::{BLOCK_SIZE, Block, ZERO_BLOCK};

const ORDER: ByteOrder = ByteOrder::PDP11;
const MAGIC: u32 = 0x8256_4557;
const MAGIC_AGAIN_AT: usize = 108;
const CHECKSUM_AT: usize = 112;
const COUNT_AT: usize = 114;
const PARTITIONS_AT: usize = 120;
const PARTITION_SIZE: usize = 12;

/// What a label says of its drive.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Drive {
    /// [`Self::SMD`], [`Self::MSCP`] or [`Self::OTHER`].
    pub controller: u8,
    /// Sectors in a track, tracks in a cylinder, and cylinders.
    pub geometry: [u16; 3],
    pub sectors: u32,
}

impl Drive {
    pub const SMD: u8 = 1;
    pub const MSCP: u8 = 2;
    pub const OTHER: u8 = 3;
}

/// Both its numbers count sectors.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Partition {
    pub letter: char,
    pub start: u32,
    pub sectors: u32,
    /// [`Self::SWAP`], [`Self::FILESYSTEM`], or another that we have no use for.
    pub purpose: u8,
}

impl Partition {
    pub const LETTERS: std::ops::RangeInclusive<char> = 'a'..='h';
    pub const SWAP: u8 = 1;
    pub const FILESYSTEM: u8 = 5;

    pub fn first_byte(self) -> u64 {
        u64::from(self.start) * BLOCK_SIZE as u64
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Label {
    pub drive: Drive,
    /// Those that have any sectors. They may overlap.
    pub partitions: Vec<Partition>,
}

fn checksum(bytes: &[u8]) -> u16 {
    words(bytes).fold(0, |sum, word| sum ^ word) as u16
}

impl Label {
    /// The byte of the disk at which it lies.
    pub const AT: u64 = BLOCK_SIZE as u64;

    /// The label in a sector, if that has the magic numbers and the right checksum.
    pub fn decode(sector: &[u8]) -> Option<Self> {
        let count = usize::from(ORDER.word(sector, COUNT_AT));
        let has_magic = [0, MAGIC_AGAIN_AT].map(|at| ORDER.long(sector, at)) == [MAGIC; 2];
        if !has_magic || count > Partition::LETTERS.count() {
            return None;
        }
        let label = &sector[..PARTITIONS_AT + count * PARTITION_SIZE];
        let decode = |(letter, it): (char, &[u8])| Partition {
            letter,
            sectors: ORDER.long(it, 0),
            start: ORDER.long(it, 4),
            purpose: it[10],
        };
        let all = Partition::LETTERS.zip(label[PARTITIONS_AT..].chunks(PARTITION_SIZE)).map(decode);
        let geometry = [40, 42, 44].map(|at| ORDER.word(label, at));
        let drive = Drive { controller: label[4], geometry, sectors: ORDER.long(label, 48) };
        (checksum(label) == 0)
            .then(|| Self { drive, partitions: all.filter(|it| it.sectors > 0).collect() })
    }

    pub fn encode(&self) -> Block {
        let mut sector = ZERO_BLOCK;
        let slot_of = |it: &Partition| it.letter as usize - 'a' as usize;
        let count = self.partitions.iter().map(slot_of).max().map_or(0, |last| last + 1);
        let [sectors, tracks, cylinders] = self.drive.geometry;
        let (sector_size, turns_a_minute, superblock_size) = (BLOCK_SIZE as u16, 3600, 1024);
        for (at, word) in [
            (38, sector_size),
            (40, sectors),
            (42, tracks),
            (44, cylinders),
            (46, sectors * tracks),
            (58, turns_a_minute),
            (COUNT_AT, count as u16),
            (116, sector_size),
            (118, superblock_size),
        ] {
            ORDER.set_word(&mut sector, at, word);
        }
        for (at, long) in [(0, MAGIC), (48, self.drive.sectors), (MAGIC_AGAIN_AT, MAGIC)] {
            ORDER.set_long(&mut sector, at, long);
        }
        let interleave = 1;
        (sector[4], sector[60]) = (self.drive.controller, interleave);
        for it in &self.partitions {
            let stored = &mut sector[PARTITIONS_AT + slot_of(it) * PARTITION_SIZE..];
            let (fragment_size, fragments_in_a_block) = (1024, 1);
            ORDER.set_long(stored, 0, it.sectors);
            ORDER.set_long(stored, 4, it.start);
            ORDER.set_word(stored, 8, fragment_size);
            (stored[10], stored[11]) = (it.purpose, fragments_in_a_block);
        }
        let sum = checksum(&sector);
        ORDER.set_word(&mut sector, CHECKSUM_AT, sum);
        sector
    }

    pub fn partition(&self, letter: char) -> Option<Partition> {
        self.partitions.iter().copied().find(|it| it.letter == letter)
    }

    pub fn filesystems(&self) -> impl Iterator<Item = Partition> {
        self.partitions.iter().copied().filter(|it| it.purpose == Partition::FILESYSTEM)
    }
}
