//! Opening an image.

use std::fmt;
use std::io::{Read, Seek};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use super::Filesystem;
use crate::base::{Context, Notice, Result, escape_path};
use crate::dialect::Location;
use crate::disk::{Access, Medium, SectorOrder};
use crate::volume::Volume;

/// How to open an image file. The default is to read it, and to work out how it lies.
///
/// ```no_run
/// let mut fs = v6fs::OpenOptions::new().write(true).offset(418).open("rp04.dsk")?;
/// fs.write("/etc/motd", "hello\n")?;
/// fs.commit()?;
/// # Ok::<(), v6fs::Error>(())
/// ```
#[derive(Clone, Default)]
pub struct OpenOptions {
    pub(crate) access: Access,
    pub(crate) location: Location,
}

impl OpenOptions {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// Opens for writing, which shuts out all other users of the image, and rolls back a change
    /// that was interrupted.
    pub fn write(&mut self, write: bool) -> &mut Self {
        self.access.write = write;
        self
    }

    /// The block of the file at which the filesystem starts.
    pub fn offset(&mut self, blocks: u32) -> &mut Self {
        self.location.offset = blocks;
        self
    }

    /// The sector order, in place of detecting it.
    pub fn sector_order(&mut self, order: SectorOrder) -> &mut Self {
        self.location.order = Some(order);
        self
    }

    /// Without syncing, a commit is still atomic if the process dies, but not if the power does.
    pub fn sync(&mut self, sync: bool) -> &mut Self {
        self.access.sync = sync;
        self
    }

    /// How long to wait for another process to let go of the image. The default is a minute.
    pub fn lock_timeout(&mut self, timeout: Duration) -> &mut Self {
        self.access.lock_timeout = timeout;
        self
    }

    /// Where the undo file of a commit under way goes, in place of beside the image.
    pub fn undo_dir(&mut self, directory: impl Into<PathBuf>) -> &mut Self {
        self.access.undo_dir = Some(directory.into());
        self
    }

    /// Whom to tell of a wait, a rollback and the like.
    pub fn on_notice(&mut self, listener: impl Fn(&Notice) + Send + Sync + 'static) -> &mut Self {
        self.access.listener = Some(Arc::new(listener));
        self
    }

    /// Opens an image: a file, a gzip file or a block device.
    pub fn open(&self, path: impl AsRef<Path>) -> Result<Filesystem> {
        let path = path.as_ref();
        self.open_medium(self.medium(path)?, escape_path(path)).at_path(path)
    }

    /// Opens an image in memory. It can be changed whatever [`write`](Self::write) says, unless
    /// it is compressed.
    pub fn open_bytes(&self, bytes: Vec<u8>) -> Result<Filesystem> {
        self.open_medium(Medium::memory(bytes).unpacked()?, String::new())
    }

    /// Opens the image that is all of `reader`, wherever that stands now. It is only for reading,
    /// whatever [`write`](Self::write) says.
    ///
    /// Bytes are read as they are needed, so they must not change meanwhile. A gzip image is
    /// unpacked into memory at once.
    pub fn open_reader(&self, reader: impl Read + Seek + Send + 'static) -> Result<Filesystem> {
        self.open_medium(Medium::reader(reader)?.unpacked()?, String::new())
    }

    /// Restores the exact bytes that an image had before [`Filesystem::commit_with_undo`].
    ///
    /// It fails, and changes nothing, unless the image is just as that commit left it. `redo_file`
    /// is to hold the way back in turn.
    pub fn undo(
        &self,
        image: impl AsRef<Path>,
        undo_file: impl AsRef<Path>,
        redo_file: Option<&Path>,
    ) -> Result<()> {
        let medium = self.clone().write(true).medium(image.as_ref())?;
        match medium.read_only {
            Some(reason) => Err(reason).at_path(image.as_ref()),
            None => medium.undo(undo_file.as_ref(), redo_file),
        }
    }

    pub(crate) fn medium(&self, path: &Path) -> Result<Medium> {
        Medium::open(path, &self.access).and_then(Medium::unpacked).at_path(path)
    }

    pub(crate) fn open_medium(&self, medium: Medium, label: String) -> Result<Filesystem> {
        let (disk, geometry, variant) = self.location.find(&Arc::new(medium))?;
        Ok(Filesystem::new(Volume::new(disk, geometry, variant), label))
    }
}

impl fmt::Debug for OpenOptions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("OpenOptions");
        fields.field("write", &self.access.write).field("location", &self.location);
        fields.finish_non_exhaustive()
    }
}

impl Filesystem {
    /// Opens an image for reading. [`OpenOptions`] opens one for writing.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        OpenOptions::new().open(path)
    }

    /// Opens an image in memory, for reading and writing.
    pub fn from_bytes(bytes: Vec<u8>) -> Result<Self> {
        OpenOptions::new().open_bytes(bytes)
    }

    /// Opens an image in anything that can be read and sought, as [`OpenOptions::open_reader`] does.
    pub fn from_reader(reader: impl Read + Seek + Send + 'static) -> Result<Self> {
        OpenOptions::new().open_reader(reader)
    }
}
