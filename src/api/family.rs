//! V6's descendants: V7, 2.9BSD, 2.11BSD, their ports, the Fast File System, FAT, and the archives on
//! their tapes. An [`Editor`] changes and repairs the first three.
//!
//! ```no_run
//! use v6fs::family::Image;
//! use v6fs::read::{self, Walk};
//!
//! let image = v6fs::OpenOptions::new().open_any("unknown.dsk.gz")?;
//! if let Image::Descendant(fs) = &image {
//!     println!("{}, with {} problems", fs.dialect(), fs.check()?.problems.len());
//! }
//! let files = image.into_files();
//! for entry in Walk::new(&*files).list_all(&read::entry(&*files, "/")?).entries {
//!     println!("{}", v6fs::escape(&entry.path));
//! }
//! # Ok::<(), v6fs::Error>(())
//! ```
//!
//! Addresses count the format's own *units*: blocks, or the fragments of an FFS.

use std::path::Path;
use std::sync::Arc;

use super::Filesystem;
use crate::base::{Context, Error, FileNo, Result};
use crate::container::Medium;
use crate::edit::Editor;
use crate::files::ReadFs;
use crate::files::sealed::Open;
use crate::format::Dialect;
use crate::open::Opened;
use crate::report::Report;
pub use crate::report::{Address, Group, InodeIndex, Overview, UnitUse};
use crate::text::Mapfile;

/// An open image of any format.
#[derive(Debug)]
#[non_exhaustive]
pub enum Image {
    /// V6, or one of its dialects.
    V6(Box<Filesystem>),
    /// A later format.
    Descendant(Box<Descendant>),
}

impl Image {
    pub(crate) fn of(opened: Opened) -> Self {
        match opened {
            Opened::Volume(it) if it.volume().format.is_like_v6() => {
                Self::V6(Filesystem(*it).into())
            }
            later => Self::Descendant(Descendant(later).into()),
        }
    }

    /// Its files.
    pub fn into_files(self) -> Arc<dyn ReadFs> {
        match self {
            Self::V6(fs) => Arc::new(*fs),
            Self::Descendant(fs) => Arc::new(*fs),
        }
    }

    /// The way to change and repair it, unless its format is only ever read.
    pub fn into_editor(self) -> Result<Editor> {
        match self {
            Self::V6(fs) => Ok(fs.0),
            Self::Descendant(fs) => fs.0.into_editor(),
        }
    }

    /// Whether it has been taken out of a wrapping or off a tape, or has had its bytes swapped back.
    pub fn is_unwrapped(&self) -> bool {
        let origin = self.medium().origin;
        origin.is_packed() || origin.is_tape || origin.is_swapped
    }

    /// Writes the bytes that hold it, without their wrappings, to a new file. Nothing is repaired,
    /// and changes that have not been committed are left out.
    pub fn save_unwrapped(&self, path: impl AsRef<Path>) -> Result<()> {
        self.medium().save_as(path.as_ref()).at_path(path.as_ref())
    }

    fn medium(&self) -> &Medium {
        match self {
            Self::V6(fs) => fs.0.volume().disk.medium(),
            Self::Descendant(fs) => fs.0.medium(),
        }
    }

    /// Says which sectors of the image were read from its drive. A check then names each file that
    /// has another.
    pub fn set_mapfile(&mut self, map: Mapfile) {
        match self {
            Self::V6(fs) => fs.set_mapfile(map),
            Self::Descendant(fs) => match &mut fs.0 {
                Opened::Volume(editor) => editor.set_mapfile(map),
                Opened::Other(it) => it.fs.set_mapfile(map),
            },
        }
    }
}

impl From<Editor> for Image {
    fn from(editor: Editor) -> Self {
        Self::of(Opened::Volume(editor.into()))
    }
}

/// An open filesystem or archive of any format but V6. [`ReadFs`] gives its files.
#[derive(Debug)]
pub struct Descendant(pub(crate) Opened);

impl Descendant {
    /// Which format it is.
    pub fn dialect(&self) -> Dialect {
        match &self.0 {
            Opened::Volume(editor) => editor.dialect(),
            Opened::Other(it) => it.fs.dialect(),
        }
    }

    /// Checks the filesystem. No problem has a remedy, and the counts are in the format's own
    /// units.
    pub fn check(&self) -> Result<Report> {
        let mut report = match &self.0 {
            Opened::Volume(editor) => editor.check()?,
            Opened::Other(it) => it.fs.check().map_err(|error| self.labelled(error))?,
        };
        report.problems.iter_mut().for_each(|problem| problem.remedy = None);
        Ok(report)
    }

    /// Why it is never written or repaired, not even in a copy, if it is not: it is an FFS, may be
    /// the disk of a port, or has lost its superblock.
    pub fn why_never_written(&self) -> Option<Error> {
        self.0.refusal()
    }

    /// The cylinder groups of an FFS. No other format has any.
    pub fn groups(&self) -> Result<Vec<Group>> {
        match &self.0 {
            Opened::Volume(_) => Ok(Vec::new()),
            Opened::Other(it) => it.fs.groups(),
        }
    }

    /// The clusters of a file of a FAT, in order, as far as they can be followed. No other format
    /// has any.
    pub fn chain_of(&self, file: FileNo) -> Result<Vec<u32>> {
        match &self.0 {
            Opened::Volume(_) => Ok(Vec::new()),
            Opened::Other(it) => it.fs.chain_of(file),
        }
    }

    pub(crate) fn labelled(&self, error: Error) -> Error {
        if self.label().is_empty() { error } else { error.at(self.label()) }
    }

    fn files(&self) -> &dyn ReadFs {
        match &self.0 {
            Opened::Volume(editor) => &**editor,
            Opened::Other(it) => &**it,
        }
    }

    fn identity(&self) -> (&str, u64) {
        (self.files().label(), self.files().serial())
    }
}

crate::files::read_through_files!(Descendant);
