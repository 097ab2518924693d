//! Unix Sixth Edition filesystem images.

mod base;
mod disk;
mod layout;
mod dialect;
mod volume;
mod index;
mod fs;
pub mod check;
pub use base::{
    BlockNo, Clock, Error, ErrorKind, InodeNo, Notice, Result, Timestamp, escape, escape_text,
};
pub use dialect::Dialect;
pub use disk::SectorOrder;
pub use fs::{
    DirEntry, File, Filesystem, Listing, Metadata, ModeChange, OpenOptions, Settings, Walker,
};
pub use layout::{Device, FileType, Owner};
pub use volume::Interleave;
