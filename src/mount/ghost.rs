//! Files that have been removed while the kernel still holds them.

use crate::base::limits::MAX_FILE_SIZE;
use crate::base::{ErrorKind, Result, Timestamp};
use crate::format::{Inode, Owner};

/// It lives on in memory alone, so that what is committed never has an inode without a name.
#[derive(Debug)]
pub(super) struct Ghost {
    pub inode: Inode,
    bytes: Vec<u8>,
}

/// What `setattr` can change, of a ghost or of any other file.
#[derive(Default)]
pub(super) struct NewAttributes {
    pub size: Option<u64>,
    pub mode: Option<u16>,
    pub uid: Option<u8>,
    pub gid: Option<u8>,
    /// The user and the group as they were asked for, before they were narrowed.
    pub host_ids: (Option<u32>, Option<u32>),
    pub atime: Option<Timestamp>,
    pub mtime: Option<Timestamp>,
}

impl Ghost {
    pub fn new(inode: Inode, bytes: Vec<u8>) -> Self {
        Self { inode: Inode { links: 0, size: bytes.len() as u32, ..inode }, bytes }
    }

    pub fn read(&self, offset: u64, len: usize) -> &[u8] {
        let rest = self.bytes.get(offset as usize..).unwrap_or_default();
        &rest[..len.min(rest.len())]
    }

    pub fn write(&mut self, offset: u64, bytes: &[u8], now: Timestamp) -> Result<()> {
        self.resize(offset.saturating_add(bytes.len() as u64).max(self.inode.size.into()), now)?;
        self.bytes[offset as usize..][..bytes.len()].copy_from_slice(bytes);
        Ok(())
    }

    pub fn resize(&mut self, size: u64, now: Timestamp) -> Result<()> {
        if size > MAX_FILE_SIZE.into() {
            return Err(ErrorKind::FileTooLarge.into());
        }
        self.bytes.resize(size as usize, 0);
        self.inode.size = size as u32;
        self.inode.mtime = now;
        Ok(())
    }
}

impl NewAttributes {
    /// All but the size.
    pub fn apply(&self, inode: &mut Inode) {
        inode.set_permissions(self.mode.unwrap_or(inode.permissions()));
        inode.set_owner(Owner {
            uid: self.uid.unwrap_or(inode.owner().uid),
            gid: self.gid.unwrap_or(inode.owner().gid),
        });
        inode.atime = self.atime.unwrap_or(inode.atime);
        inode.mtime = self.mtime.unwrap_or(inode.mtime);
    }
}
