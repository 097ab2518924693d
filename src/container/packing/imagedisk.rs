//! An ImageDisk file: a floppy track by track, with a mark on each sector that was not read.
//!
//! The result has the sectors in physical order, by cylinder, head and number. Sectors and tracks
//! that the file lacks are filled in with zeros, so that all the others keep their places.

use std::collections::BTreeMap;
use std::io::{BufRead, ErrorKind::UnexpectedEof, Read};
use std::ops::Range;

use crate::base::{Result, invalid};
use crate::container::storage::{Memory, Storage};

/// Several times the largest floppy.
const MOST_BYTES: usize = 16 << 20;
/// It ends the comment with which the file opens.
const END_OF_TEXT: u8 = 0x1a;

/// How a track is divided.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Layout {
    sector_size: usize,
    sectors: usize,
    first: u8,
}

struct Track {
    layout: Layout,
    /// By number: the bytes of each sector that has any, and whether they were read without error.
    sectors: BTreeMap<u8, (Vec<u8>, bool)>,
}

/// By cylinder and head.
type Tracks = BTreeMap<(u8, u8), Track>;

/// Returns the disk, and adds to `unread` the stretches of it that cannot be trusted.
pub(super) fn read(
    mut file: impl BufRead,
    unread: &mut Vec<Range<u64>>,
) -> Result<Box<dyn Storage>> {
    file.skip_until(END_OF_TEXT)?;
    let (mut tracks, mut bytes_read) = (Tracks::new(), 0);
    while !file.fill_buf()?.is_empty() {
        let (place, track) = read_track(&mut file)?;
        bytes_read +=
            track.as_ref().map_or(128, |it| it.layout.sector_size * it.sectors.len().max(1));
        require_floppy_size(bytes_read)?;
        tracks.extend(track.map(|track| (place, track)));
    }
    if tracks.is_empty() {
        return Err(invalid("it has no tracks"));
    }
    Ok(Box::new(Memory(lay_out(&tracks, unread)?.into())))
}

fn require_floppy_size(len: usize) -> Result<()> {
    if len > MOST_BYTES {
        return Err(invalid(format!("over the limit of {} MiB for a floppy", MOST_BYTES >> 20)));
    }
    Ok(())
}

fn take(file: &mut impl Read, len: usize) -> Result<Vec<u8>> {
    let mut bytes = vec![0; len];
    match file.read_exact(&mut bytes) {
        Err(error) if error.kind() == UnexpectedEof => Err(invalid("the file is cut short")),
        outcome => Ok(outcome.map(|()| bytes)?),
    }
}

/// Returns the cylinder and the head, and the track unless it has no sectors.
fn read_track(file: &mut impl Read) -> Result<((u8, u8), Option<Track>)> {
    let header = take(file, 5)?;
    let (cylinder, flags, count, size_code) =
        (header[1], header[2], usize::from(header[3]), header[4]);
    let damaged = || {
        invalid(format!("a track of cylinder {cylinder} is damaged, or has sectors of mixed sizes"))
    };
    if size_code > 6 {
        return Err(damaged());
    }
    let sector_size = 128 << size_code;
    let numbers = take(file, count)?;
    // The top two flags announce the cylinder and the head that each sector claims to be on.
    take(file, count * (flags >> 6).count_ones() as usize)?;
    let mut sectors = BTreeMap::new();
    for &number in &numbers {
        let kind = take(file, 1)?[0];
        let bytes = match kind {
            0 => continue,
            1 | 3 | 5 | 7 => take(file, sector_size)?,
            2 | 4 | 6 | 8 => take(file, 1)?.repeat(sector_size),
            _ => return Err(damaged()),
        };
        sectors.insert(number, (bytes, kind < 5));
    }
    let ends = numbers.iter().min().zip(numbers.iter().max());
    let layout = ends.map(|(&first, &last)| Layout {
        sector_size,
        sectors: usize::from(last - first) + 1,
        first,
    });
    Ok(((cylinder, flags & 1), layout.map(|layout| Track { layout, sectors })))
}

/// The commonest layout of the tracks under one head, if it has any.
fn usual_layout(tracks: &Tracks, head: u8) -> Option<Layout> {
    let mut counts = BTreeMap::<Layout, usize>::new();
    for (_, track) in tracks.iter().filter(|(place, _)| place.1 == head) {
        *counts.entry(track.layout).or_default() += 1;
    }
    counts.into_iter().max_by_key(|&(_, count)| count).map(|(layout, _)| layout)
}

fn lay_out(tracks: &Tracks, unread: &mut Vec<Range<u64>>) -> Result<Vec<u8>> {
    let heads: Vec<_> =
        (0..2).filter_map(|head| Some((head, usual_layout(tracks, head)?))).collect();
    let last_cylinder = tracks.keys().next_back().map_or(0, |place| place.0);
    let mut disk = Vec::new();
    for cylinder in 0..=last_cylinder {
        for &(head, usual) in &heads {
            let track = tracks.get(&(cylinder, head));
            // The first track often has a lower density. It gets the room of any other.
            let layout = track
                .map(|it| it.layout)
                .filter(|it| it.sector_size != usual.sector_size)
                .unwrap_or(usual);
            let usual_end = disk.len() + usual.sectors * usual.sector_size;
            for number in (layout.first..=u8::MAX).take(layout.sectors) {
                let (start, sector) = (disk.len(), track.and_then(|it| it.sectors.get(&number)));
                disk.extend(sector.iter().flat_map(|(bytes, _)| bytes));
                disk.resize(start + layout.sector_size, 0);
                if !sector.is_some_and(|&(_, is_good)| is_good) {
                    unread.push(start as u64..disk.len() as u64);
                }
            }
            disk.resize(disk.len().max(usual_end), 0);
            require_floppy_size(disk.len())?;
        }
    }
    Ok(disk)
}
