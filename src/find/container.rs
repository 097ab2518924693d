//! Searching a file that has no wrapping left, as a disk and as a tape.

use std::ops::Range;
use std::sync::Arc;

use super::search::{MOST_FOUND, search_unaligned, search_within_limits};
use super::wrapping::Wrapping;
use super::{Found, Hints, Later, Location, cards, search, unpacked};
use crate::base::limits::{MAX_HELD_IMAGE, MAX_SEARCHED, SEARCHED_AROUND};
use crate::base::{BLOCK_SIZE, Error, ErrorKind, Notice, Result, counted, is_zero};
use crate::container::{Access, Likeness, Medium};

use crate::format::Dialect;

const SMALLEST_DISK: u64 = 4 * BLOCK_SIZE as u64;

/// A file without its wrappings, and the filesystems in it.
pub(crate) struct Container {
    pub(super) medium: Arc<Medium>,
    /// On a tape, where each of its files ends.
    file_ends: Vec<u64>,
    pub found: Vec<Found>,
}

/// Whether the file starts like something other than a plain disk. A root directory at an offset in
/// it then proves nothing, as the blocks after it may lie elsewhere.
pub(super) fn may_be_wrapped(medium: &Medium) -> Result<bool> {
    Ok(medium.starts_as_undo_file()?
        || Wrapping::at(medium, 0)?.is_some()
        || medium.likeness_to_tape()? != Likeness::Unlike)
}

impl Container {
    /// Searches a file, whatever it is wrapped in: all of it, or what lies `around` an offset.
    pub fn of(stored: Medium, around: Option<i64>, access: &Access) -> Result<Self> {
        let stored = Arc::new(stored);
        let is_plain = Hints::default().at_a_glance(&stored)?.is_some();
        Self::search(if is_plain { stored } else { unpacked(stored)? }, around, access)
    }

    /// A card whose partitions all hold FAT needs no search, as any disk on it is one of their files.
    pub(super) fn of_card(medium: &Arc<Medium>) -> Result<Option<Self>> {
        let (found, are_all) = cards::volumes(medium)?;
        Ok(are_all.then(|| Self { medium: medium.clone(), file_ends: Vec::new(), found }))
    }

    /// Adds the filesystems in a stretch that the first search has not reached.
    pub fn search_also(&mut self, stretch: Range<u64>) -> Result<()> {
        self.found.extend(search(&self.medium, stretch)?);
        Ok(())
    }

    /// What the file holds, without its wrappings and a tape's framing.
    pub fn into_data(self) -> Arc<Medium> {
        self.medium
    }

    /// The file itself, if it is neither compressed nor a tape.
    pub fn into_plain(self) -> Result<Arc<Medium>> {
        self.medium.read_only.map_or(Ok(self.medium.clone()), |reason| Err(reason.into()))
    }

    pub(super) fn search(
        medium: Arc<Medium>,
        around: Option<i64>,
        access: &Access,
    ) -> Result<Self> {
        let stretch = match around.map(|offset| (offset.max(0) as u64).next_multiple_of(128)) {
            Some(at) => at.saturating_sub(SEARCHED_AROUND)..at + SEARCHED_AROUND,
            None => 0..MAX_SEARCHED,
        };
        let (mut found, is_cut_short) = search_within_limits(&medium, stretch)?;
        cards::add_volumes(&medium, &mut found)?;
        let mut plain = Self { found, medium, file_ends: Vec::new() };
        // The boot block of a disk may start like anything.
        if !plain.starts_with_filesystem()? {
            // Its records are pieces of a filesystem, which would pass for a whole one.
            if plain.medium.starts_as_undo_file()? {
                return Ok(Self { found: Vec::new(), ..plain });
            }
            if let Some(wrapping) = Wrapping::at(&plain.medium, 0)? {
                return Err(refusal("it is", wrapping));
            }
            // An archive starts with a name, which could pass for the length of a record.
            if Later::archive_at(&plain.medium, 0..plain.medium.len())?.is_none()
                && let Some(tape) = plain.as_tape(access)?
            {
                return Ok(tape);
            }
            add_archives(&plain.medium, &[plain.medium.len()], &mut plain.found)?;
            if plain.found.is_empty() {
                plain.found = search_unaligned(&plain.medium)?;
            }
        }
        warn_of_limit(is_cut_short, &plain.found, access);
        if around.is_none() && plain.medium.len() > MAX_SEARCHED {
            access.notify(Notice::Caution(format!(
                "only the first {} GiB were searched; a filesystem past that opens by its offset",
                MAX_SEARCHED >> 30
            )));
        }
        Ok(plain)
    }

    /// The search has not seen the start if it went around an offset that is far in.
    fn starts_with_filesystem(&self) -> Result<bool> {
        Ok(self.found.iter().any(|it| it.byte_offset == 0)
            || Hints::default().at_a_glance(&self.medium)?.is_some())
    }

    /// The same file read as a tape, if it is one. Where the framing leaves a doubt, it is a tape
    /// only if a filesystem shows in its data.
    fn as_tape(&self, access: &Access) -> Result<Option<Self>> {
        let likeness = self.medium.likeness_to_tape()?;
        let is_doubtful = likeness == Likeness::Possible;
        if likeness == Likeness::Unlike || is_doubtful && self.medium.len() > MAX_HELD_IMAGE {
            return Ok(None);
        }
        let (data, tape) = self.medium.unframed()?;
        let (mut found, is_cut_short) = search_within_limits(&data, 0..data.len())?;
        found.extend(search_odd_files(&data, &tape.file_ends)?);
        add_archives(&data, &tape.file_ends, &mut found)?;
        if found.is_empty() && is_doubtful {
            return Ok(None);
        }
        let wrapped = wrapped_files(&data, &tape.file_ends, &found)?;
        found.retain(|it| !wrapped.iter().any(|(file, _)| file.contains(&it.byte_offset)));
        if let (Some(&(_, wrapping)), []) = (wrapped.first(), &found[..]) {
            return Err(refusal("it is a tape that holds", wrapping));
        }
        warn_of_limit(is_cut_short, &found, access);
        if !data.bad_records.is_empty() {
            let records = counted(data.bad_records.len(), "record");
            access.notify(Notice::Caution(format!(
                "the drive had errors in {records} of the tape; a check names the files"
            )));
        }
        if let Some(byte) = tape.broken_at {
            access
                .notify(Notice::Caution(format!("the tape breaks off at byte {byte} of its file")));
        }
        Ok(Some(Self { medium: Arc::new(data), file_ends: tape.file_ends, found }))
    }

    /// A filesystem is seen through a window, and so only read, unless it lies plainly in the file
    /// at an offset that the user `has_confirmed`.
    pub fn location_of(&self, found: &Found, has_confirmed: bool) -> Location {
        let order = Some(found.sector_order);
        let later = found.later.clone();
        let is_plain = !found.is_swapped && !self.medium.origin.is_tape && has_confirmed;
        if let (true, Ok(start)) = (is_plain, found.byte_offset.try_into()) {
            return Location { medium: self.medium.clone(), start, order, is_found: true, later };
        }
        let window = self.medium.window(found.byte_offset..self.end_of(found), found.is_swapped);
        Location { medium: Arc::new(window), start: 0, order, is_found: true, later }
    }

    /// A disk on a tape ends where the next one starts, or else with the tape's file.
    fn end_of(&self, found: &Found) -> i64 {
        let end = found.extent().end;
        let next_disks =
            self.found.iter().map(|it| it.byte_offset).filter(|_| self.medium.origin.is_tape);
        let file_ends = self.file_ends.iter().map(|&it| it as i64);
        next_disks
            .chain(file_ends)
            .filter(|&it| it >= end)
            .min()
            .unwrap_or(self.medium.len() as i64)
    }
}

fn warn_of_limit(is_cut_short: bool, found: &[Found], access: &Access) {
    if is_cut_short || found.len() >= MOST_FOUND {
        let why = "the search for filesystems has stopped at its limit; one that it has missed opens by its offset";
        access.notify(Notice::Caution(why.into()));
    }
}

/// Adds the archives with which the files of a tape start, and those that follow them at once.
///
/// Inside a dump a disk lies in pieces, and is dropped from `found`. In the other archives it lies
/// in one piece, so it can still be opened by its offset.
fn add_archives(data: &Medium, file_ends: &[u64], found: &mut Vec<Found>) -> Result<()> {
    for (&(mut start), &end) in [0].iter().chain(file_ends).zip(file_ends) {
        while found.len() < MOST_FOUND
            && found.iter().all(|it| it.byte_offset != start as i64)
            && let Some(archive) = Later::archive_at(data, start..end)?
        {
            let archive = Found::of_later(start as i64, archive);
            found.retain(|it| {
                archive.dialect != Dialect::Dump || !archive.extent().contains(&it.byte_offset)
            });
            start = first_data_from(data, archive.extent().end as u64..end)?;
            found.push(archive);
        }
    }
    found.sort_by_key(|it| it.byte_offset);
    Ok(())
}

/// Skips the blocks of zeros with which an archive is padded to a whole record.
fn first_data_from(data: &Medium, stretch: Range<u64>) -> Result<u64> {
    const LONGEST_RECORD: usize = 64 * 1024;
    let mut bytes = vec![0; LONGEST_RECORD];
    data.read_at(stretch.start, &mut bytes)?;
    let blank = bytes.chunks(BLOCK_SIZE).take_while(|it| is_zero(it)).count();
    Ok(stretch.end.min(stretch.start + (blank * BLOCK_SIZE) as u64))
}

fn refusal(lead: &str, wrapping: Wrapping) -> Error {
    ErrorKind::NotV6(format!("{lead} {}; {}", wrapping.name, wrapping.way_out)).into()
}

/// The files of a tape that are in a wrapping, and where they lie in its data.
fn wrapped_files(
    data: &Medium,
    file_ends: &[u64],
    found: &[Found],
) -> Result<Vec<(Range<i64>, Wrapping)>> {
    let mut wrapped = Vec::new();
    for (&start, &end) in [0].iter().chain(file_ends).zip(file_ends) {
        if end - start >= SMALLEST_DISK && found.iter().all(|it| it.byte_offset != start as i64) {
            wrapped.extend(Wrapping::at(data, start)?.map(|it| (start as i64..end as i64, it)));
        }
    }
    Ok(wrapped)
}

/// After a record of an odd size, a tape's files no longer start at multiples of 128 bytes.
fn search_odd_files(data: &Medium, file_ends: &[u64]) -> Result<Vec<Found>> {
    let mut found = Vec::new();
    for file in file_ends.windows(2) {
        if !file[0].is_multiple_of(128) && file[1] - file[0] >= SMALLEST_DISK {
            found.extend(search(data, file[0]..file[1])?);
        }
    }
    Ok(found)
}
