//! Changing a medium so that a crash at any instant leaves it wholly old or wholly new.
//!
//! The undo file is durable before the first write to the image, and goes only once the image is
//! durable. So a torn undo file means an untouched image, and a whole one always leads back.

pub(crate) mod journal;
pub(crate) mod patch;
pub(super) mod recovery;
pub(super) mod replace;
pub(crate) mod stream;
pub(super) mod undo;

use std::fs::File;
use std::io::{BufWriter, Read, Write};
use std::ops::Range;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use super::busy::Busy;
use super::commit::journal::{is_reserved_name, read_undo_file};
use super::commit::patch::Patch;
use super::commit::recovery::{recover, too_new};
use super::commit::replace::Replacement;
use super::commit::stream::Placed;
use super::commit::undo::{MAGIC, State, Undo, Unreadable};
use super::draft::Draft;
use super::medium::Medium;
use super::xattr;
use crate::base::{Context, Error, ErrorKind, Notice, Result, escape_path, invalid};

/// The extended attribute in which a kept undo file has the path of its image.
const KEPT_FOR: &[u8] = b"user.v6fs.image";

/// Applies a patch. `kept` is the path of an undo file to leave behind, and the stretch by which
/// that file is to know the image. A `stream` goes with neither that nor a copy.
///
/// If a copy has taken the image's place, returns it, and whether the rename is durable.
pub(crate) fn commit(
    medium: &Medium,
    mut patch: Patch<'_>,
    kept: Option<(&Path, Range<u64>)>,
    prefers_copy: bool,
    stream: Option<Placed<'_>>,
) -> Result<Option<(Medium, Result<()>)>> {
    let _busy = Busy::begin();
    let storage = &*medium.storage;
    if medium.is_device && patch.new_len != storage.len() {
        let why =
            format!("the device has {} bytes, and {} are needed", storage.len(), patch.new_len);
        return Err(invalid(why));
    }
    if let Some(reason) = medium.read_only {
        // A reader has no right to an undo file that it finds, so it must not recover.
        if !patch.is_idle(storage) {
            return Err(reason.into());
        }
    } else if let Some(journal) = &medium.journal {
        // An earlier commit may have failed, and its rollback too.
        recover(storage, &**journal)?;
        patch.drop_idle_writes(storage)?;
    }
    if let Some((path, identity)) = &kept {
        keep_undo(medium, &patch, path, identity.clone()).at_path(path)?;
    }
    if prefers_copy
        && !patch.is_idle(storage)
        && let Some(replaced) = Replacement::of_patch(medium, &patch)
    {
        return Ok(Some(replaced));
    }
    let outcome = apply(medium, &patch, stream);
    if let (Err(_), Some((path, _))) = (&outcome, kept) {
        let _ = std::fs::remove_file(path);
    }
    outcome.map(|()| None)
}

fn apply(medium: &Medium, patch: &Patch<'_>, stream: Option<Placed<'_>>) -> Result<()> {
    let storage = &*medium.storage;
    let streamed = stream.as_ref().map(Placed::stretches).unwrap_or_default();
    let write = || {
        if let Some(mut stream) = stream {
            patch.lengthen(storage)?;
            stream.write(storage)?;
        }
        Ok::<_, Error>(patch.write(storage)?)
    };
    let Some(journal) = &medium.journal else { return write() };
    if patch.is_idle(storage) && streamed.is_empty() {
        return Ok(());
    }
    let write_undo =
        |out: &mut dyn Write| patch.write_undo(storage, patch.identity.clone(), &streamed, out);
    if let Err(error) = journal.save(&write_undo) {
        // Should this fail too, what stays is torn or a no-op.
        let _ = journal.discard(&journal.path());
        return Err(ErrorKind::NoUndoFile(error)).at_path(&journal.path());
    }
    let finish = |()| Ok(storage.sync().and_then(|()| journal.discard(&journal.path()))?);
    write().and_then(finish).map_err(|error| {
        error.at(match recover(storage, &**journal) {
            Ok(Some(Notice::RolledBack(_))) => "writing failed, and the image is as it was".into(),
            Ok(_) => "the change was written, but may not outlast a loss of power".into(),
            Err(_) => format!(
                "writing failed; keep {}, from which the next tool restores the image",
                escape_path(&journal.path())
            ),
        })
    })
}

fn keep_undo(medium: &Medium, patch: &Patch<'_>, path: &Path, identity: Range<u64>) -> Result<()> {
    if is_reserved_name(path)
        || medium.journal.as_ref().is_some_and(|journal| journal.answers_to(path))
    {
        return Err(invalid("this name is for the undo file of a change under way"));
    }
    if let Ok(existing) = File::open(path) {
        let mut start = Vec::new();
        existing.take(MAGIC.len() as u64).read_to_end(&mut start)?;
        if !path.is_file() || !(start.is_empty() || start == MAGIC) {
            return Err(invalid("exists, and is not an undo file; not replaced"));
        }
        require_own(medium, path)?;
    }
    let draft = match &medium.rights {
        Some(rights) => Draft::for_bytes_of(rights.for_data(), path, medium.syncs)?,
        None => Draft::beside(path, medium.syncs)?,
    };
    let mut out = BufWriter::new(draft.file());
    patch.write_undo(&*medium.storage, identity, &[], &mut out)?;
    out.flush()?;
    drop(out);
    if let Some(image) = image_path(medium) {
        // Not every host has extended attributes.
        let _ = xattr::set(draft.file(), KEPT_FOR, &image);
    }
    draft.publish(true)
}

/// Fails if this kept undo file is another image's way back. Its bytes cannot tell another image
/// from an earlier state of this one, whose undo file a script may well replace each time.
fn require_own(medium: &Medium, path: &Path) -> Result<()> {
    let Ok(undo) = Undo::parse(read_undo_file(path)?) else { return Ok(()) };
    if undo.state_of(&*medium.storage)? != State::Foreign {
        return Ok(());
    }
    match xattr::get(&File::open(path)?, KEPT_FOR) {
        Ok(kept_for) if image_path(medium).is_some_and(|image| image == kept_for) => {}
        Ok(_) => return Err(invalid("is the undo file of another image; not replaced")),
        Err(_) => medium.notify(Notice::Caution(format!(
            "replacing {}, which may be the undo file of another image",
            escape_path(path)
        ))),
    }
    Ok(())
}

fn image_path(medium: &Medium) -> Option<Vec<u8>> {
    let path = medium.source.as_ref()?.path.canonicalize().ok()?;
    Some(path.as_os_str().as_bytes().into())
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
            State::New => commit(
                self,
                Patch::reversing(&undo),
                keep_undo.map(|path| (path, undo.identity.clone())),
                false,
                None,
            )
            .map(drop),
            State::Unfinished => {
                refuse("the image does not hold this change; is it undone already?")
            }
            State::Foreign => refuse("is for another image, or this one has changed since"),
        }
    }
}
