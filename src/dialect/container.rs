//! Taking the wrappings off a file, and searching what is inside.

use std::sync::Arc;

use super::search::search_unaligned;
use super::{Found, Location, Site, search};
use crate::base::limits::{MAX_SEARCHED, SEARCHED_AROUND};
use crate::base::{BLOCK_SIZE, Notice, Result, counted};
use crate::disk::{Access, Medium};

/// A file without its wrappings, and the filesystems in it.
pub(crate) struct Container {
    pub(super) medium: Arc<Medium>,
    /// On a tape, where each of its files ends.
    file_ends: Vec<u64>,
    pub found: Vec<Found>,
}

/// Unpacks gzip, unless the file only starts like it, as one with a gzipped boot program does.
pub(crate) fn unpacked(stored: Arc<Medium>) -> Result<Arc<Medium>> {
    if !stored.starts_as_gzip()? {
        return Ok(stored);
    }
    match stored.gunzipped() {
        Ok(unpacked) => Ok(Arc::new(unpacked)),
        Err(_) if !search(&stored, 0..SEARCHED_AROUND)?.is_empty() => Ok(stored),
        Err(error) => Err(error),
    }
}

impl Container {
    /// Searches a file, whatever it is wrapped in: all of it, or what lies `around` an offset.
    pub fn of(stored: Medium, around: Option<i64>, access: &Access) -> Result<Self> {
        let stored = Arc::new(stored);
        let is_plain = Location::default().at_a_glance(&stored)?.is_some();
        Self::search(if is_plain { stored } else { unpacked(stored)? }, around, access)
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
        let mut plain = Self { found: search(&medium, stretch)?, medium, file_ends: Vec::new() };
        // The first words of a disk may pass for a record by chance.
        if plain.found.first().is_some_and(|it| it.byte_offset == 0) {
            return Ok(plain);
        }
        // Its records are pieces of a filesystem, which would pass for a whole one.
        if plain.medium.starts_as_undo_file()? {
            return Ok(Self { found: Vec::new(), ..plain });
        }
        let Some((data, tape)) = plain.medium.unframed()? else {
            if plain.found.is_empty() {
                plain.found = search_unaligned(&plain.medium)?;
            }
            return Ok(plain);
        };
        let mut found = search(&data, 0..data.len())?;
        found.extend(search_odd_files(&data, &tape.file_ends)?);
        found.sort_by_key(|it| it.byte_offset);
        if found.is_empty() && !plain.found.is_empty() {
            return Ok(plain);
        }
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
        Ok(Self { medium: Arc::new(data), file_ends: tape.file_ends, found })
    }

    /// A filesystem is seen through a window, and so only read, unless it lies plainly in the file
    /// at an offset that the user `has_confirmed`.
    pub fn site_of(&self, found: &Found, has_confirmed: bool) -> Site {
        let order = Some(found.sector_order);
        let later = found.later.clone();
        let is_plain = !found.is_swapped && !self.medium.origin.is_tape && has_confirmed;
        if let (true, Ok(start)) = (is_plain, found.byte_offset.try_into()) {
            return Site { medium: self.medium.clone(), start, order, is_found: true, later };
        }
        let window = self.medium.window(found.byte_offset..self.end_of(found), found.is_swapped);
        Site { medium: Arc::new(window), start: 0, order, is_found: true, later }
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

/// After a record of an odd size, a tape's files no longer start at multiples of 128 bytes.
fn search_odd_files(data: &Medium, file_ends: &[u64]) -> Result<Vec<Found>> {
    const SMALLEST_DISK: u64 = 4 * BLOCK_SIZE as u64;
    let mut found = Vec::new();
    for file in file_ends.windows(2) {
        if !file[0].is_multiple_of(128) && file[1] - file[0] >= SMALLEST_DISK {
            found.extend(search(data, file[0]..file[1])?);
        }
    }
    Ok(found)
}
