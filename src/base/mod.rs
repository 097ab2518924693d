//! The vocabulary of every layer: numbers, times, errors, limits and safe text.

mod error;
mod escape;
pub(crate) mod limits;
mod notice;
mod numbers;
mod time;

pub(crate) use error::{Context, invalid};
pub use error::{Error, ErrorKind, Result};
pub(crate) use escape::{counted, escape_path, octal_escape};
pub use escape::{escape, escape_text};
pub use notice::Notice;
pub(crate) use numbers::{BLOCK_SIZE, Block, NumberSet, ZERO_BLOCK, blocks_for, is_zero};
pub use numbers::{BlockNo, InodeNo};
pub use time::{Clock, Timestamp};
