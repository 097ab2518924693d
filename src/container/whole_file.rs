//! Writing a host file whole, or not at all.

use std::fs::File;
use std::path::Path;

use super::draft::Draft;
use crate::base::{Context, Error};

/// A host file to write whole or not at all, such as an archive or a manifest.
///
/// It is written beside its path, and then renamed into place. A file that it replaces hands on
/// its mode, its ACL and, where the host allows, its owner and group. An owner or a group that
/// cannot be kept gets an entry in the ACL. A symbolic link is written through.
///
/// ```no_run
/// let tree = v6fs::tree::Tree::from_image(&v6fs::Filesystem::open("rk0.dsk")?, "/")?;
/// v6fs::WholeFile::new("rk0.tar").write(|file| tree.write_tar(file))?;
/// # Ok::<(), v6fs::Error>(())
/// ```
#[derive(Clone, Copy, Debug)]
#[must_use]
pub struct WholeFile<'a> {
    path: &'a Path,
    sync: bool,
}

impl<'a> WholeFile<'a> {
    /// `path` must name a regular file, or nothing.
    pub fn new(path: &'a (impl AsRef<Path> + ?Sized)) -> Self {
        Self { path: path.as_ref(), sync: true }
    }

    /// Without syncing, the file is still whole if the process dies, but not if the power does.
    pub fn sync(self, sync: bool) -> Self {
        Self { sync, ..self }
    }

    /// Has `fill` write the bytes. If it fails, the path stays as it was.
    pub fn write<T, E: From<Error>>(
        self,
        fill: impl FnOnce(&File) -> Result<T, E>,
    ) -> Result<T, E> {
        let draft = Draft::beside(self.path, self.sync).at_path(self.path)?;
        let value = fill(draft.file())?;
        draft.publish(true).at_path(self.path)?;
        Ok(value)
    }
}
