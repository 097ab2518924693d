//! A file that a tree leaves in its image until the bytes are needed.

use std::ops::Range;
use std::sync::Arc;

use crate::base::{BLOCK_SIZE, ErrorKind, Result};
use crate::engine::Content;
use crate::files::{FileNo, ReadFs};

/// How much is read at once: little enough to stay in the processor's cache.
const PIECE: u64 = 128 * 1024;

#[derive(Clone, Debug)]
pub(super) struct StoredFile {
    pub file: FileNo,
    pub len: u64,
    /// The stretches that can be read. All else is zeros.
    pub stored: Vec<Range<u64>>,
}

pub(super) type Image = Arc<dyn ReadFs>;

impl StoredFile {
    /// Visits what is stored piece by piece, each with its offset.
    pub fn pieces(
        &self,
        fs: &dyn ReadFs,
        mut visit: impl FnMut(u64, &[u8]) -> Result<()>,
    ) -> Result<()> {
        let mut buffer = vec![0; self.len.min(PIECE) as usize];
        for range in &self.stored {
            for offset in range.clone().step_by(PIECE as usize) {
                let piece = &mut buffer[..(range.end - offset).min(PIECE) as usize];
                self.read(fs, offset, piece)?;
                visit(offset, piece)?;
            }
        }
        Ok(())
    }

    /// The blocks of 512 bytes between the stretches that are stored.
    pub fn holes(&self) -> Vec<Range<u32>> {
        let starts = [0].into_iter().chain(self.stored.iter().map(|it| it.end));
        let ends = self.stored.iter().map(|it| it.start).chain([self.len]);
        let block = |byte: u64| byte.div_ceil(BLOCK_SIZE as u64) as u32;
        starts
            .zip(ends)
            .map(|(start, end)| block(start)..block(end))
            .filter(|it| !it.is_empty())
            .collect()
    }

    /// The file must be small enough for V6.
    pub fn load(&self, fs: &dyn ReadFs) -> Result<Content> {
        let mut content = Content { len: self.len as u32, runs: Vec::new() };
        for range in &self.stored {
            let mut bytes = vec![0; (range.end - range.start) as usize];
            self.read(fs, range.start, &mut bytes)?;
            content.runs.push((range.start as u32, bytes));
        }
        Ok(content)
    }

    fn read(&self, fs: &dyn ReadFs, offset: u64, buffer: &mut [u8]) -> Result<()> {
        match fs.read_at(self.file, offset, buffer) {
            // Damage was reported when the file came into the tree.
            Err(error) if matches!(error.kind(), ErrorKind::Damaged(_)) => Ok(()),
            outcome => outcome.map(drop),
        }
    }
}
