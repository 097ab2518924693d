//! Dealing with the undo file that an interrupted change has left behind.

use super::journal::Journal;
use super::patch::Patch;
use super::undo::{State, Undo, Unreadable};
use crate::base::{Context, Error, ErrorKind, Notice, Result, ZERO_BLOCK};
use crate::container::busy::Busy;
use crate::container::storage::Storage;

/// What an earlier change left behind.
pub(crate) enum Leftover {
    /// The file was never finished, so the image was never touched.
    Torn,
    /// The file is for another image, or this one has changed since.
    Stale,
    /// The file leads back from the image as it is now.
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

pub(crate) fn too_new(version: u32) -> Error {
    let why = format!("undo format {version} is from a later release of v6fs; use that release");
    ErrorKind::BadUndoFile(why).into()
}

/// Rolls an interrupted change back. It can itself be interrupted, and run again.
pub(crate) fn recover(storage: &dyn Storage, journal: &dyn Journal) -> Result<Option<Notice>> {
    let Some((path, file)) = journal.load()? else { return Ok(None) };
    let _busy = Busy::begin();
    let notice = match Leftover::judge(file, storage).at_path(&path)? {
        Leftover::Torn => None,
        Leftover::Stale => return Ok(Some(Notice::StaleUndo(journal.set_aside(&path)?))),
        Leftover::Applicable(undo) => {
            let mut patch = Patch::reversing(&undo);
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
