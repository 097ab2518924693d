//! Writing from a tree.

mod host;
mod image;
mod image_plan;
mod mtree;
pub(super) mod tar;

use std::fmt;
use std::path::PathBuf;

pub(crate) use image_plan::ImportPlan;

/// How to copy a tree into an image or onto the host.
#[derive(Clone, Default)]
#[non_exhaustive]
pub struct CopyOptions<'a> {
    /// Leave files that exist as they are.
    pub no_clobber: bool,
    /// Refuse to replace a write-protected host file, or to put a file in place of a device.
    pub careful: bool,
    /// Host files never to replace, under any name: the images that are being read.
    pub protected: Vec<PathBuf>,
    /// Is told the path in the tree, and the bytes copied, of each thing that is done.
    pub on_copied: Option<Observer<'a>>,
}

type Observer<'a> = &'a (dyn Fn(&[u8], u64) + Sync);

impl CopyOptions<'_> {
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
