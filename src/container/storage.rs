//! Bytes at offsets: a host file, memory, or a caller's reader.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Mutex, PoisonError, RwLock};

use crate::base::is_zero;

/// The most that one read or write moves.
pub(super) const CHUNK: usize = 256 * 1024;

pub(crate) trait Storage: Send + Sync {
    fn len(&self) -> u64;
    /// Fills all of `bytes`. What lies past the end reads as zeros.
    fn read_at(&self, offset: u64, bytes: &mut [u8]) -> io::Result<()>;

    /// Writes all of `bytes`, which end at or before [`Self::len`]. By default nothing can be written.
    fn write_at(&self, _offset: u64, _bytes: &[u8]) -> io::Result<()> {
        Err(io::ErrorKind::ReadOnlyFilesystem.into())
    }

    fn set_len(&self, _len: u64) -> io::Result<()> {
        Err(io::ErrorKind::ReadOnlyFilesystem.into())
    }

    /// Returns once all earlier writes would survive a loss of power.
    fn sync(&self) -> io::Result<()> {
        Ok(())
    }

    /// The first stretch of `within` that may hold anything but zeros. It is empty if none does.
    fn data_in(&self, within: Range<u64>) -> Range<u64> {
        within
    }
}

/// A storage as a stream.
pub(crate) struct InOrder<'a> {
    storage: &'a dyn Storage,
    at: u64,
}

impl<'a> InOrder<'a> {
    pub fn new(storage: &'a dyn Storage) -> Self {
        Self { storage, at: 0 }
    }
}

impl Read for InOrder<'_> {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        let len = self.storage.len().saturating_sub(self.at).min(bytes.len() as u64) as usize;
        self.storage.read_at(self.at, &mut bytes[..len])?;
        self.at += len as u64;
        Ok(len)
    }
}

impl Seek for InOrder<'_> {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let at = match to {
            SeekFrom::Start(at) => Some(at),
            SeekFrom::Current(distance) => self.at.checked_add_signed(distance),
            SeekFrom::End(distance) => self.storage.len().checked_add_signed(distance),
        };
        self.at = at.filter(|&it| it <= i64::MAX as u64).ok_or(io::ErrorKind::InvalidInput)?;
        Ok(self.at)
    }
}

/// Reads a range a chunk at a time.
pub(super) fn read_chunks(
    storage: &dyn Storage,
    range: Range<u64>,
    mut visit: impl FnMut(u64, &mut [u8]) -> io::Result<()>,
) -> io::Result<()> {
    // Small, because touching fresh memory costs more than another read.
    let mut buffer = [0; 32 * 1024];
    for offset in range.clone().step_by(buffer.len()) {
        let len = (range.end - offset).min(buffer.len() as u64) as usize;
        storage.read_at(offset, &mut buffer[..len])?;
        visit(offset, &mut buffer[..len])?;
    }
    Ok(())
}

/// Writes all but the pages of zeros, for which the host then leaves holes.
pub(super) fn write_sparsely(
    offset: u64,
    bytes: &[u8],
    mut write: impl FnMut(u64, &[u8]) -> io::Result<()>,
) -> io::Result<()> {
    const PAGE: usize = 4096;
    let pages: Vec<_> = bytes.chunks(PAGE).map(is_zero).collect();
    let mut at = 0;
    for run in pages.chunk_by(|one, next| one == next) {
        let end = bytes.len().min(at + run.len() * PAGE);
        if !run[0] {
            write(offset + at as u64, &bytes[at..end])?;
        }
        at = end;
    }
    Ok(())
}

pub(super) struct HostFile {
    file: File,
    /// The lock keeps others from changing it.
    len: AtomicU64,
    syncs: bool,
}

impl HostFile {
    pub fn new(mut file: File, syncs: bool) -> io::Result<Self> {
        // A block device has a length only by seeking.
        let len = file.seek(SeekFrom::End(0))?;
        Ok(Self { file, len: len.into(), syncs })
    }
}

impl Storage for HostFile {
    fn len(&self) -> u64 {
        self.len.load(Relaxed)
    }

    fn read_at(&self, offset: u64, bytes: &mut [u8]) -> io::Result<()> {
        let held = zero_past_end(self.len(), offset, bytes);
        self.file.read_exact_at(held, offset)
    }

    fn write_at(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.file.write_all_at(bytes, offset)
    }

    fn set_len(&self, len: u64) -> io::Result<()> {
        self.file.set_len(len)?;
        self.len.store(len, Relaxed);
        Ok(())
    }

    fn sync(&self) -> io::Result<()> {
        if self.syncs { self.file.sync_data() } else { Ok(()) }
    }

    /// To read a hole, the host would first fill its cache with zeros.
    #[cfg(target_os = "linux")]
    fn data_in(&self, within: Range<u64>) -> Range<u64> {
        use rustix::fs::{SeekFrom, seek};
        let start = match seek(&self.file, SeekFrom::Data(within.start)) {
            Ok(start) => start.min(within.end),
            Err(rustix::io::Errno::NXIO) => within.end,
            Err(_) => return within,
        };
        let end = seek(&self.file, SeekFrom::Hole(start)).ok().filter(|&end| end > start);
        start..end.unwrap_or(within.end).min(within.end)
    }
}

pub(super) struct Memory(pub RwLock<Vec<u8>>);

impl Storage for Memory {
    fn len(&self) -> u64 {
        self.0.read().unwrap_or_else(PoisonError::into_inner).len() as u64
    }

    fn read_at(&self, offset: u64, bytes: &mut [u8]) -> io::Result<()> {
        let memory = self.0.read().unwrap_or_else(PoisonError::into_inner);
        let rest = &memory[offset.min(memory.len() as u64) as usize..];
        let (held, missing) = bytes.split_at_mut(rest.len().min(bytes.len()));
        held.copy_from_slice(&rest[..held.len()]);
        missing.fill(0);
        Ok(())
    }

    fn write_at(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        let mut memory = self.0.write().unwrap_or_else(PoisonError::into_inner);
        memory[offset as usize..][..bytes.len()].copy_from_slice(bytes);
        Ok(())
    }

    fn set_len(&self, len: u64) -> io::Result<()> {
        let mut memory = self.0.write().unwrap_or_else(PoisonError::into_inner);
        let len = usize::try_from(len).map_err(|_| io::ErrorKind::OutOfMemory)?;
        let more = len.saturating_sub(memory.len());
        memory.try_reserve_exact(more)?;
        memory.resize(len, 0);
        Ok(())
    }

    fn sync(&self) -> io::Result<()> {
        Ok(())
    }
}

/// A caller's reader, which is asked for bytes only as they are needed.
pub(super) struct Seekable<R> {
    /// The lock makes a seek and its read one step.
    reader: Mutex<R>,
    len: u64,
}

impl<R: Seek> Seekable<R> {
    pub fn new(mut reader: R) -> io::Result<Self> {
        let len = reader.seek(SeekFrom::End(0))?;
        Ok(Self { reader: reader.into(), len })
    }
}

impl<R: Read + Seek + Send> Storage for Seekable<R> {
    fn len(&self) -> u64 {
        self.len
    }

    fn read_at(&self, offset: u64, bytes: &mut [u8]) -> io::Result<()> {
        let held = zero_past_end(self.len, offset, bytes);
        if held.is_empty() {
            return Ok(());
        }
        let mut reader = self.reader.lock().unwrap_or_else(PoisonError::into_inner);
        reader.seek(SeekFrom::Start(offset))?;
        reader.read_exact(held)
    }

    fn write_at(&self, _: u64, _: &[u8]) -> io::Result<()> {
        Err(io::ErrorKind::ReadOnlyFilesystem.into())
    }

    fn set_len(&self, _: u64) -> io::Result<()> {
        Err(io::ErrorKind::ReadOnlyFilesystem.into())
    }

    fn sync(&self) -> io::Result<()> {
        Ok(())
    }
}

/// Zeros those of the `bytes` at `offset` that lie past `end`, and returns the others.
fn zero_past_end(end: u64, offset: u64, bytes: &mut [u8]) -> &mut [u8] {
    let held = end.saturating_sub(offset).min(bytes.len() as u64);
    let (held, missing) = bytes.split_at_mut(held as usize);
    missing.fill(0);
    held
}
