//! What is known of a file of any format without reading it.

use std::fmt;

use crate::base::{InodeNo, Timestamp};
use crate::format::FileType;

/// The number of an inode, in a format of any width.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct FileNo(pub(crate) u32);

impl FileNo {
    /// The inode with this number.
    pub const fn new(number: u32) -> Self {
        Self(number)
    }

    /// The number itself.
    pub const fn get(self) -> u32 {
        self.0
    }
}

impl From<InodeNo> for FileNo {
    fn from(number: InodeNo) -> Self {
        Self(number.0.into())
    }
}

impl fmt::Display for FileNo {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// A kind of file. It prints as `file`, `dir`, `char`, `block`, `symlink`, `fifo`, `socket`,
/// `mpx-char` or `mpx-block`. V6 has the first four.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Kind {
    /// A regular file.
    File,
    /// A directory.
    Directory,
    /// A character device.
    CharDevice,
    /// A block device.
    BlockDevice,
    /// A symbolic link.
    Symlink,
    /// A named pipe.
    Fifo,
    /// A socket.
    Socket,
    /// A multiplexed character device.
    MpxChar,
    /// A multiplexed block device.
    MpxBlock,
}

impl Kind {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::File => "file",
            Self::Directory => "dir",
            Self::CharDevice => "char",
            Self::BlockDevice => "block",
            Self::Symlink => "symlink",
            Self::Fifo => "fifo",
            Self::Socket => "socket",
            Self::MpxChar => "mpx-char",
            Self::MpxBlock => "mpx-block",
        }
    }
}

impl From<FileType> for Kind {
    fn from(file_type: FileType) -> Self {
        match file_type {
            FileType::File => Self::File,
            FileType::Directory => Self::Directory,
            FileType::CharDevice => Self::CharDevice,
            FileType::BlockDevice => Self::BlockDevice,
        }
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// The fields of an inode.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stat {
    /// The inode's number.
    pub number: FileNo,
    /// The kind of file.
    pub kind: Kind,
    /// The permission, set-id and sticky bits.
    pub mode: u16,
    /// The link count.
    pub links: u32,
    /// The user.
    pub uid: u32,
    /// The group.
    pub gid: u32,
    /// The size in bytes.
    pub size: u64,
    /// The time of last access.
    pub accessed: Timestamp,
    /// The time of last modification.
    pub modified: Timestamp,
    /// The major and the minor number of a device.
    pub device: Option<(u32, u32)>,
    /// Whether `mode` is 0 only because whatever made the disk sets no modes.
    pub(crate) lacks_mode: bool,
}

impl Stat {
    /// Whether this is a directory.
    pub fn is_dir(&self) -> bool {
        self.kind == Kind::Directory
    }

    /// Whether this is a regular file.
    pub fn is_file(&self) -> bool {
        self.kind == Kind::File
    }
}

/// A path, and what it names.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Entry {
    /// From the root, with its leading `/`.
    pub path: Box<[u8]>,
    /// The inode's fields, as they were when the entry was read.
    pub stat: Stat,
}

impl Entry {
    /// The last part of the path; empty for the root.
    pub fn name(&self) -> &[u8] {
        self.path.rsplit(|&byte| byte == b'/').next().unwrap_or_default()
    }

    /// Whether this is a directory's `.` or `..`.
    pub fn is_dots(&self) -> bool {
        matches!(self.name(), b"." | b"..")
    }
}
