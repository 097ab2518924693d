//! Where the bytes of a file in a tree are.

use std::collections::HashMap;
use std::fs::File;
use std::io::{self, Read, Write};
use std::ops::Range;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::path::{Path, PathBuf};

use sha2::{Digest, Sha256};

use super::NodeId;
use super::kept::Kept;
use super::stored::{Image, StoredFile};
use crate::base::limits::{MAX_FILE_SIZE, MAX_STREAMED};
use crate::base::{BLOCK_SIZE, Context, ErrorKind, Result, invalid, is_zero};
use crate::engine::{Content, Gaps};

/// How much of a host file is read at once: little enough to stay in the processor's cache.
const PIECE: usize = 64 * 1024;

#[derive(Clone, Debug)]
pub(super) enum Data {
    /// With what the gaps between its pieces are to become.
    Kept(Kept, Gaps),
    /// A host file and its size.
    Host(PathBuf, u64),
    /// A file in an image that is still open. Its holes are to stay holes.
    Stored(Image, StoredFile),
    /// Only known of: from a manifest, or too large to keep.
    Described { len: Option<u64>, sha256: Option<String> },
}

// An image that a tree keeps open is only ever read, so a panic cannot leave it half changed. The
// compiler cannot see that through `dyn ReadFs`.
impl UnwindSafe for Data {}
impl RefUnwindSafe for Data {}

impl Data {
    pub fn len(&self) -> Option<u64> {
        match self {
            Self::Kept(kept, _) => Some(kept.len),
            Self::Host(_, len) => Some(*len),
            Self::Stored(_, file) => Some(file.len),
            Self::Described { len, .. } => *len,
        }
    }

    /// The bytes of a file that is small enough for V6, and so for memory.
    pub fn load(&self) -> Result<Content> {
        let len =
            self.len().filter(|&len| len <= MAX_FILE_SIZE.into()).ok_or(ErrorKind::FileTooLarge)?;
        let mut content = Content { len: len as u32, runs: Vec::new() };
        self.pieces(|offset, piece| {
            match content.runs.last_mut() {
                Some((start, run)) if u64::from(*start) + run.len() as u64 == offset => {
                    run.extend(piece)
                }
                _ if piece.is_empty() => {}
                _ => content.runs.push((offset as u32, piece.into())),
            }
            Ok(())
        })?;
        Ok(content)
    }

    /// Whether what it does not store is to stay a hole in a copy.
    pub fn keeps_holes(&self) -> bool {
        matches!(self, Self::Kept(_, Gaps::Holes) | Self::Stored(..))
    }

    /// The blocks of 512 bytes that are to stay holes.
    pub fn holes(&self) -> Vec<Range<u32>> {
        let stored = match self {
            Self::Kept(kept, Gaps::Holes) => kept.stored().collect(),
            Self::Stored(_, file) => file.stored.clone(),
            _ => return Vec::new(),
        };
        let starts = [0].into_iter().chain(stored.iter().map(|it| it.end));
        let ends = stored.iter().map(|it| it.start).chain(self.len());
        let block = |byte: u64| byte.div_ceil(BLOCK_SIZE as u64) as u32;
        starts
            .zip(ends)
            .map(|(start, end)| block(start)..block(end))
            .filter(|it| !it.is_empty())
            .collect()
    }

    /// The runs of blocks that a copy with blocks of this size is to have, unless it is to have them all. With
    /// holes for `gaps`, it lacks those that are zeros.
    pub fn blocks_in_copy(&self, block_size: u32, gaps: Gaps) -> Result<Option<Vec<Range<u32>>>> {
        let size = u64::from(block_size);
        let mut runs: Vec<Range<u32>> = Vec::new();
        let mut add = |bytes: Range<u64>| {
            let blocks = (bytes.start / size) as u32..bytes.end.div_ceil(size) as u32;
            match runs.last_mut() {
                Some(last) if last.end >= blocks.start => last.end = blocks.end,
                _ => runs.push(blocks),
            }
        };
        match self {
            _ if gaps == Gaps::Holes => self.pieces(|offset, piece| {
                let sectors = (offset..).step_by(BLOCK_SIZE).zip(piece.chunks(BLOCK_SIZE));
                sectors.filter(|(_, it)| !is_zero(it)).for_each(|(at, _)| add(at..at + 1));
                Ok(())
            })?,
            _ if self.holes().is_empty() => return Ok(None),
            Self::Kept(kept, _) => kept.stored().for_each(add),
            Self::Stored(_, file) => file.stored.iter().cloned().for_each(add),
            _ => return Ok(None),
        }
        Ok(Some(runs))
    }

    /// Whether [`Self::load`] can give its bytes.
    pub fn can_load(&self) -> bool {
        !matches!(self, Self::Described { .. }) && self.len() <= Some(MAX_FILE_SIZE.into())
    }

    /// Visits the bytes piece by piece, each with its offset. What is skipped is zeros.
    pub fn pieces(&self, visit: impl FnMut(u64, &[u8]) -> Result<()>) -> Result<()> {
        match self {
            Self::Kept(kept, _) => kept.pieces(visit),
            Self::Host(path, len) => read_host(path, *len, &mut Vec::new(), visit),
            Self::Stored(fs, file) => file.pieces(&**fs, visit),
            Self::Described { .. } => {
                Err(invalid("the file is only described, and its bytes are not at hand"))
            }
        }
    }

    /// Whether another file of the same size has the same bytes. `read_other` fills a buffer from
    /// an offset in it.
    pub fn equals(&self, mut read_other: impl FnMut(u64, &mut [u8]) -> Result<()>) -> Result<bool> {
        let mut comparer = Comparer { read_other: &mut read_other, offset: 0, differs: false };
        match self.write_to(&mut comparer) {
            Err(_) if comparer.differs => Ok(false),
            outcome => outcome.map(|()| true),
        }
    }

    pub fn write_to(&self, out: &mut dyn Write) -> Result<()> {
        self.each_piece(&mut Vec::new(), |piece| Ok(out.write_all(piece)?))
    }

    /// Visits all the bytes in order, zeros included. `buffer` saves making one for each host file.
    pub fn each_piece(
        &self,
        buffer: &mut Vec<u8>,
        mut visit: impl FnMut(&[u8]) -> Result<()>,
    ) -> Result<()> {
        static ZEROS: [u8; PIECE] = [0; PIECE];
        if let Self::Host(path, len) = self {
            return read_host(path, *len, buffer, |_, piece| visit(piece));
        }
        let mut done = 0;
        let mut visit_at = |offset: u64, piece: &[u8]| {
            for at in (done..offset).step_by(PIECE) {
                visit(&ZEROS[..(offset - at).min(PIECE as u64) as usize])?;
            }
            done = offset + piece.len() as u64;
            if piece.is_empty() { Ok(()) } else { visit(piece) }
        };
        self.pieces(&mut visit_at)?;
        visit_at(self.len().unwrap_or(0), &[])
    }
}

/// Holds what is written to it against another file, and fails at the first difference.
struct Comparer<'a> {
    read_other: &'a mut dyn FnMut(u64, &mut [u8]) -> Result<()>,
    offset: u64,
    differs: bool,
}

impl Write for Comparer<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let mut other = vec![0; bytes.len().min(PIECE)];
        (self.read_other)(self.offset, &mut other)?;
        self.offset += other.len() as u64;
        self.differs = !bytes.starts_with(&other);
        if self.differs { Err(io::ErrorKind::InvalidData.into()) } else { Ok(other.len()) }
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Visits a host file of a known size piece by piece, each with its offset.
fn read_host(
    path: &Path,
    len: u64,
    buffer: &mut Vec<u8>,
    mut visit: impl FnMut(u64, &[u8]) -> Result<()>,
) -> Result<()> {
    let mut file = File::open(path).at_path(path)?;
    let changed = || Err(invalid("its size changed while it was being read")).at_path(path);
    let mut offset = 0;
    loop {
        let wanted = (len - offset).min(PIECE as u64) as usize;
        let is_last = offset + wanted as u64 == len;
        // Asking for a byte too many at the end shows growth without another call.
        let asked = wanted + usize::from(is_last);
        buffer.resize(buffer.len().max(asked), 0);
        let mut got = 0;
        loop {
            match file.read(&mut buffer[got..asked]) {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
                Ok(0) => break,
                outcome => got += outcome.at_path(path)?,
            }
            if got >= wanted {
                break;
            }
        }
        if got != wanted {
            return changed();
        }
        visit(offset, &buffer[..wanted])?;
        offset += wanted as u64;
        if is_last {
            return Ok(());
        }
    }
}

/// Holes cost nothing to store, so a small image can hold terabytes to write out or hash.
#[derive(Default)]
pub(super) struct StreamBudget(u64);

impl StreamBudget {
    pub fn spend(&mut self, bytes: u64) -> Result<()> {
        self.0 = self.0.saturating_add(bytes);
        if self.0 > MAX_STREAMED {
            let why = format!(
                "over the limit of {} GiB of file content, zeros included",
                MAX_STREAMED >> 30
            );
            return Err(ErrorKind::LimitExceeded(why).into());
        }
        Ok(())
    }
}

/// The SHA-256 sums of one tree's files, each worked out once.
#[derive(Default)]
pub(super) struct Sums {
    known: HashMap<NodeId, String>,
    budget: StreamBudget,
}

impl Sums {
    /// In hex; absent if a manifest does not give it.
    pub fn of(&mut self, id: NodeId, data: &Data) -> Result<Option<String>> {
        if let Data::Described { sha256, .. } = data {
            return Ok(sha256.clone());
        }
        if !self.known.contains_key(&id) {
            if !matches!(data, Data::Host(..)) {
                self.budget.spend(data.len().unwrap_or(0))?;
            }
            let mut hasher = Hasher(Sha256::new());
            data.write_to(&mut hasher)?;
            self.known.insert(id, hex(&hasher.0.finalize()));
        }
        Ok(self.known.get(&id).cloned())
    }
}

pub(super) fn sum_of(bytes: &[u8]) -> String {
    hex(&Sha256::digest(bytes))
}

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

struct Hasher(Sha256);

impl Write for Hasher {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.update(bytes);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
