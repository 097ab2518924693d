//! Unix Sixth Edition filesystem images.

mod base;
mod text;
mod disk;
mod layout;
mod dialect;
mod volume;
mod index;
mod fs;
pub mod check;
pub mod tree;
mod build;
pub use base::{
    BlockNo, Clock, Error, ErrorKind, InodeNo, Notice, Result, Timestamp, escape, escape_text,
};
pub use build::{Builder, Layout, ResizeOptions, Size};
pub use dialect::Dialect;
pub use disk::SectorOrder;
pub use fs::{
    DirEntry, File, Filesystem, Listing, Metadata, ModeChange, OpenOptions, Settings, Walker,
};
pub use layout::{Device, FileType, Owner};
pub use text::Script;
pub use volume::Interleave;
