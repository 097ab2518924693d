//! The vocabulary of every layer: numbers, times, errors, limits and safe text.

mod advice;
pub(crate) mod caution;
mod error;
mod escape;
pub(crate) mod limits;
mod notice;
mod numbers;
mod plural;
mod sets;
mod time;

pub use advice::{Advice, CardFile};
pub use caution::Caution;
pub(crate) use error::{Context, invalid, unsupported};
pub use error::{Error, ErrorKind, Result};
pub use escape::{escape, escape_text};
pub(crate) use escape::{escape_path, octal_escape};
pub use notice::Notice;
pub(crate) use numbers::{BLOCK_SIZE, Block, ZERO_BLOCK, blocks_for, is_one_bit_apart, is_zero};
pub use numbers::{BlockNo, FileNo, InodeNo};
pub(crate) use plural::counted;
pub(crate) use sets::{NumberSet, SharedSet};
pub use time::{Clock, Time, Timestamp};
