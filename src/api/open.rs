//! Opening an image as one of the released types.

use std::io::{Read, Seek};
use std::path::Path;

use super::Filesystem;
use super::family::Image;
use crate::base::{Context, Result, escape_path};
use crate::check::Reads;
use crate::container::Medium;
use crate::open::OpenOptions;
use crate::salvage::Rebuild;

impl OpenOptions {
    /// Opens an image: a file, a gzip file, a tape or a block device.
    pub fn open(&self, path: impl AsRef<Path>) -> Result<Filesystem> {
        let path = path.as_ref();
        self.v6_in(self.medium(path)?, escape_path(path)).at_path(path).map(Filesystem)
    }

    /// Opens an image in memory. It can be changed whatever [`write`](Self::write) says, unless
    /// it is compressed.
    pub fn open_bytes(&self, bytes: Vec<u8>) -> Result<Filesystem> {
        self.v6_in(Medium::memory(bytes), String::new()).map(Filesystem)
    }

    /// Opens an image even if its superblock is lost.
    ///
    /// Its files can be read at once. A check reports
    /// [`LostSuperblock`](crate::check::Code::LostSuperblock) with the geometry chosen, and a
    /// repair writes it. An image that opens as it is, and agrees with `rebuild`, is opened as
    /// usual.
    pub fn open_rebuilding(&self, path: impl AsRef<Path>, rebuild: Rebuild) -> Result<Filesystem> {
        let path = path.as_ref();
        self.rebuilt_in(self.medium(path)?, rebuild, escape_path(path))
            .at_path(path)
            .map(Filesystem)
    }

    /// Like [`open_rebuilding`](Self::open_rebuilding), in memory.
    pub fn open_bytes_rebuilding(&self, bytes: Vec<u8>, rebuild: Rebuild) -> Result<Filesystem> {
        self.rebuilt_in(Medium::memory(bytes), rebuild, String::new()).map(Filesystem)
    }

    /// Opens the image that is all of `reader`, wherever that stands now. It is only for reading,
    /// whatever [`write`](Self::write) says.
    ///
    /// Bytes are read as they are needed, so they must not change meanwhile. A gzip image is
    /// unpacked into memory at once.
    pub fn open_reader(&self, reader: impl Read + Seek + Send + 'static) -> Result<Filesystem> {
        self.v6_in(Medium::reader(reader)?, String::new()).map(Filesystem)
    }

    /// Like [`open`](Self::open), but for any format that can be read.
    pub fn open_any(&self, path: impl AsRef<Path>) -> Result<Image> {
        let path = path.as_ref();
        self.any_in(self.medium(path)?, escape_path(path)).at_path(path).map(Image::of)
    }

    /// Like [`open_any`](Self::open_any), in memory.
    pub fn open_any_bytes(&self, bytes: Vec<u8>) -> Result<Image> {
        self.any_in(Medium::memory(bytes), String::new()).map(Image::of)
    }

    /// Like [`open_any`](Self::open_any), for all that a stream yields. It is only for reading.
    pub fn open_any_stream(&self, stream: impl Read) -> Result<Image> {
        self.any_in(Medium::stream(stream)?, String::new()).map(Image::of)
    }

    /// Merges several reads in memory, and opens the result; with `rebuild`, even if none has the
    /// superblock. No read is ever written: [`Filesystem::save_as`] keeps the result.
    pub fn open_merged(&self, reads: &Reads, rebuild: Option<Rebuild>) -> Result<Filesystem> {
        let open = |medium, label| match rebuild {
            Some(rebuild) => self.rebuilt_in(medium, rebuild, label),
            None => self.v6_in(medium, label),
        };
        self.merged(reads, open).map(Filesystem)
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

    /// Opens an image in anything that can be read and sought, as [`OpenOptions::open_reader`]
    /// does.
    pub fn from_reader(reader: impl Read + Seek + Send + 'static) -> Result<Self> {
        OpenOptions::new().open_reader(reader)
    }
}
