//! The undo file format, which docs/crash-safety.md describes.
//!
//! A record holds both the old and the new bytes of a stretch. The old ones are the way back;
//! the new ones let us prove that whatever else is there, however torn, is our own doing. Format 2
//! adds records of *spare* blocks, which were free, and whose new bytes are not known.

use std::io::{self, Write};
use std::ops::Range;

use crate::base::limits::{MAX_FILESYSTEM, MAX_UNDO};
use crate::base::{BLOCK_SIZE, is_zero};
use crate::container::storage::{CHUNK, Storage, read_chunks};

pub(crate) const MAGIC: &[u8; 8] = b"v6fsundo";
const END_MAGIC: &[u8; 8] = b"v6fsdone";
/// The first format is written whenever it will do, so that earlier releases can read the file.
const PLAIN_VERSION: u32 = 1;
const SPARE_VERSION: u32 = 2;
const OLD_IS_ZERO: u8 = 1;
const NEW_IS_ZERO: u8 = 2;
const IS_SPARE: u8 = 4;
/// A floppy's sector is the least that is ever written. This keeps a file of tiny records from
/// taking much memory.
const MOST_RECORDS: usize = MAX_UNDO as usize / 128;
/// Offsets are below this, so that sums of them cannot overflow.
const OFFSET_LIMIT: u64 = 1 << 62;

pub(crate) struct UndoWriter<'a> {
    out: &'a mut dyn Write,
    checksum: crc32fast::Hasher,
    written: u64,
    records: usize,
}

impl<'a> UndoWriter<'a> {
    /// `storage` must still be in its old state.
    pub fn begin(
        out: &'a mut dyn Write,
        storage: &dyn Storage,
        new_len: u64,
        identity: Range<u64>,
        has_spare_blocks: bool,
    ) -> io::Result<Self> {
        let mut writer = Self { out, checksum: crc32fast::Hasher::new(), written: 0, records: 0 };
        writer.put(MAGIC)?;
        writer.put(&if has_spare_blocks { SPARE_VERSION } else { PLAIN_VERSION }.to_le_bytes())?;
        for number in [storage.len(), new_len, identity.start, identity.end] {
            writer.put(&number.to_le_bytes())?;
        }
        writer.put(&checksum_of(storage, identity, |_, _| ())?.to_le_bytes())?;
        Ok(writer)
    }

    pub fn record(&mut self, offset: u64, old: &[u8], new: &[u8]) -> io::Result<()> {
        if is_zero(new) {
            return self.put_old(offset, old, NEW_IS_ZERO);
        }
        self.put_old(offset, old, 0)?;
        self.put(new)
    }

    /// Free blocks are mostly zeros, so those that are not get records of their own.
    pub fn record_spare(&mut self, offset: u64, old: &[u8]) -> io::Result<()> {
        self.record_runs(offset, old, NEW_IS_ZERO | IS_SPARE)
    }

    /// What is cut off the end of a container becomes zeros, as far as reading goes.
    pub fn record_cut(&mut self, offset: u64, old: &[u8]) -> io::Result<()> {
        self.record_runs(offset, old, NEW_IS_ZERO)
    }

    fn record_runs(&mut self, mut offset: u64, mut old: &[u8], flags: u8) -> io::Result<()> {
        while !old.is_empty() {
            let mut blocks = old.chunks(BLOCK_SIZE).map(is_zero);
            let first = blocks.next();
            let alike = 1 + blocks.take_while(|&it| Some(it) == first).count();
            let (run, rest) = old.split_at(old.len().min(alike * BLOCK_SIZE));
            self.put_old(offset, run, flags)?;
            offset += run.len() as u64;
            old = rest;
        }
        Ok(())
    }

    pub fn record_spare_zeros(&mut self, stretch: Range<u64>) -> io::Result<()> {
        stretch.clone().step_by(CHUNK).try_for_each(|offset| {
            let len = (stretch.end - offset).min(CHUNK as u64) as usize;
            self.put_head(offset, len, OLD_IS_ZERO | NEW_IS_ZERO | IS_SPARE)
        })
    }

    /// All of a record but its new bytes.
    fn put_old(&mut self, offset: u64, old: &[u8], flags: u8) -> io::Result<()> {
        if is_zero(old) {
            return self.put_head(offset, old.len(), flags | OLD_IS_ZERO);
        }
        self.put_head(offset, old.len(), flags)?;
        self.put(old)
    }

    fn put_head(&mut self, offset: u64, len: usize, flags: u8) -> io::Result<()> {
        self.records += 1;
        self.put(&offset.to_le_bytes())?;
        self.put(&(len as u32).to_le_bytes())?;
        self.put(&[flags])
    }

    pub fn finish(mut self) -> io::Result<()> {
        self.put(END_MAGIC)?;
        self.put(&self.checksum.clone().finalize().to_le_bytes())
    }

    fn put(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.written += bytes.len() as u64;
        if self.written > MAX_UNDO || self.records > MOST_RECORDS {
            return Err(io::Error::other("the change is too large for one undo file"));
        }
        self.checksum.update(bytes);
        self.out.write_all(bytes)
    }
}

fn checksum_of(
    storage: &dyn Storage,
    range: Range<u64>,
    amend: impl Fn(u64, &mut [u8]),
) -> io::Result<u32> {
    let mut checksum = crc32fast::Hasher::new();
    read_chunks(storage, range, |offset, bytes| {
        amend(offset, bytes);
        checksum.update(bytes);
        Ok(())
    })?;
    Ok(checksum.finalize())
}

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Unreadable {
    /// It was never finished, or is not an undo file at all.
    Torn,
    /// A later release wrote it.
    Version(u32),
}

pub(crate) struct Undo {
    file: Vec<u8>,
    pub old_len: u64,
    pub new_len: u64,
    /// The stretch whose old checksum tells this image from others.
    pub identity: Range<u64>,
    identity_checksum: u32,
    /// In ascending order, and without overlap.
    records: Vec<Record>,
}

struct Record {
    offset: u64,
    len: usize,
    /// Where the bytes are in the undo file, unless they are all zero.
    old: Option<usize>,
    new: Option<usize>,
    /// Whether any new bytes may be there.
    is_spare: bool,
}

/// How a storage stands to an undo file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum State {
    /// All of the change is there.
    New,
    /// None or some of the change is there.
    Unfinished,
    /// Something is there that the change does not explain.
    Foreign,
}

struct Fields<'a> {
    bytes: &'a [u8],
    at: usize,
}

impl Fields<'_> {
    fn skip(&mut self, len: usize) -> Option<usize> {
        self.bytes.get(self.at..)?.get(..len)?;
        self.at += len;
        Some(self.at - len)
    }

    fn take<const N: usize>(&mut self) -> Option<[u8; N]> {
        let at = self.skip(N)?;
        self.bytes[at..].first_chunk().copied()
    }

    fn offset(&mut self) -> Option<u64> {
        Some(u64::from_le_bytes(self.take()?)).filter(|&offset| offset < OFFSET_LIMIT)
    }
}

impl Undo {
    pub fn parse(file: Vec<u8>) -> Result<Self, Unreadable> {
        // Every version keeps this frame, so that a torn file is never taken for a later one.
        let (body, checksum) = file.split_last_chunk().ok_or(Unreadable::Torn)?;
        let is_whole = body.starts_with(MAGIC) && crc32fast::hash(body).to_le_bytes() == *checksum;
        let body = body.strip_suffix(END_MAGIC).filter(|_| is_whole).ok_or(Unreadable::Torn)?;
        let mut fields = Fields { bytes: body, at: MAGIC.len() };
        match fields.take().map(u32::from_le_bytes).ok_or(Unreadable::Torn)? {
            version @ (PLAIN_VERSION | SPARE_VERSION) => {
                let undo = Self::parse_fields(fields, version).ok_or(Unreadable::Torn)?;
                Ok(Self { file, ..undo })
            }
            version => Err(Unreadable::Version(version)),
        }
    }

    fn parse_fields(mut fields: Fields<'_>, version: u32) -> Option<Self> {
        let old_len = fields.offset()?;
        let new_len = fields.offset()?;
        let identity = fields.offset()?..fields.offset()?;
        let identity_checksum = u32::from_le_bytes(fields.take()?);
        let mut records = Vec::new();
        let mut covered = 0;
        while fields.at < fields.bytes.len() {
            let offset = fields.offset()?;
            let len = u32::from_le_bytes(fields.take()?) as usize;
            let [flags] = fields.take()?;
            let old = if flags & OLD_IS_ZERO == 0 { Some(fields.skip(len)?) } else { None };
            let new = if flags & NEW_IS_ZERO == 0 { Some(fields.skip(len)?) } else { None };
            covered += len as u64;
            if len == 0 || len > CHUNK || covered > MAX_FILESYSTEM || records.len() == MOST_RECORDS
            {
                return None;
            }
            let is_spare = version == SPARE_VERSION && flags & IS_SPARE != 0;
            records.push(Record { offset, len, old, new, is_spare });
        }
        records.sort_unstable_by_key(|record| record.offset);
        let is_sane = records.windows(2).all(|pair| pair[0].end() <= pair[1].offset)
            && identity.end.checked_sub(identity.start)? <= MAX_FILESYSTEM
            && old_len <= new_len + covered;
        let file = Vec::new();
        is_sane.then_some(Self { file, old_len, new_len, identity, identity_checksum, records })
    }

    fn bytes(&self, at: Option<usize>, len: usize) -> &[u8] {
        static ZEROS: std::sync::LazyLock<Vec<u8>> = std::sync::LazyLock::new(|| vec![0; CHUNK]);
        at.map_or_else(|| &ZEROS[..len], |at| &self.file[at..at + len])
    }

    /// The writes that bring the old state back.
    pub fn old_bytes(&self) -> impl Iterator<Item = (u64, &[u8])> {
        self.records.iter().filter(|record| record.offset < self.old_len).map(|record| {
            let len = (self.old_len - record.offset).min(record.len as u64);
            (record.offset, self.bytes(record.old, len as usize))
        })
    }

    /// Turns bytes just read at `offset` into what they were before the change.
    pub fn rewind(&self, offset: u64, bytes: &mut [u8]) {
        let end = offset + bytes.len() as u64;
        let first = self.records.partition_point(|record| record.end() <= offset);
        for record in self.records[first..].iter().take_while(|record| record.offset < end) {
            let (from, to) = (record.offset.max(offset), record.end().min(end));
            let len = (to - from) as usize;
            let old = &self.bytes(record.old, record.len)[(from - record.offset) as usize..];
            bytes[(from - offset) as usize..][..len].copy_from_slice(&old[..len]);
        }
    }

    pub fn state_of(&self, storage: &dyn Storage) -> io::Result<State> {
        let lens = self.old_len.min(self.new_len)..=self.old_len.max(self.new_len);
        let rewind = |offset, bytes: &mut [u8]| self.rewind(offset, bytes);
        if !lens.contains(&storage.len())
            || checksum_of(storage, self.identity.clone(), rewind)? != self.identity_checksum
        {
            return Ok(State::Foreign);
        }
        // Going back cuts off what the file has gained, so that must be all our own.
        let gained = self.old_len..storage.len().min(self.old_len + MAX_FILESYSTEM);
        let mut is_ours = true;
        read_chunks(storage, gained, |offset, bytes| {
            self.rewind(offset, bytes);
            is_ours &= is_zero(bytes);
            Ok(())
        })?;
        if !is_ours {
            return Ok(State::Foreign);
        }
        // Nothing shows that spare blocks have been written in full.
        let mut is_new =
            storage.len() == self.new_len && !self.records.iter().any(|it| it.is_spare);
        let mut found = Vec::new();
        for record in self.records.iter().filter(|record| !record.is_spare) {
            found.resize(record.len, 0);
            storage.read_at(record.offset, &mut found)?;
            let old = self.bytes(record.old, record.len);
            let new = self.bytes(record.new, record.len);
            // However a write was torn, each byte is either the old or the new one.
            let is_explained = |at: usize| found[at] == old[at] || found[at] == new[at];
            if found != new && found != old && !(0..record.len).all(is_explained) {
                return Ok(State::Foreign);
            }
            is_new &= found == new;
        }
        Ok(if is_new { State::New } else { State::Unfinished })
    }
}

impl Record {
    fn end(&self) -> u64 {
        self.offset + self.len as u64
    }
}

/// A storage as it was before an interrupted change, for readers, which write nothing.
pub(crate) struct Rewound {
    pub storage: Box<dyn Storage>,
    pub undo: Undo,
}

impl Storage for Rewound {
    fn len(&self) -> u64 {
        self.undo.old_len
    }

    fn read_at(&self, offset: u64, bytes: &mut [u8]) -> io::Result<()> {
        self.storage.read_at(offset, bytes)?;
        self.undo.rewind(offset, bytes);
        let held = self.len().saturating_sub(offset).min(bytes.len() as u64);
        bytes[held as usize..].fill(0);
        Ok(())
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
