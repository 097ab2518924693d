//! What files and directories hold: from logical blocks to the disk's, and from names to inodes.
//!
//! One walker serves reading, resizing, checking and showing. It takes the form of the index
//! from a [`Shape`], of which V6's small and large forms are two values.

pub(crate) mod carve;
mod claims;
mod content;
mod directory;
mod read;
mod recognize;
mod shape;
mod walk;
mod write;

pub(crate) use claims::{Claims, Flaw};
pub(crate) use content::Content;
pub(crate) use read::Mapping;
pub use shape::{Route, Shape};
pub use walk::Pointer;
pub(crate) use walk::{ALL_BLOCKS, walk};
pub(crate) use write::{Footprint, Gaps};
