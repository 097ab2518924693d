//! What a check has to say, for every format: problems, warnings and counts. `layout` has
//! what an inspection says.

mod findings;
mod layout;
mod only_read;
mod problem;
mod remedy;

use crate::base::Caution;
use crate::files::FileNo;
use crate::format::{FileType, Kind};
pub(crate) use findings::{Finding, Findings, Place, WidePlace};
pub use layout::{Address, Container, Group, InodeIndex, Overview, UnitUse};
pub(crate) use only_read::{OnlyRead, require_inode, require_unit};
pub use problem::{Code, Confidence, Problem};
pub(crate) use remedy::Verb;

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

impl Counts {
    pub(crate) fn add_file(&mut self, kind: Kind) {
        match kind.file_type() {
            FileType::File => self.files += 1,
            FileType::Directory => self.directories += 1,
            FileType::CharDevice | FileType::BlockDevice => self.devices += 1,
        }
    }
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
    /// What is odd about files, and yet no problem. What takes reading every file to know is left
    /// out of a mere check of a clean filesystem.
    pub warnings: Vec<Warning>,
}

impl Report {
    /// Whether nothing was wrong.
    pub fn is_clean(&self) -> bool {
        self.problems.is_empty()
    }
}

/// Something about a file that is no problem by the format, but that its owner should look at.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Warning {
    /// What is odd, in plain words that are safe to show.
    pub message: String,
    /// The inode concerned.
    pub file: FileNo,
    /// A path of the file, if it has one.
    pub path: Option<Vec<u8>>,
}
