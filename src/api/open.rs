//! Opening an image of any format, and giving only advice that would work if that fails.

use std::io::{Read, Seek};
use std::path::Path;
use std::sync::Arc;

use super::{Filesystem, OpenOptions};
use crate::base::{Advice, Context, Error, ErrorKind, Notice, Result, escape_path};
use crate::container::Medium;
use crate::disk::{Disk, Placement, SectorOrder};
use crate::family::{Descendant, Image};
use crate::files::sealed;
use crate::find::later::{Bytes, Format};
use crate::find::{Site, neighbours, unpacked};
use crate::format::Shape;
use crate::salvage::{Rebuild, is_in_order_at_a_glance, require_order, require_order_of_bare};

impl OpenOptions {
    /// Opens an image: a file, a gzip file, a tape or a block device.
    pub fn open(&self, path: impl AsRef<Path>) -> Result<Filesystem> {
        let path = path.as_ref();
        self.v6_in(self.medium(path)?, escape_path(path)).at_path(path)
    }

    /// Opens an image in memory. It can be changed whatever [`write`](Self::write) says, unless
    /// it is compressed.
    pub fn open_bytes(&self, bytes: Vec<u8>) -> Result<Filesystem> {
        self.v6_in(Medium::memory(bytes), String::new())
    }

    /// Opens an image even if its superblock is lost.
    ///
    /// Its files can be read at once. A check reports
    /// [`LostSuperblock`](crate::check::Code::LostSuperblock) with the geometry chosen, and a
    /// repair writes it. An image that opens as it is, and agrees with `rebuild`, is opened as
    /// usual.
    pub fn open_rebuilding(&self, path: impl AsRef<Path>, rebuild: Rebuild) -> Result<Filesystem> {
        let path = path.as_ref();
        self.rebuilt_in(self.medium(path)?, rebuild, escape_path(path)).at_path(path)
    }

    /// Like [`open_rebuilding`](Self::open_rebuilding), in memory.
    pub fn open_bytes_rebuilding(&self, bytes: Vec<u8>, rebuild: Rebuild) -> Result<Filesystem> {
        self.rebuilt_in(Medium::memory(bytes), rebuild, String::new())
    }

    /// Opens the image that is all of `reader`, wherever that stands now. It is only for reading,
    /// whatever [`write`](Self::write) says.
    ///
    /// Bytes are read as they are needed, so they must not change meanwhile. A gzip image is
    /// unpacked into memory at once.
    pub fn open_reader(&self, reader: impl Read + Seek + Send + 'static) -> Result<Filesystem> {
        self.v6_in(Medium::reader(reader)?, String::new())
    }

    /// Like [`open`](Self::open), but for any format that can be read.
    pub fn open_any(&self, path: impl AsRef<Path>) -> Result<Image> {
        let path = path.as_ref();
        self.any_in(self.medium(path)?, escape_path(path)).at_path(path)
    }

    /// Like [`open_any`](Self::open_any), in memory.
    pub fn open_any_bytes(&self, bytes: Vec<u8>) -> Result<Image> {
        self.any_in(Medium::memory(bytes), String::new())
    }

    /// Like [`open_any`](Self::open_any), for all that a stream yields. It is only for reading.
    pub fn open_any_stream(&self, stream: impl Read) -> Result<Image> {
        self.any_in(Medium::stream(stream)?, String::new())
    }

    fn v6_in(&self, medium: Medium, label: String) -> Result<Filesystem> {
        let medium = Arc::new(medium);
        let opened = self.site_in(medium.clone()).and_then(|site| self.v6_at(&site, label));
        opened.map_err(|error| self.with_proven_advice(error, &medium))
    }

    fn rebuilt_in(&self, medium: Medium, rebuild: Rebuild, label: String) -> Result<Filesystem> {
        let medium = Arc::new(medium);
        let opened = self.site_in(medium.clone()).and_then(|it| self.rescue(&it, rebuild, label));
        opened.map_err(|error| self.with_proven_advice(error, &medium))
    }

    fn any_in(&self, medium: Medium, label: String) -> Result<Image> {
        let medium = Arc::new(medium);
        let opened = self.site_in(medium.clone()).and_then(|site| match site.later.clone() {
            Some(format) => Ok(Image::Descendant(self.descendant_at(site, format, label)?.into())),
            None => Ok(Image::V6(self.v6_at(&site, label)?.into())),
        });
        opened.map_err(|error| self.with_proven_advice(error, &medium))
    }

    fn v6_at(&self, site: &Site, label: String) -> Result<Filesystem> {
        let mut fs = match self.open_site(site, label.clone()) {
            Err(error) if self.may_guess_past(site, &error) => {
                let fs = self.rescue(site, Rebuild::default(), label).map_err(|_| error)?;
                let blocks = fs.volume().geometry.blocks();
                self.access.notify(Notice::Caution(format!(
                    "the superblock is lost; taking the disk to have {blocks} blocks"
                )));
                return Ok(fs);
            }
            opened => opened?,
        };
        if !is_in_order_at_a_glance(fs.volume())?
            && let Err(error) = require_order(fs.volume())
        {
            // Whoever insists on an order may look at the disk that way, but not write to it.
            if self.location.order.is_none() || !error.is_disorder() {
                return Err(error);
            }
            self.cast_doubt(&mut fs, error.to_string());
        }
        let volume = fs.volume();
        self.tell_of_others(site, volume.disk.placement().len_for(volume.end()))?;
        Ok(fs)
    }

    /// Only directories that name themselves are proof enough to guess a superblock unasked.
    fn may_guess_past(&self, site: &Site, error: &Error) -> bool {
        let is_lost = site.is_found && error.advice().contains(&Advice::RebuildSuperblock);
        is_lost && self.guesses_superblock && !self.access.write
    }

    fn descendant_at(&self, site: Site, mut format: Format, label: String) -> Result<Descendant> {
        if let Some(told) = self.location.dialect.filter(|&told| told != format.dialect()) {
            let why = format!("it is a {} disk, and not {told}", format.dialect());
            return Err(ErrorKind::NotV6(why).into());
        }
        if let Format::V7(guess) = &mut format
            && guess.is_guessed
        {
            guess.refine_guess(Bytes { medium: &site.medium, start: site.start })?;
        }
        self.tell_of_others(&site, site.start + format.unit() * u64::from(format.units()))?;
        let shape = Shape::new(format.block_size() as u32, 4, [format.direct(), 1, 1, 1])?;
        let serial = sealed::next_serial();
        Ok(Descendant { medium: site.medium, start: site.start, format, shape, label, serial })
    }

    /// A user who gave no offset may take the first filesystem, which ends at byte `end`, for all
    /// that the file holds.
    fn tell_of_others(&self, site: &Site, end: u64) -> Result<()> {
        if self.location.offset.is_some() || self.access.listener.is_none() {
            return Ok(());
        }
        let origin = site.medium.origin.start;
        let others: Vec<_> = neighbours::beyond(&site.medium, end)?
            .iter()
            .map(|it| Advice::GiveOffset { bytes: origin + it.byte_offset, found: it.to_string() })
            .collect();
        if !others.is_empty() {
            self.access.notify(Notice::OtherFilesystems(others));
        }
        Ok(())
    }

    /// Tries each way past a failure to open, and keeps those that lead somewhere. If none does,
    /// the true cause may be that the sectors are out of order.
    fn with_proven_advice(&self, error: Error, medium: &Arc<Medium>) -> Error {
        /// Each try searches the file again. A pack of more filesystems is no chance in any case.
        const MOST_TRIES: usize = 4;
        if !(1..=MOST_TRIES).contains(&error.advice().len()) {
            return error;
        }
        let mut quiet = self.clone();
        quiet.access.listener = None;
        let mut proven = Vec::new();
        let mut disorder = None;
        for advice in error.advice() {
            let outcome = match advice {
                Advice::RebuildSuperblock => quiet.try_hardest(medium),
                Advice::GiveOffset { bytes, .. } => {
                    quiet.clone().byte_offset(*bytes).try_hardest(medium)
                }
                _ => Ok(()),
            };
            match outcome {
                Ok(()) => proven.push(advice.clone()),
                Err(error) if error.is_disorder() => disorder = Some(error),
                // It may work, once it is told which order to take.
                Err(error) if error.advice() == [Advice::GiveSectorOrder] => {
                    let works =
                        |order| quiet.clone().sector_order(order).try_hardest(medium).is_ok();
                    if SectorOrder::ALL.into_iter().any(works) {
                        proven.extend([Advice::GiveSectorOrder, advice.clone()]);
                    }
                }
                Err(_) => {}
            }
        }
        if !proven.is_empty() {
            return error.with_advice(proven);
        }
        let disorder = disorder.or_else(|| self.try_order(medium).err().filter(Error::is_disorder));
        disorder.unwrap_or(error.with_advice(proven))
    }

    /// Fails unless a filesystem opens here, if need be with a rebuilt superblock.
    fn try_hardest(&self, medium: &Arc<Medium>) -> Result<()> {
        let site = self.site_in(medium.clone())?;
        if site.later.is_some() {
            return Ok(());
        }
        self.rescue(&site, Rebuild::default(), String::new()).map(drop)
    }

    fn try_order(&self, medium: &Arc<Medium>) -> Result<()> {
        let start = self.location.offset.unwrap_or(0).max(0) as u64;
        require_order_of_bare(Disk::new(unpacked(medium.clone())?, Placement::flat(start)))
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
