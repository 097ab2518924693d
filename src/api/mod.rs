//! The released types, as thin faces on the rooms before this one, which do not use them.
//!
//! [`Filesystem`] is V6's, so its owners of one byte and its blocks of 512 stay true.

pub mod family;
mod file;
mod filesystem;
mod metadata;
mod open;
mod paths;
pub mod read;
mod trees;
mod walker;

pub use file::{File, FileReader};
pub use filesystem::Filesystem;
pub use metadata::{DirEntry, Metadata};
pub use walker::{Listing, Walker};
