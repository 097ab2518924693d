//! Several reads of one pack, made into one image as a mirror serves RAID 1.
//!
//! Checks: that the reads agree on each sector.
//! Given: the files, and ddrescue's maps of some of them.
//! Leaves: a filesystem in memory, which knows what no read had and what is still in dispute.
//!
//! A sector comes from a read that has it: by the maps, else by majority, else data before the
//! bytes that tools fill a gap with, else by which leaves the filesystem with fewer problems.

use std::path::{Path, PathBuf};

use super::Rebuild;
use crate::base::limits::MAX_HELD_IMAGE;
use crate::base::{BLOCK_SIZE, Context, ErrorKind, Result, escape_path};
use crate::dialect::unpacked;
use crate::disk::{Medium, Placement};
use crate::fs::{Filesystem, OpenOptions, Provenance};
use crate::text::Mapfile;

/// What tools write where they could not read: ddrescue and dd, erased flash, a formatted floppy.
const FILLS: [u8; 3] = [0, 0xff, 0xe5];
/// The bytes that all trials of disputed sectors together may copy and check.
const TRIAL_BUDGET: usize = 1 << 30;
const SMALLEST_SECTOR: usize = 128;

/// Reads of the same disk. Where nothing else decides, the first wins.
#[derive(Clone, Debug, Default)]
pub struct Reads(Vec<(PathBuf, Option<Mapfile>)>);

impl Reads {
    /// None yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds an image file, which may be gzipped, with its map if it has one.
    pub fn add(&mut self, image: impl AsRef<Path>, map: Option<Mapfile>) -> &mut Self {
        self.0.push((image.as_ref().into(), map));
        self
    }
}

impl OpenOptions {
    /// Merges several reads in memory, and opens the result; with `rebuild`, even if none has the
    /// superblock. No read is ever written: [`Filesystem::save_as`] keeps the result.
    pub fn open_merged(&self, reads: &Reads, rebuild: Option<Rebuild>) -> Result<Filesystem> {
        let mut media = Vec::new();
        for (path, map) in &reads.0 {
            let medium = unpacked(self.clone().write(false).medium(path)?.into()).at_path(path)?;
            if medium.len() > MAX_HELD_IMAGE {
                let why = format!(
                    "over the limit of {} MiB for a read that is merged",
                    MAX_HELD_IMAGE >> 20
                );
                return Err(ErrorKind::LimitExceeded(why)).at_path(path);
            }
            media.push((medium, map.as_ref()));
        }
        let first = reads.0.first().map_or(Path::new(""), |(path, _)| path);
        let mut merge = Merge::of(&media)?;
        merge.settle_by_soundness(self);
        let medium = Medium::memory(merge.bytes);
        let fs = match rebuild {
            Some(rebuild) => self.rescue(medium, rebuild, escape_path(first)),
            None => self.open_medium(medium, escape_path(first)),
        };
        let mut fs = fs.at_path(first)?;
        fs.provenance = merge.provenance;
        Ok(fs)
    }
}

struct Merge {
    bytes: Vec<u8>,
    provenance: Provenance,
    disputes: Vec<Dispute>,
}

struct Dispute {
    at: usize,
    /// The versions other than the one taken.
    others: Vec<Vec<u8>>,
    /// What the first read holds there.
    in_first: Vec<u8>,
}

fn is_fill(sector: &[u8]) -> bool {
    FILLS.iter().any(|fill| sector.iter().all(|byte| byte == fill))
}

/// The versions of a sector that could be right, the likeliest first. `reads` has one a read.
fn contenders<'a>(reads: &[&'a [u8]]) -> Vec<&'a [u8]> {
    let votes = |version: &[u8]| reads.iter().filter(|it| **it == version).count();
    let mut versions = Vec::new();
    for &version in reads {
        if !versions.contains(&version) {
            versions.push(version);
        }
    }
    versions.sort_by_key(|it| (std::cmp::Reverse(votes(it)), is_fill(it)));
    let Some(&best) = versions.first() else { return versions };
    // Reads fail in the same places, so a majority for fill does not rule data out.
    let is_rival = |it: &[u8]| match (is_fill(best), is_fill(it)) {
        (true, false) => votes(it) < votes(best),
        (false, true) => false,
        _ => votes(it) == votes(best),
    };
    versions.retain(|&it| it == best || is_rival(it));
    versions
}

impl Merge {
    fn of(reads: &[(std::sync::Arc<Medium>, Option<&Mapfile>)]) -> Result<Self> {
        let len = reads.iter().map(|(medium, _)| medium.len()).max().unwrap_or(0);
        let sector_size = if Placement::is_floppy_len(len) { SMALLEST_SECTOR } else { BLOCK_SIZE };
        let provenance = Provenance { sector_size: sector_size as u64, ..Provenance::default() };
        let mut merge =
            Self { bytes: Vec::with_capacity(len as usize), provenance, disputes: Vec::new() };
        let mut sectors = vec![Vec::new(); reads.len()];
        for at in (0..len).step_by(sector_size) {
            let end = len.min(at + sector_size as u64);
            for ((medium, _), sector) in reads.iter().zip(&mut sectors) {
                sector.resize((end - at) as usize, 0);
                medium.read_at(at, sector)?;
            }
            let has_it = |which: &usize| {
                let (medium, map) = &reads[*which];
                medium.len() >= end && map.is_none_or(|map| map.has(at..end))
            };
            let had: Vec<_> =
                (0..reads.len()).filter(has_it).map(|which| &sectors[which][..]).collect();
            // Only a map can tell fill that was read from fill that stands for a gap.
            let is_mapped = |which: usize| reads[which].1.is_some();
            let is_known_missing = (0..reads.len()).any(|it| is_mapped(it) && !has_it(&it))
                && !(0..reads.len()).any(|it| is_mapped(it) && has_it(&it))
                && had.iter().all(|it| is_fill(it));
            let by_maps: Vec<_> = (0..reads.len())
                .filter(|&it| is_mapped(it) && has_it(&it))
                .map(|it| &sectors[it][..])
                .collect();
            let mut versions = contenders(if by_maps.is_empty() { &had } else { &by_maps });
            if versions.len() > 1 {
                versions = contenders(&had);
            }
            if is_known_missing {
                merge.provenance.unread.insert(at);
            }
            merge.push(&versions, &sectors[0], at >= reads[0].0.len());
        }
        Ok(merge)
    }

    /// `is_past_first` says that the first read ends before this sector.
    fn push(&mut self, versions: &[&[u8]], in_first: &[u8], is_past_first: bool) {
        let at = self.bytes.len();
        let taken = versions.first().copied().unwrap_or(in_first);
        self.bytes.extend_from_slice(taken);
        self.provenance.from_mirrors += u64::from(taken != in_first || is_past_first);
        if versions.len() > 1 {
            self.provenance.disputed.insert(at as u64);
        }
        if versions.len() > 1 && self.disputes.len() < TRIAL_BUDGET / self.bytes.capacity() {
            let others = versions[1..].iter().map(|it| it.to_vec()).collect();
            self.disputes.push(Dispute { at, others, in_first: in_first.into() });
        }
    }

    /// Tries each version of each disputed sector. One that makes a difference settles its dispute.
    fn settle_by_soundness(&mut self, options: &OpenOptions) {
        let quiet = OpenOptions { location: options.location, ..OpenOptions::new() };
        let problems_in = |bytes: &[u8]| {
            let report = quiet.open_bytes(bytes.into()).and_then(|fs| fs.check());
            report.map_or(usize::MAX, |it| it.problems.iter().map(|it| it.count).sum())
        };
        let mut least = if self.disputes.is_empty() { 0 } else { problems_in(&self.bytes) };
        for Dispute { at, others, in_first } in std::mem::take(&mut self.disputes) {
            let place = at..at + in_first.len();
            let mut best = self.bytes[place.clone()].to_vec();
            self.provenance.from_mirrors -= u64::from(best != in_first);
            let mut is_tied = false;
            for version in others {
                self.bytes[place.clone()].copy_from_slice(&version);
                let problems = problems_in(&self.bytes);
                is_tied = problems == least || is_tied && problems > least;
                if problems < least {
                    (least, best) = (problems, version);
                }
            }
            self.bytes[place].copy_from_slice(&best);
            self.provenance.from_mirrors += u64::from(best != in_first);
            if !is_tied {
                self.provenance.disputed.remove(&(at as u64));
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_majority_decides_and_then_data_beats_fill() {
        let [a, b, zeros, formatted]: [&[u8]; 4] = [b"aa", b"bb", &[0; 2], &[0xe5; 2]];
        assert_eq!(contenders(&[a, b, b]), [b]);
        assert_eq!(contenders(&[zeros, a, formatted]), [a]);
        assert_eq!(contenders(&[a, b]), [a, b]);
        assert_eq!(contenders(&[a, zeros, zeros]), [zeros, a]);
    }
}
