//! Changing a medium so that a crash at any instant leaves it wholly old or wholly new.
//!
//! The undo file is durable before the first write to the image, and goes only once the image is
//! durable. So a torn undo file means an untouched image, and a whole one always leads back.

use std::fs::File;
use std::io::{self, BufWriter, Read, Write};
use std::ops::Range;
use std::path::Path;

use super::draft::Draft;
use super::journal::{Journal, read_undo_file};
use super::medium::Medium;
use super::storage::{CHUNK, Storage, read_chunks};
use super::undo::{MAGIC, State, Undo, UndoWriter, Unreadable};
use crate::base::{Context, Error, ErrorKind, Notice, Result, ZERO_BLOCK, escape_path};

/// A change to a container.
pub(super) struct Patch<'a> {
    /// In the order of writing, and without overlap.
    pub writes: Vec<(u64, &'a [u8])>,
    pub new_len: u64,
    /// The stretch whose old checksum tells this image from others.
    pub witness: Range<u64>,
}

impl Patch<'_> {
    /// Visits the writes, with neighbours joined.
    fn extents(&self, mut visit: impl FnMut(u64, &[u8]) -> io::Result<()>) -> io::Result<()> {
        let total = self.writes.iter().map(|(_, bytes)| bytes.len()).sum();
        let (mut start, mut extent) = (0, Vec::with_capacity(CHUNK.min(total)));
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

    fn drop_idle_writes(&mut self, storage: &dyn Storage) -> io::Result<()> {
        let mut writes = self.writes.iter().peekable();
        let (mut needed, mut old) = (Vec::new(), Vec::new());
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

    pub fn write(&self, storage: &dyn Storage) -> io::Result<()> {
        if storage.len() != self.new_len {
            storage.set_len(self.new_len)?;
        }
        self.extents(|offset, bytes| storage.write_at(offset, bytes))
    }

    fn write_undo(
        &self,
        storage: &dyn Storage,
        witness: Range<u64>,
        out: &mut dyn Write,
    ) -> io::Result<()> {
        let mut undo = UndoWriter::begin(out, storage, self.new_len, witness)?;
        let mut old = Vec::new();
        self.extents(|offset, new| {
            old.resize(new.len(), 0);
            storage.read_at(offset, &mut old)?;
            undo.record(offset, &old, new)
        })?;
        // What is cut off the end becomes zeros, as far as reading goes.
        read_chunks(storage, self.new_len..storage.len(), |offset, old| {
            let mut blocks = (offset..).step_by(ZERO_BLOCK.len()).zip(old.chunks(ZERO_BLOCK.len()));
            blocks.try_for_each(|(at, old)| undo.record(at, old, &ZERO_BLOCK[..old.len()]))
        })?;
        undo.finish()
    }
}

/// Applies a patch. `kept` is the path and witness of an undo file to leave behind.
pub(super) fn commit(
    medium: &Medium,
    mut patch: Patch<'_>,
    kept: Option<(&Path, Range<u64>)>,
) -> Result<()> {
    let storage = &*medium.storage;
    if medium.is_device && patch.new_len != storage.len() {
        let why =
            format!("the device has {} bytes, and {} are needed", storage.len(), patch.new_len);
        return Err(crate::base::invalid(why));
    }
    if let Some(journal) = &medium.journal {
        // An earlier commit may have failed, and its rollback too.
        recover(storage, &**journal)?;
        patch.drop_idle_writes(storage)?;
    }
    let Some((path, witness)) = kept else { return apply(medium, &patch) };
    keep_undo(medium, &patch, path, witness).at_path(path)?;
    apply(medium, &patch).inspect_err(|_| drop(std::fs::remove_file(path)))
}

fn apply(medium: &Medium, patch: &Patch<'_>) -> Result<()> {
    let storage = &*medium.storage;
    let Some(journal) = &medium.journal else { return Ok(patch.write(storage)?) };
    if patch.writes.is_empty() && patch.new_len == storage.len() {
        return Ok(());
    }
    if let Err(error) = journal.save(&|out| patch.write_undo(storage, patch.witness.clone(), out)) {
        // Should this fail too, what stays is torn or a no-op.
        let _ = journal.discard(&journal.path());
        return Err(ErrorKind::NoUndoFile(error)).at_path(&journal.path());
    }
    let outcome = patch.write(storage).and_then(|()| storage.sync());
    outcome.and_then(|()| journal.discard(&journal.path())).map_err(|error| {
        Error::from(error).at(match recover(storage, &**journal) {
            Ok(Some(Notice::RolledBack(_))) => "writing failed, and the image is as it was".into(),
            Ok(_) => "the change was written, but may not outlast a loss of power".into(),
            Err(_) => format!(
                "writing failed; keep {}, from which the next tool restores the image",
                escape_path(&journal.path())
            ),
        })
    })
}

fn keep_undo(medium: &Medium, patch: &Patch<'_>, path: &Path, witness: Range<u64>) -> Result<()> {
    if medium.journal.as_ref().is_some_and(|journal| journal.answers_to(path)) {
        return Err(crate::base::invalid("this name is for the undo file of a change under way"));
    }
    if let Ok(existing) = File::open(path) {
        let mut start = Vec::new();
        existing.take(MAGIC.len() as u64).read_to_end(&mut start)?;
        if !path.is_file() || !(start.is_empty() || start == MAGIC) {
            return Err(crate::base::invalid("exists, and is not an undo file; not replaced"));
        }
    }
    let draft = Draft::beside(path, medium.syncs)?;
    let mut out = BufWriter::new(draft.file());
    patch.write_undo(&*medium.storage, witness, &mut out)?;
    out.flush()?;
    drop(out);
    draft.publish(true)
}

/// What an earlier change left behind.
pub(super) enum Leftover {
    Torn,
    Stale,
    Applicable(Undo),
}

impl Leftover {
    pub fn judge(file: Vec<u8>, storage: &dyn Storage) -> Result<Self> {
        match Undo::parse(file) {
            Err(Unreadable::Torn) => Ok(Self::Torn),
            Err(Unreadable::Version(version)) => Err(too_new(version)),
            Ok(undo) if undo.state_of(storage)? == State::Foreign => Ok(Self::Stale),
            Ok(undo) => Ok(Self::Applicable(undo)),
        }
    }
}

fn too_new(version: u32) -> Error {
    let why = format!("undo format {version} is from a later release of v6fs; use that release");
    ErrorKind::BadUndoFile(why).into()
}

/// Rolls an interrupted change back. It can itself be interrupted, and run again.
pub(super) fn recover(storage: &dyn Storage, journal: &dyn Journal) -> Result<Option<Notice>> {
    let Some((path, file)) = journal.load()? else { return Ok(None) };
    let notice = match Leftover::judge(file, storage).at_path(&path)? {
        Leftover::Torn => None,
        Leftover::Stale => return Ok(Some(Notice::StaleUndo(journal.set_aside(&path)?))),
        Leftover::Applicable(undo) => {
            let mut patch = way_back(&undo);
            // On a full host disk, a write that changes nothing can still fail.
            patch.writes = by_block(patch.writes);
            patch.drop_idle_writes(storage)?;
            patch.write(storage)?;
            storage.sync()?;
            Some(Notice::RolledBack(path.clone()))
        }
    };
    journal.discard(&path).at_path(&path)?;
    Ok(notice)
}

fn by_block(writes: Vec<(u64, &[u8])>) -> Vec<(u64, &[u8])> {
    let size = ZERO_BLOCK.len();
    writes
        .into_iter()
        .flat_map(|(at, bytes)| (at..).step_by(size).zip(bytes.chunks(size)))
        .collect()
}

fn way_back(undo: &Undo) -> Patch<'_> {
    Patch {
        writes: undo.old_bytes().collect(),
        new_len: undo.old_len,
        witness: undo.witness.clone(),
    }
}

impl Medium {
    /// Takes back the change that a kept undo file records, as a transaction of its own.
    pub fn undo(&self, undo_file: &Path, keep_undo: Option<&Path>) -> Result<()> {
        let refuse = |why: &str| Err(ErrorKind::BadUndoFile(why.into())).at_path(undo_file);
        let undo = match Undo::parse(read_undo_file(undo_file).at_path(undo_file)?) {
            Ok(undo) => undo,
            Err(Unreadable::Torn) => return refuse("not an undo file, or a damaged one"),
            Err(Unreadable::Version(version)) => return Err(too_new(version)).at_path(undo_file),
        };
        match undo.state_of(&*self.storage)? {
            State::New => {
                commit(self, way_back(&undo), keep_undo.map(|path| (path, undo.witness.clone())))
            }
            State::Unfinished => {
                refuse("the image does not hold this change; is it undone already?")
            }
            State::Foreign => refuse("is for another image, or this one has changed since"),
        }
    }
}
