//! The undo file that a risky repair leaves, and the command that uses it.

use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};

use v6fs::escape;

use crate::cli::offset::Offset;

pub struct WayBack {
    pub undo_file: PathBuf,
    /// For a shell.
    pub command: String,
}

impl WayBack {
    pub fn new(
        image: &Path,
        undo_file: PathBuf,
        offset: Option<Offset>,
        undo_dir: Option<&Path>,
    ) -> Self {
        let mut command = String::from("v6edit");
        if let Some(offset) = offset {
            command += &format!(" --offset {offset}");
        }
        if let Some(directory) = undo_dir {
            command += &format!(" --undo-dir {}", quoted(directory));
        }
        command += &format!(" {} undo {}", quoted(image), quoted(&undo_file));
        Self { undo_file, command }
    }
}

/// `IMAGE.before-fsck`, or the first of `IMAGE.before-fsck.1` and so on that is not taken.
pub fn unused_name(image: &Path, undo_dir: Option<&Path>) -> PathBuf {
    let first = named_after(image, ".before-fsck", undo_dir);
    let mut path = PathBuf::from(&first);
    let mut serial = 0;
    while path.symlink_metadata().is_ok() {
        serial += 1;
        path = PathBuf::from(&first);
        path.as_mut_os_string().push(format!(".{serial}"));
    }
    path
}

/// A file that has an image's name and a suffix. It lies beside the image unless a directory is
/// given. That of a device goes in the current directory, since /dev does not outlast a boot.
pub fn named_after(image: &Path, suffix: &str, directory: Option<&Path>) -> PathBuf {
    let name = Path::new(image.file_name().unwrap_or_default());
    let mut path = match directory {
        Some(directory) => directory.join(name),
        None if is_device(image) => name.into(),
        None => image.into(),
    };
    path.as_mut_os_string().push(suffix);
    path
}

fn is_device(path: &Path) -> bool {
    let kind = path.metadata().map(|metadata| metadata.file_type());
    kind.is_ok_and(|kind| kind.is_block_device() || kind.is_char_device())
}

/// A path as one word of a shell, which no tool takes for an option.
fn quoted(path: &Path) -> String {
    let mut bytes = path.as_os_str().as_encoded_bytes().to_vec();
    if bytes.starts_with(b"-") {
        bytes.splice(..0, *b"./");
    }
    match str::from_utf8(&bytes) {
        Ok(text) if !text.contains(char::is_control) => {
            shlex::try_quote(text).map_or_else(|_| escape(&bytes), String::from)
        }
        // These bytes cannot be shown as they are.
        _ => format!("$'{}'", bytes.escape_ascii()),
    }
}
