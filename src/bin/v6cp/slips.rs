//! Catching what was most likely not meant.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use v6fs::tree::Tree;

use crate::Args;
use crate::cli::files::{is_image, is_same_file, is_stream};
use crate::cli::{say, show, usage};

/// To rsync, `-n` means a dry run and `-z` compression. Here `-z` takes the rest of its word, or
/// the next one, for an undo file.
pub fn require_no_rsync_flags(args: &Args) -> Result<()> {
    if args.no_clobber && args.delete {
        return Err(usage(
            "-n leaves files that exist, so it cannot go with --delete; --dry-run shows what \
             would be done",
        ));
    }
    let Some(file) = &args.undoing.undo_file else { return Ok(()) };
    let cluster = std::env::args_os().find(|word| has_z_among_flags(word));
    let cluster = cluster.map(|word| word.to_string_lossy().into_owned());
    if let Some(word) = cluster.as_ref().filter(|word| !word.ends_with('z')) {
        return Err(usage(without_z(word)));
    }
    let lacks_source = args.operands.len() < 2 && args.target_directory.is_none();
    if !file.is_dir() && !lacks_source {
        if cluster.is_some_and(|word| word.contains('a')) {
            say(format_args!(
                "warning: -z takes {} for an undo file, and does not compress",
                show(file)
            ));
        }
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

/// Whether a word is several of our flags, with `z` among them.
fn has_z_among_flags(word: &OsStr) -> bool {
    let is_flag = |letter: &u8| b"zrRpacunvqfTL".contains(letter);
    matches!(word.as_bytes(), [b'-', letters @ ..]
        if letters.len() > 1 && letters.contains(&b'z') && letters.iter().all(is_flag))
}

fn without_z(word: &str) -> String {
    format!("-z is for an undo file, and does not compress; write {}", word.replace('z', ""))
}

/// For words that cannot be parsed, as when no file follows `-avz`.
pub fn hint(words: &[OsString]) -> Option<String> {
    Some(without_z(words.iter().find(|word| has_z_among_flags(word))?.to_str()?))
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

/// A target such as `rot.dsk:passwd` is the host's if there is no image of that name, but a
/// mistyped image is the likelier cause.
pub fn warn_of_missing_image(target: &Path) {
    // Directories that exist may have any names.
    let Some(new) = target.ancestors().take_while(|it| !it.is_dir()).find(|it| has_colon(it))
    else {
        return;
    };
    let bytes = new.as_os_str().as_bytes();
    let name_start = bytes.iter().rposition(|&byte| byte == b'/').map_or(0, |slash| slash + 1);
    let len = bytes[name_start..].iter().take_while(|&&byte| byte != b':').count();
    say(format_args!(
        "warning: there is no image {}, so {} is taken for a path on the host",
        v6fs::escape(&bytes[..name_start + len]),
        show(target)
    ));
}

/// Whether the last name has a colon after its first byte, other than in a time such as 12:30.
fn has_colon(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().as_bytes();
    let is_in_time = |at: usize| {
        name[at - 1].is_ascii_digit() && name.get(at + 1).is_some_and(u8::is_ascii_digit)
    };
    (1..name.len()).any(|at| name[at] == b':' && !is_in_time(at))
}

/// Fails if writing `target` would destroy an image, or a file that is write-protected. One
/// that has the source's bytes already loses nothing.
pub fn require_expendable(target: &Path, tree: &Tree, images: &[PathBuf]) -> Result<()> {
    let Ok(metadata) = target.metadata() else { return Ok(()) };
    let holds_data = metadata.is_file() || metadata.file_type().is_block_device();
    // An image that is being read is refused later, force or no force.
    let is_source = metadata.is_file() && images.iter().any(|it| is_same_file(it, target));
    if is_stream(target) && !metadata.file_type().is_block_device() || !holds_data || is_source {
        return Ok(());
    }
    let is_same =
        |path| tree.read(path).is_ok_and(|bytes| std::fs::read(target).is_ok_and(|it| it == bytes));
    if tree.iter().any(|it| it.size() == Some(metadata.len()) && is_same(it.path().to_vec())) {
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
