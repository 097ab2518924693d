//! What is known of a file without reading it.

use crate::base::{InodeNo, Timestamp};
use crate::files::{Entry, Stat};
use crate::format::{Device, FileType, Inode, Owner};

/// The fields of an inode.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Metadata {
    pub(crate) number: InodeNo,
    pub(crate) inode: Inode,
}

impl Metadata {
    /// The inode's number.
    pub fn inode(&self) -> InodeNo {
        self.number
    }

    /// The kind of file.
    pub fn file_type(&self) -> FileType {
        self.inode.file_type()
    }

    /// Whether this is a directory.
    pub fn is_dir(&self) -> bool {
        self.file_type() == FileType::Directory
    }

    /// Whether this is a regular file.
    pub fn is_file(&self) -> bool {
        self.file_type() == FileType::File
    }

    /// The permission, set-id and sticky bits.
    pub fn mode(&self) -> u16 {
        self.inode.permissions()
    }

    /// The link count.
    pub fn links(&self) -> u8 {
        self.inode.links as u8
    }

    /// The user and group.
    pub fn owner(&self) -> Owner {
        self.inode.owner()
    }

    /// The size in bytes.
    pub fn size(&self) -> u64 {
        self.inode.size.into()
    }

    /// The time of last access.
    pub fn accessed(&self) -> Timestamp {
        self.inode.atime
    }

    /// The time of last modification.
    pub fn modified(&self) -> Timestamp {
        self.inode.mtime
    }

    /// The numbers of a device.
    pub fn device(&self) -> Option<Device> {
        self.inode.device()
    }
}

/// A path, and what it names.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct DirEntry {
    pub(crate) path: Box<[u8]>,
    pub(crate) metadata: Metadata,
}

impl DirEntry {
    /// The path from the root, with its leading `/`.
    pub fn path(&self) -> &[u8] {
        &self.path
    }

    /// The last part of the path; empty for the root.
    pub fn name(&self) -> &[u8] {
        self.path.rsplit(|&byte| byte == b'/').next().unwrap_or_default()
    }

    /// The inode's fields, as they were when the entry was read.
    pub fn metadata(&self) -> &Metadata {
        &self.metadata
    }
}

impl From<DirEntry> for Entry {
    fn from(DirEntry { path, metadata }: DirEntry) -> Self {
        Self { path, stat: metadata.into() }
    }
}

impl From<Metadata> for Stat {
    fn from(Metadata { number, inode }: Metadata) -> Self {
        inode.stat(number)
    }
}
