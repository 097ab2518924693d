//! The names of the formats.

use std::fmt;
use std::str::FromStr;

use super::{Geometry, Inode, LastPointer, SMALL_FILE_SIZE, Superblock};
use crate::base::{BlockNo, Error, ErrorKind, Result, invalid};
use crate::disk::Disk;
use crate::engine::cs111;
use crate::find::epfl;

/// A variant of the format. It prints and parses as `v6`, `v5`, `cs111`, `epfl`, `v7`, `2.9bsd`,
/// `2.11bsd` or `ffs`. The last four are opened by [`open_any`](crate::OpenOptions::open_any).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Dialect {
    /// What the Sixth Edition kernel writes.
    #[default]
    V6,
    /// Stanford CS111's, with a log, and a bitmap in place of the free chain.
    Cs111,
    /// EPFL's uv6, without `.`, `..`, link counts or a record of free space.
    Epfl,
    /// That of the Fourth and Fifth Editions and Mini-Unix. The eighth pointer is singly indirect,
    /// so a file ends at 1 MiB. Only a file of over 917,504 bytes shows the difference.
    V5,
    /// The Seventh Edition's.
    V7,
    /// 2.9BSD's, which is V7's with blocks of 1,024 bytes.
    Bsd29,
    /// 2.11BSD's, which adds long names.
    Bsd211,
    /// The Fast File System of 4.2BSD and 4.3BSD, and its later layout.
    Ffs,
}

impl Dialect {
    const ALL: [Self; 8] = [
        Self::V6,
        Self::V5,
        Self::Cs111,
        Self::Epfl,
        Self::V7,
        Self::Bsd29,
        Self::Bsd211,
        Self::Ffs,
    ];

    /// The most bytes that a file can have.
    pub fn largest_file(self) -> u64 {
        match self {
            Self::V7 => 1_082_201_088,
            Self::Bsd29 | Self::Bsd211 | Self::Ffs => i32::MAX as u64,
            _ => self.last_pointer().largest_file().into(),
        }
    }

    /// What people call it, as in `a 2.11BSD filesystem`.
    pub fn in_words(self) -> &'static str {
        match self {
            Self::V7 => "a Seventh Edition (V7) filesystem",
            Self::Bsd29 => "a 2.9BSD filesystem",
            Self::Bsd211 => "a 2.11BSD filesystem",
            Self::Ffs => "a BSD Fast File System (FFS)",
            _ => "a V6 filesystem",
        }
    }

    /// The most bytes that a name can have.
    pub fn longest_name(self) -> u32 {
        match self {
            Self::Bsd211 => 63,
            Self::Ffs => 255,
            _ => crate::base::limits::MAX_NAME as u32,
        }
    }

    pub(crate) fn size_limit_in_words(self) -> &'static str {
        match self {
            Self::V5 => "the v5 dialect's limit of 1,048,576",
            _ => "V6's limit of 16,777,215",
        }
    }

    pub(crate) fn last_pointer(self) -> LastPointer {
        match self {
            Self::V5 => LastPointer::SinglyIndirect,
            _ => LastPointer::DoublyIndirect,
        }
    }

    /// Whether images of this dialect can be changed and repaired, and not only read and checked.
    pub fn is_writable(self) -> bool {
        matches!(self, Self::V6 | Self::V5 | Self::Cs111)
    }
}

impl fmt::Display for Dialect {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::V6 => "v6",
            Self::V5 => "v5",
            Self::Cs111 => "cs111",
            Self::Epfl => "epfl",
            Self::V7 => "v7",
            Self::Bsd29 => "2.9bsd",
            Self::Bsd211 => "2.11bsd",
            Self::Ffs => "ffs",
        })
    }
}

impl FromStr for Dialect {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let known = Self::ALL.into_iter().find(|it| it.to_string().eq_ignore_ascii_case(text));
        let names = || Self::ALL.map(|it| it.to_string()).join(", ");
        known.ok_or_else(|| invalid(format!("the dialects are {}", names())))
    }
}

/// A dialect, and what it keeps besides the standard structures.
///
/// Other layers never match on it. They ask it what it does.
#[derive(Clone, Debug, Default)]
pub(crate) enum Variant {
    #[default]
    V6,
    V5,
    Cs111(cs111::Log),
    Epfl,
}

/// How a dialect records which blocks are free.
pub(crate) enum FreeRecord<'a> {
    /// A chain that starts in the superblock.
    Chain,
    /// A bitmap, which this log keeps.
    Bitmap(&'a cs111::Log),
    /// Not at all: every block that no file has is free.
    Absent,
}

impl Variant {
    /// Reads the superblock of a disk that is not EPFL's, and replays its log if it has one.
    pub fn open_standard(disk: &mut Disk) -> Result<Option<(Geometry, Self)>> {
        let superblock = Superblock(disk.read(BlockNo::SUPER)?);
        let Some(geometry) = Geometry::of(&superblock) else { return Ok(None) };
        let log = cs111::Log::replay(disk, geometry)?;
        Ok(Some(log.map_or((geometry, Self::V6), |(log, geometry)| (geometry, Self::Cs111(log)))))
    }

    /// A dialect that keeps nothing besides the standard structures. Only those can be made, or
    /// taken on the user's word.
    pub fn plain(dialect: Dialect) -> Option<Self> {
        match dialect {
            Dialect::V6 => Some(Self::V6),
            Dialect::V5 => Some(Self::V5),
            _ => None,
        }
    }

    /// The dialect that has the same superblock, so that only the files can tell it from this one.
    pub fn twin(&self) -> Option<Self> {
        match self {
            Self::V6 => Some(Self::V5),
            Self::V5 => Some(Self::V6),
            _ => None,
        }
    }

    #[inline]
    pub fn last_pointer(&self) -> LastPointer {
        self.dialect().last_pointer()
    }

    /// A file's size, if the dialect can hold it.
    pub fn checked_size(&self, size: u64) -> Result<u32> {
        let dialect = self.dialect();
        if size > dialect.largest_file() {
            let words = format!("file is larger than {} bytes", dialect.size_limit_in_words());
            return Err(Error::from(ErrorKind::FileTooLarge).worded(words));
        }
        Ok(size as u32)
    }

    pub fn dialect(&self) -> Dialect {
        match self {
            Self::V6 => Dialect::V6,
            Self::V5 => Dialect::V5,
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

    /// Whether the superblock has V6's fields, so that a repair can judge them.
    pub fn has_standard_superblock(&self) -> bool {
        !matches!(self, Self::Epfl)
    }

    /// Whether the superblock's sizes contradict each other, so that the geometry was worked out.
    pub fn has_contradictory_superblock(&self, superblock: &Superblock) -> bool {
        matches!(self, Self::Epfl) && epfl::geometry(&superblock.0).is_none()
    }

    /// Whether a pointer past a file's end still makes the block the file's. The kernel frees all
    /// of them; EPFL's tools look only as far as the size, and leave junk past it.
    pub fn owns_blocks_past_end(&self) -> bool {
        !matches!(self, Self::Epfl)
    }

    /// Whether a mode of 0 is meant. EPFL's tools never set one.
    pub fn keeps_modes(&self) -> bool {
        !matches!(self, Self::Epfl)
    }

    /// Whether the superblock alone says where the filesystem ends, so that it can be told another
    /// end. A log must lie right after the last block.
    pub fn has_movable_end(&self) -> bool {
        self.has_standard_superblock() && self.log().is_none()
    }

    pub fn free_record(&self) -> FreeRecord<'_> {
        match self {
            Self::V6 | Self::V5 => FreeRecord::Chain,
            Self::Cs111(log) => FreeRecord::Bitmap(log),
            Self::Epfl => FreeRecord::Absent,
        }
    }

    pub fn log(&self) -> Option<&cs111::Log> {
        if let Self::Cs111(log) = self { Some(log) } else { None }
    }

    pub fn log_mut(&mut self) -> Option<&mut cs111::Log> {
        if let Self::Cs111(log) = self { Some(log) } else { None }
    }

    /// The same dialect, with what it keeps moved to follow a filesystem of this geometry.
    pub fn moved_after(&self, geometry: Geometry) -> Self {
        match self {
            Self::Cs111(log) => Self::Cs111(log.moved_after(geometry)),
            other => other.clone(),
        }
    }

    /// Writes whatever the dialect keeps after the filesystem anew, and empty.
    pub fn write_empty_tail(&self, disk: &mut Disk) -> Result<()> {
        self.log().map_or(Ok(()), |log| log.write_empty(disk))
    }

    /// Why images of this dialect are never written, if they are not.
    pub fn why_unwritable(&self) -> Option<&'static str> {
        matches!(self, Self::Epfl).then_some("EPFL uv6 images are not written")
    }

    /// An inode as stored, put the way that standard V6 would say it.
    #[inline]
    pub fn normalize(&self, inode: Inode) -> Inode {
        match self {
            Self::Epfl if !inode.is_allocated() => Inode::default(),
            Self::Epfl => inode.with_large(inode.size > SMALL_FILE_SIZE),
            _ => Inode { last_pointer: self.last_pointer(), ..inode },
        }
    }
}
