//! V6's descendants: V7, 2.9BSD, 2.11BSD and the Fast File System. They are read and checked, and
//! never written.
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

mod bitmaps;
mod chain;
mod check;
mod files;
mod index;
mod inspect;
mod names;

use std::fmt;
use std::sync::Arc;

use crate::api::Filesystem;
use crate::base::{ErrorKind, Result};
use crate::container::Medium;
use crate::files::ReadFs;
use crate::find::later::{Bytes, Format, Node};
use crate::format::{Dialect, Shape};
pub use bitmaps::Group;
pub use index::Address;
pub use inspect::{InodeIndex, Overview, UnitUse};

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
    /// Its files.
    pub fn into_files(self) -> Arc<dyn ReadFs> {
        match self {
            Self::V6(fs) => Arc::new(*fs),
            Self::Descendant(fs) => Arc::new(*fs),
        }
    }
}

/// An open filesystem of V7, 2.9BSD or 2.11BSD, or a Fast File System. [`ReadFs`] gives its files.
pub struct Descendant {
    pub(crate) medium: Arc<Medium>,
    pub(crate) start: u64,
    pub(crate) format: Format,
    pub(crate) shape: Shape,
    pub(crate) label: String,
    pub(crate) serial: u64,
}

impl Descendant {
    /// Which format it is.
    pub fn dialect(&self) -> Dialect {
        self.format.dialect()
    }

    fn bytes(&self) -> Bytes<'_> {
        Bytes { medium: &self.medium, start: self.start }
    }

    /// How many of the filesystem's bytes the container holds. The rest read as zeros.
    fn held(&self) -> u64 {
        self.medium.len().saturating_sub(self.start)
    }

    fn node(&self, number: u32) -> Result<Node> {
        if !(1..=self.format.inodes()).contains(&number) {
            return Err(ErrorKind::Damaged(format!("there is no inode {number}")).into());
        }
        Ok(self
            .format
            .node(&self.bytes().read(self.format.place_of(number), self.format.inode_size())?))
    }

    /// Visits each inode that the container holds and that is not all zeros, in order.
    fn scan_nodes(&self, mut visit: impl FnMut(u32, Node) -> Result<()>) -> Result<()> {
        const AT_ONCE: u64 = 256;
        let size = self.format.inode_size();
        let mut window = (0..0, Vec::new());
        for number in 1..=self.format.inodes() {
            let at = self.format.place_of(number);
            if at >= self.held() {
                break;
            }
            if !window.0.contains(&at) {
                window = (
                    at..at + AT_ONCE * size as u64,
                    self.bytes().read(at, AT_ONCE as usize * size)?,
                );
            }
            let bytes = &window.1[(at - window.0.start) as usize..][..size];
            if !crate::base::is_zero(bytes) {
                visit(number, self.format.node(bytes))?;
            }
        }
        Ok(())
    }
}

impl fmt::Debug for Descendant {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Descendant")
            .field("image", &self.label)
            .field("format", &self.format)
            .finish_non_exhaustive()
    }
}
