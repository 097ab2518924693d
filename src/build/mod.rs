//! Laying a whole filesystem out: making a new one, resizing one, and compacting one.

mod compact;
mod create;
mod resize;
mod setters;
mod size;

use crate::base::{ErrorKind, Result};
use crate::check::Code;
use crate::fs::Filesystem;
pub use create::{Builder, Layout};
pub use resize::ResizeOptions;
pub use size::Size;

impl Filesystem {
    /// Moving or clearing blocks wholesale would destroy what a repair could still save.
    pub(crate) fn require_clean(&mut self) -> Result<()> {
        self.prepare_to_write()?;
        match self.check()?.problems.into_iter().find(|problem| problem.code != Code::PendingLog) {
            Some(problem) => Err(self.labelled(ErrorKind::NeedsRepair(problem.message).into())),
            None => Ok(()),
        }
    }
}
