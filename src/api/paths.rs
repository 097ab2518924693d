//! The methods that take paths, in V6's own types.

use super::{DirEntry, Filesystem, Listing, Metadata, Walker, read};
use crate::base::{Result, Timestamp};
use crate::format::{Device, FileType, Owner};

impl Filesystem {
    /// The same entry with all of its V6 inode.
    pub(super) fn narrow(&self, entry: read::Entry) -> Result<DirEntry> {
        let number = entry.stat.number.narrow()?;
        let inode = self.0.volume().inode(number)?;
        Ok(DirEntry { path: entry.path, metadata: Metadata { number, inode } })
    }

    /// What a path names, with the path in its plain form.
    pub fn entry(&self, path: impl AsRef<[u8]>) -> Result<DirEntry> {
        self.narrow(self.0.entry(path)?)
    }

    /// The fields of the inode that a path names.
    pub fn metadata(&self, path: impl AsRef<[u8]>) -> Result<Metadata> {
        Ok(self.entry(path)?.metadata)
    }

    /// The entries of a directory but `.` and `..`, in their order on disk. Any damage is an
    /// error; a [`Walker`] reads past it.
    pub fn read_dir(&self, path: impl AsRef<[u8]>) -> Result<Vec<DirEntry>> {
        Walker::new(self).list(&self.entry(path)?).into_result()
    }

    /// What a pattern matches, sorted by path. [`read::glob`] has the rules.
    pub fn glob(&self, pattern: impl AsRef<[u8]>) -> Listing {
        Listing::narrowed(self, read::glob(self, pattern))
    }

    /// Whether a path names anything. Damage that hides the answer is an error.
    pub fn exists(&self, path: impl AsRef<[u8]>) -> Result<bool> {
        self.0.exists(path)
    }

    /// All the bytes of a file.
    pub fn read(&self, path: impl AsRef<[u8]>) -> Result<Vec<u8>> {
        self.0.read(path)
    }

    /// Creates a file, or replaces the content of one that exists.
    pub fn write(&mut self, path: impl AsRef<[u8]>, bytes: impl AsRef<[u8]>) -> Result<()> {
        self.0.write(path, bytes)
    }

    /// Adds bytes to the end of a file, which is created if it is missing.
    pub fn append(&mut self, path: impl AsRef<[u8]>, bytes: impl AsRef<[u8]>) -> Result<()> {
        self.0.append(path, bytes)
    }

    /// Gives `to` the bytes and the mode of the file `from`, and returns how many bytes that is.
    /// Holes stay holes.
    pub fn copy(&mut self, from: impl AsRef<[u8]>, to: impl AsRef<[u8]>) -> Result<u64> {
        self.0.copy(from, to)
    }

    /// Creates a directory in one that exists.
    pub fn create_dir(&mut self, path: impl AsRef<[u8]>) -> Result<()> {
        self.0.create_dir(path)
    }

    /// Creates a directory and all that are missing above it. It may exist already.
    pub fn create_dir_all(&mut self, path: impl AsRef<[u8]>) -> Result<()> {
        self.0.create_dir_all(path)
    }

    /// Creates a character or block device.
    pub fn create_device(
        &mut self,
        path: impl AsRef<[u8]>,
        kind: FileType,
        device: Device,
    ) -> Result<()> {
        self.0.create_device(path, kind, device)
    }

    /// Gives a file or device another name.
    pub fn hard_link(&mut self, original: impl AsRef<[u8]>, link: impl AsRef<[u8]>) -> Result<()> {
        self.0.hard_link(original, link)
    }

    /// Moves a file or directory, replacing a file or an empty directory at `to`.
    pub fn rename(&mut self, from: impl AsRef<[u8]>, to: impl AsRef<[u8]>) -> Result<()> {
        self.0.rename(from, to)
    }

    /// Removes a name of a file or device, and with its last name the file.
    pub fn remove_file(&mut self, path: impl AsRef<[u8]>) -> Result<()> {
        self.0.remove_file(path)
    }

    /// Removes an empty directory.
    pub fn remove_dir(&mut self, path: impl AsRef<[u8]>) -> Result<()> {
        self.0.remove_dir(path)
    }

    /// Removes a directory and all under it.
    pub fn remove_dir_all(&mut self, path: impl AsRef<[u8]>) -> Result<()> {
        self.0.remove_dir_all(path)
    }

    /// Sets the permission, set-id and sticky bits.
    pub fn set_mode(&mut self, path: impl AsRef<[u8]>, mode: u16) -> Result<()> {
        self.0.set_mode(path, mode)
    }

    /// Sets the times of last access and modification, whatever the clock says.
    pub fn set_times(
        &mut self,
        path: impl AsRef<[u8]>,
        accessed: Timestamp,
        modified: Timestamp,
    ) -> Result<()> {
        self.0.set_times(path, accessed, modified)
    }

    /// Sets the user and group.
    pub fn set_owner(&mut self, path: impl AsRef<[u8]>, owner: Owner) -> Result<()> {
        self.0.set_ids(path, Some(owner.uid.into()), Some(owner.gid.into()))
    }
}
