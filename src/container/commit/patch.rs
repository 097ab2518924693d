//! A change to a container, as a list of writes. Nothing here guards against a crash.

use std::io::{self, Write};
use std::ops::Range;

use super::undo::{Undo, UndoWriter};
use crate::container::storage::{CHUNK, Storage, read_chunks};

/// A change to a container.
pub(crate) struct Patch<'a> {
    /// In the order of writing, and without overlap.
    pub writes: Vec<(u64, &'a [u8])>,
    pub new_len: u64,
    /// The stretch whose old checksum tells this image from others.
    pub identity: Range<u64>,
}

impl<'a> Patch<'a> {
    /// The patch that takes back the change which `undo` records.
    pub fn reversing(undo: &'a Undo) -> Self {
        Self {
            writes: undo.old_bytes().collect(),
            new_len: undo.old_len,
            identity: undo.identity.clone(),
        }
    }

    /// Whether it has nothing to write.
    pub fn is_idle(&self, storage: &dyn Storage) -> bool {
        self.writes.is_empty() && self.new_len == storage.len()
    }

    /// Visits the writes, with neighbours joined.
    fn extents(&self, mut visit: impl FnMut(u64, &[u8]) -> io::Result<()>) -> io::Result<()> {
        let total = self.writes.iter().map(|(_, bytes)| bytes.len()).sum();
        let mut start = 0;
        let mut extent = Vec::with_capacity(CHUNK.min(total));
        for &(offset, bytes) in &self.writes {
            if offset != start + extent.len() as u64 || extent.len() + bytes.len() > CHUNK {
                if !extent.is_empty() {
                    visit(start, &extent)?;
                }
                extent.clear();
                start = offset;
            }
            extent.extend_from_slice(bytes);
        }
        if extent.is_empty() { Ok(()) } else { visit(start, &extent) }
    }

    /// Leaves out each write whose bytes the storage holds already.
    pub fn drop_idle_writes(&mut self, storage: &dyn Storage) -> io::Result<()> {
        let mut writes = self.writes.iter().peekable();
        let mut needed = Vec::new();
        let mut old = Vec::new();
        self.extents(|start, extent| {
            old.resize(extent.len(), 0);
            storage.read_at(start, &mut old)?;
            let mut rest = &old[..];
            while let Some(&(offset, bytes)) = writes.next_if(|_| !rest.is_empty()) {
                if rest.split_off(..bytes.len()) != Some(bytes) {
                    needed.push((offset, bytes));
                }
            }
            Ok(())
        })?;
        self.writes = needed;
        Ok(())
    }

    pub fn lengthen(&self, storage: &dyn Storage) -> io::Result<()> {
        if storage.len() < self.new_len { storage.set_len(self.new_len) } else { Ok(()) }
    }

    pub fn write(&self, storage: &dyn Storage) -> io::Result<()> {
        self.lengthen(storage)?;
        self.extents(|offset, bytes| storage.write_at(offset, bytes))?;
        // The end is cut off last, when what lay there has been moved.
        if storage.len() > self.new_len {
            storage.set_len(self.new_len)?;
        }
        Ok(())
    }

    /// Writes the undo file for this patch, and for the stretches that are `streamed` with it.
    /// `storage` must still be in its old state.
    pub fn write_undo(
        &self,
        storage: &dyn Storage,
        identity: Range<u64>,
        streamed: &[Range<u64>],
        out: &mut dyn Write,
    ) -> io::Result<()> {
        let mut undo =
            UndoWriter::begin(out, storage, self.new_len, identity, !streamed.is_empty())?;
        for stretch in streamed {
            let mut rest = stretch.clone();
            while !rest.is_empty() {
                let data = storage.data_in(rest.clone());
                undo.record_spare_zeros(rest.start..data.start)?;
                rest.start = data.end;
                read_chunks(storage, data, |offset, old| undo.record_spare(offset, old))?;
            }
        }
        let mut old = Vec::new();
        self.extents(|offset, new| {
            old.resize(new.len(), 0);
            storage.read_at(offset, &mut old)?;
            undo.record(offset, &old, new)
        })?;
        read_chunks(storage, self.new_len..storage.len(), |offset, old| {
            undo.record_cut(offset, old)
        })?;
        undo.finish()
    }
}
