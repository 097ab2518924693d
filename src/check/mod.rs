//! Checking and repairing a filesystem.
//!
//! There is one code path. Passes find each [`Problem`] and mend it on a private copy, so that
//! the next pass stands on sound ground. A check then throws the copy away; a repair keeps as
//! much of it as its [`Policy`] allows.
//!
//! ```
//! use v6fs::check::{CheckOptions, Policy};
//!
//! let mut fs = v6fs::Builder::new().in_memory(&v6fs::tree::Tree::new())?;
//! assert!(fs.check()?.is_clean());
//! assert!(fs.repair(Policy::Safe, CheckOptions::default())?.is_clean());
//! # Ok::<(), v6fs::Error>(())
//! ```

mod blocks;
mod crash;
mod diagnosis;
mod displaced;
mod hurt;
mod names;
mod unread;
mod warnings;

pub use crate::open::Reads;
pub use crate::report::{Code, Confidence, Counts, Problem, Report, Warning};
pub use crate::salvage::Rebuild;
pub(crate) use diagnosis::{Diagnosis, Subject};
pub(crate) use warnings::warnings;

/// What to look for besides damage.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct CheckOptions {
    /// Directories whose times are 0, and that have an entry to take them from.
    pub times: bool,
}

/// Which repairs to make.
#[non_exhaustive]
pub enum Policy<'a> {
    /// None: only check.
    Nothing,
    /// All of them if none can lose data, and otherwise none.
    Safe,
    /// All of them.
    All,
    /// Ask about each stage in turn: blocks, directories, link counts, times. Each builds on the
    /// last, so the first refusal ends the repair.
    Ask(&'a mut dyn FnMut(&[Problem]) -> bool),
}
