//! Catching what was most likely not meant.

use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Result, ensure};
use v6fs::{Advice, ErrorKind, OpenOptions};

use crate::Args;
use crate::cli::files::is_same_file;
use crate::cli::operand::start_of;
use crate::cli::{say, show, usage};

/// To rsync, `-z` means compression. Here it takes the next word for an undo file.
pub fn require_no_rsync_flags(args: &Args) -> Result<()> {
    let Some(file) = &args.undoing.undo_file else { return Ok(()) };
    let lacks_source = args.operands.len() < 2 && args.target_directory.is_none();
    if !file.is_dir() && !lacks_source {
        return Ok(());
    }
    let source =
        if file.as_os_str().as_bytes().ends_with(b"/") { file.join(".") } else { file.clone() };
    let operands: Vec<_> = args.operands.iter().map(|it| show(it.as_ref())).collect();
    Err(usage(format!(
        "-z took {} for an undo file, and does not compress; write: v6cp -av {} {}",
        show(file),
        show(&source),
        operands.join(" ")
    )))
}

/// To rsync, `src/` means what `src` holds. Whoever gives its flags may expect that.
pub fn warn_of_trailing_slash(source: &[u8], args: &Args) {
    let is_like_rsync = args.delete || args.checksum || args.mkpath;
    let names_itself = source.ends_with(b"/") && source != b"/" && !source.ends_with(b"./");
    if is_like_rsync && names_itself && !args.no_target_directory {
        let source = v6fs::escape(source);
        say(format_args!(
            "warning: {source} is the directory itself, as for cp; {source}. is what it holds"
        ));
    }
}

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
    let Err(error) = OpenOptions::new().lock_timeout(Duration::ZERO).open_any(path) else {
        return true;
    };
    let holds_several = matches!(error.advice(), [Advice::GiveOffset { .. }, ..]);
    holds_several || matches!(error.kind(), ErrorKind::Locked(_))
}
