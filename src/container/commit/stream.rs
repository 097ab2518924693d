//! Blocks whose bytes go from their source straight to the image during a commit.
//!
//! They must have been free at the last commit. Whatever is found in them after a crash then hurts
//! no file, so the undo file need not know what they were to become.

use std::ops::Range;

use crate::base::{BLOCK_SIZE, Block, Result};
use crate::container::storage::{CHUNK, Storage};

/// Fills a buffer with the next blocks.
pub(crate) type Feed<'a> = &'a mut dyn FnMut(&mut [u8]) -> Result<()>;

/// The blocks of a commit that are not in memory.
pub(crate) struct Stream<'a> {
    /// Runs of sectors, counted from the start of the filesystem, in the order in which `feed` has them.
    pub runs: &'a [Range<u32>],
    pub feed: Feed<'a>,
}

/// A stream as stretches of its container.
pub(crate) struct Placed<'a> {
    pieces: Vec<Piece<'a>>,
    feed: Feed<'a>,
}

enum Piece<'a> {
    Fed(Range<u64>),
    /// A changed sector between two runs, as a file's index is. It joins their writes into one.
    Between(u64, &'a Block),
}

impl Piece<'_> {
    fn bytes(&self) -> Range<u64> {
        match self {
            Self::Fed(bytes) => bytes.clone(),
            Self::Between(at, _) => *at..at + BLOCK_SIZE as u64,
        }
    }
}

impl<'a> Stream<'a> {
    /// `start` is that of a flat filesystem. `spare_sector` gives the new bytes of one that may
    /// be written as early as the stream, and is then not to be written again.
    pub(crate) fn place(
        self,
        start: u64,
        mut spare_sector: impl FnMut(u32) -> Option<&'a Block>,
    ) -> Placed<'a> {
        let byte_of = |block: u32| start + u64::from(block) * BLOCK_SIZE as u64;
        let mut pieces = Vec::new();
        for run in self.runs {
            pieces.push(Piece::Fed(byte_of(run.start)..byte_of(run.end)));
            let following =
                (run.end..).map_while(|it| Some(Piece::Between(byte_of(it), spare_sector(it)?)));
            pieces.extend(following);
        }
        Placed { pieces, feed: self.feed }
    }
}

impl Placed<'_> {
    /// The stretches that it writes, with neighbours joined.
    pub fn stretches(&self) -> Vec<Range<u64>> {
        let joined = self.pieces.chunk_by(|one, next| one.bytes().end == next.bytes().start);
        joined.map(|pieces| pieces[0].bytes().start..pieces[pieces.len() - 1].bytes().end).collect()
    }

    pub fn write(&mut self, storage: &dyn Storage) -> Result<()> {
        let mut buffer = vec![0; CHUNK];
        // The bytes of the container that the buffer holds.
        let mut held = 0..0;
        for piece in &self.pieces {
            let Range { start: mut at, end } = piece.bytes();
            while at < end {
                let mut len = (held.end - held.start) as usize;
                if at != held.end || len == CHUNK {
                    if len > 0 {
                        storage.write_at(held.start, &buffer[..len])?;
                    }
                    (held, len) = (at..at, 0);
                }
                let part = &mut buffer[len..CHUNK.min(len + (end - at) as usize)];
                match piece {
                    Piece::Fed(_) => (self.feed)(part)?,
                    Piece::Between(_, block) => part.copy_from_slice(*block),
                }
                at += part.len() as u64;
                held.end = at;
            }
        }
        Ok(storage.write_at(held.start, &buffer[..(held.end - held.start) as usize])?)
    }
}
