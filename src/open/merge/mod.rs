//! Several reads of one pack, made into one image as a mirror serves RAID 1.
//!
//! Checks: that the reads agree on each sector.
//! Given: the files, and ddrescue's maps of some of them. `align` first brings them into step.
//! Leaves: a filesystem in memory, which knows what no read had and what is still in dispute.
//!
//! A sector comes from a read that has it: by the maps, else by majority, else data before the
//! bytes that tools fill a gap with, else by which leaves the filesystem with fewer problems.

mod align;
mod source;

use std::path::{Path, PathBuf};

use super::{OpenOptions, Opened};
use crate::base::limits::MAX_HELD_IMAGE;
use crate::base::{BLOCK_SIZE, Context, ErrorKind, Notice, Result, counted, escape_path, invalid};
use crate::container::Medium;
use crate::disk::{Placement, Provenance};
use crate::edit::Editor;
use crate::find::Container;
use crate::text::Mapfile;
use source::Source;

/// What tools write where they could not read: ddrescue and dd, erased flash, a formatted floppy.
const FILLS: [u8; 3] = [0, 0xff, 0xe5];
/// The bytes that all trials of disputed sectors together may copy and check.
const TRIAL_BUDGET: usize = 1 << 31;
/// One wrong sector can hide another, as an inode does its index, so ties are tried again.
const ROUNDS: usize = 2;
const SMALLEST_SECTOR: usize = 128;

/// Reads of the same disk. Where nothing else decides, the first wins.
#[derive(Clone, Debug, Default)]
pub struct Reads(Vec<(PathBuf, Option<Mapfile>)>);

impl Reads {
    /// None yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds an image file, which may be gzipped or a tape, with its map if it has one.
    pub fn add(&mut self, image: impl AsRef<Path>, map: Option<Mapfile>) -> &mut Self {
        self.0.push((image.as_ref().into(), map));
        self
    }
}

impl OpenOptions {
    /// Like [`open_merged`](Self::open_merged), for any format that can be [edited](Self::edit).
    pub fn edit_merged(&self, reads: &Reads) -> Result<Editor> {
        self.merged(reads, |medium, label| match self.any_in(medium, label)? {
            Opened::Volume(editor) => Ok(*editor),
            Opened::Other(_) => {
                Err(invalid("the reads of a format that is never written cannot be merged"))
            }
        })
    }

    /// Merges the reads, and lets `open` open the result under the name of the first.
    pub(crate) fn merged(
        &self,
        reads: &Reads,
        open: impl FnOnce(Medium, String) -> Result<Editor>,
    ) -> Result<Editor> {
        let mut media = Vec::new();
        for (path, map) in &reads.0 {
            let stored = self.clone().write(false).medium(path)?;
            let medium = Container::of(stored, Some(0), &self.access).at_path(path)?.into_data();
            if medium.len() > MAX_HELD_IMAGE {
                let why = format!(
                    "over the limit of {} MiB for a read that is merged",
                    MAX_HELD_IMAGE >> 20
                );
                return Err(ErrorKind::LimitExceeded(why)).at_path(path);
            }
            let map = map.as_ref().map(|it| it.fitted_to(medium.len()));
            media.push(Source { path, medium, map });
        }
        let first = reads.0.first().map_or(Path::new(""), |(path, _)| path);
        let longest = media.iter().map(|it| it.medium.len()).max().unwrap_or(0);
        let sector_size =
            if Placement::is_floppy_len(longest) { SMALLEST_SECTOR } else { BLOCK_SIZE };
        let places = self.in_step(&media, sector_size)?;
        source::require_own_maps(&media, &places, sector_size)?;
        let mut merge = Merge::of(&media, &places, sector_size)?;
        merge.settle_by_soundness(self);
        let mut fs = open(Medium::memory(merge.bytes), escape_path(first)).at_path(first)?;
        fs.provenance = merge.provenance;
        Ok(fs)
    }

    /// Which of each read's sectors belongs in each place. It fails if one is of another disk.
    fn in_step(&self, reads: &[Source<'_>], sector_size: usize) -> Result<Vec<Vec<Option<usize>>>> {
        let prints = reads.iter().map(|it| it.prints(sector_size)).collect::<Result<Vec<_>>>()?;
        let places = align::align(&prints);
        if let Some(stranger) = align::stranger(&prints, &places) {
            let why = "is no read of the same disk: most of its sectors differ";
            return Err(invalid(why)).at_path(reads[stranger].path);
        }
        for (read, places) in reads.iter().zip(&places) {
            let Some(first) = places.iter().position(Option::is_none) else { continue };
            self.access.notify(Notice::Caution(format!(
                "{} has dropped {}, from sector {first} on; the rest is moved back",
                escape_path(read.path),
                counted(places.iter().filter(|it| it.is_none()).count(), "sector")
            )));
        }
        Ok(places)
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
    fn of(reads: &[Source<'_>], places: &[Vec<Option<usize>>], sector_size: usize) -> Result<Self> {
        let dropped = |places: &[Option<usize>]| places.iter().filter(|it| it.is_none()).count();
        let ends: Vec<_> = (reads.iter().zip(places))
            .map(|(read, places)| read.medium.len() as usize + dropped(places) * sector_size)
            .collect();
        let len = ends.iter().copied().max().unwrap_or(0);
        let provenance = Provenance { sector_size: sector_size as u64, ..Provenance::default() };
        let mut merge = Self { bytes: Vec::with_capacity(len), provenance, disputes: Vec::new() };
        for (nth, at) in (0..len).step_by(sector_size).enumerate() {
            let sectors = (reads.iter().zip(places))
                .map(|(read, places)| {
                    read.sector(places[nth], sector_size, sector_size.min(len - at))
                })
                .collect::<Result<Vec<_>>>()?;
            let read = || sectors.iter().filter(|it| it.is_read);
            let had: Vec<_> = read().map(|it| &it.bytes[..]).collect();
            let by_maps: Vec<_> =
                read().filter(|it| it.is_mapped).map(|it| &it.bytes[..]).collect();
            let mut versions = contenders(if by_maps.is_empty() { &had } else { &by_maps });
            if versions.len() > 1 {
                versions = contenders(&had);
            } else if versions.iter().all(|it| is_fill(it)) {
                // A map that vouches for fill, where another read has data, may be that read's.
                let data = contenders(&had).into_iter().filter(|it| !is_fill(it));
                versions = data.chain(versions).collect();
            }
            // Only a map can tell fill that was read from fill that stands for a gap.
            let is_missing_by_maps = by_maps.is_empty() && sectors.iter().any(|it| it.is_mapped);
            if is_missing_by_maps && had.iter().all(|it| is_fill(it)) {
                merge.provenance.unread.insert(at as u64);
            }
            merge.push(&versions, &sectors[0].bytes, at >= ends[0] || places[0][nth].is_none());
        }
        Ok(merge)
    }

    /// `is_new` says that the first read has dropped this sector, or ends before it.
    fn push(&mut self, versions: &[&[u8]], in_first: &[u8], is_new: bool) {
        let at = self.bytes.len();
        let taken = versions.first().copied().unwrap_or(in_first);
        self.bytes.extend_from_slice(taken);
        self.provenance.from_mirrors += u64::from(taken != in_first || is_new);
        if versions.len() > 1 {
            self.provenance.disputed.insert(at as u64);
        }
        if versions.len() > 1 && self.disputes.len() < TRIAL_BUDGET / ROUNDS / self.bytes.capacity()
        {
            let others = versions[1..].iter().map(|it| it.to_vec()).collect();
            self.disputes.push(Dispute { at, others, in_first: in_first.into() });
        }
    }

    /// Tries each version of each disputed sector. One that makes a difference settles its dispute.
    fn settle_by_soundness(&mut self, options: &OpenOptions) {
        let quiet = OpenOptions { hints: options.hints, ..OpenOptions::new() };
        let damage_in = |bytes: &[u8]| {
            quiet
                .edit_bytes(bytes.into())
                .and_then(|fs| fs.subject()?.damage())
                .unwrap_or(usize::MAX)
        };
        let mut least = if self.disputes.is_empty() { 0 } else { damage_in(&self.bytes) };
        for _ in 0..ROUNDS {
            let before = least;
            for dispute in std::mem::take(&mut self.disputes) {
                self.try_versions(dispute, &mut least, damage_in);
            }
            if least == before {
                break;
            }
        }
    }

    /// Leaves the version with the `least` damage. A dispute that ends in a tie is kept.
    fn try_versions(
        &mut self,
        mut dispute: Dispute,
        least: &mut usize,
        damage_in: impl Fn(&[u8]) -> usize,
    ) {
        let place = dispute.at..dispute.at + dispute.in_first.len();
        let mut best = self.bytes[place.clone()].to_vec();
        self.provenance.from_mirrors -= u64::from(best != dispute.in_first);
        let mut is_tied = false;
        for version in &mut dispute.others {
            self.bytes[place.clone()].copy_from_slice(version);
            let damage = damage_in(&self.bytes);
            is_tied = damage == *least || is_tied && damage > *least;
            if damage < *least {
                *least = damage;
                std::mem::swap(&mut best, version);
            }
        }
        self.bytes[place].copy_from_slice(&best);
        self.provenance.from_mirrors += u64::from(best != dispute.in_first);
        if is_tied {
            self.disputes.push(dispute);
        } else {
            self.provenance.disputed.remove(&(dispute.at as u64));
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
