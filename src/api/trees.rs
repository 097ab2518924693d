//! Copying between a [`Tree`] and a [`Filesystem`].

use super::{DirEntry, Filesystem, Walker};
use crate::base::{Error, ErrorKind, Result};
use crate::tree::{CopyOptions, Sources, Tree};

impl Filesystem {
    /// Copies a tree into a directory, as `cp -r` would: directories merge, and files that exist
    /// are overwritten. The tree must [fit](Tree::fit).
    pub fn import(
        &mut self,
        tree: &Tree,
        directory: impl AsRef<[u8]>,
        options: &CopyOptions<'_>,
    ) -> Result<()> {
        self.0.import(tree, directory, options)
    }

    /// Does what [`import`](Self::import) and then [`commit`](Self::commit) would, and leaves the
    /// same bytes. Host files go straight into free blocks, so it is faster and takes little
    /// memory.
    pub fn import_and_commit(
        self,
        tree: &Tree,
        directory: impl AsRef<[u8]>,
        options: &CopyOptions<'_>,
    ) -> Result<()> {
        self.0.import_and_commit(tree, directory, options)
    }
}

impl Tree {
    /// A directory of an image and all under it. Any damage is an error.
    ///
    /// The files are read at once, so the image can then be changed or closed.
    pub fn from_image(fs: &Filesystem, directory: impl AsRef<[u8]>) -> Result<Self> {
        let (mut tree, top) = (Self::new(), fs.entry(&directory)?);
        if !top.metadata.is_dir() {
            return Err(fs.0.at(directory.as_ref(), ErrorKind::NotADirectory.into()));
        }
        Error::all(tree.add_image("/", &mut Walker::new(fs), &top)?)?;
        Ok(tree)
    }

    /// Like [`add_from`](Self::add_from), with V6's own types. The files are read at once.
    pub fn add_image(
        &mut self,
        path: impl AsRef<[u8]>,
        walker: &mut Walker<'_>,
        source: &DirEntry,
    ) -> Result<Vec<Error>> {
        self.add_from(path, &mut walker.walk, &source.clone().into())
    }
}

impl Sources {
    /// Names the sources for a target in an image. Returns the directory to import the tree into.
    pub fn aim_into_image(&mut self, fs: &mut Filesystem, target: &[u8]) -> Result<Vec<u8>> {
        self.aim_into(&mut fs.0, target)
    }

    /// Removes from a directory of an image what the sources lack, as rsync's `--delete` does.
    /// Call it after aiming, and before importing. Returns the paths under `directory`.
    pub fn delete_in_image(&self, fs: &mut Filesystem, directory: &[u8]) -> Result<Vec<Vec<u8>>> {
        self.delete_in(&mut fs.0, directory)
    }
}
