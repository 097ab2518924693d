//! From the bytes of a file to the blocks of the disk.
//!
//! One walker serves reading, resizing, checking and showing. It takes the form of the index
//! from a [`Shape`](crate::format::Shape).

mod claims;
mod content;
mod read;
mod walk;
mod write;

pub(crate) use claims::{Claims, Flaw};
pub(crate) use content::Content;
pub(crate) use read::Mapping;
pub use walk::Pointer;
pub(crate) use walk::{ALL_BLOCKS, IndexWalk, walk};
pub(crate) use write::{Footprint, Gaps};
