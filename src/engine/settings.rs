//! How new files and changes are written.

use super::Gaps;
use crate::base::{Clock, Timestamp};
use crate::format::{Format, Inode, Kind, Owner};

/// How new files and changes are written.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Settings {
    /// Which times get written.
    pub clock: Clock,
    /// The owner of whatever is made without one of its own.
    pub owner: Owner,
    /// A user and a group in place of `owner`, for the formats whose ids go past 255.
    pub ids: Option<(u16, u16)>,
    /// Bits cleared from the default modes: 0644 for files and devices, 0755 for directories.
    pub umask: u16,
    /// Whether blocks of zeros become holes. The V6 kernel fills a hole as it reads it, and so
    /// needs free space to read such a file.
    pub sparse: bool,
}

impl Settings {
    /// An inode as these settings would have it.
    pub(crate) fn blank_inode(&self, format: &'static Format, kind: impl Into<Kind>) -> Inode {
        let kind = kind.into();
        let mode = match kind {
            Kind::Symlink => 0o777,
            Kind::Directory => 0o755 & !self.umask,
            _ => 0o644 & !self.umask,
        };
        let ((uid, gid), now) = (self.ids_in(format), self.clock.now());
        let ctime = if format.is_like_v6() { Timestamp::default() } else { now };
        Inode { mode, uid, gid, atime: now, mtime: now, ctime, ..Inode::free(format) }
            .with_type(kind)
    }

    /// The user and the group of what is made.
    pub(crate) fn ids_in(&self, format: &Format) -> (u16, u16) {
        let wide = self.ids.filter(|(uid, gid)| *uid.max(gid) <= format.largest_id);
        wide.unwrap_or((self.owner.uid.into(), self.owner.gid.into()))
    }

    pub(crate) fn gaps(&self) -> Gaps {
        if self.sparse { Gaps::Holes } else { Gaps::Filled }
    }
}
