//! Operands that may name a path in an image, as with scp.

use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::io::Read;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use v6fs::read::{self, Entry, ReadFs};
use v6fs::{Advice, ErrorKind, OpenOptions};

/// The name under which the image `-` is opened.
pub const STDIN: &str = "/dev/stdin";

/// `-:/PATH` is a path in the image on standard input, and would otherwise be taken for flags.
pub fn with_stdin_named(word: OsString) -> OsString {
    match word.as_bytes() {
        [b'-', path @ ..] if path == b":" || path.starts_with(b":/") => {
            OsStr::from_bytes(&[STDIN.as_bytes(), path].concat()).into()
        }
        _ => word,
    }
}

/// The file that an operand names where only an image can stand.
pub fn image_named(operand: &OsStr) -> PathBuf {
    if operand == "-" { STDIN.into() } else { operand.into() }
}

/// `IMAGE:PATH`
#[derive(Clone, Debug)]
pub struct InImage {
    pub image: PathBuf,
    pub path: Vec<u8>,
}

impl InImage {
    /// Splits an operand at the colon that follows an image's name, if there is one.
    ///
    /// A host path may hold colons too. So the operand is the host's if it exists there, and what
    /// precedes the colon must be a file, or else be followed by `/` and be no host directory.
    pub fn parse(operand: &OsStr) -> Option<Self> {
        let bytes = operand.as_bytes();
        let as_path = |bytes| Path::new(OsStr::from_bytes(bytes));
        let mut colons = (1..bytes.len()).filter(|&at| bytes[at] == b':');
        let is_rooted = |at: usize| matches!(bytes.get(at + 1), None | Some(b'/'));
        let is_image = |&at: &usize| {
            let image = as_path(&bytes[..at]);
            image
                .metadata()
                .is_ok_and(|it| !it.is_dir() && (is_rooted(at) || could_be_image(image)))
        };
        let is_missing_image =
            |&at: &usize| bytes.get(at + 1) == Some(&b'/') && !as_path(&bytes[..=at]).is_dir();
        let colon = colons.clone().find(is_image).or_else(|| colons.find(is_missing_image))?;
        let path = if bytes.len() > colon + 1 { &bytes[colon + 1..] } else { b"/" };
        let is_on_host = as_path(bytes).symlink_metadata().is_ok();
        (!is_on_host).then(|| Self { image: as_path(&bytes[..colon]).into(), path: path.into() })
    }

    /// Reads an operand that is an image in any case. Without a path it is for the root.
    pub fn or_whole(operand: &OsStr) -> Self {
        Self::parse(operand)
            .unwrap_or_else(|| Self { image: image_named(operand), path: b"/".into() })
    }

    pub fn show(&self, path: &[u8]) -> String {
        format!("{}:{}", super::show(&self.image), v6fs::escape(path))
    }
}

/// The first bytes of a regular file.
pub fn start_of(path: &Path) -> Vec<u8> {
    let mut start = Vec::new();
    if path.is_file() {
        // A file that cannot be read is reported by whatever opens it next.
        let _ = File::open(path).and_then(|file| file.take(4096).read_to_end(&mut start));
    }
    start
}

fn could_be_image(path: &Path) -> bool {
    let start = start_of(path);
    !start.is_empty() && !v6fs::tree::is_text(&start)
}

pub fn open_with(options: &OpenOptions, image: &Path) -> v6fs::Result<Arc<dyn ReadFs>> {
    Ok(options.open_any(image)?.into_files())
}

/// Whether a file has failed to open because there is no filesystem anywhere in it.
pub fn is_no_image(error: &v6fs::Error) -> bool {
    matches!(error.kind(), ErrorKind::NotV6(_) | ErrorKind::UnknownSectorOrder(_))
        && !matches!(error.advice(), [Advice::GiveOffset { .. }, ..])
}

/// If the words are an image and then a path, the operand that was meant.
pub fn joined(image: &OsStr, path: &OsStr) -> Option<String> {
    let is_path = !path.as_bytes().starts_with(b"-") && InImage::parse(path).is_none();
    let [image, path] = [image, path].map(Path::new);
    (is_path && could_be_image(image)).then(|| {
        let path = super::show(path);
        format!("{}:/{}", super::show(image), path.trim_start_matches('/'))
    })
}

/// The one thing that a path or pattern names.
pub fn only_match(fs: &dyn ReadFs, pattern: &[u8]) -> anyhow::Result<Entry> {
    let mut matches = read::glob(fs, pattern).into_result()?;
    anyhow::ensure!(
        matches.len() == 1,
        "{}: matches {} files, and one is needed",
        v6fs::escape(pattern),
        matches.len()
    );
    Ok(matches.remove(0))
}
