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

/// A copy of an image, which is to take its place once it has been changed.
pub(crate) struct Replacement {
    draft: Draft,
    /// The copy.
    pub medium: Medium,
}

impl Replacement {
    /// Copies `content`, to take the place of `image`. Gives `None` if a copy cannot be made, or
    /// would differ from the image in more than its bytes.
    pub fn prepare(image: &Medium, content: &Medium) -> Option<Self> {
        let Source { path, file, .. } =
            image.source.as_ref().filter(|_| image.read_only.is_none())?;
        let metadata = file.metadata().ok()?;
        if !metadata.is_file() || metadata.nlink() != 1 || !is_at(file, path) {
            return None;
        }
        let draft =
            Draft::beside(path, image.syncs).ok().filter(|it| it.is_owned_like(&metadata))?;
        let (draft, medium) = content.copy_into(draft).ok()?;
        copy_attributes(file, draft.file()).ok()?;
        Some(Self { draft, medium })
    }

    /// Makes the patch on a copy, and publishes that.
    pub(super) fn of_patch(image: &Medium, patch: &Patch<'_>) -> Option<(Medium, Result<()>)> {
        let copy = (image.len() <= LARGEST_COPIED).then(|| Self::prepare(image, image))??;
        patch.write(&*copy.medium.storage).ok()?;
        copy.publish(image)
    }

    /// Gives `None` if the image is still the old one, as when it is a mount point. Otherwise gives
    /// the new medium, which is locked, and whether the rename is durable.
    pub fn publish(self, image: &Medium) -> Option<(Medium, Result<()>)> {
        let Source { path, access, .. } = image.source.as_ref()?;
        let file = self.draft.file().try_clone().ok()?;
        file.try_lock().ok()?;
        let medium = Medium::of_locked(path, file.try_clone().ok()?, access).ok()?;
        let outcome = self.draft.publish(true);
        (outcome.is_ok() || is_at(&file, path)).then_some((medium, outcome))
    }
}

fn is_at(file: &File, path: &Path) -> bool {
    matches!((file.metadata(), fs::metadata(path)), (Ok(one), Ok(other)) if is_same_file(&one, &other))
}

/// Access control lists are among the extended attributes.
fn copy_attributes(from: &File, to: &File) -> io::Result<()> {
    xattr::names(from).iter().try_for_each(|name| xattr::set(to, name, &xattr::get(from, name)?))
}
