//! Unix Sixth Edition filesystem images.

mod base;
mod disk;
mod layout;
pub use base::{
    BlockNo, Clock, Error, ErrorKind, InodeNo, Notice, Result, Timestamp, escape, escape_text,
};
pub use disk::SectorOrder;
pub use layout::{Device, FileType, Owner};
