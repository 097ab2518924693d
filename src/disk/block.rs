//! The bytes of one block of any of the engine's formats.

use std::ops::{Deref, DerefMut};

const LARGEST_BLOCK: usize = 1024;

/// It lives on the stack, because scans read a great many.
#[derive(Clone, PartialEq, Eq)]
pub(crate) struct BlockBytes {
    bytes: [u8; LARGEST_BLOCK],
    len: usize,
}

impl BlockBytes {
    #[inline]
    pub(super) fn zeros(len: usize) -> Self {
        Self { bytes: [0; LARGEST_BLOCK], len }
    }
}

impl From<&[u8]> for BlockBytes {
    fn from(bytes: &[u8]) -> Self {
        let mut block = Self::zeros(bytes.len());
        block.copy_from_slice(bytes);
        block
    }
}

impl Deref for BlockBytes {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        &self.bytes[..self.len]
    }
}

impl DerefMut for BlockBytes {
    #[inline]
    fn deref_mut(&mut self) -> &mut [u8] {
        &mut self.bytes[..self.len]
    }
}
