//! Looking at how a filesystem is laid out, for debugging and teaching.
//!
//! Nothing here needs the image to be sound.
//!
//! ```
//! use v6fs::inspect::BlockUse;
//!
//! let mut fs = v6fs::Builder::new().in_memory(&v6fs::tree::Tree::new())?;
//! fs.write("/big", [7; 5000])?;
//!
//! // A file of over 4,096 bytes is reached through an indirect block.
//! let inode = fs.inspect_inode(fs.metadata("/big")?.inode())?;
//! let trail = inode.trail(4999).unwrap();
//! assert!(matches!(fs.block_uses(trail.blocks[0])?[..], [BlockUse::Index(..)]));
//! assert_eq!(fs.read_block(trail.blocks[1])?[0], 7);
//! # Ok::<(), v6fs::Error>(())
//! ```

mod blocks;
pub(crate) mod descendant;
mod inode;
mod meaning;
mod removed;
mod summary;

use crate::api::Filesystem;
use crate::base::{BlockNo, InodeNo, Result};
pub use crate::engine::Pointer;
pub use crate::engine::cs111::{LogEvent, LogRecord};
pub use crate::format::{Route, Shape};
pub use crate::report::Container;
pub use blocks::BlockUse;
pub use inode::{InodeDetails, Trail};
pub use meaning::Field;
pub use removed::RemovedFile;
pub use summary::{Log, Summary};

impl Filesystem {
    /// Measures the filesystem.
    pub fn summary(&self) -> Result<Summary> {
        let mut summary = summary::measure(&self.0.settled_volume()?)?;
        // Changes that are not committed have not set the time yet.
        summary.time = self.0.volume().superblock()?.time();
        Ok(summary)
    }

    /// The names that removal has left in a directory, in their order on disk.
    pub fn removed_names(&self, directory: impl AsRef<[u8]>) -> Result<Vec<Vec<u8>>> {
        let number = self.metadata(&directory)?.inode();
        removed::names(self.0.volume(), number)
            .map_err(|error| self.0.at(directory.as_ref(), error))
    }

    /// The files that can be cut out of the free blocks, the most recently removed first.
    pub fn removed_files(&self) -> Result<Vec<RemovedFile>> {
        removed::files(&self.0.settled_volume()?).map_err(|error| self.0.labelled(error))
    }

    /// The log of a CS111 image.
    pub fn log(&self) -> Option<Log> {
        summary::log(self.0.volume())
    }

    /// Looks at an inode by its number.
    pub fn inspect_inode(&self, number: InodeNo) -> Result<InodeDetails> {
        inode::details(self.0.volume(), number).map_err(|error| self.0.labelled(error))
    }

    /// The use of each block of the filesystem, in order. Of several uses, a file's comes first.
    pub fn block_map(&self) -> Result<Vec<BlockUse>> {
        blocks::map(&self.0.settled_volume()?)
    }

    /// The blocks that are shared, both used and free, or unread; in order.
    pub fn block_faults(&self) -> Result<Vec<(BlockNo, BlockUse)>> {
        blocks::faults(
            &self.0.settled_volume()?,
            &self
                .0
                .provenance
                .unread_blocks(&self.0.volume().disk, self.0.volume().geometry.blocks()),
        )
    }

    /// Every use of one block. A sound block has one.
    pub fn block_uses(&self, block: BlockNo) -> Result<Vec<BlockUse>> {
        blocks::uses(&self.0.settled_volume()?, block)
    }

    /// What the bytes of one block mean. The data of a file has no fields.
    pub fn block_fields(&self, block: BlockNo) -> Result<Vec<Field>> {
        meaning::fields(&self.0.settled_volume()?, block)
    }

    /// The bytes of any block of the filesystem, or of what follows it in the container.
    pub fn read_block(&self, block: BlockNo) -> Result<[u8; 512]> {
        blocks::read(self.0.volume(), block).map_err(|error| self.0.labelled(error))
    }
}
