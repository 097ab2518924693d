//! One of the reads that are merged, and whether its map is its own.

use std::path::Path;
use std::sync::Arc;

use super::align::Prints;
use super::is_fill;
use crate::base::{Context, Result, escape_path, invalid};
use crate::container::Medium;
use crate::text::Mapfile;

/// One read, opened.
pub(super) struct Source<'a> {
    pub path: &'a Path,
    pub medium: Arc<Medium>,
    pub map: Option<Mapfile>,
}

/// What one read has in one place.
pub(super) struct Sector {
    pub bytes: Vec<u8>,
    pub is_read: bool,
    /// Whether a map, or a tape's own framing, says which sectors of this read are good.
    pub is_mapped: bool,
}

impl Source<'_> {
    fn is_mapped(&self) -> bool {
        self.map.is_some() || self.medium.origin.is_tape
    }

    /// Its nth sector of `size` bytes, of which the first `len` are wanted.
    pub fn sector(&self, nth: Option<usize>, size: usize, len: usize) -> Result<Sector> {
        let mut sector =
            Sector { bytes: vec![0; len], is_read: false, is_mapped: self.is_mapped() };
        if let Some(at) = nth.map(|nth| (nth * size) as u64) {
            let end = at + len as u64;
            self.medium.read_at(at, &mut sector.bytes).at_path(self.path)?;
            let bad_records = &self.medium.bad_records;
            let next_bad = bad_records.get(bad_records.partition_point(|it| it.end <= at));
            let is_in = |map: &Mapfile| self.medium.as_stored(at..end).all(|it| map.has(it));
            sector.is_read = end <= self.medium.len()
                && next_bad.is_none_or(|it| it.start >= end)
                && self.map.as_ref().is_none_or(is_in);
        }
        Ok(sector)
    }

    pub fn prints(&self, size: usize) -> Result<Prints> {
        let sum = |nth| {
            let Sector { bytes, is_read, .. } = self.sector(Some(nth), size, size)?;
            Ok((is_read && !is_fill(&bytes)).then(|| crc32fast::hash(&bytes)))
        };
        let sums = (0..(self.medium.len() as usize).div_ceil(size)).map(sum);
        Ok(Prints::new(sums.collect::<Result<_>>()?, self.map.is_some()))
    }

    /// Whether its map says that no byte of this sector was read.
    fn is_called_unread(&self, nth: usize, size: usize) -> bool {
        let bytes = (nth * size) as u64..((nth + 1) * size) as u64;
        self.map.as_ref().is_some_and(|map| self.medium.as_stored(bytes).all(|it| map.lacks(it)))
    }
}

/// Fails if a map calls a sector unread in which its read has data and another read has fill, for
/// then it is that other read's map.
///
/// ddrescue can also be told to mark what it has not read. Such a read shows itself by differing
/// there from the data of another, and its map is believed.
pub(super) fn require_own_maps(
    reads: &[Source<'_>],
    places: &[Vec<Option<usize>>],
    size: usize,
) -> Result<()> {
    for (read, own_places) in reads.iter().zip(places) {
        let mut contradiction = None;
        let mut has_markers = false;
        for (place, &nth) in own_places.iter().enumerate() {
            let Some(nth) = nth.filter(|&nth| read.is_called_unread(nth, size)) else { continue };
            let own = read.sector(Some(nth), size, size)?.bytes;
            if is_fill(&own) {
                continue;
            }
            for (other, places) in reads.iter().zip(places) {
                let theirs = other.sector(places[place], size, size)?;
                if is_fill(&theirs.bytes) {
                    contradiction.get_or_insert((nth, other.path));
                } else {
                    has_markers |= theirs.is_read && theirs.bytes != own;
                }
            }
        }
        if let Some((nth, other)) = contradiction.filter(|_| !has_markers) {
            let why = format!(
                "its map calls sector {nth} unread, but it has data there and {} has none, so the \
                 map seems to be of another read; the first map is for the first read",
                escape_path(other)
            );
            return Err(invalid(why)).at_path(read.path);
        }
    }
    Ok(())
}
