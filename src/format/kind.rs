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
        KINDS_BY_BITS[usize::from(mode >> 12)]
    }

    /// The bits of such a mode. V6 sets the top bit for every kind.
    pub(crate) fn bits(self) -> u16 {
        (KINDS_BY_BITS.iter().position(|&it| it == Some(self)).unwrap_or(0) as u16) << 12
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

/// The kind that each value of those bits stands for.
const KINDS_BY_BITS: [Option<Kind>; 16] = {
    let mut kinds = [None; 16];
    kinds[0o01] = Some(Kind::Fifo);
    kinds[0o02] = Some(Kind::CharDevice);
    kinds[0o03] = Some(Kind::MpxChar);
    kinds[0o04] = Some(Kind::Directory);
    kinds[0o06] = Some(Kind::BlockDevice);
    kinds[0o07] = Some(Kind::MpxBlock);
    kinds[0o10] = Some(Kind::File);
    kinds[0o12] = Some(Kind::Symlink);
    kinds[0o14] = Some(Kind::Socket);
    kinds
};
