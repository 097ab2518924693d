//! The life of a change: transactions in memory, and then the commit.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::path::Path;
use std::sync::Arc;

use super::Editor;
use crate::base::{
    Advice, BlockNo, Caution, Context, Error, ErrorKind, Notice, NumberSet, Result, invalid,
};
use crate::container::{Medium, ReadOnly, Stream};
use crate::disk::CommitOptions;
use crate::engine::{Volume, boot_block, cautions, cautions_of, unsafe_to_write, write_order};
use crate::files::sealed::next_serial;
use crate::format::{Dialect, Geometry};

/// What a commit would have to do.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Pending {
    Nothing,
    /// Blocks to write as they are. A repair does not set the disk's clock.
    Blocks,
    /// The free space and the time have yet to go into the superblock.
    Changes,
}

/// A [transaction](Editor::transaction) on whatever holds an editor.
pub(crate) fn transaction_on<F, T, E>(
    holder: &mut F,
    editor_of: fn(&mut F) -> &mut Editor,
    work: impl FnOnce(&mut F) -> Result<T, E>,
) -> Result<T, E> {
    let editor = editor_of(holder);
    let (pending, savepoint) = (editor.pending, editor.volume.begin());
    let outcome = catch_unwind(AssertUnwindSafe(|| work(holder)));
    let editor = editor_of(holder);
    if matches!(outcome, Ok(Ok(_))) {
        editor.volume.disk.release();
    } else {
        editor.volume.roll_back(savepoint);
        editor.pending = pending;
        editor.serial = next_serial();
    }
    outcome.unwrap_or_else(|panic| resume_unwind(panic))
}

impl Editor {
    /// Runs `work`, and takes back all that it changed if it fails or panics. Transactions nest.
    pub fn transaction<T, E>(
        &mut self,
        work: impl FnOnce(&mut Self) -> Result<T, E>,
    ) -> Result<T, E> {
        transaction_on(self, |editor| editor, work)
    }

    /// Runs a change as a transaction, once the image is known to be safe to write.
    pub(crate) fn change<T>(&mut self, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.prepare_to_write()?;
        self.transaction(|fs| {
            fs.pending = Pending::Changes;
            fs.serial = next_serial();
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

    /// Runs a change that moves blocks and inodes about, but alters no file, and so no time. `work`
    /// is given the volume to change, and that volume as it was.
    pub(crate) fn rearrange(
        &mut self,
        work: impl Fn(&mut Volume, &Volume) -> Result<()>,
    ) -> Result<()> {
        self.prepare_to_write()?;
        let (pending, before) = (self.pending.max(Pending::Blocks), self.volume.clone());
        let work =
            |volume: &mut Volume| work(volume, &before).and_then(|()| volume.store_free_space());
        let outcome = self.rearrange_on_a_copy(work).and_then(|is_done| match is_done {
            true => Ok(()),
            false => self.change(|fs| work(&mut fs.volume)),
        });
        self.volume.name_cache.clear();
        outcome.map_err(|error| self.labelled(error))?;
        (self.pending, self.is_rearranged, self.serial) = (pending, true, next_serial());
        Ok(())
    }

    /// All of a disk of V6 fits in memory, but a later one may not. Returns whether it has run.
    fn rearrange_on_a_copy(&mut self, work: impl Fn(&mut Volume) -> Result<()>) -> Result<bool> {
        let mut volume = self.volume.clone();
        let disk = &self.volume.disk;
        if volume.format.is_like_v6() || disk.has_savepoint() || disk.placement().is_floppy() {
            return Ok(false);
        }
        let work = |disk| {
            volume.disk = disk;
            work(&mut volume).map(|()| volume.disk.clone())
        };
        let Some((disk, copy)) = disk.on_a_copy(self.copy.as_ref(), work)? else {
            return Ok(false);
        };
        (self.volume, self.copy) = (Volume { disk, ..volume }, Some(copy));
        Ok(true)
    }

    /// From now on, changes can be tried out even though the image is open for reading. None of
    /// them can be committed.
    pub fn rehearse(&mut self) {
        self.is_rehearsal = true;
    }

    /// Fails, and says why, if the image cannot be written whatever state it is in: it is open for
    /// reading, compressed, or EPFL's.
    pub fn require_writable(&self) -> Result<()> {
        self.require_right_reading()?;
        if !self.volume.format.is_written {
            let system =
                if self.dialect() == Dialect::Epfl { "EPFL uv6" } else { self.dialect().system() };
            let error =
                Error::from(ErrorKind::ReadOnly(format!("{system} images are not written")));
            return Err(self.labelled(error.advising(Advice::CopyFilesOut(self.label.clone()))));
        }
        match self.volume.disk.medium().read_only {
            Some(ReadOnly::AsAsked) if self.is_rehearsal => Ok(()),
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
        self.volume = Volume { free: None, has_guessed_superblock: false, ..volume };
        self.pending = Pending::Blocks;
        self.serial = next_serial();
        self.provenance = Default::default();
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
            write_order::stamp_changed_inodes(&mut self.volume, now)?;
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
        self.commit_in(CommitOptions::default(), None)
    }

    /// Commits, and leaves a file with which [`undo`](crate::OpenOptions::undo) restores the
    /// earlier bytes.
    pub fn commit_with_undo(&mut self, undo_file: impl AsRef<Path>) -> Result<()> {
        self.commit_in(
            CommitOptions { keep_undo: Some(undo_file.as_ref()), ..CommitOptions::default() },
            None,
        )
    }

    /// The blocks into which a commit could [stream](Stream): those that were free at the last.
    pub(crate) fn spare_blocks(&self) -> Result<NumberSet> {
        let can_stream = !self.is_rearranged
            && !self.volume.disk.placement().is_floppy()
            && self.volume.log.is_none();
        match self.stored_volume()?.filter(|_| can_stream) {
            Some(stored) => Ok(stored.free_list()?.blocks),
            None => Ok(NumberSet::default()),
        }
    }

    pub(crate) fn commit_in(
        &mut self,
        mut how: CommitOptions<'_>,
        stream: Option<Stream<'_>>,
    ) -> Result<()> {
        if self.is_rehearsal {
            return Err(invalid("a rehearsal cannot be committed"));
        }
        if self.volume.disk.has_savepoint() {
            return Err(invalid("cannot commit inside a transaction"));
        }
        let data = self.volume.geometry.data().start..self.volume.end();
        if !self.has_changes() {
            // A replay that nobody asked for stays unwritten, and the undo file records nothing.
            let mut untouched = self.volume.disk.as_stored();
            return how.keep_undo.map_or(Ok(()), |_| untouched.commit(data, &how, None));
        }
        self.require_writable()?;
        self.settle()?;
        how.prefers_copy = self.is_rearranged;
        if let Some(copy) = self.copy.take() {
            let left = self.volume.disk.leave_copy(copy, how.keep_undo.is_some());
            // The copy is gone, so what is left after a failure must never be committed.
            self.is_rehearsal = left.is_err();
            left.map_err(|error| self.labelled(error))?;
        }
        let mut cautions = Vec::new();
        if let Some(stored) = self.stored_volume()? {
            how.phases = write_order::phases(&stored, &self.volume)?;
            cautions = cautions::brought_about(&stored, &self.volume, self.is_rearranged)?;
        }
        self.volume.disk.commit(data, &how, stream).map_err(|error| self.labelled(error))?;
        for caution in cautions {
            self.volume.disk.medium().notify(Notice::BeyondKernel(caution));
        }
        self.is_rearranged = false;
        self.is_new = false;
        self.pending = Pending::Nothing;
        if let Some(log) = self.volume.log.as_mut() {
            log.is_pending = false;
            log.records = Arc::default();
        }
        Ok(())
    }

    /// The volume as the last commit left it, if the changes are an edit of that. A repair starts
    /// from what cannot be trusted, and a new filesystem from nothing.
    fn stored_volume(&self) -> Result<Option<Volume>> {
        if self.volume.free.is_none() || self.is_new {
            return Ok(None);
        }
        let Volume { disk, geometry, format, log, .. } = &self.volume;
        let mut stored =
            Volume { log: log.clone(), ..Volume::new(disk.as_stored(), *geometry, format) };
        if self.is_rearranged {
            stored.geometry = Geometry::of(&stored.superblock()?).unwrap_or(*geometry);
        }
        Ok(Some(stored))
    }

    /// The whole container as a commit would leave it.
    pub fn to_bytes(&self) -> Result<Vec<u8>> {
        let copy = Medium::memory(self.volume.disk.medium().to_bytes()?);
        self.write_changes_into(&copy)?;
        copy.to_bytes()
    }

    /// Writes the whole container, as a commit would leave it, to a new file. A compressed image
    /// comes out unpacked. One that is on a tape, has its bytes swapped or was found by a search
    /// comes out as a plain image, from the start of its filesystem. The image itself is not
    /// written, and need not be writable.
    pub fn save_as(&self, path: impl AsRef<Path>) -> Result<()> {
        let path = path.as_ref();
        let (draft, copy) = self.volume.disk.medium().copy_beside(path).at_path(path)?;
        self.write_changes_into(&copy).and_then(|()| draft.publish(false)).at_path(path)
    }

    fn write_changes_into(&self, copy: &Medium) -> Result<()> {
        if self.has_changes() { self.settled_volume()?.disk.write_into(copy) } else { Ok(()) }
    }

    /// Puts a program in block 0.
    ///
    /// A whole a.out file loses its header and symbols, as in the 1975 mkfs. Anything else goes in
    /// as it is. With no bytes at all, the block of V6 holds only the word 0407. A disklabel stays.
    pub fn set_boot_program(&mut self, program: &[u8]) -> Result<()> {
        let block = boot_block(program, self.volume.format)?;
        self.change(|fs| {
            fs.volume.disk.write_sector(BlockNo::BOOT, &block);
            Ok(())
        })
    }

    /// The ways in which its own kernel would damage this filesystem, however sound it is.
    ///
    /// A commit that brings one about also gives [notice](crate::OpenOptions::on_notice) of it.
    pub fn cautions(&self) -> Result<Vec<Caution>> {
        cautions_of(
            &self.volume,
            self.volume.inodes()?.iter().map(|(number, inode)| (*number, inode)),
        )
    }

    /// Proves the free space, once, before the first change.
    pub(crate) fn prepare_to_write(&mut self) -> Result<()> {
        if self.volume.free.is_none() {
            self.require_writable()?;
            let free = match self.volume.has_guessed_superblock {
                true => Err(unsafe_to_write("its superblock is lost")),
                false => self.volume.proven_free_space(),
            };
            let (free, directories) = free.map_err(|error| self.labelled(error))?;
            // A new file under the number of a lost inode would answer to the old name too.
            let named = self.volume.named_by(&directories).map_err(|error| self.labelled(error))?;
            self.volume.free = Some(free);
            self.volume.withhold_inodes(&named)?;
        }
        Ok(())
    }
}
