//! Open files.

use std::io::{self, Read, Seek, SeekFrom, Write};

use super::{Filesystem, Metadata};
use crate::base::{InodeNo, Result};

/// A regular file, open for reading and, if the filesystem can be written, for writing.
///
/// Each write happens whole or not at all. None reaches the image before [`Filesystem::commit`].
#[derive(Debug)]
pub struct File<'a> {
    fs: &'a mut Filesystem,
    cursor: Cursor,
}

/// A regular file, open for reading only. Any number can be open at once.
#[derive(Clone, Debug)]
pub struct FileReader<'a> {
    fs: &'a Filesystem,
    cursor: Cursor,
}

/// A file, and a position in it.
#[derive(Clone, Debug)]
struct Cursor {
    number: InodeNo,
    path: Box<[u8]>,
    position: u64,
}

impl Filesystem {
    /// Opens a regular file, at its start.
    pub fn open_file(&mut self, path: impl AsRef<[u8]>) -> Result<File<'_>> {
        Ok(File { cursor: Cursor::open(self, path.as_ref())?, fs: self })
    }

    /// Opens a regular file for reading, at its start.
    pub fn read_file(&self, path: impl AsRef<[u8]>) -> Result<FileReader<'_>> {
        Ok(FileReader { cursor: Cursor::open(self, path.as_ref())?, fs: self })
    }

    /// Creates a file, or empties one that exists, and opens it.
    pub fn create_file(&mut self, path: impl AsRef<[u8]>) -> Result<File<'_>> {
        self.0.change_at(path.as_ref(), |fs| fs.create_or_empty(path.as_ref()))?;
        self.open_file(path)
    }
}

impl File<'_> {
    /// The fields of the file's inode.
    pub fn metadata(&self) -> Result<Metadata> {
        self.cursor.metadata(self.fs)
    }

    /// Grows or shrinks the file. It grows with zeros, which take blocks unless
    /// [`Settings::sparse`](crate::Settings::sparse) is set. The position stays where it is.
    pub fn set_len(&mut self, size: u64) -> Result<()> {
        self.fs
            .0
            .change_at(&self.cursor.path, |fs| fs.nodes().resize_file(self.cursor.number, size))
    }
}

impl Read for File<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.cursor.read(self.fs, buffer)
    }
}

impl Write for File<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.fs.0.change_at(&self.cursor.path, |fs| {
            fs.nodes().write_file_at(self.cursor.number, self.cursor.position, bytes)
        })?;
        self.cursor.position += bytes.len() as u64;
        Ok(bytes.len())
    }

    /// There is no buffer but the transaction.
    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Seek for File<'_> {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        self.cursor.seek(self.fs, to)
    }
}

impl FileReader<'_> {
    /// The fields of the file's inode.
    pub fn metadata(&self) -> Result<Metadata> {
        self.cursor.metadata(self.fs)
    }
}

impl Read for FileReader<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.cursor.read(self.fs, buffer)
    }
}

impl Seek for FileReader<'_> {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        self.cursor.seek(self.fs, to)
    }
}

impl Cursor {
    fn open(fs: &Filesystem, path: &[u8]) -> Result<Self> {
        let entry = fs.entry(path)?;
        let number = entry.metadata.number;
        fs.0.volume().file_inode(number).map_err(|error| fs.0.at(&entry.path, error))?;
        Ok(Self { number, path: entry.path, position: 0 })
    }

    fn metadata(&self, fs: &Filesystem) -> Result<Metadata> {
        Ok(Metadata { number: self.number, inode: fs.0.volume().inode(self.number)? })
    }

    fn read(&mut self, fs: &Filesystem, buffer: &mut [u8]) -> io::Result<usize> {
        let read = fs.0.volume().read_at(&self.metadata(fs)?.inode, self.position, buffer);
        let len = read.map_err(|error| fs.0.at(&self.path, error))?;
        self.position += len as u64;
        Ok(len)
    }

    fn seek(&mut self, fs: &Filesystem, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(position) => Some(position),
            SeekFrom::Current(step) => self.position.checked_add_signed(step),
            SeekFrom::End(step) => self.metadata(fs)?.size().checked_add_signed(step),
        };
        let outside =
            || io::Error::new(io::ErrorKind::InvalidInput, "seek before the start of the file");
        self.position = position.ok_or_else(outside)?;
        Ok(self.position)
    }
}
