//! The 32-byte inode, and the public types of its fields.

use std::fmt;
use std::str::FromStr;

use super::{set_time, set_word, time, word};
use crate::base::limits::MAX_FILE_SIZE;
use crate::base::{Error, Result, Timestamp, escape, invalid};

pub(crate) const INODE_SIZE: usize = 32;
pub(crate) const INODES_PER_BLOCK: u32 = 16;
/// The most that eight direct pointers reach.
pub(crate) const SMALL_FILE_SIZE: u32 = 4096;
pub(crate) const PERMISSIONS: u16 = 0o7777;

const ALLOCATED: u16 = 0o100_000;
const TYPE: u16 = 0o060_000;
const LARGE: u16 = 0o010_000;

/// The four kinds of file that V6 has. It prints as `file`, `dir`, `char` or `block`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum FileType {
    /// A regular file.
    File,
    /// A directory.
    Directory,
    /// A character device.
    CharDevice,
    /// A block device.
    BlockDevice,
}

impl FileType {
    /// Whether this is either kind of device.
    pub fn is_device(self) -> bool {
        matches!(self, Self::CharDevice | Self::BlockDevice)
    }

    fn bits(self) -> u16 {
        match self {
            Self::File => 0,
            Self::CharDevice => 0o020_000,
            Self::Directory => 0o040_000,
            Self::BlockDevice => 0o060_000,
        }
    }
}

impl fmt::Display for FileType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::File => "file",
            Self::Directory => "dir",
            Self::CharDevice => "char",
            Self::BlockDevice => "block",
        })
    }
}

/// The numbers of a device.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Device {
    /// Which driver.
    pub major: u8,
    /// Which unit.
    pub minor: u8,
}

/// A user and a group. It prints and parses as `UID:GID`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Owner {
    /// The user.
    pub uid: u8,
    /// The group.
    pub gid: u8,
}

impl fmt::Display for Owner {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.uid, self.gid)
    }
}

impl FromStr for Owner {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let parse = |(uid, gid): (&str, &str)| {
            Some(Self { uid: uid.parse().ok()?, gid: gid.parse().ok()? })
        };
        text.split_once(':').and_then(parse).ok_or_else(|| {
            invalid(format!("'{}' is not UID:GID, two numbers from 0 to 255", escape(text)))
        })
    }
}

/// What the eighth pointer of a large file names. The dialect decides that, and no bit on disk.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum LastPointer {
    #[default]
    DoublyIndirect,
    /// An indirect block, like the other seven.
    SinglyIndirect,
}

impl LastPointer {
    pub const fn largest_file(self) -> u32 {
        match self {
            Self::DoublyIndirect => MAX_FILE_SIZE,
            Self::SinglyIndirect => 1 << 20,
        }
    }
}

/// The default is a free inode.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Inode {
    /// Flags, type and permissions.
    pub mode: u16,
    pub links: u8,
    pub owner: Owner,
    pub size: u32,
    pub addr: [u16; 8],
    pub atime: Timestamp,
    pub mtime: Timestamp,
    /// Not stored: the volume fills it in.
    pub last_pointer: LastPointer,
}

impl Inode {
    /// An empty inode that has no links yet.
    pub fn new(file_type: FileType, permissions: u16, owner: Owner, now: Timestamp) -> Self {
        let mode = ALLOCATED | file_type.bits() | permissions & PERMISSIONS;
        Self { mode, owner, atime: now, mtime: now, ..Self::default() }
    }

    pub fn decode(bytes: &[u8; INODE_SIZE]) -> Self {
        Self {
            mode: word(bytes, 0),
            links: bytes[2],
            owner: Owner { uid: bytes[3], gid: bytes[4] },
            size: u32::from(bytes[5]) << 16 | u32::from(word(bytes, 6)),
            addr: std::array::from_fn(|slot| word(bytes, 8 + 2 * slot)),
            atime: time(bytes, 24),
            mtime: time(bytes, 28),
            last_pointer: LastPointer::default(),
        }
    }

    /// The sixteen inodes in a block of the table.
    pub fn decode_all(bytes: &[u8]) -> impl Iterator<Item = Self> {
        bytes.as_chunks().0.iter().map(Self::decode)
    }

    pub fn encode(&self) -> [u8; INODE_SIZE] {
        let mut bytes = [0; INODE_SIZE];
        set_word(&mut bytes, 0, self.mode);
        bytes[2..6].copy_from_slice(&[
            self.links,
            self.owner.uid,
            self.owner.gid,
            (self.size >> 16) as u8,
        ]);
        set_word(&mut bytes, 6, self.size as u16);
        for (slot, pointer) in self.addr.into_iter().enumerate() {
            set_word(&mut bytes, 8 + 2 * slot, pointer);
        }
        set_time(&mut bytes, 24, self.atime);
        set_time(&mut bytes, 28, self.mtime);
        bytes
    }

    /// The kernel reuses an inode only when its whole mode is 0. With another mode and no
    /// allocated flag it is neither free nor [allocated](Self::is_allocated).
    pub fn is_free(&self) -> bool {
        self.mode == 0
    }

    /// The kernel empties an inode that it frees, but leaves its times. Damage does neither.
    pub fn was_freed_by_kernel(&self) -> bool {
        let is_empty = self.links == 0 && self.size == 0 && self.addr[1..] == [0; 7];
        self.is_free() && is_empty && self.mtime != Timestamp::default()
    }

    pub fn is_allocated(&self) -> bool {
        self.mode & ALLOCATED != 0
    }

    pub fn file_type(&self) -> FileType {
        match (self.mode & TYPE) >> TYPE.trailing_zeros() {
            0 => FileType::File,
            1 => FileType::CharDevice,
            2 => FileType::Directory,
            _ => FileType::BlockDevice,
        }
    }

    /// The same inode, allocated and of this type.
    pub fn with_type(self, file_type: FileType) -> Self {
        Self { mode: self.mode & !TYPE | ALLOCATED | file_type.bits(), ..self }
    }

    pub fn is_directory(&self) -> bool {
        self.is_allocated() && self.file_type() == FileType::Directory
    }

    pub fn is_large(&self) -> bool {
        self.mode & LARGE != 0
    }

    pub fn with_large(self, is_large: bool) -> Self {
        Self { mode: if is_large { self.mode | LARGE } else { self.mode & !LARGE }, ..self }
    }

    /// The largest file that the form which the inode is in, small or large, can hold.
    pub fn reach(&self) -> u32 {
        if self.is_large() { self.last_pointer.largest_file() } else { SMALL_FILE_SIZE }
    }

    /// Whether the size is more than its form can reach.
    pub fn outgrows_its_form(&self) -> bool {
        !self.file_type().is_device() && self.size > self.reach()
    }

    pub fn permissions(&self) -> u16 {
        self.mode & PERMISSIONS
    }

    pub fn set_permissions(&mut self, permissions: u16) {
        self.mode = self.mode & !PERMISSIONS | permissions & PERMISSIONS;
    }

    pub fn device(&self) -> Option<Device> {
        let [minor, major] = self.addr[0].to_le_bytes();
        self.file_type().is_device().then_some(Device { major, minor })
    }

    pub fn set_device(&mut self, device: Device) {
        self.addr[0] = u16::from_le_bytes([device.minor, device.major]);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fields_lie_where_the_format_puts_them() {
        let bytes: [u8; INODE_SIZE] = std::array::from_fn(|at| 0xd0 + at as u8);
        let inode = Inode::decode(&bytes);
        assert_eq!((inode.mode, inode.links), (0xd1d0, 0xd2));
        assert_eq!(inode.owner, Owner { uid: 0xd3, gid: 0xd4 });
        assert_eq!((inode.size, inode.addr[7]), (0xd5_d7d6, 0xe7e6));
        assert_eq!(inode.mtime, Timestamp(0xedec_efee));
        assert_eq!(inode.encode(), bytes);
    }
}
