//! The life of a change: transactions in memory, and then the commit.

use std::path::Path;
use std::sync::Arc;

use super::Filesystem;
use crate::base::{Advice, Context, Error, ErrorKind, Result, invalid};
use crate::disk::Medium;
use crate::volume::Volume;

/// What a commit would have to do.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Pending {
    Nothing,
    /// Blocks to write as they are. A repair does not set the disk's clock.
    Blocks,
    /// The free space and the time have yet to go into the superblock.
    Changes,
}

impl Filesystem {
    /// Runs `work`, and takes back all that it changed if it fails. Transactions nest.
    pub fn transaction<T, E>(
        &mut self,
        work: impl FnOnce(&mut Self) -> Result<T, E>,
    ) -> Result<T, E> {
        let pending = self.pending;
        let savepoint = self.volume.begin();
        let outcome = work(self);
        if outcome.is_ok() {
            self.volume.disk.release();
        } else {
            self.volume.roll_back(savepoint);
            self.pending = pending;
        }
        outcome
    }

    /// Runs a change as a transaction, once the image is known to be safe to write.
    pub(crate) fn change<T>(&mut self, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.prepare_to_write()?;
        self.transaction(|fs| {
            fs.pending = Pending::Changes;
            work(fs)
        })
    }

    /// Like [`Self::change`], with errors placed at `path`.
    pub(crate) fn change_at<T>(
        &mut self,
        path: &[u8],
        work: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        self.prepare_to_write()?;
        self.change(work).map_err(|error| self.at(path, error))
    }

    /// Runs a change that moves blocks and inodes about, but alters no file, and so no time.
    pub(crate) fn rearrange(&mut self, work: impl FnOnce(&mut Volume) -> Result<()>) -> Result<()> {
        let pending = self.pending.max(Pending::Blocks);
        let outcome = self.change(|fs| {
            work(&mut fs.volume)?;
            fs.pending = pending;
            fs.volume.store_free_space()
        });
        self.volume.name_cache.clear();
        outcome.map_err(|error| self.labelled(error))
    }

    /// Fails, and says why, if the image cannot be written whatever state it is in: it is open for
    /// reading, compressed, or EPFL's.
    pub fn require_writable(&self) -> Result<()> {
        self.require_right_reading()?;
        if let Some(why) = self.volume.variant.why_unwritable() {
            let error = Error::from(ErrorKind::ReadOnly(why.into()));
            return Err(self.labelled(error.advising(Advice::CopyFilesOut(self.label.clone()))));
        }
        match self.volume.disk.medium().read_only {
            Some(reason) => Err(self.labelled(reason.into())),
            None => Ok(()),
        }
    }

    /// A copy of the volume as a commit would leave it. What is done to it does not show here.
    pub(crate) fn settled_volume(&self) -> Result<Volume> {
        let mut copy = Self::new(self.volume.clone(), String::new());
        copy.settings = self.settings;
        copy.pending = self.pending;
        copy.settle()?;
        Ok(copy.volume)
    }

    /// Takes over a repaired copy of the volume, whose free space is stored.
    pub(crate) fn adopt(&mut self, volume: Volume) {
        self.volume = Volume { free: None, ..volume };
        self.pending = Pending::Blocks;
        self.is_rescued = false;
    }

    /// Puts all that is only in memory into the disk's blocks.
    fn settle(&mut self) -> Result<()> {
        if self.pending == Pending::Changes && self.volume.disk.is_as_stored()? {
            // Nothing has really changed, so neither does the time.
            self.pending = Pending::Blocks;
        }
        if self.pending == Pending::Changes {
            self.volume.store_free_space()?;
            let now = self.settings.clock.now();
            self.volume.update_superblock(|superblock| superblock.set_time(now))?;
            self.pending = Pending::Blocks;
        }
        Ok(())
    }

    pub(crate) fn has_changes(&self) -> bool {
        self.pending != Pending::Nothing
    }

    /// Writes all changes to the image. A crash at any instant leaves it wholly old or wholly new.
    pub fn commit(&mut self) -> Result<()> {
        self.commit_keeping(None)
    }

    /// Commits, and leaves a file with which [`undo`](crate::OpenOptions::undo) restores the
    /// earlier bytes.
    pub fn commit_with_undo(&mut self, undo_file: impl AsRef<Path>) -> Result<()> {
        self.commit_keeping(Some(undo_file.as_ref()))
    }

    fn commit_keeping(&mut self, undo_file: Option<&Path>) -> Result<()> {
        if self.volume.disk.has_savepoint() {
            return Err(invalid("cannot commit inside a transaction"));
        }
        let data = self.volume.geometry.data().start..self.volume.end();
        if !self.has_changes() {
            // A replay that nobody asked for stays unwritten, and the undo file records nothing.
            let mut untouched = self.volume.disk.as_stored();
            return undo_file.map_or(Ok(()), |_| untouched.commit(data, undo_file));
        }
        self.require_writable()?;
        self.settle()?;
        self.volume.disk.commit(data, undo_file).map_err(|error| self.labelled(error))?;
        self.pending = Pending::Nothing;
        if let Some(log) = self.volume.variant.log_mut() {
            log.is_pending = false;
            log.records = Arc::default();
        }
        Ok(())
    }

    /// The whole container as a commit would leave it.
    pub fn to_bytes(&self) -> Result<Vec<u8>> {
        let copy = Medium::memory(self.volume.disk.medium().to_bytes()?);
        self.write_changes_into(&copy)?;
        copy.to_bytes()
    }

    /// Writes the whole container, as a commit would leave it, to a new file. A compressed image
    /// comes out unpacked. One that is on a tape, has its bytes swapped or was found by a search
    /// comes out as a plain image, from the start of its filesystem. The image itself is not written, and need not be writable.
    pub fn save_as(&self, path: impl AsRef<Path>) -> Result<()> {
        let path = path.as_ref();
        let (draft, copy) = self.volume.disk.medium().copy_beside(path).at_path(path)?;
        self.write_changes_into(&copy).and_then(|()| draft.publish(false)).at_path(path)
    }

    fn write_changes_into(&self, copy: &Medium) -> Result<()> {
        if self.has_changes() { self.settled_volume()?.disk.write_into(copy) } else { Ok(()) }
    }
}
