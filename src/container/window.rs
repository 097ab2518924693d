//! A stretch of a container, seen as a plain image of its own. It can only be read.

use std::io;
use std::ops::Range;
use std::sync::Arc;

use super::storage::Storage;

pub(super) struct Window {
    pub whole: Arc<dyn Storage>,
    /// It may start before the container does, and then starts with zeros.
    pub range: Range<i64>,
    /// Whether to swap the two bytes of each word.
    pub swaps: bool,
}

impl Window {
    fn read_unswapped(&self, offset: u64, bytes: &mut [u8]) -> io::Result<()> {
        let held = self.len().saturating_sub(offset).min(bytes.len() as u64);
        let at = self.range.start.saturating_add_unsigned(offset);
        let lacking = at.min(0).unsigned_abs().min(held);
        bytes.fill(0);
        self.whole.read_at(at.max(0) as u64, &mut bytes[lacking as usize..held as usize])
    }
}

impl Storage for Window {
    fn len(&self) -> u64 {
        (self.range.end - self.range.start).max(0) as u64
    }

    fn read_at(&self, offset: u64, bytes: &mut [u8]) -> io::Result<()> {
        if !self.swaps {
            return self.read_unswapped(offset, bytes);
        }
        let lead = (offset % 2) as usize;
        let mut words = vec![0; (lead + bytes.len()).next_multiple_of(2)];
        self.read_unswapped(offset - lead as u64, &mut words)?;
        swap_bytes(&mut words);
        bytes.copy_from_slice(&words[lead..lead + bytes.len()]);
        Ok(())
    }
}

pub(crate) fn swap_bytes(bytes: &mut [u8]) {
    for word in bytes.as_chunks_mut::<2>().0 {
        *word = u16::from_le_bytes(*word).to_be_bytes();
    }
}
