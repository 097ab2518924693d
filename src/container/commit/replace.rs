//! Committing by a copy and a rename. No order of writes makes it safe to move every block in
//! place, whereas an image that is replaced is never torn, and needs no undo file.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use super::patch::Patch;
use crate::base::Result;
use crate::container::draft::Draft;
use crate::container::lock::is_same_file;
use crate::container::medium::{Medium, Source};
use crate::container::xattr;

/// An RP06 pack fits. A larger container takes too long to copy for one filesystem in it.
const LARGEST_COPIED: u64 = 256 << 20;

/// A patched and locked copy of an image, ready to take its place.
pub(crate) struct Replacement {
    draft: Draft,
    medium: Medium,
}

impl Replacement {
    /// Gives `None` if a copy cannot be made, or would differ from the image in more than the
    /// patch.
    pub fn prepare(old: &Medium, patch: &Patch<'_>) -> Option<Self> {
        let Source { path, file, access } = old.source.as_ref()?;
        let metadata = file.metadata().ok()?;
        if !metadata.is_file()
            || metadata.nlink() != 1
            || metadata.len() > LARGEST_COPIED
            || !is_at(file, path)
        {
            return None;
        }
        let draft = Draft::beside(path, old.syncs).ok().filter(|it| it.is_owned_like(&metadata))?;
        let (draft, copy) = old.copy_into(draft).ok()?;
        copy_attributes(file, draft.file()).ok()?;
        patch.write(&*copy.storage).ok()?;
        draft.file().try_lock().ok()?;
        let medium = Medium::of_locked(path, draft.file().try_clone().ok()?, access).ok()?;
        Some(Self { draft, medium })
    }

    /// Gives `None` if the image is still the old one, as when it is a mount point. Otherwise gives
    /// the new medium, and whether the rename is durable.
    pub fn publish(self) -> Option<(Medium, Result<()>)> {
        let outcome = self.draft.publish(true);
        let source = self.medium.source.as_ref()?;
        (outcome.is_ok() || is_at(&source.file, &source.path)).then_some((self.medium, outcome))
    }
}

fn is_at(file: &File, path: &Path) -> bool {
    matches!((file.metadata(), fs::metadata(path)), (Ok(one), Ok(other)) if is_same_file(&one, &other))
}

/// Access control lists are among the extended attributes.
fn copy_attributes(from: &File, to: &File) -> io::Result<()> {
    xattr::names(from).iter().try_for_each(|name| xattr::set(to, name, &xattr::get(from, name)?))
}
