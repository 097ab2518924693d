//! The kinds of file, and the bits that stand for them in a mode.

use std::fmt;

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

    /// As the Seventh Edition has them. V6 sets the top bit for every kind.
    pub(super) fn bits(self) -> u16 {
        match self {
            Self::File => 0o100_000,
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
    /// The kind that a mode states, from the Seventh Edition on.
    #[inline]
    pub(crate) fn in_mode(mode: u16) -> Option<Self> {
        Some(match mode & TYPE_BITS {
            0o010_000 => Self::Fifo,
            0o020_000 => Self::CharDevice,
            0o030_000 => Self::MpxChar,
            0o040_000 => Self::Directory,
            0o060_000 => Self::BlockDevice,
            0o070_000 => Self::MpxBlock,
            0o100_000 => Self::File,
            0o120_000 => Self::Symlink,
            0o140_000 => Self::Socket,
            _ => return None,
        })
    }

    /// The nearest of V6's four kinds.
    #[inline]
    pub(crate) fn file_type(self) -> FileType {
        match self {
            Self::Directory => FileType::Directory,
            Self::CharDevice | Self::MpxChar => FileType::CharDevice,
            Self::BlockDevice | Self::MpxBlock => FileType::BlockDevice,
            Self::File | Self::Symlink | Self::Fifo | Self::Socket => FileType::File,
        }
    }

    /// Whether the addresses in its inode name blocks.
    #[inline]
    pub(crate) fn holds_blocks(self) -> bool {
        matches!(self, Self::File | Self::Directory | Self::Symlink)
    }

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

/// The bits of a mode that tell the kind, from the Seventh Edition on.
pub(crate) const TYPE_BITS: u16 = 0o170_000;
