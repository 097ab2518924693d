//! The one error type: a typed cause, and the place where it struck.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::time::Duration;
use std::{fmt, io};

use super::{Advice, counted, escape, escape_path};

/// The result of anything in this crate that can fail.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// A failure. It prints as `where: why`, with untrusted bytes escaped.
///
/// ```
/// let fs = v6fs::Builder::new().in_memory(&v6fs::tree::Tree::new())?;
/// let error = fs.read("/etc/motd").unwrap_err();
/// assert!(matches!(error.kind(), v6fs::ErrorKind::NotFound));
/// assert_eq!(error.to_string(), "/etc/motd: no such file or directory");
/// # Ok::<(), v6fs::Error>(())
/// ```
#[derive(Debug)]
pub struct Error(Box<Details>);

/// These are boxed, so that a `Result` stays small.
#[derive(Debug)]
struct Details {
    kind: ErrorKind,
    /// What the message starts with: each place, the outermost first, and `: ` after it.
    places: String,
    path: Option<PathBuf>,
    advice: Vec<Advice>,
    /// The cause in other words than those of its kind.
    words: Option<String>,
}

/// Why something failed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The host failed.
    #[error("{}", describe(.0))]
    Io(io::Error),
    /// A path names nothing.
    #[error("no such file or directory")]
    NotFound,
    /// A name is taken.
    #[error("already exists")]
    AlreadyExists,
    /// A directory was needed.
    #[error("not a directory")]
    NotADirectory,
    /// Something other than a directory was needed.
    #[error("is a directory")]
    IsADirectory,
    /// Only an empty directory can be removed or replaced.
    #[error("directory not empty")]
    DirectoryNotEmpty,
    /// A name has more bytes than the format allows, which in V6 is 14.
    #[error("name is longer than V6's limit of 14 bytes")]
    NameTooLong,
    /// A file would have more bytes than the format allows.
    #[error("file is larger than V6's limit of 16,777,215 bytes")]
    FileTooLarge,
    /// An inode would have more links than the format counts.
    #[error("too many links: V6's limit is 127, so a directory holds 125 subdirectories")]
    TooManyLinks,
    /// The filesystem has too few free blocks.
    #[error("no space: {} needed, {available} available", counted(*.needed, "block"))]
    #[non_exhaustive]
    NoBlocks {
        /// How many the operation takes.
        needed: u64,
        /// How many it could have.
        available: u64,
    },
    /// The filesystem has too few free inodes.
    #[error("no space: {} needed, {available} available", counted(*.needed, "inode"))]
    #[non_exhaustive]
    NoInodes {
        /// How many the operation takes.
        needed: u64,
        /// How many it could have.
        available: u64,
    },
    /// An argument or an input file makes no sense.
    #[error("{0}")]
    InvalidInput(String),
    /// The format cannot hold this.
    #[error("{0}")]
    Unsupported(String),
    /// Damage keeps something from being read.
    #[error("damaged: {0}")]
    Damaged(String),
    /// Damage makes writing unsafe.
    #[error("the image is damaged ({0}), and writing could lose data")]
    NeedsRepair(String),
    /// The file holds no V6 filesystem.
    #[error("not a V6 filesystem: {0}")]
    NotV6(String),
    /// The file may be a floppy, and its sector order cannot be told.
    #[error("cannot tell this floppy's sector order ({0})")]
    UnknownSectorOrder(String),
    /// The disk seems sound, but its sectors do not lie where any order that we know has them.
    #[error("its sectors seem to be in an order that we do not know: {0}")]
    SectorsOutOfOrder(String),
    /// The image cannot be written.
    #[error("read-only: {0}")]
    ReadOnly(String),
    /// Another process held the image for all of this time.
    #[error("still locked by another process after {} s", .0.as_secs_f64())]
    Locked(Duration),
    /// The undo file could not be written, so the image was left alone.
    #[error("cannot write the undo file: {}; nothing was changed", describe(.0))]
    NoUndoFile(io::Error),
    /// An undo file cannot be applied.
    #[error("{0}")]
    BadUndoFile(String),
    /// An input is past one of the limits in v6fs(5).
    #[error("{0}")]
    LimitExceeded(String),
    /// Several things are wrong. They print a line each.
    #[error("{}", .0.iter().map(Error::to_string).collect::<Vec<_>>().join("\n"))]
    Several(Vec<Error>),
}

/// The host's words for an error, without its number.
fn describe(error: &io::Error) -> String {
    let text = error.to_string();
    match error.raw_os_error() {
        Some(_) => text.split(" (os error").next().unwrap_or_default().to_owned(),
        None => escape(text),
    }
}

impl Error {
    /// The cause.
    pub fn kind(&self) -> &ErrorKind {
        &self.0.kind
    }

    /// The file at which it struck: a path in an image or a tree, or one on the host.
    ///
    /// If the message names several, as with the undo file of an image, this is the last of them.
    /// Each of [`ErrorKind::Several`] has a path of its own.
    pub fn path(&self) -> Option<&Path> {
        self.0.path.as_deref()
    }

    /// What its message starts with: each place at which it struck, and `: ` after it.
    pub fn place(&self) -> &str {
        &self.0.places
    }

    /// The rest of its message, which may be more exact than that of its [kind](Self::kind).
    pub fn cause_in_words(&self) -> String {
        self.0.words.clone().unwrap_or_else(|| self.0.kind.to_string())
    }

    /// The ways past it, of which any one may do. The message does not include them.
    ///
    /// Each of [`ErrorKind::Several`] has advice of its own.
    pub fn advice(&self) -> &[Advice] {
        &self.0.advice
    }

    /// Adds a way past the failure.
    pub(crate) fn advising(mut self, advice: Advice) -> Self {
        self.0.advice.push(advice);
        self
    }

    /// Replaces the ways past the failure.
    pub(crate) fn with_advice(mut self, advice: Vec<Advice>) -> Self {
        self.0.advice = advice;
        self
    }

    /// Words the cause more exactly than its kind does.
    pub(crate) fn worded(mut self, words: String) -> Self {
        self.0.words = Some(words);
        self
    }

    /// Puts `place`, which is already safe to show, in front of the message.
    pub(crate) fn at(mut self, place: impl fmt::Display) -> Self {
        self.0.places = format!("{place}: {}", self.0.places);
        self
    }

    /// Places it at a path in an image or a tree. `label` is the image's name, made safe to show,
    /// or empty if there is none.
    pub(crate) fn in_image(mut self, label: &str, path: &[u8]) -> Self {
        self.0.path.get_or_insert_with(|| OsStr::from_bytes(path).into());
        let colon = if label.is_empty() { "" } else { ":" };
        self.at(format_args!("{label}{colon}{}", escape(path)))
    }

    /// Places it at a path on the host.
    pub(crate) fn on_host(mut self, path: &Path) -> Self {
        self.0.path.get_or_insert_with(|| path.into());
        self.at(escape_path(path))
    }

    /// Fails with all of `errors`, if there are any.
    pub(crate) fn all(mut errors: Vec<Self>) -> Result<()> {
        match errors.len() {
            0 => Ok(()),
            1 => Err(errors.remove(0)),
            _ => Err(ErrorKind::Several(errors).into()),
        }
    }

    pub(crate) fn is_disorder(&self) -> bool {
        matches!(self.kind(), ErrorKind::SectorsOutOfOrder(_))
    }

    pub(crate) fn is_no_space(&self) -> bool {
        matches!(self.kind(), ErrorKind::NoBlocks { .. } | ErrorKind::NoInodes { .. })
    }
}

pub(crate) fn unsupported(why: impl Into<String>) -> Error {
    ErrorKind::Unsupported(why.into()).into()
}

pub(crate) fn invalid(why: impl Into<String>) -> Error {
    ErrorKind::InvalidInput(why.into()).into()
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", self.0.places, self.cause_in_words())
    }
}

impl std::error::Error for Error {
    /// The host's error, if that is the cause. The message includes its words already.
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        match self.kind() {
            ErrorKind::Io(error) | ErrorKind::NoUndoFile(error) => Some(error),
            _ => None,
        }
    }
}

impl From<ErrorKind> for Error {
    fn from(kind: ErrorKind) -> Self {
        // Some kinds have the same way past them wherever they arise.
        let advice = match kind {
            ErrorKind::UnknownSectorOrder(_) => vec![Advice::GiveSectorOrder],
            ErrorKind::NeedsRepair(_) => vec![Advice::Repair],
            ErrorKind::Locked(_) => vec![Advice::WaitLonger],
            ErrorKind::NoUndoFile(_) => vec![Advice::MoveUndoFile],
            _ => Vec::new(),
        };
        Self(Box::new(Details { kind, places: String::new(), path: None, advice, words: None }))
    }
}

impl From<io::Error> for Error {
    /// One of ours that has passed through `Read` or `Write` comes back as it was.
    fn from(error: io::Error) -> Self {
        error.downcast().unwrap_or_else(|error| ErrorKind::Io(error).into())
    }
}

impl From<Error> for io::Error {
    fn from(error: Error) -> Self {
        use io::ErrorKind as Host;
        let kind = match error.kind() {
            ErrorKind::Io(error) | ErrorKind::NoUndoFile(error) => error.kind(),
            ErrorKind::NotFound => Host::NotFound,
            ErrorKind::AlreadyExists => Host::AlreadyExists,
            ErrorKind::NotADirectory => Host::NotADirectory,
            ErrorKind::IsADirectory => Host::IsADirectory,
            ErrorKind::DirectoryNotEmpty => Host::DirectoryNotEmpty,
            ErrorKind::NameTooLong => Host::InvalidFilename,
            ErrorKind::FileTooLarge => Host::FileTooLarge,
            ErrorKind::TooManyLinks => Host::TooManyLinks,
            ErrorKind::NoBlocks { .. } | ErrorKind::NoInodes { .. } => Host::StorageFull,
            ErrorKind::InvalidInput(_) => Host::InvalidInput,
            ErrorKind::Unsupported(_) => Host::Unsupported,
            ErrorKind::ReadOnly(_) => Host::ReadOnlyFilesystem,
            ErrorKind::Locked(_) => Host::TimedOut,
            _ => Host::InvalidData,
        };
        Self::new(kind, error)
    }
}

/// Says where an error struck.
pub(crate) trait Context<T> {
    /// At a path in an image or a tree.
    fn at_name(self, path: &[u8]) -> Result<T>;
    /// At a path on the host.
    fn at_path(self, path: &Path) -> Result<T>;
}

impl<T, E: Into<Error>> Context<T> for Result<T, E> {
    fn at_name(self, path: &[u8]) -> Result<T> {
        self.map_err(|error| error.into().in_image("", path))
    }

    fn at_path(self, path: &Path) -> Result<T> {
        self.map_err(|error| error.into().on_host(path))
    }
}
