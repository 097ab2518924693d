//! Tar archives, as V7's tar, GNU tar, bsdtar and `git archive` write them.
//!
//! `stream` steps through the members. Here they are entered in a catalogue; `tree` reads them from
//! a pipe, where nothing can be read twice.

mod pax;
mod sparse;
mod stream;

use std::io::{self, Read};

use tar::EntryType;

use super::{Archive, Body, Run};
use crate::base::{BLOCK_SIZE, ErrorKind, FileNo, Result, Time, ZERO_BLOCK, escape, invalid};
use crate::container::{InOrder, Medium};
use crate::files::{Kind, Stat};
use crate::format::PERMISSIONS;
use crate::text::number;
pub(crate) use pax::{pax_time, pax_value};
pub(crate) use sparse::SparseMap;
pub use stream::is_tar;
pub(crate) use stream::{Member, TarStream};

pub(super) fn starts(medium: &Medium) -> Result<bool> {
    let mut block = ZERO_BLOCK;
    medium.read_at(0, &mut block)?;
    Ok(stream::is_first_header(&block))
}

pub(super) fn catalogue(archive: &mut Archive) -> Result<()> {
    let medium = archive.medium.clone();
    let mut stream = TarStream::new(InOrder::new(&*medium.storage))?;
    let mut previous = Vec::new();
    // Why members may have been lost since `previous`. The next good header ends that gap.
    let mut gap = None;
    loop {
        let before = stream.offset;
        match stream.next() {
            Ok(Some(member)) => {
                if let Some(why) = gap.take() {
                    archive.note_gap(&[&previous, &member.path], why);
                }
                previous.clone_from(&member.path);
                match add(archive, member, &mut stream) {
                    Err(error) if matches!(error.kind(), ErrorKind::LimitExceeded(_)) => {
                        return Err(error);
                    }
                    Err(error) => archive.note_gap(
                        &[&previous],
                        format!("{} is left out: {error}", escape(&previous)),
                    ),
                    Ok(()) => {}
                }
            }
            Ok(None) if gap.is_none() => {
                if !goes_on(archive, stream.offset)? {
                    break;
                }
                let why = stream::zeros_at(stream.offset - BLOCK_SIZE as u64);
                gap = Some(format!("members may be missing: {why}"));
            }
            Ok(None) => {}
            Err(error) if matches!(error.kind(), ErrorKind::LimitExceeded(_)) => return Err(error),
            Err(error) => _ = gap.get_or_insert_with(|| format!("members may be missing: {error}")),
        }
        if stream.offset == before {
            break;
        }
    }
    if let Some(why) = gap {
        archive.note_gap(&[&previous], why);
    }
    archive.len = stream.offset.max(BLOCK_SIZE as u64);
    Ok(())
}

/// Whether the block of zeros before this byte is a header that was not read, and not the end.
///
/// After the end there may be more zeros and then another archive, or the stale copies of earlier
/// headers and data with which old tars fill their last record.
fn goes_on(archive: &mut Archive, start: u64) -> Result<bool> {
    const REACH: u64 = 64 << 20;
    let (mut block, mut has_data) = (ZERO_BLOCK, false);
    for at in (start..archive.medium.len().min(start + REACH)).step_by(BLOCK_SIZE) {
        archive.medium.read_at(at, &mut block)?;
        match stream::header_in(&block) {
            _ if block == ZERO_BLOCK => {}
            _ if at == start => return Ok(true),
            Some(header) if archive.find(&header.path_bytes()).is_none() => return Ok(has_data),
            Some(_) if !has_data => return Ok(false),
            _ => has_data = true,
        }
    }
    Ok(false)
}

fn add(archive: &mut Archive, mut member: Member, stream: &mut TarStream<'_>) -> Result<()> {
    let sparse = member.sparse.take();
    let Member { header, path, pax, link, size, .. } = &member;
    let kind = match header.entry_type() {
        EntryType::Link => return archive.link(path, link),
        EntryType::Regular if path.ends_with(b"/") => Kind::Directory,
        EntryType::Regular | EntryType::Continuous | EntryType::GNUSparse => Kind::File,
        EntryType::Directory => Kind::Directory,
        EntryType::Char => Kind::CharDevice,
        EntryType::Block => Kind::BlockDevice,
        EntryType::Symlink => Kind::Symlink,
        EntryType::Fifo => Kind::Fifo,
        // GNU tar's directory in an incremental dump.
        other if other.as_byte() == b'D' => Kind::Directory,
        other => {
            return Err(invalid(format!("its type, '{}', is unknown", escape([other.as_byte()]))));
        }
    };
    let id = |key, stored: io::Result<u64>| {
        pax_value(pax, key)
            .map_or_else(|| Ok(stored?), |it| number(it, 10, u64::MAX, key))
            .map(|it| it.min(u32::MAX.into()) as u32)
    };
    // GNU tar writes a time before 1970 in two's complement.
    let time = pax_time(pax, "mtime")?.map_or_else(|| header.mtime().map(|it| it as i64), Ok)?;
    let mut stat =
        Stat::plain(FileNo(0), kind, header.mode()? as u16 & PERMISSIONS, 0, Time::clamped(time));
    (stat.uid, stat.gid) = (id("uid", header.uid())?, id("gid", header.gid())?);
    if kind.file_type().is_device() {
        stat.device =
            Some((header.device_major()?.unwrap_or(0), header.device_minor()?.unwrap_or(0)));
    }
    let body = match kind {
        Kind::Directory => Body::Names(Default::default()),
        Kind::Symlink => {
            stat.size = link.len() as u64;
            Body::Target(link.clone())
        }
        _ => {
            stat.size = sparse.as_ref().map_or(*size, |map| map.len);
            Body::Runs { runs: runs_of(sparse, *size, stream)?, known: stat.size }
        }
    };
    archive.place(path, stat, body)
}

/// Where the bytes of the member that comes next lie. The archive has `size` of them.
fn runs_of(sparse: Option<SparseMap>, size: u64, stream: &mut TarStream<'_>) -> Result<Vec<Run>> {
    let end = stream.offset + size;
    let Some(map) = sparse else { return Ok(vec![Run { in_file: 0..size, at: stream.offset }]) };
    let stretches = map.stretches(&mut stream.by_ref())?;
    let (mut runs, mut at) = (Vec::new(), stream.offset);
    for in_file in stretches {
        let next = at.checked_add(in_file.end - in_file.start).filter(|&it| it <= end);
        runs.push(Run { in_file, at });
        at = next.ok_or_else(|| invalid("its sparse map does not fit its size"))?;
    }
    Ok(runs)
}
