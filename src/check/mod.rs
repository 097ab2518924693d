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
mod content;
mod crash;
mod diagnosis;
mod disorder;
mod findings;
#[cfg(test)]
mod fixtures;
mod geometry;
mod hurt;
mod merge;
mod names;
mod problem;
mod rescue;
mod restore;
mod survey;
mod unread;

use crate::base::{Caution, Result};
use crate::fs::Filesystem;
pub use content::Warning;
use diagnosis::{Diagnosis, Patient};
pub(crate) use disorder::{is_in_order_at_a_glance, require_order, require_order_of_bare};
pub use merge::Reads;
pub use problem::{Code, Confidence, Problem};
pub use rescue::Rebuild;
pub(crate) use restore::unclaimed_in_order;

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

/// What a filesystem holds, as the 1975 `icheck` counts it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Counts {
    /// Regular files.
    pub files: u32,
    /// Directories.
    pub directories: u32,
    /// Character and block devices.
    pub devices: u32,
    /// Blocks in files, index blocks included.
    pub used_blocks: u32,
    /// Blocks listed as free.
    pub free_blocks: u32,
}

/// The outcome of a check or repair.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Report {
    /// In the order in which they were found.
    pub problems: Vec<Problem>,
    /// After any repairs.
    pub counts: Counts,
    /// How the V6 kernel would damage the filesystem, once that has no problem left.
    pub cautions: Vec<Caution>,
    /// What is odd about files, and yet no problem. It takes reading every file to know, so a mere
    /// check of a clean filesystem has none.
    pub warnings: Vec<Warning>,
}

impl Report {
    /// Whether nothing was wrong.
    pub fn is_clean(&self) -> bool {
        self.problems.is_empty()
    }
}

impl Filesystem {
    /// Checks the filesystem, uncommitted changes included, and changes nothing.
    pub fn check(&self) -> Result<Report> {
        let diagnosis = Diagnosis::of(Patient::of(self)?, CheckOptions::default());
        self.with_warnings(diagnosis.map_err(|error| self.labelled(error))?.into_report(), false)
    }

    /// Checks the filesystem and mends it. Like any change, the repairs reach the image with
    /// [`commit`](Self::commit); [`save_as`](Self::save_as) writes them to a copy instead.
    ///
    /// An EPFL image is only checked.
    pub fn repair(&mut self, policy: Policy<'_>, options: CheckOptions) -> Result<Report> {
        if self.volume().disk.has_savepoint() {
            return Err(crate::base::invalid("cannot repair inside a transaction"));
        }
        let is_thorough = !matches!(policy, Policy::Nothing);
        if is_thorough {
            self.require_right_reading()?;
        }
        let mut diagnosis =
            Diagnosis::of(Patient::of(self)?, options).map_err(|error| self.labelled(error))?;
        let policy = if self.dialect().is_writable() { policy } else { Policy::Nothing };
        let Some((repaired, volume)) = diagnosis.decide(policy) else {
            return self.with_warnings(diagnosis.into_report(), is_thorough);
        };
        geometry::require_others_untouched(&volume.disk).map_err(|error| self.labelled(error))?;
        self.adopt(volume);
        // The counts and the verdict come from looking again, and not from our own word.
        let again = Diagnosis::of(Patient::of(self)?, options)?;
        let mut problems = diagnosis.problems(repaired);
        if problems.iter().all(|problem| problem.repaired) {
            problems.extend(again.findings.problems(0));
        }
        self.with_warnings(Report { problems, ..again.into_report() }, true)
    }

    fn with_warnings(&self, report: Report, is_thorough: bool) -> Result<Report> {
        if report.is_clean() && !is_thorough {
            return Ok(report);
        }
        Ok(Report { warnings: content::warnings(self)?, ..report })
    }
}
