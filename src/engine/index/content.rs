//! A file's bytes in memory, where a stretch of zeros need take no room.

use std::ops::Range;

use crate::base::{BLOCK_SIZE, is_zero};

#[derive(Clone, Debug, Default)]
pub(crate) struct Content {
    pub len: u32,
    /// Byte offsets and bytes, in ascending order, each starting on a block. All else is zero.
    pub runs: Vec<(u32, Vec<u8>)>,
}

impl Content {
    /// Keeps the blocks of `bytes` that `is_wanted` picks by number and content.
    pub fn select(bytes: &[u8], mut is_wanted: impl FnMut(u32, &[u8]) -> bool) -> Self {
        let mut runs: Vec<Range<usize>> = Vec::new();
        for (number, block) in bytes.chunks(BLOCK_SIZE).enumerate() {
            let start = number * BLOCK_SIZE;
            match runs.last_mut() {
                _ if !is_wanted(number as u32, block) => {}
                Some(run) if run.end == start => run.end += block.len(),
                _ => runs.push(start..start + block.len()),
            }
        }
        let runs = runs.into_iter().map(|run| (run.start as u32, bytes[run].to_vec())).collect();
        Self { len: bytes.len() as u32, runs }
    }

    pub fn nonzero(bytes: &[u8]) -> Self {
        Self::select(bytes, |_, block| !is_zero(block))
    }

    /// The same bytes, without the runs' zero blocks.
    pub fn without_zeros(&self) -> Self {
        let runs = self.runs.iter().flat_map(|(start, bytes)| {
            Self::nonzero(bytes).runs.into_iter().map(move |(offset, run)| (start + offset, run))
        });
        Self { len: self.len, runs: runs.collect() }
    }

    pub fn to_vec(&self) -> Vec<u8> {
        let mut all = vec![0; self.len as usize];
        for (start, bytes) in &self.runs {
            all[*start as usize..][..bytes.len()].copy_from_slice(bytes);
        }
        all
    }
}
