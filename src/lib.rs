//! Unix Sixth Edition filesystem images: make, read, change, check, repair and compare them.
//!
//! ```
//! use std::io::{Seek, SeekFrom, Write};
//! use v6fs::tree::Tree;
//! use v6fs::{Builder, Filesystem};
//!
//! // Build an RK05 image in memory. `Tree::from_dir` and `Tree::from_tar` read real content.
//! let mut tree = Tree::new();
//! tree.add_file("/etc/motd", &b"Welcome to Unix\n"[..])?;
//! let mut fs = Builder::new().in_memory(&tree)?;
//!
//! // Change it, much as with `std::fs`.
//! fs.hard_link("/etc/motd", "/greeting")?;
//! let mut file = fs.open_file("/greeting")?;
//! file.seek(SeekFrom::Start(11))?;
//! file.write_all(b"1975")?;
//!
//! // Check it, and compare it with what went in.
//! let fs = Filesystem::from_bytes(fs.to_bytes()?)?;
//! assert!(fs.check()?.is_clean());
//! assert_eq!(fs.read("/etc/motd")?, b"Welcome to 1975\n");
//! for difference in tree.compare(&Tree::from_image(&fs, "/")?, &[])? {
//!     println!("{difference}");
//! }
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! | to | see |
//! |---|---|
//! | open an image file | [`Filesystem::open`], [`OpenOptions`] |
//! | open one from elsewhere | [`Filesystem::from_bytes`], [`Filesystem::from_reader`] |
//! | make one | [`Builder`] |
//! | copy in and out, or compare | [`tree`] |
//! | list and read, whatever the format | [`read`] |
//! | open V7 and the BSDs too | [`family`] |
//! | change those | [`edit`] |
//! | check and repair | [`check`] |
//! | see how it is laid out | [`inspect`] |
//!
//! An image is untrusted input: no bytes make this crate panic, loop, or use unbounded memory.

// The layers, from the bottom up. Each uses only those before it.
mod base;

mod text;

mod container;

mod disk;

mod format;

mod files;

mod engine;

mod report;

mod ffs;

mod fat;

mod archive;

mod find;

mod salvage;

pub mod check;

pub mod edit;

mod open;

pub mod tree;

mod build;

mod api;

pub mod inspect;

pub mod parity;

#[cfg(all(feature = "mount", target_os = "linux"))]
pub mod mount;

#[cfg(test)]
mod crash_tests;

#[cfg(doctest)]
#[doc = include_str!("../docs/golden-images.md")]
struct GoldenImagesPage;

pub use api::{DirEntry, File, FileReader, Filesystem, Listing, Metadata, Walker};
pub use api::{family, read};
pub use base::{
    Advice, BlockNo, CardFile, Caution, Clock, Error, ErrorKind, InodeNo, Notice, Result,
    Timestamp, escape, escape_text,
};
pub use build::{Builder, Layout, Partitions, ResizeOptions, Size};
pub use container::{WholeFile, watch_writes};
pub use disk::SectorOrder;
pub use edit::ModeChange;
pub use engine::{Interleave, Settings};
pub use find::Found;
pub use format::{Device, Dialect, FileType, Owner};
pub use open::OpenOptions;
pub use text::{Accounts, Mapfile, Script};
