//! An open file.

use std::io::{self, Read, Seek, SeekFrom, Write};

use super::{Filesystem, Metadata};
use crate::base::{InodeNo, Result};

/// A regular file, open for reading and, if the filesystem can be written, for writing.
///
/// Each write happens whole or not at all. None reaches the image before [`Filesystem::commit`].
#[derive(Debug)]
pub struct File<'a> {
    fs: &'a mut Filesystem,
    number: InodeNo,
    path: Box<[u8]>,
    position: u64,
}

impl Filesystem {
    /// Opens a regular file, at its start.
    pub fn open_file(&mut self, path: impl AsRef<[u8]>) -> Result<File<'_>> {
        let entry = self.entry(&path)?;
        let number = entry.metadata.number;
        self.volume.file_inode(number).map_err(|error| self.at(&entry.path, error))?;
        Ok(File { fs: self, number, path: entry.path, position: 0 })
    }

    /// Creates a file, or empties one that exists, and opens it.
    pub fn create_file(&mut self, path: impl AsRef<[u8]>) -> Result<File<'_>> {
        self.change_at(path.as_ref(), |fs| fs.create_or_empty(path.as_ref()))?;
        self.open_file(path)
    }
}

impl File<'_> {
    /// The fields of the file's inode.
    pub fn metadata(&self) -> Result<Metadata> {
        Ok(Metadata { number: self.number, inode: self.fs.volume.inode(self.number)? })
    }

    /// Grows or shrinks the file. It grows with zeros, which take blocks unless
    /// [`Settings::sparse`](super::Settings::sparse) is set. The position stays where it is.
    pub fn set_len(&mut self, size: u64) -> Result<()> {
        self.fs.change_at(&self.path, |fs| fs.nodes().resize_file(self.number, size))
    }
}

impl Read for File<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let read = self.fs.volume.read_at(&self.metadata()?.inode, self.position, buffer);
        let len = read.map_err(|error| self.fs.at(&self.path, error))?;
        self.position += len as u64;
        Ok(len)
    }
}

impl Write for File<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.fs.change_at(&self.path, |fs| {
            fs.nodes().write_file_at(self.number, self.position, bytes)
        })?;
        self.position += bytes.len() as u64;
        Ok(bytes.len())
    }

    /// There is no buffer but the transaction.
    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Seek for File<'_> {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(position) => Some(position),
            SeekFrom::Current(step) => self.position.checked_add_signed(step),
            SeekFrom::End(step) => self.metadata()?.size().checked_add_signed(step),
        };
        let outside =
            || io::Error::new(io::ErrorKind::InvalidInput, "seek before the start of the file");
        self.position = position.ok_or_else(outside)?;
        Ok(self.position)
    }
}
