//! Whether an image can be trusted to lack a file, as `--delete` must.
//!
//! Reading the files does not show that. A block of a directory that has been zeroed reads as one
//! whose names were all removed. Only a check of the whole disk finds the files that lost them.

use std::path::Path;

use v6fs::check::Code;
use v6fs::family::Image;

use crate::cli::plural::counted;
use crate::cli::{say, show};

/// Checks a source image, and says so if names may be missing from it.
pub fn has_all_its_names(image: &Image, path: &Path) -> bool {
    let report = match image {
        Image::V6(fs) => fs.check(),
        Image::Descendant(fs) => fs.check(),
        _ => {
            say(format_args!("{}: this format cannot be checked for lost names", show(path)));
            return false;
        }
    };
    let Ok(report) = report.inspect_err(|error| say(error)) else { return false };
    let harmful = report.problems.iter().filter(|it| !leaves_files_alone(it.code));
    let count: usize = harmful.map(|it| it.count).sum();
    if count > 0 {
        say(format_args!(
            "{}: is damaged, and may have lost names; v6fsck -n lists the {}",
            show(path),
            counted(count, "problem")
        ));
    }
    count == 0
}

/// Many disks that were in use have a wrong record of what is free, and have lost nothing by it.
fn leaves_files_alone(code: Code) -> bool {
    matches!(
        code,
        Code::BadFreeCount
            | Code::BadFreeBlock
            | Code::FreeChainLoop
            | Code::FreeTwice
            | Code::MissingBlocks
            | Code::BadInodeHint
            | Code::BadSummary
            | Code::MissingTime
    )
}
