//! Opening an image.

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use crate::base::{BLOCK_SIZE, BlockNo, Context, ErrorKind, Notice, Result};
use crate::container::{Access, Medium};
use crate::disk::SectorOrder;
use crate::edit::Editor;
use crate::engine::Volume;
use crate::find::{Container, Found, Hints, Location, venix};
use crate::format::{Dialect, VENIX};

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
    pub(crate) hints: Hints,
    pub(crate) guesses_superblock: bool,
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
    ///
    /// Without an offset, the filesystem is the one at the start of the file. If there is none,
    /// but just one further in, that is opened, only for reading and with a [`Notice`].
    pub fn offset(&mut self, blocks: u32) -> &mut Self {
        self.byte_offset(i64::from(blocks) * BLOCK_SIZE as i64)
    }

    /// The [offset](Self::offset) in bytes, as [`Found`] gives it.
    pub fn byte_offset(&mut self, bytes: i64) -> &mut Self {
        /// Past any file, and far from overflowing.
        const FURTHEST: i64 = 1 << 60;
        (self.hints.offset, self.hints.partition) = (Some(bytes.clamp(-FURTHEST, FURTHEST)), None);
        self
    }

    /// The partition of a 2.11BSD disklabel, from `a` to `h`, or of a PC's table, from `1` to `9`, in
    /// place of an offset.
    pub fn partition(&mut self, letter: char) -> &mut Self {
        (self.hints.offset, self.hints.partition) = (None, Some(letter));
        self
    }

    /// The dialect to take the filesystem for, where it does not show its own. If it shows another,
    /// it can be read as this one, but neither written nor repaired.
    pub fn dialect(&mut self, dialect: Dialect) -> &mut Self {
        self.hints.dialect = Some(dialect);
        self
    }

    /// The sector order, in place of detecting it.
    pub fn sector_order(&mut self, order: SectorOrder) -> &mut Self {
        self.hints.order = Some(order);
        self
    }

    /// Whether a filesystem that has lost its superblock opens for reading all the same, with a
    /// [`Notice`], as [`open_rebuilding`](Self::open_rebuilding) would open it.
    pub fn guess_superblock(&mut self, guess: bool) -> &mut Self {
        self.guesses_superblock = guess;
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

    /// Restores the exact bytes that an image had before [`commit_with_undo`](crate::Filesystem::commit_with_undo).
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
        Medium::open(path, &self.access).at_path(path)
    }

    pub(crate) fn open_at(&self, location: &Location, label: String) -> Result<Editor> {
        self.in_dialect(location.open()?, label)
    }

    pub(crate) fn locate_in(&self, medium: impl Into<Arc<Medium>>) -> Result<Location> {
        let location = self.hints.locate_in(medium.into(), &self.access)?;
        if location.medium.origin.has_wrong_checksum {
            let why =
                "its DiskCopy checksum is wrong, so some bytes have changed since it was made";
            self.access.notify(Notice::Caution(why.into()));
        }
        Ok(location)
    }

    /// Settles the dialect, of which `volume` has all that its superblock tells.
    pub(crate) fn in_dialect(&self, mut volume: Volume, label: String) -> Result<Editor> {
        volume.disk.note_blank_end(volume.geometry.table())?;
        let told = self.hints.dialect;
        let shown = match volume.format.twin() {
            Some(_) if told == Some(Dialect::Venix) => Some(VENIX),
            Some(_) if told.is_none() && venix::has_its_times(&volume.disk, volume.geometry)? => {
                Some(VENIX)
            }
            Some(_) => volume.format_shown(told.is_some())?,
            None => Some(volume.format),
        };
        let shown_dialect = shown.map(|format| format.dialect);
        volume.format = shown.unwrap_or(volume.format);
        let mut doubt = None;
        if let Some(told) = told.filter(|&told| Some(told) != shown_dialect) {
            let why = format!("it is a {} disk, and not {told}", volume.format.dialect);
            let can_be = told.plain_format().filter(|_| volume.format.has_standard_superblock);
            volume.format = can_be.ok_or_else(|| ErrorKind::NotV6(why.clone()))?;
            doubt = shown_dialect.map(|_| why);
        }
        let is_dialect_assumed = told.is_none() && shown_dialect.is_none();
        let mut fs = Editor::new(volume, label);
        fs.is_dialect_assumed = is_dialect_assumed;
        if let Some(why) = doubt {
            self.cast_doubt(&mut fs, why);
        }
        Ok(fs)
    }

    /// The user's word on how to read the disk cannot be right. A reader is warned now, and a writer
    /// is refused when it tries to write.
    pub(crate) fn cast_doubt(&self, fs: &mut Editor, why: String) {
        if !self.access.write {
            self.access.notify(Notice::Caution(why.clone()));
        }
        fs.doubt = Some(why);
    }

    /// Every filesystem in a file, by offset, whatever these options say of where one lies. One
    /// that is only a file in another is left out.
    pub fn scan(&self, path: impl AsRef<Path>) -> Result<Vec<Found>> {
        self.scan_with_archives(path).map(without_archives)
    }

    /// Like [`scan`](Self::scan), but the archives of dump, tp and tar are listed too.
    pub fn scan_with_archives(&self, path: impl AsRef<Path>) -> Result<Vec<Found>> {
        let path = path.as_ref();
        self.scan_medium(self.clone().write(false).medium(path)?).at_path(path)
    }

    /// Like [`scan`](Self::scan), in memory.
    pub fn scan_bytes(&self, bytes: Vec<u8>) -> Result<Vec<Found>> {
        self.scan_medium(Medium::memory(bytes)).map(without_archives)
    }

    pub(crate) fn scan_medium(&self, medium: Medium) -> Result<Vec<Found>> {
        let container = Container::of(medium, None, &self.access)?;
        let mut listed = Vec::new();
        let mut nested = Vec::new();
        for found in &container.found {
            if nested.contains(&found.byte_offset) {
                continue;
            }
            let mut found = found.clone();
            if let Ok(volume) = container.location_of(&found, false).open() {
                let volume = Self::new().in_dialect(volume, String::new())?.volume;
                found.dialect = volume.format.dialect;
                nested.extend(files_of(&volume, &found, &container.found)?);
            }
            if found.later.is_some() && !found.dialect.is_archive() {
                // What lies wholly inside it is one of its files, or is left from before it.
                let inside = container.found.iter().filter(|it| {
                    found.extent().contains(&it.byte_offset)
                        && it.extent().end <= found.extent().end
                        && it.partition.is_none()
                        && it.card_file.is_none()
                });
                nested.extend(inside.map(|it| it.byte_offset));
            }
            listed.push(found);
        }
        Ok(listed)
    }
}

/// The offsets of those of `all` whose superblocks lie in files of `volume`, which is `outer`.
fn files_of(volume: &Volume, outer: &Found, all: &[Found]) -> Result<Vec<i64>> {
    let inner: Vec<_> = all
        .iter()
        .map(|it| it.byte_offset)
        .filter(|&it| it > outer.byte_offset && it < outer.extent().end)
        .collect();
    if inner.is_empty() {
        return Ok(inner);
    }
    let Ok(claims) = volume.claims()? else { return Ok(Vec::new()) };
    let superblock_of =
        |offset: i64| BlockNo(((offset - outer.byte_offset) / BLOCK_SIZE as i64 + 1) as u32);
    Ok(inner.into_iter().filter(|&it| claims.blocks.contains(superblock_of(it))).collect())
}

impl fmt::Debug for OpenOptions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("OpenOptions");
        fields.field("write", &self.access.write).field("hints", &self.hints);
        fields.finish_non_exhaustive()
    }
}

fn without_archives(mut found: Vec<Found>) -> Vec<Found> {
    found.retain(|it| !it.dialect.is_archive());
    found
}
