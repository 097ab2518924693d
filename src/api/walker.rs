//! Walking a V6 image with V6's own types. The work is done in [`read`](super::read).

use super::{DirEntry, Filesystem};
use crate::base::{Error, Result};
use crate::files::{Entries, Walk};

/// What could be read of a directory or a tree, and what could not.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Listing {
    /// The entries, in their order on disk.
    pub entries: Vec<DirEntry>,
    /// An error, with its path, for each thing that is missing from the entries.
    pub errors: Vec<Error>,
}

impl Listing {
    /// The entries, if there were no errors.
    pub fn into_result(self) -> Result<Vec<DirEntry>> {
        Error::all(self.errors).map(|()| self.entries)
    }

    pub(super) fn narrowed(fs: &Filesystem, Entries { entries, errors }: Entries) -> Self {
        let mut listing = Self { entries: Vec::with_capacity(entries.len()), errors };
        for entry in entries {
            match fs.narrow(entry) {
                Ok(entry) => listing.entries.push(entry),
                Err(error) => listing.errors.push(error),
            }
        }
        listing
    }
}

/// One walk over an image. It reads past damage, and ends soon on any bytes.
///
/// It lists a directory only once, so cycles and second names are errors, not loops.
#[derive(Debug)]
pub struct Walker<'a> {
    fs: &'a Filesystem,
    pub(crate) walk: Walk<'a>,
}

impl<'a> Walker<'a> {
    /// Starts a walk.
    pub fn new(fs: &'a Filesystem) -> Self {
        Self { fs, walk: Walk::new(fs) }
    }

    /// Whether [`list`](Self::list) includes `.` and `..`.
    pub fn with_dots(self, shows_dots: bool) -> Self {
        Self { walk: self.walk.with_dots(shows_dots), ..self }
    }

    /// The entries of one directory.
    pub fn list(&mut self, directory: &DirEntry) -> Listing {
        Listing::narrowed(self.fs, self.walk.list(&directory.clone().into()))
    }

    /// `top` and all that is under it, each directory before its entries, without `.` and `..`.
    pub fn list_all(&mut self, top: &DirEntry) -> Listing {
        Listing::narrowed(self.fs, self.walk.list_all(&top.clone().into()))
    }
}
