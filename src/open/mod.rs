//! The one way to open an image: take the lock, `find` the filesystem, and settle its dialect.

mod any;
mod merge;
mod options;

pub use merge::Reads;
pub use options::OpenOptions;

use crate::edit::Editor;
use crate::ffs::Ffs;
use crate::files::ReadFs;

/// An open filesystem of any format.
#[derive(Debug)]
pub(crate) enum Opened {
    /// One of the engine's, even if it is never written.
    Volume(Box<Editor>),
    Ffs(Box<OpenFfs>),
}

/// An FFS, and the name and the number by which the tools know it.
#[derive(Debug)]
pub(crate) struct OpenFfs {
    pub ffs: Ffs,
    label: String,
    serial: u64,
}

impl OpenFfs {
    fn files(&self) -> &dyn ReadFs {
        &self.ffs
    }

    fn identity(&self) -> (&str, u64) {
        (&self.label, self.serial)
    }
}

crate::files::read_through_files!(OpenFfs);
