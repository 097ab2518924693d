//! What is known of a file of any format without reading it.

use crate::base::{FileNo, Time, Timestamp};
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
    /// The time of last access, or 1970 if [that](Self::atime) is earlier.
    pub accessed: Timestamp,
    /// The time of last modification, or 1970 if [that](Self::mtime) is earlier.
    pub modified: Timestamp,
    /// The major and the minor number of a device.
    pub device: Option<(u32, u32)>,
    /// Whether `mode` is 0 only because whatever made the disk sets no modes.
    pub(crate) lacks_mode: bool,
    /// The times of access and of modification, exactly.
    pub(crate) times: [Time; 2],
}

impl Stat {
    /// That of a file which has no inode: it has one name, belongs to root, and has one time.
    pub(crate) fn plain(number: FileNo, kind: Kind, mode: u16, size: u64, time: Time) -> Self {
        Self {
            number,
            kind,
            mode,
            links: 1,
            uid: 0,
            gid: 0,
            size,
            accessed: time.nearest(),
            modified: time.nearest(),
            device: None,
            lacks_mode: false,
            times: [time; 2],
        }
    }

    /// The time of last access, even if it is before 1970.
    pub fn atime(&self) -> Time {
        self.times[0]
    }

    /// The time of last modification, even if it is before 1970.
    pub fn mtime(&self) -> Time {
        self.times[1]
    }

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
