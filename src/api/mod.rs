//! Files, directories and paths, behind an API shaped like `std::fs`.

mod changes;
mod checking;
mod file;
mod merge;
mod metadata;
mod mode;
mod open;
mod options;
mod paths;
pub mod read;
mod reading;
mod walker;

use crate::base::{Error, ErrorKind, Result};
use crate::disk::Provenance;
use crate::engine::{Nodes, Settings, Volume};
use crate::format::Dialect;
use changes::Pending;
pub use file::{File, FileReader};
pub use merge::Reads;
pub use metadata::{DirEntry, Metadata};
pub use mode::ModeChange;
pub use options::OpenOptions;
pub use walker::{Listing, Walker};

/// An open V6 filesystem, in a file or in memory.
///
/// Changes gather in memory until [`commit`](Self::commit), which writes all or none of them;
/// dropping the value discards them. A method that fails changes nothing. An image file stays
/// locked while it is open.
///
/// Paths are bytes, and start at the root with or without a leading `/`.
pub struct Filesystem {
    volume: Volume,
    settings: Settings,
    /// The image's path, made safe to show; empty in memory.
    label: String,
    /// Changes whenever an inode's number may come to mean other bytes.
    serial: u64,
    pending: Pending,
    /// Whether the pending changes move files about wholesale.
    is_rearranged: bool,
    /// Whether it has just been made, and never committed.
    is_new: bool,
    /// Whether changes are only tried out, and never committed.
    is_rehearsal: bool,
    /// Whether the superblock is not the stored one, but one that a rescue has worked out.
    pub(crate) is_rescued: bool,
    /// Whether neither its files nor the user have told its dialect.
    pub(crate) is_dialect_assumed: bool,
    /// Why the dialect that the user gave cannot be right, if it cannot.
    doubt: Option<String>,
    pub(crate) provenance: Provenance,
}

impl Filesystem {
    pub(crate) fn new(volume: Volume, label: String) -> Self {
        Self {
            serial: crate::files::sealed::next_serial(),
            volume,
            settings: Settings::default(),
            label,
            pending: Pending::Nothing,
            is_rearranged: false,
            is_new: false,
            is_rehearsal: false,
            is_rescued: false,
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
        self.volume.variant.dialect()
    }

    /// Fails if another reading explains the image better, so that a repair would damage it.
    pub(crate) fn require_right_reading(&self) -> Result<()> {
        match &self.doubt {
            Some(why) => Err(self.labelled(ErrorKind::ReadOnly(why.clone()).into())),
            None => Ok(()),
        }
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

impl std::fmt::Debug for Filesystem {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let mut fields = f.debug_struct("Filesystem");
        fields.field("image", &self.label).field("geometry", &self.volume.geometry);
        fields.finish_non_exhaustive()
    }
}
