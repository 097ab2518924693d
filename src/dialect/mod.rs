//! Telling what a disk holds: standard V6, a course's variant of it, or something else.

pub(crate) mod cs111;
mod epfl;
mod foreign;
mod probe;

use std::fmt;

pub(crate) use foreign::identify;
pub(crate) use probe::{Location, names_itself, refuse};

use crate::base::{BlockNo, Result};
use crate::disk::Disk;
use crate::layout::{Geometry, Inode, SMALL_FILE_SIZE, Superblock};

/// A variant of the format. It prints as `v6`, `cs111` or `epfl`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Dialect {
    /// What the Fifth and Sixth Edition kernels write.
    V6,
    /// Stanford CS111's, with a log, and a bitmap in place of the free chain.
    Cs111,
    /// EPFL's uv6, without `.`, `..`, link counts or a record of free space.
    Epfl,
}

impl fmt::Display for Dialect {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::V6 => "v6",
            Self::Cs111 => "cs111",
            Self::Epfl => "epfl",
        })
    }
}

/// A dialect, and what it keeps besides the standard structures.
#[derive(Clone, Debug)]
pub(crate) enum Variant {
    V6,
    Cs111(cs111::Log),
    Epfl,
}

impl Variant {
    /// Reads the superblock of a disk that is not EPFL's, and replays its log if it has one.
    pub fn open_standard(disk: &mut Disk) -> Result<Option<(Geometry, Self)>> {
        let superblock = Superblock(disk.read(BlockNo::SUPER)?);
        let Some(geometry) = Geometry::of(&superblock) else { return Ok(None) };
        let log = cs111::Log::replay(disk, geometry)?;
        Ok(Some((geometry, log.map_or(Self::V6, Self::Cs111))))
    }

    pub fn dialect(&self) -> Dialect {
        match self {
            Self::V6 => Dialect::V6,
            Self::Cs111(_) => Dialect::Cs111,
            Self::Epfl => Dialect::Epfl,
        }
    }

    /// The first block past the filesystem and whatever its dialect keeps after it.
    pub fn end(&self, geometry: Geometry) -> u32 {
        match self {
            Self::Cs111(log) => log.end(),
            _ => geometry.blocks(),
        }
    }

    /// Whether directories have `.` and `..`, and inodes count their links.
    pub fn keeps_links(&self) -> bool {
        !matches!(self, Self::Epfl)
    }

    /// An inode as stored, put the way that standard V6 would say it.
    #[inline]
    pub fn normalize(&self, inode: Inode) -> Inode {
        match self {
            Self::Epfl if !inode.is_allocated() => Inode::default(),
            Self::Epfl => inode.with_large(inode.size > SMALL_FILE_SIZE),
            _ => inode,
        }
    }
}
