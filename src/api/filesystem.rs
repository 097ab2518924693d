//! V6's face of an [`Editor`]: its settings, its changes, its check and its layout as a whole.

use std::path::Path;

use crate::base::{Caution, Result, invalid};
use crate::build::{Builder, ResizeOptions, Size};
use crate::check::{CheckOptions, Policy};
use crate::edit::{Editor, transaction_on};
use crate::engine::Settings;
use crate::files::ReadFs;
use crate::files::sealed::Open;
use crate::format::Dialect;
use crate::report::Report;
use crate::text::Mapfile;
use crate::tree::Tree;

/// An open V6 filesystem, in a file or in memory.
///
/// Changes gather in memory until [`commit`](Self::commit), which writes all or none of them;
/// dropping the value discards them. A method that fails changes nothing. An image file stays
/// locked while it is open.
///
/// Paths are bytes, and start at the root with or without a leading `/`.
#[derive(Debug)]
pub struct Filesystem(pub(crate) Editor);

impl Filesystem {
    /// The settings for later changes.
    pub fn settings(&self) -> &Settings {
        self.0.settings()
    }

    /// The settings for later changes, to alter.
    pub fn settings_mut(&mut self) -> &mut Settings {
        self.0.settings_mut()
    }

    /// Says which sectors of the image were read from its drive. A check then names each file that
    /// has another.
    pub fn set_mapfile(&mut self, map: Mapfile) {
        self.0.set_mapfile(map)
    }

    /// Which variant of the format this is.
    pub fn dialect(&self) -> Dialect {
        self.0.dialect()
    }

    /// Runs `work`, and takes back all that it changed if it fails or panics. Transactions nest.
    pub fn transaction<T, E>(
        &mut self,
        work: impl FnOnce(&mut Self) -> Result<T, E>,
    ) -> Result<T, E> {
        transaction_on(self, |fs| &mut fs.0, work)
    }

    /// From now on, changes can be tried out even though the image is open for reading. None of
    /// them can be committed.
    pub fn rehearse(&mut self) {
        self.0.rehearse()
    }

    /// Fails, and says why, if the image cannot be written whatever state it is in: it is open for
    /// reading, compressed, or EPFL's.
    pub fn require_writable(&self) -> Result<()> {
        self.0.require_writable()
    }

    /// Writes all changes to the image. A crash at any instant leaves it wholly old or wholly new.
    pub fn commit(&mut self) -> Result<()> {
        self.0.commit()
    }

    /// Commits, and leaves a file with which [`undo`](crate::OpenOptions::undo) restores the
    /// earlier bytes.
    pub fn commit_with_undo(&mut self, undo_file: impl AsRef<Path>) -> Result<()> {
        self.0.commit_with_undo(undo_file)
    }

    /// The whole container as a commit would leave it.
    pub fn to_bytes(&self) -> Result<Vec<u8>> {
        self.0.to_bytes()
    }

    /// Writes the whole container, as a commit would leave it, to a new file. A compressed image
    /// comes out unpacked. One that is on a tape, has its bytes swapped or was found by a search
    /// comes out as a plain image, from the start of its filesystem. The image itself is not
    /// written, and need not be writable.
    pub fn save_as(&self, path: impl AsRef<Path>) -> Result<()> {
        self.0.save_as(path)
    }

    /// Puts a program in block 0.
    ///
    /// A whole a.out file loses its header and symbols, as in the 1975 mkfs. Anything else goes in
    /// as it is. With no bytes at all, the block holds only the word 0407.
    pub fn set_boot_program(&mut self, program: &[u8]) -> Result<()> {
        self.0.set_boot_program(program)
    }

    /// The ways in which the V6 kernel would damage this filesystem, however sound it is.
    ///
    /// A commit that brings one about also gives [notice](crate::OpenOptions::on_notice) of it.
    pub fn cautions(&self) -> Result<Vec<Caution>> {
        self.0.cautions()
    }

    /// Checks the filesystem, uncommitted changes included, and changes nothing.
    pub fn check(&self) -> Result<Report> {
        self.0.check()
    }

    /// Checks the filesystem and mends it. Like any change, the repairs reach the image with
    /// [`commit`](Self::commit); [`save_as`](Self::save_as) writes them to a copy instead.
    ///
    /// An EPFL image is only checked.
    pub fn repair(&mut self, policy: Policy<'_>, options: CheckOptions) -> Result<Report> {
        self.0.repair(policy, options)
    }

    /// Grows or shrinks a clean filesystem. The container follows suit if nothing follows the
    /// filesystem in it, and otherwise never shrinks.
    pub fn resize(&mut self, size: Size, options: ResizeOptions) -> Result<()> {
        self.0.resize(size, options)
    }

    /// Makes each file of a clean filesystem contiguous, packs directories, and zeroes free
    /// blocks, free inodes, stale names and the ends of last blocks.
    ///
    /// Inode numbers, times, holes and the order of entries stay as they are.
    pub fn compact(&mut self) -> Result<()> {
        self.0.compact()
    }

    fn files(&self) -> &dyn ReadFs {
        &self.0
    }

    fn identity(&self) -> (&str, u64) {
        (self.0.label(), self.0.serial())
    }
}

crate::files::read_through_files!(Filesystem);

impl Builder {
    /// Makes a filesystem of V6 in memory. [`edit_in_memory`](Self::edit_in_memory) makes any.
    pub fn in_memory(&self, tree: &Tree) -> Result<Filesystem> {
        if let Some(dialect) = self.dialect().filter(|it| it.plain_format().is_none()) {
            return Err(invalid(format!(
                "{dialect} images cannot be made as a Filesystem, which is V6's"
            )));
        }
        self.edit_in_memory(tree).map(Filesystem)
    }
}
