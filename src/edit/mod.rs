//! Changing a filesystem of V6, V7, 2.9BSD or 2.11BSD: transactions, paths, commit and repair.
//!
//! ```
//! use v6fs::{Builder, Dialect, OpenOptions, tree::Tree};
//!
//! let mut options = OpenOptions::new();
//! options.dialect(Dialect::Bsd211);
//! let mut fs = Builder::new().open_options(&options).edit_in_memory(&Tree::new())?;
//! fs.write("/a name that V6 could not hold", "hello\n")?;
//! fs.symlink("a name that V6 could not hold", "/motd")?;
//! assert_eq!(fs.read("/motd")?, b"hello\n");
//! assert!(fs.check()?.is_clean());
//! # Ok::<(), v6fs::Error>(())
//! ```

mod changes;
mod checking;
mod mode;
mod paths;

use crate::base::{Error, ErrorKind, Result};
use crate::disk::{Provenance, WorkingCopy};
use crate::engine::{Nodes, Settings, Volume};
use crate::files::ReadFs;
use crate::format::Dialect;
use changes::Pending;
pub(crate) use changes::transaction_on;
pub use mode::ModeChange;

/// An open filesystem that can be changed, in a file or in memory. [`OpenOptions::edit`] opens one,
/// and [`ReadFs`] gives its files.
///
/// Changes gather in memory until [`commit`](Self::commit), which writes all or none of them;
/// dropping the value discards them. A method that fails changes nothing. An image file stays
/// locked while it is open.
///
/// Paths are bytes, and start at the root with or without a leading `/`.
///
/// [`OpenOptions::edit`]: crate::OpenOptions::edit
pub struct Editor {
    pub(crate) volume: Volume,
    settings: Settings,
    /// The image's path, made safe to show; empty in memory.
    label: String,
    /// Changes whenever an inode's number may come to mean other bytes.
    serial: u64,
    pending: Pending,
    /// Whether the pending changes move files about wholesale.
    is_rearranged: bool,
    /// The copy of the image that the volume is on, since a large rearrangement.
    copy: Option<WorkingCopy>,
    /// Whether it has just been made, and never committed.
    is_new: bool,
    /// Whether changes are only tried out, and never committed.
    is_rehearsal: bool,
    /// Whether neither its files nor the user have told its dialect.
    pub(crate) is_dialect_assumed: bool,
    /// Why the dialect that the user gave cannot be right, if it cannot.
    pub(crate) doubt: Option<String>,
    pub(crate) provenance: Provenance,
}

impl Editor {
    pub(crate) fn new(volume: Volume, label: String) -> Self {
        Self {
            serial: crate::files::sealed::next_serial(),
            volume,
            settings: Settings::default(),
            label,
            pending: Pending::Nothing,
            is_rearranged: false,
            copy: None,
            is_new: false,
            is_rehearsal: false,
            is_dialect_assumed: false,
            doubt: None,
            provenance: Provenance::default(),
        }
    }

    /// A filesystem that has just been made, and is yet to be committed.
    pub(crate) fn newly_made(volume: Volume, settings: Settings) -> Self {
        Self {
            settings,
            pending: Pending::Changes,
            is_new: true,
            ..Self::new(volume, String::new())
        }
    }

    /// The layer below, for reading. Changes go through [`Self::change`].
    pub(crate) fn volume(&self) -> &Volume {
        &self.volume
    }

    /// The way to change files by their numbers, inside [`Self::change`].
    pub(crate) fn nodes(&mut self) -> Nodes<'_> {
        Nodes { volume: &mut self.volume, settings: self.settings }
    }

    /// The settings for later changes.
    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    /// The settings for later changes, to alter.
    pub fn settings_mut(&mut self) -> &mut Settings {
        &mut self.settings
    }

    /// Says which sectors of the image were read from its drive. A check then names each file that
    /// has another.
    pub fn set_mapfile(&mut self, map: crate::text::Mapfile) {
        self.provenance.map = Some(map);
    }

    /// Which variant of the format this is.
    pub fn dialect(&self) -> Dialect {
        self.volume.format.dialect
    }

    /// Fails if another reading explains the image better, so that a repair would damage it.
    pub(crate) fn require_right_reading(&self) -> Result<()> {
        match &self.doubt {
            Some(why) => Err(self.labelled(ErrorKind::ReadOnly(why.clone()).into())),
            None => Ok(()),
        }
    }

    fn files(&self) -> &dyn ReadFs {
        &self.volume
    }

    fn identity(&self) -> (&str, u64) {
        (&self.label, self.serial)
    }

    /// Places an error in this image.
    pub(crate) fn labelled(&self, error: Error) -> Error {
        if self.label.is_empty() { error } else { error.at(&self.label) }
    }

    /// Places an error at a path in this image.
    pub(crate) fn at(&self, path: &[u8], error: Error) -> Error {
        error.in_image(&self.label, path)
    }
}

impl std::fmt::Debug for Editor {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let mut fields = f.debug_struct("Editor");
        fields.field("image", &self.label).field("geometry", &self.volume.geometry);
        fields.finish_non_exhaustive()
    }
}

crate::files::read_through_files!(Editor);
