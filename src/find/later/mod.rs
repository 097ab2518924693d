//! Recognising V6's descendants, and where their parts lie. `family` reads and checks them.
//!
//! The PDP-11 formats have no magic number either, so a reading counts only if the root directory
//! opens with `.` and `..`, in that format's own entries.

pub(crate) mod entries;
pub(crate) mod ffs;
pub(super) mod label;
pub(crate) mod v7;

use crate::base::Result;
use crate::container::Medium;
use crate::format::Dialect;
use entries::Style;
pub(crate) use ffs::Ffs;
pub(crate) use v7::V7;

pub(crate) const ROOT: u32 = 2;
pub(crate) const SECTOR: u64 = 512;
/// A filesystem that claims more bytes than this is taken for noise.
const LARGEST: u64 = 8 << 30;
/// The most distinctive first.
pub(super) const PDP11_DIALECTS: [Dialect; 3] = [Dialect::Bsd211, Dialect::Bsd29, Dialect::V7];
const TYPE: u16 = 0o170_000;
const DIRECTORY: u16 = 0o040_000;

/// An inode of any of the formats.
#[derive(Clone, Debug, Default)]
pub(crate) struct Node {
    pub mode: u16,
    pub links: u16,
    pub uid: u32,
    pub gid: u32,
    pub size: u64,
    pub atime: u32,
    pub mtime: u32,
    /// The direct addresses, and then three indirect ones.
    pub addresses: Vec<u32>,
    /// A symbolic link's target, where that takes the place of the addresses.
    pub inline: Option<Vec<u8>>,
    /// How many sectors it holds, where the format counts them.
    pub sectors: Option<u32>,
}

impl Node {
    pub fn type_bits(&self) -> u16 {
        self.mode & TYPE
    }

    pub fn is_directory(&self) -> bool {
        self.type_bits() == DIRECTORY
    }
}

/// What a superblock says. Addresses count *units*: blocks, or the fragments of an FFS.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Format {
    V7(V7),
    Ffs(Ffs),
}

/// The bytes of a filesystem that starts somewhere in a medium.
#[derive(Clone, Copy)]
pub(crate) struct Bytes<'a> {
    pub medium: &'a Medium,
    pub start: u64,
}

impl Bytes<'_> {
    pub fn read(&self, offset: u64, len: usize) -> Result<Vec<u8>> {
        let mut bytes = vec![0; len];
        self.medium.read_at(self.start + offset, &mut bytes)?;
        Ok(bytes)
    }
}

impl Format {
    /// Each format for which the superblock here is possible, the most distinctive first.
    fn possible(bytes: Bytes<'_>) -> Result<Vec<Self>> {
        let mut formats = Vec::from_iter(Ffs::read(bytes, ffs::SUPERBLOCK_AT)?.map(Self::Ffs));
        for dialect in PDP11_DIALECTS {
            formats.extend(V7::read(bytes, dialect)?.map(Self::V7));
        }
        Ok(formats)
    }

    /// The format whose magic number or root is here.
    pub fn at(bytes: Bytes<'_>) -> Result<Option<Self>> {
        for format in Self::possible(bytes)? {
            if matches!(format, Self::Ffs(_)) || format.names_itself(bytes, ROOT)? {
                return Ok(Some(format));
            }
        }
        Ok(None)
    }

    /// The format whose root is here, although its superblock is not.
    pub(super) fn guessed_at(bytes: Bytes<'_>) -> Result<Option<Self>> {
        for dialect in PDP11_DIALECTS {
            if let Some(format) = V7::guess(bytes, dialect)?.map(Self::V7)
                && format.names_itself(bytes, ROOT)?
            {
                return Ok(Some(format));
            }
        }
        Ok(None)
    }

    pub fn is_guessed(&self) -> bool {
        matches!(self, Self::V7(V7 { is_guessed: true, .. }))
    }

    /// The format of a filesystem whose root is damaged: the one that the user has `told`, or else
    /// one in which another directory names itself, or whose root the container has cut off.
    pub fn damaged_at(bytes: Bytes<'_>, told: Option<Dialect>) -> Result<Option<Self>> {
        const INODES_TRIED: u32 = 4096;
        for format in Self::possible(bytes)? {
            if told == Some(format.dialect()) {
                return Ok(Some(format));
            }
            for number in ROOT..=format.inodes().min(INODES_TRIED) {
                if format.names_itself(bytes, number)? {
                    return Ok(Some(format));
                }
            }
        }
        for format in Self::possible(bytes)? {
            let root = format.node(&bytes.read(format.place_of(ROOT), format.inode_size())?);
            let first = root.addresses[0];
            let is_cut_off = bytes.start + u64::from(first) * format.unit() >= bytes.medium.len();
            if root.is_directory() && root.links >= 2 && format.is_data(first, 1) && is_cut_off {
                return Ok(Some(format));
            }
        }
        Ok(None)
    }

    /// Only one sector is read, as junk may claim a directory of gigabytes.
    pub(super) fn names_itself(&self, bytes: Bytes<'_>, number: u32) -> Result<bool> {
        let node = self.node(&bytes.read(self.place_of(number), self.inode_size())?);
        let first = node.addresses.first().copied().unwrap_or(0);
        if !node.is_directory() || !self.is_data(first, 1) {
            return Ok(false);
        }
        let sector = bytes.read(u64::from(first) * self.unit(), SECTOR as usize)?;
        let (records, _) = self.style().parse(&sector);
        let names =
            |name: &[u8]| records.iter().take(2).find(|it| it.name == name).map(|it| it.inode);
        Ok(names(b".") == Some(number)
            && names(b"..").is_some_and(|parent| number != ROOT || parent == ROOT))
    }

    pub fn dialect(&self) -> Dialect {
        match self {
            Self::V7(it) => it.dialect,
            Self::Ffs(_) => Dialect::Ffs,
        }
    }

    /// The bytes in a unit.
    pub fn unit(&self) -> u64 {
        match self {
            Self::V7(it) => it.block_size,
            Self::Ffs(it) => it.fragment_size.into(),
        }
    }

    pub fn block_size(&self) -> u64 {
        match self {
            Self::V7(it) => it.block_size,
            Self::Ffs(it) => it.block_size.into(),
        }
    }

    /// The size of the filesystem.
    pub fn units(&self) -> u32 {
        match self {
            Self::V7(it) => it.blocks,
            Self::Ffs(it) => it.fragments,
        }
    }

    /// Whether this many units from an address could be one block of a file, or its end.
    pub fn is_data(&self, address: u32, units: u32) -> bool {
        match self {
            Self::V7(it) => it.is_data(address),
            Self::Ffs(it) => it.is_data(address, units),
        }
    }

    /// The largest size that an inode can state. On the PDP-11 it is a signed long.
    pub fn largest_size(&self) -> u64 {
        match self {
            Self::V7(_) => i32::MAX as u64,
            Self::Ffs(_) => i64::MAX as u64,
        }
    }

    /// The highest inode number.
    pub fn inodes(&self) -> u32 {
        match self {
            Self::V7(it) => it.inodes(),
            Self::Ffs(it) => it.groups * it.inodes_per_group - 1,
        }
    }

    pub fn inode_size(&self) -> usize {
        match self {
            Self::V7(_) => v7::INODE_SIZE,
            Self::Ffs(_) => ffs::INODE_SIZE,
        }
    }

    /// The byte at which an inode lies. Its number is not 0.
    pub fn place_of(&self, number: u32) -> u64 {
        match self {
            Self::V7(it) => 2 * it.block_size + u64::from(number - 1) * v7::INODE_SIZE as u64,
            Self::Ffs(it) => it.place_of(number),
        }
    }

    pub fn node(&self, bytes: &[u8]) -> Node {
        match self {
            Self::V7(it) => it.node(bytes),
            Self::Ffs(it) => it.node(bytes),
        }
    }

    /// How many of an inode's addresses are direct.
    pub fn direct(&self) -> u32 {
        match self {
            Self::V7(it) => it.direct(),
            Self::Ffs(_) => ffs::DIRECT,
        }
    }

    /// An address in an index block.
    pub fn address(&self, index: &[u8], slot: usize) -> u32 {
        match self {
            Self::V7(_) => v7::long(index, 4 * slot),
            Self::Ffs(_) => ffs::long(index, 4 * slot),
        }
    }

    pub fn style(&self) -> Style {
        match self {
            Self::V7(V7 { dialect: Dialect::Bsd211, .. }) => Style::Bsd211,
            Self::V7(_) => Style::Fixed,
            Self::Ffs(it) => Style::Ffs { has_types: it.is_later },
        }
    }
}
