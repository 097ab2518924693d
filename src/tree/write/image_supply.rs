//! How the bytes of files without holes reach an image: at once, or as a stream during the commit.

use std::ops::Range;

use super::CopyOptions;
use crate::base::{BlockNo, Notice, NumberSet, Result};
use crate::container::Stream;
use crate::disk::CommitOptions;
use crate::edit::Editor;
use crate::engine::{Gaps, Volume};
use crate::format::Inode;
use crate::text::TextWatch;
use crate::tree::Data;
use crate::tree::read_ahead::ReadAhead;

/// A file that is to have all its blocks, and its path in the tree.
#[derive(Clone, Copy)]
pub(super) struct DenseFile<'a> {
    pub data: &'a Data,
    pub len: u64,
    pub path: &'a [u8],
}

/// Where the bytes come from.
pub(super) enum Supply<'a, 'tree> {
    /// Another thread reads all the files, in the order in which they are asked for.
    Ahead(&'a mut ReadAhead),
    Later(&'a mut Waiting<'tree>),
}

/// Files that have their blocks, and get their bytes during the commit.
pub(super) struct Waiting<'a> {
    /// The blocks for which that is safe.
    spare: NumberSet,
    files: Vec<DenseFile<'a>>,
    /// Of sectors.
    runs: Vec<Range<u32>>,
}

/// What a copy has to tell of the files whose bytes have gone by.
pub(super) struct Tally<'a> {
    pub options: &'a CopyOptions<'a>,
    /// The first file that is text with CRLF, and how many are.
    with_crlf: Option<(Vec<u8>, usize)>,
}

impl<'a> Tally<'a> {
    pub fn new(options: &'a CopyOptions<'a>) -> Self {
        Self { options, with_crlf: None }
    }

    pub fn copied(&mut self, DenseFile { data, len, path }: DenseFile<'_>, seen: &TextWatch) {
        self.options.copied(path, len);
        // What comes from an image is as its owner wants it.
        if seen.is_text_with_crlf() && !data.keeps_holes() {
            self.with_crlf.get_or_insert_with(|| (path.into(), 0)).1 += 1;
        }
    }

    pub fn into_notice(self) -> Option<Notice> {
        self.with_crlf.map(|(first, count)| Notice::Crlf { first, count })
    }
}

impl<'tree> Supply<'_, 'tree> {
    /// Gives an empty inode the file's blocks, and its bytes now or later.
    pub fn fill(
        &mut self,
        volume: &mut Volume,
        inode: &mut Inode,
        file: DenseFile<'tree>,
        tally: &mut Tally<'_>,
    ) -> Result<()> {
        let mut watch = TextWatch::default();
        match self {
            Self::Ahead(bytes) => {
                // Sized first, so that the index block comes before the data.
                volume.resize(inode, file.len, Gaps::Holes)?;
                bytes.take(file.len, |offset, piece| {
                    watch.see(piece);
                    volume.write_at(inode, offset, piece, Gaps::Filled)
                })?;
            }
            Self::Later(waiting) => {
                let blocks = volume.allocate_content(inode, file.len)?;
                if !blocks.is_empty()
                    && blocks
                        .iter()
                        .all(|&it| waiting.spare.contains(it) && !volume.disk.is_changed(it))
                {
                    waiting.push(file, &blocks, volume);
                    return Ok(());
                }
                // Until the commit, some of these blocks are another file's.
                let zeros = volume.disk.blank_block();
                blocks.iter().for_each(|&block| volume.disk.write_block(block, &zeros));
                let mut offset = 0;
                file.data.each_piece(&mut Vec::new(), |piece| {
                    watch.see(piece);
                    offset += piece.len() as u64;
                    volume.write_at(inode, offset - piece.len() as u64, piece, Gaps::Filled)
                })?;
            }
        }
        tally.copied(file, &watch);
        Ok(())
    }
}

impl<'a> Waiting<'a> {
    pub fn new(spare: NumberSet) -> Self {
        Self { spare, files: Vec::new(), runs: Vec::new() }
    }

    fn push(&mut self, file: DenseFile<'a>, blocks: &[BlockNo], volume: &mut Volume) {
        self.files.push(file);
        let sectors = volume.format.sectors_per_block();
        for first in blocks.iter().map(|block| block.0 * sectors) {
            match self.runs.last_mut() {
                Some(run) if run.end == first => run.end += sectors,
                _ => self.runs.push(first..first + sectors),
            }
        }
        volume.disk.extend_to(blocks.iter().max().map_or(0, |last| last.0 + 1));
    }

    /// Commits the filesystem, with the bytes of these files.
    pub fn commit(self, fs: &mut Editor, tally: &mut Tally<'_>) -> Result<()> {
        if self.files.is_empty() {
            return fs.commit();
        }
        let sources: Vec<_> = self.files.iter().map(|it| it.data).collect();
        let block_size = fs.volume().format.block_size() as usize;
        ReadAhead::with(&sources, |bytes| {
            let mut feeder = Feeder {
                bytes,
                block_size,
                files: &self.files,
                done: 0,
                watch: TextWatch::default(),
                tally,
            };
            let stream = Stream { runs: &self.runs, feed: &mut |buffer| feeder.fill(buffer) };
            fs.commit_in(
                CommitOptions { spare: self.spare, ..CommitOptions::default() },
                Some(stream),
            )
        })
    }
}

/// Lays files end to end, each padded to whole blocks.
struct Feeder<'a, 'options> {
    bytes: &'a mut ReadAhead,
    block_size: usize,
    /// The present file, and those after it.
    files: &'a [DenseFile<'a>],
    /// How many of the present file's bytes have been fed.
    done: u64,
    watch: TextWatch,
    tally: &'a mut Tally<'options>,
}

impl Feeder<'_, '_> {
    fn fill(&mut self, mut buffer: &mut [u8]) -> Result<()> {
        while let (Some(file), false) = (self.files.first(), buffer.is_empty()) {
            let len = (file.len - self.done).min(buffer.len() as u64) as usize;
            let (blocks, rest) = buffer.split_at_mut(len.next_multiple_of(self.block_size));
            self.bytes.take(len as u64, |offset, piece| {
                blocks[offset as usize..][..piece.len()].copy_from_slice(piece);
                Ok(())
            })?;
            blocks[len..].fill(0);
            self.watch.see(&blocks[..len]);
            self.done += len as u64;
            if self.done == file.len {
                self.tally.copied(*file, &std::mem::take(&mut self.watch));
                self.files = &self.files[1..];
                self.done = 0;
            }
            buffer = rest;
        }
        if self.files.is_empty() { self.bytes.finish() } else { Ok(()) }
    }
}
