//! Bytes that a tree has to keep, as they come from a stream or from an image that is let go.
//!
//! The first few megabytes stay in memory. The rest go into a temporary file that has no name.

use std::fs::File;
use std::io::Read;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use super::{Data, Tree};
use crate::base::limits::{MAX_HELD, MAX_STREAMED, TREE_IN_MEMORY};
use crate::base::{BLOCK_SIZE, Context, ErrorKind, Result};
use crate::engine::{Content, Gaps};

/// How much is read at once. It is a multiple of every block size.
const PIECE: usize = 64 * 1024;

/// The bytes of one file.
#[derive(Clone, Debug, Default)]
pub(super) struct Kept {
    pub len: u64,
    /// Offsets in the file, and what lies there, in ascending order. All else is zeros.
    pieces: Vec<(u64, Piece)>,
}

#[derive(Clone, Debug)]
enum Piece {
    InMemory(Arc<[u8]>),
    /// A stretch of a temporary file.
    InFile(Arc<File>, Range<u64>),
}

impl Piece {
    fn len(&self) -> u64 {
        match self {
            Self::InMemory(bytes) => bytes.len() as u64,
            Self::InFile(_, stretch) => stretch.end - stretch.start,
        }
    }
}

impl Kept {
    /// The stretches that are stored.
    pub fn stored(&self) -> impl Iterator<Item = Range<u64>> {
        self.pieces.iter().map(|(offset, piece)| *offset..offset + piece.len())
    }

    /// Visits what is stored piece by piece, each with its offset.
    pub fn pieces(&self, mut visit: impl FnMut(u64, &[u8]) -> Result<()>) -> Result<()> {
        let mut buffer = Vec::new();
        for (offset, piece) in &self.pieces {
            match piece {
                Piece::InMemory(bytes) => visit(*offset, bytes)?,
                Piece::InFile(file, stretch) => {
                    buffer.resize(piece.len() as usize, 0);
                    file.read_exact_at(&mut buffer, stretch.start)?;
                    visit(*offset, &buffer)?;
                }
            }
        }
        Ok(())
    }
}

/// Where one tree keeps bytes.
#[derive(Debug, Default)]
pub(super) struct Keeper {
    total: u64,
    /// The temporary file, and its length.
    file: Option<(Arc<File>, u64)>,
}

impl Clone for Keeper {
    /// A clone makes a file of its own, or the two would write to the same place.
    fn clone(&self) -> Self {
        Self { total: self.total, file: None }
    }
}

impl Keeper {
    /// Adds bytes to a file, unless the tree would then keep more than `limit`.
    fn add(&mut self, kept: &mut Kept, offset: u64, bytes: &[u8], limit: u64) -> Result<()> {
        self.total += bytes.len() as u64;
        if self.file.is_none() && self.total > TREE_IN_MEMORY {
            // Where no file can be made, memory serves for as long as it may.
            self.file = tempfile::tempfile().ok().map(|file| (Arc::new(file), 0));
        }
        let limit = if self.file.is_some() { limit } else { MAX_HELD };
        if self.total > limit {
            let why = format!("over the limit of {} MiB of file data", limit >> 20);
            return Err(ErrorKind::LimitExceeded(why).into());
        }
        let piece = match &mut self.file {
            Some((file, end)) => {
                file.write_all_at(bytes, *end).at_path(&std::env::temp_dir())?;
                *end += bytes.len() as u64;
                Piece::InFile(file.clone(), *end - bytes.len() as u64..*end)
            }
            None => Piece::InMemory(bytes.into()),
        };
        kept.pieces.push((offset, piece));
        Ok(())
    }
}

impl Tree {
    /// Keeps all that `reader` yields, of which `is_stored` picks blocks by number and content.
    pub(super) fn keep(
        &mut self,
        mut reader: impl Read,
        gaps: Gaps,
        mut is_stored: impl FnMut(u32, &[u8]) -> bool,
    ) -> Result<Data> {
        let limit = if self.format.is_like_v6() { MAX_HELD } else { MAX_STREAMED };
        let (mut kept, mut bytes) = (Kept::default(), Vec::new());
        while reader.by_ref().take(PIECE as u64).read_to_end(&mut bytes)? > 0 {
            let first = (kept.len / BLOCK_SIZE as u64) as u32;
            for (start, run) in
                Content::select(&bytes, |nth, block| is_stored(first + nth, block)).runs
            {
                let offset = kept.len + u64::from(start);
                self.keeper.add(&mut kept, offset, &run, limit)?;
            }
            kept.len += bytes.len() as u64;
            bytes.clear();
        }
        Ok(Data::Kept(kept, gaps))
    }

    /// Keeps the file that `pieces` visits, with its holes.
    pub(super) fn keep_pieces(
        &mut self,
        len: u64,
        pieces: impl FnOnce(&mut dyn FnMut(u64, &[u8]) -> Result<()>) -> Result<()>,
    ) -> Result<Data> {
        let mut kept = Kept { len, pieces: Vec::new() };
        pieces(&mut |offset, bytes| self.keeper.add(&mut kept, offset, bytes, MAX_STREAMED))?;
        Ok(Data::Kept(kept, Gaps::Holes))
    }
}
