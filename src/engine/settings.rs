//! How new files and changes are written.

use super::Gaps;
use crate::base::Clock;
use crate::format::{FileType, Format, Inode, Owner};

/// How new files and changes are written.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Settings {
    /// Which times get written.
    pub clock: Clock,
    /// The owner of whatever is made without one of its own.
    pub owner: Owner,
    /// Bits cleared from the default modes: 0644 for files and devices, 0755 for directories.
    pub umask: u16,
    /// Whether blocks of zeros become holes. The V6 kernel fills a hole as it reads it, and so
    /// needs free space to read such a file.
    pub sparse: bool,
}

impl Settings {
    /// An inode as these settings would have it.
    pub(crate) fn blank_inode(&self, format: &'static Format, file_type: FileType) -> Inode {
        let mode = if file_type == FileType::Directory { 0o755 } else { 0o644 };
        let now = self.clock.now();
        let mut inode =
            Inode { mode: mode & !self.umask, atime: now, mtime: now, ..Inode::free(format) };
        inode.set_owner(self.owner);
        inode.with_type(file_type)
    }

    pub(crate) fn gaps(&self) -> Gaps {
        if self.sparse { Gaps::Holes } else { Gaps::Filled }
    }
}
