//! A container as it would be with some of its sectors replaced, and the commit that makes it so.

use std::collections::BTreeMap;
use std::io;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use super::storage::Storage;
use super::{Medium, Origin, Patch, ReadOnly, commit};
use crate::base::{BLOCK_SIZE, Block, Result};

/// New bytes for some sectors, by where each starts, and a new length.
#[derive(Clone, Default)]
pub(crate) struct Overlay {
    pub sectors: Arc<BTreeMap<u64, Block>>,
    pub len: u64,
}

struct Overlaid {
    under: Arc<dyn Storage>,
    overlay: Overlay,
}

impl Storage for Overlaid {
    fn len(&self) -> u64 {
        self.overlay.len
    }

    fn read_at(&self, offset: u64, bytes: &mut [u8]) -> io::Result<()> {
        self.under.read_at(offset, bytes)?;
        let end = offset + bytes.len() as u64;
        for (&at, sector) in self.overlay.sectors.range(offset - offset % BLOCK_SIZE as u64..end) {
            let (from, to) = (at.max(offset), end.min(at + BLOCK_SIZE as u64));
            bytes[(from - offset) as usize..(to - offset) as usize]
                .copy_from_slice(&sector[(from - at) as usize..(to - at) as usize]);
        }
        bytes[(self.len().clamp(offset, end) - offset) as usize..].fill(0);
        Ok(())
    }
}

impl Medium {
    /// The same under an overlay, for reading. A check names each file in the `marked` stretches.
    pub fn overlaid(&self, overlay: &Overlay, marked: &[Range<u64>]) -> Self {
        let storage = Overlaid { under: self.storage.clone(), overlay: overlay.clone() };
        let mut medium = self.derived(Box::new(storage), Origin::default(), ReadOnly::AsAsked);
        medium.bad_records = marked.into();
        medium
    }

    /// Makes an overlay permanent, all or nothing. `keep_undo` is to hold the way back.
    pub fn commit_overlay(&self, overlay: &Overlay, keep_undo: Option<&Path>) -> Result<()> {
        let writes = overlay.sectors.iter().map(|(&at, sector)| {
            (at, &sector[..(overlay.len - at).min(BLOCK_SIZE as u64) as usize])
        });
        // Nothing is known of the format, so all of the image has to identify it.
        let whole = 0..self.len().max(overlay.len);
        let patch =
            Patch { writes: writes.collect(), new_len: overlay.len, identity: whole.clone() };
        commit::commit(self, patch, keep_undo.map(|path| (path, whole)), false, None).map(drop)
    }
}
