//! Writing from a tree.

mod flat;
mod host;
mod host_attributes;
mod host_existing;
mod host_names;
mod host_preview;
mod host_setbacks;
mod image;
mod image_plan;
mod image_supply;
pub(super) mod mtree;
pub(super) mod tar;

use std::fmt;
use std::path::PathBuf;

use super::Attributes;
pub(crate) use flat::{FlatFile, FlatTree};
pub(super) use host_names::Protected;
pub(crate) use image_plan::ImportPlan;

/// How to copy a tree into an image or onto the host.
#[derive(Clone, Default)]
#[non_exhaustive]
pub struct CopyOptions<'a> {
    /// Leave files that exist as they are.
    pub no_clobber: bool,
    /// Do not write a file that has the same bytes already. It still gets its attributes.
    pub skip_identical: bool,
    /// Leave a file that exists as it is, unless its source was modified later.
    pub only_newer: bool,
    /// In an image, give a name that is to change a file of its own, as rsync does. Otherwise the
    /// file's other names change with it, as with cp.
    pub parts_links: bool,
    /// Refuse to replace a write-protected host file, or to put a file in place of a device.
    pub careful: bool,
    /// Host files never to replace, under any name: the images that are being read.
    pub protected: Vec<PathBuf>,
    /// Is told the path in the tree, and the bytes copied, of each thing that is done.
    pub on_copied: Option<Observer<'a>>,
}

type Observer<'a> = &'a (dyn Fn(&[u8], u64) + Sync);

impl CopyOptions<'_> {
    /// Whether a file that exists, and has this time, is to stay as it is whatever it holds.
    fn spares(&self, source: &Attributes, mtime: i64) -> bool {
        let is_newer = source.mtime.or(source.source_mtime).is_none_or(|source| source > mtime);
        self.no_clobber || self.only_newer && !is_newer
    }

    /// A sync tells only of what it changes, and not of the directories that it passes through.
    fn is_sync(&self) -> bool {
        self.skip_identical || self.only_newer
    }

    fn copied(&self, path: &[u8], bytes: u64) {
        if let Some(observer) = self.on_copied {
            observer(path, bytes);
        }
    }
}

impl fmt::Debug for CopyOptions<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("CopyOptions").field("no_clobber", &self.no_clobber).finish_non_exhaustive()
    }
}
