//! What is known of a file of any format without reading it.

use crate::base::{FileNo, Timestamp};
use crate::format::Kind;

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
