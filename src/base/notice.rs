//! Things that a user should hear of, although nothing has failed.

use std::fmt;
use std::path::PathBuf;
use std::time::Duration;

use super::{Advice, Caution, counted, escape, escape_path};

/// Something that happened while an image was being opened or written.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Notice {
    /// Another process holds the image, and we will wait for this long in all.
    Waiting(Duration),
    /// An interrupted change was rolled back from this undo file.
    RolledBack(PathBuf),
    /// This undo file shows an interrupted change; the image is read as it was before.
    ShowingOldState(PathBuf),
    /// This undo file is not for the image as it is now, and was not applied.
    StaleUndo(PathBuf),
    /// The file's only filesystem starts at this byte, and not at 0. It is open for reading.
    FoundAt(i64),
    /// The image is open, but the user should know this of it.
    Caution(String),
    /// What has been written is sound, but the V6 kernel would damage it.
    BeyondKernel(Caution),
    /// Text has been copied in with CRLF at the ends of its lines, which V6's programs do not take.
    #[non_exhaustive]
    Crlf {
        /// The path of the first such file in its tree.
        first: Vec<u8>,
        /// How many there are.
        count: usize,
    },
    /// The file holds further filesystems, which are left out. Each has its [`Advice::GiveOffset`].
    OtherFilesystems(Vec<Advice>),
}

impl Notice {
    /// What the user could do about it, if anything.
    pub fn advice(&self) -> &[Advice] {
        match self {
            Self::ShowingOldState(_) => &[Advice::RollBack],
            Self::BeyondKernel(caution) => caution.advice(),
            Self::Crlf { .. } => &[Advice::ConvertText],
            Self::OtherFilesystems(offsets) => offsets,
            _ => &[],
        }
    }
}

impl fmt::Display for Notice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::FoundAt(..0) => write!(f, "found the filesystem, without its boot block"),
            Self::FoundAt(byte) if byte % 512 == 0 => {
                write!(f, "found the filesystem at block {}", byte / 512)
            }
            Self::FoundAt(byte) => write!(f, "found the filesystem at byte {byte}"),
            Self::OtherFilesystems(others) => {
                write!(
                    f,
                    "this leaves out {} of the file",
                    counted(others.len(), "other filesystem")
                )
            }
            Self::Caution(words) => write!(f, "warning: {words}"),
            Self::BeyondKernel(caution) => write!(f, "warning: {caution}"),
            Self::Crlf { first, count } => {
                write!(f, "warning: {} ", escape(first.strip_prefix(b"/").unwrap_or(first)))?;
                match count - 1 {
                    0 => write!(f, "has")?,
                    more => write!(f, "and {} have", counted(more, "more file"))?,
                }
                write!(f, " CRLF line ends, on which the programs of old Unix fail")
            }
            Self::Waiting(limit) => {
                write!(f, "locked by another process; waiting up to {} s", limit.as_secs_f64())
            }
            Self::RolledBack(undo) => {
                write!(f, "rolled back an interrupted change, from {}", escape_path(undo))
            }
            Self::ShowingOldState(undo) => write!(
                f,
                "a change was interrupted; showing the state before it, from {}",
                escape_path(undo)
            ),
            Self::StaleUndo(undo) => write!(
                f,
                "the undo file {} is for another image, or this one has changed since; not applied",
                escape_path(undo)
            ),
        }
    }
}
