//! Refusing a host target that was most likely not meant.

use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Result, ensure};
use v6fs::{Advice, ErrorKind, OpenOptions};

use crate::cli::files::is_same_file;
use crate::cli::operand::start_of;
use crate::cli::show;

/// Fails if writing `target` would destroy an image, or a file that is write-protected.
pub fn require_expendable(target: &Path, sources: &[PathBuf]) -> Result<()> {
    let Ok(metadata) = target.metadata() else { return Ok(()) };
    let holds_data = metadata.is_file() || metadata.file_type().is_block_device();
    // An image that is being read is refused later, force or no force.
    let is_source = metadata.is_file() && sources.iter().any(|it| is_same_file(it, target));
    if target == Path::new("-") || !holds_data || is_source {
        return Ok(());
    }
    let name = show(target);
    ensure!(
        !is_image(target),
        "{name}: is a V6 image; write {name}:/ to copy into it, or give --force to replace it"
    );
    ensure!(!metadata.permissions().readonly(), "{name}: is write-protected; --force replaces it");
    Ok(())
}

fn is_image(path: &Path) -> bool {
    if v6fs::tree::is_text(&start_of(path)) {
        return false;
    }
    let Err(error) = OpenOptions::new().lock_timeout(Duration::ZERO).open(path) else {
        return true;
    };
    let holds_several = matches!(error.advice(), [Advice::GiveOffset { .. }, ..]);
    holds_several || matches!(error.kind(), ErrorKind::Locked(_))
}
