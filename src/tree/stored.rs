//! A file that a tree leaves in its image until the bytes are needed.

use std::ops::Range;
use std::sync::Arc;

use crate::base::{ErrorKind, Result};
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

    fn read(&self, fs: &dyn ReadFs, offset: u64, buffer: &mut [u8]) -> Result<()> {
        match fs.read_at(self.file, offset, buffer) {
            // Damage was reported when the file came into the tree.
            Err(error) if matches!(error.kind(), ErrorKind::Damaged(_)) => Ok(()),
            outcome => outcome.map(drop),
        }
    }
}
