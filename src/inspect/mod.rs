//! Looking at how a filesystem is laid out, for debugging and teaching.
//!
//! Nothing here needs the image to be sound.

mod blocks;
mod inode;
mod summary;

pub use crate::dialect::cs111::{LogEvent, LogRecord};
pub use crate::index::{Pointer, Route, Shape};
pub use blocks::BlockUse;
pub use inode::{InodeDetails, Trail};
pub use summary::{Container, Log, Summary};
