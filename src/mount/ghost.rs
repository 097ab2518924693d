//! Files that have been removed while the kernel still holds them.

use std::io::{Read, Seek, SeekFrom, Write};
use std::sync::Mutex;

use tempfile::SpooledTempFile;

use crate::base::{Result, Timestamp, is_zero};
use crate::engine::Volume;
use crate::format::Inode;

/// A larger ghost goes into a temporary file.
const LARGEST_IN_MEMORY: usize = 1 << 20;

/// It lives on outside the image, so that what is committed never has an inode without a name.
#[derive(Debug)]
pub(super) struct Ghost {
    pub inode: Inode,
    bytes: Mutex<SpooledTempFile>,
}

/// What `setattr` can change, of a ghost or of any other file.
#[derive(Default)]
pub(super) struct NewAttributes {
    pub size: Option<u64>,
    pub mode: Option<u16>,
    pub uid: Option<u16>,
    pub gid: Option<u16>,
    /// The user and the group as they were asked for, before they were narrowed.
    pub host_ids: (Option<u32>, Option<u32>),
    pub atime: Option<Timestamp>,
    pub mtime: Option<Timestamp>,
}

impl Ghost {
    /// What is left of an inode once it has lost its last name.
    pub fn of(volume: &Volume, inode: Inode) -> Result<Self> {
        const AT_ONCE: usize = 128 * 1024;
        let size =
            if inode.kind().holds_blocks() && !inode.is_directory() { inode.size } else { 0 };
        let mut bytes = SpooledTempFile::new(LARGEST_IN_MEMORY);
        bytes.set_len(size.into())?;
        let mut buffer = vec![0; AT_ONCE.min(size as usize)];
        for offset in (0..size.into()).step_by(AT_ONCE) {
            let len = volume.read_at(&inode, offset, &mut buffer)?;
            if !is_zero(&buffer[..len]) {
                bytes.seek(SeekFrom::Start(offset))?;
                bytes.write_all(&buffer[..len])?;
            }
        }
        Ok(Self { inode: Inode { links: 0, size, ..inode }, bytes: bytes.into() })
    }

    fn bytes_at(&self, offset: u64) -> Result<std::sync::MutexGuard<'_, SpooledTempFile>> {
        let mut bytes = self.bytes.lock().unwrap_or_else(std::sync::PoisonError::into_inner);
        bytes.seek(SeekFrom::Start(offset))?;
        Ok(bytes)
    }

    pub fn read(&self, offset: u64, len: usize) -> Result<Vec<u8>> {
        let mut read = Vec::new();
        (&mut *self.bytes_at(offset)?).take(len as u64).read_to_end(&mut read)?;
        Ok(read)
    }

    pub fn write(&mut self, offset: u64, bytes: &[u8], now: Timestamp) -> Result<()> {
        self.resize(offset.saturating_add(bytes.len() as u64).max(self.inode.size.into()), now)?;
        Ok(self.bytes_at(offset)?.write_all(bytes)?)
    }

    pub fn resize(&mut self, size: u64, now: Timestamp) -> Result<()> {
        let checked = self.inode.format.checked_size(size)?;
        self.bytes_at(0)?.set_len(size)?;
        (self.inode.size, self.inode.mtime) = (checked, now);
        Ok(())
    }
}

impl NewAttributes {
    /// All but the size.
    pub fn apply(&self, inode: &mut Inode) {
        inode.set_permissions(self.mode.unwrap_or(inode.permissions()));
        inode.uid = self.uid.unwrap_or(inode.uid);
        inode.gid = self.gid.unwrap_or(inode.gid);
        inode.atime = self.atime.unwrap_or(inode.atime);
        inode.mtime = self.mtime.unwrap_or(inode.mtime);
    }
}
