//! Opening an image of any format, and giving only advice that would work if that fails.

use std::path::Path;
use std::sync::Arc;

use super::{OpenOptions, OpenOther, Opened};
use crate::base::{Advice, Context, Error, ErrorKind, Notice, Result, escape_path, invalid};
use crate::container::Medium;
use crate::disk::{Disk, Placement, SectorOrder};
use crate::edit::Editor;
use crate::engine::Volume;
use crate::files::sealed;
use crate::find::{Later, LaterFs, Location, label, neighbours, ports, unpacked};
use crate::format::Dialect;
use crate::salvage::{
    Rebuild, is_in_order_at_a_glance, require_order, require_order_of_bare, rescue,
};

impl OpenOptions {
    /// Opens an image of V6, V7, 2.9BSD or 2.11BSD, to change it. Set [`write`](Self::write) first,
    /// unless the changes are only to be [rehearsed](Editor::rehearse).
    pub fn edit(&self, path: impl AsRef<Path>) -> Result<Editor> {
        let path = path.as_ref();
        self.any_in(self.medium(path)?, escape_path(path)).at_path(path)?.into_editor()
    }

    /// Like [`edit`](Self::edit), in memory.
    pub fn edit_bytes(&self, bytes: Vec<u8>) -> Result<Editor> {
        self.any_in(Medium::memory(bytes), String::new())?.into_editor()
    }

    pub(crate) fn v6_in(&self, medium: Medium, label: String) -> Result<Editor> {
        let medium = Arc::new(medium);
        let opened =
            self.locate_in(medium.clone()).and_then(|location| self.v6_at(&location, label));
        opened.map_err(|error| self.with_proven_advice(error, &medium))
    }

    pub(crate) fn rebuilt_in(
        &self,
        medium: Medium,
        rebuild: Rebuild,
        label: String,
    ) -> Result<Editor> {
        let medium = Arc::new(medium);
        let opened = self.locate_in(medium.clone()).and_then(|it| self.rescue(&it, rebuild, label));
        opened.map_err(|error| self.with_proven_advice(error, &medium))
    }

    pub(crate) fn any_in(&self, medium: Medium, label: String) -> Result<Opened> {
        let medium = Arc::new(medium);
        let located = self.locate_in(medium.clone()).map_err(|error| match error.advice() {
            [Advice::CopyOffCard { file, .. }] => {
                let advice = Advice::CopyOffCard { image: label.clone(), file: file.clone() };
                error.with_advice(vec![advice])
            }
            _ => error,
        });
        let opened = located.and_then(|location| match &location.later {
            Some(later) => self.later_at(&location, later, label),
            None => Ok(Opened::Volume(self.v6_at(&location, label)?.into())),
        });
        opened.map_err(|error| self.with_proven_advice(error, &medium))
    }

    fn v6_at(&self, location: &Location, label: String) -> Result<Editor> {
        let mut fs = match self.open_at(location, label.clone()) {
            Err(error) if self.may_guess_past(location, &error) => {
                let fs = self.rescue(location, Rebuild::default(), label).map_err(|_| error)?;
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
            if self.hints.order.is_none() || !error.is_disorder() {
                return Err(error);
            }
            self.cast_doubt(&mut fs, error.to_string());
        }
        if location.start > 0 {
            label::confine(&mut fs.volume)?;
        }
        let volume = fs.volume();
        self.tell_of_others(location, volume.disk.placement().len_for(volume.end()))?;
        Ok(fs)
    }

    /// Only directories that name themselves are proof enough to guess a superblock unasked.
    fn may_guess_past(&self, location: &Location, error: &Error) -> bool {
        let is_lost = location.is_found && error.advice().contains(&Advice::RebuildSuperblock);
        is_lost && self.guesses_superblock && !self.access.write
    }

    fn later_at(&self, location: &Location, later: &Later, label: String) -> Result<Opened> {
        if let Some(told) = self.hints.dialect.filter(|&told| told != later.dialect()) {
            let why = format!("it is a {} disk, and not {told}", later.dialect());
            return Err(if told == Dialect::V6 {
                ErrorKind::NotV6(why).into()
            } else {
                invalid(why)
            });
        }
        self.tell_of_others(location, location.start + later.len())?;
        Ok(match later.open(&location.medium, location.start)? {
            LaterFs::Volume(volume) => Opened::Volume(later_editor(*volume, label)?.into()),
            LaterFs::Other(fs) => {
                Opened::Other(OpenOther { fs, label, serial: sealed::next_serial() }.into())
            }
        })
    }

    /// Opens the filesystem of V6 at a location, even if its superblock is lost.
    pub(super) fn rescue(
        &self,
        location: &Location,
        rebuild: Rebuild,
        label: String,
    ) -> Result<Editor> {
        let editor = self.in_dialect(rescue::open(location, rebuild)?, label)?;
        require_order(editor.volume())?;
        Ok(editor)
    }

    /// A user who gave no offset may take the first filesystem, which ends at byte `end`, for all
    /// that the file holds.
    fn tell_of_others(&self, location: &Location, end: u64) -> Result<()> {
        if self.hints.is_placed() || self.access.listener.is_none() {
            return Ok(());
        }
        let origin = location.medium.origin.start;
        let others: Vec<_> = neighbours::beyond(&location.medium, end)?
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
                    if SectorOrder::USUAL.into_iter().any(works) {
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
        let location = self.locate_in(medium.clone())?;
        if location.later.is_some() {
            return Ok(());
        }
        self.rescue(&location, Rebuild::default(), String::new()).map(drop)
    }

    fn try_order(&self, medium: &Arc<Medium>) -> Result<()> {
        let start = self.hints.offset.unwrap_or(0).max(0) as u64;
        require_order_of_bare(Disk::new(unpacked(medium.clone())?, Placement::flat(start)))
    }
}

/// A later format is written only if we know it to be that of a system which we can run.
fn later_editor(mut volume: Volume, label: String) -> Result<Editor> {
    label::confine(&mut volume)?;
    volume.disk.note_blank_end(volume.geometry.table())?;
    let doubt = if volume.has_guessed_superblock {
        Some("its superblock is lost, and such a disk is never written unless it is V6".into())
    } else if !volume.format.is_written {
        let what = if volume.format.dialect == Dialect::V7 {
            "that of a port of V7"
        } else {
            volume.format.dialect.in_words()
        };
        Some(format!("it is {what}, which is only read, and never written"))
    } else if ports::is_only_a_beginning(&volume)? {
        let what = volume.format.dialect.in_words();
        Some(format!("it is only the beginning of {what}, and such a part is never written"))
    } else {
        ports::resembled(&volume)?.map(|port| {
            format!("it may be a disk of {port}, which is only read, and never written")
        })
    };
    let mut editor = Editor::new(volume, label);
    editor.doubt = doubt;
    Ok(editor)
}
