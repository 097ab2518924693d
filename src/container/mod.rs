//! The bytes that hold a filesystem: a file, a device or memory, perhaps compressed or on a tape.
//!
//! This room locks them, unwraps them and, in `commit`, changes them all at once or not at all. It
//! knows nothing of blocks.

mod access;
mod bad_records;
mod busy;
pub(crate) mod commit;
mod draft;
mod footer;
mod framing;
mod lock;
mod medium;
mod other_users;
mod overlay;
mod packing;
mod rights;
mod spool;
mod storage;
mod tape;
mod whole_file;
mod window;
mod xattr;

pub(crate) use access::Access;
pub(crate) use bad_records::IN_BAD_RECORD;
pub(crate) use busy::Busy;
pub use busy::watch_writes;
#[cfg(test)]
pub(crate) use commit::journal::Journal;
pub(crate) use commit::patch::Patch;
pub(crate) use commit::replace::Replacement;
pub(crate) use commit::stream::Stream;
pub(crate) use draft::Draft;
pub(crate) use footer::Footer;
pub(crate) use framing::Likeness;
pub(crate) use medium::{Medium, Origin, ReadOnly};
pub(crate) use overlay::Overlay;
pub(crate) use packing::{Gunzip, Packing, Zip};
pub(crate) use rights::{PRIVATE, Rights};
pub(crate) use storage::InOrder;
#[cfg(test)]
pub(crate) use storage::Storage;
pub use whole_file::WholeFile;
pub(crate) use window::swap_bytes;
