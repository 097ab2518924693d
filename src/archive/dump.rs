//! The tapes of dump(8), from V7 and from 4.2BSD on.
//!
//! A dump is a row of records. A header gives an inode and a map of its blocks, and one record
//! follows for each block that is not a hole. Directories are files, in their system's own format.

use std::ops::Range;

use super::{Archive, Body, Member, Run};
use crate::base::{FileNo, InodeNo, Result, is_zero};
use crate::container::Medium;
use crate::ffs::{Node, NodeLayout};
use crate::files::{NameVisitor, Stat};
use crate::format::{ByteOrder, Inode, V7};

/// What the numbers of a header add up to.
const SUM: u32 = 84_446;

// The types of header.
const TAPE: u32 = 1;
const INODE: u32 = 2;
const DUMPED_INODES: u32 = 3;
const MORE_BLOCKS: u32 = 4;
const END: u32 = 5;
const FREE_INODES: u32 = 6;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum System {
    V7,
    Bsd(NodeLayout),
}

struct Header<'a> {
    kind: u32,
    /// When the dump began. It tells our headers from those of a dump that is one of our files.
    date: u32,
    /// The inode, unless its mode states no kind.
    stat: Option<Stat>,
    /// The length of `map`, or the records of a bitmap.
    count: u32,
    /// A byte for each of the next blocks of the file, which is 0 for a hole.
    map: &'a [u8],
}

impl System {
    /// The system whose first header is at the start of a medium. If that is damaged, the header of
    /// the bitmap that follows it tells.
    pub fn of(medium: &Medium) -> Result<Option<Self>> {
        const FLAGS_AT: usize = 888;
        const HAS_44BSD_INODES: u32 = 2;
        let mut start = [0; 2048];
        medium.read_at(0, &mut start)?;
        let with_header = |nth: usize| {
            let bsd = |order: ByteOrder| {
                let is_44bsd = order.long(&start, 1024 * nth + FLAGS_AT) & HAS_44BSD_INODES != 0;
                Self::Bsd(NodeLayout { order, is_44bsd })
            };
            [Self::V7, bsd(ByteOrder::VAX), bsd(ByteOrder::M68000)].into_iter().find(|it| {
                let header = it.header_in(&start[nth * it.record_size()..][..it.record_size()]);
                header.is_some_and(|it| nth == 0 || it.kind == FREE_INODES)
            })
        };
        Ok(with_header(0).or_else(|| with_header(1)))
    }

    fn record_size(self) -> usize {
        if self == Self::V7 { 512 } else { 1024 }
    }

    /// Whether a record has the magic number of a header.
    fn has_magic(self, record: &[u8]) -> bool {
        match self {
            Self::V7 => ByteOrder::PDP11.word(record, 18) == 60_011,
            Self::Bsd(layout) => layout.order.long(record, 24) == 60_012,
        }
    }

    /// The header that a record is, if it has the magic number and the right sum.
    fn header_in(self, record: &[u8]) -> Option<Header<'_>> {
        let (kind, date, stat, count, map) = match self {
            Self::V7 => {
                let word = |at| ByteOrder::PDP11.word(record, at);
                let is_sound = self.has_magic(record)
                    && (0..512).step_by(2).map(word).fold(0, u16::wrapping_add) == SUM as u16;
                let inode = is_sound.then(|| Inode::decode(&record[22..], V7))?;
                let stat = inode.is_allocated().then(|| inode.stat(InodeNo(word(16))));
                (
                    word(0).into(),
                    ByteOrder::PDP11.long(record, 2),
                    stat,
                    word(86).into(),
                    &record[88..],
                )
            }
            Self::Bsd(layout) => {
                let long = |at| layout.order.long(record, at);
                let is_sound = self.has_magic(record)
                    && (0..1024).step_by(4).map(long).fold(0, u32::wrapping_add) == SUM;
                let node = is_sound.then(|| Node::decode(&record[32..], layout))?;
                let stat = node.kind().map(|_| node.stat(FileNo(long(20))));
                (long(0), long(4), stat, long(160), &record[164..])
            }
        };
        Some(Header { kind, date, stat, count, map: &map[..map.len().min(count as usize)] })
    }

    /// Visits the names in some bytes of a directory. Returns why there may be more.
    pub fn visit_names(self, bytes: &[u8], visit: NameVisitor<'_>) -> Result<Option<&'static str>> {
        let Self::Bsd(layout) = self else {
            let entries = V7.entries_in(bytes).into_iter().filter(|it| it.is_used());
            return entries
                .into_iter()
                .try_for_each(|it| visit(it.name.as_bytes(), it.inode.into()))
                .map(|()| None);
        };
        let mut records = Vec::new();
        let fault = layout
            .records()
            .parse(bytes, |it| records.extend(layout.names_a_file(&it).then_some(it)));
        records.into_iter().try_for_each(|it| visit(it.name, FileNo(it.inode))).map(|()| fault)
    }
}

pub(super) fn catalogue(archive: &mut Archive, system: System) -> Result<()> {
    let size = system.record_size() as u64;
    let mut record = vec![0; size as usize];
    let (mut at, mut date, mut has_end, mut is_lost) = (0, None, false, false);
    // The file that further blocks belong to.
    let mut current = None;
    while at < archive.medium.len() && !has_end {
        archive.medium.read_at(at, &mut record)?;
        at += size;
        let Some(header) =
            system.header_in(&record).filter(|it| *date.get_or_insert(it.date) == it.date)
        else {
            if !is_lost {
                archive.note_gap(
                    &[b""],
                    format!("the header at byte {} has a wrong checksum", at - size),
                );
            }
            // A header that is only damaged or blank still lies where it should.
            if !system.has_magic(&record) && !is_zero(&record) {
                archive.out_of_step.extend(current);
            }
            (is_lost, current) = (true, None);
            continue;
        };
        is_lost = false;
        match header.kind {
            DUMPED_INODES | FREE_INODES => at += u64::from(header.count) * size,
            INODE | MORE_BLOCKS => {
                if header.kind == INODE {
                    current = header
                        .stat
                        .map(|stat| archive.insert(stat, Body::Runs { runs: Vec::new(), known: 0 }))
                        .transpose()?;
                }
                let member = current.and_then(|number| archive.members.get_mut(&number));
                let end = add_blocks(member, header.map, at, size);
                at = first_header(&archive.medium, system, header.date, at..end)?;
                if at < end {
                    archive.out_of_step.extend(current.take());
                }
            }
            END => has_end = true,
            TAPE => {}
            _ => current = None,
        }
    }
    if !has_end {
        archive.note_gap(&[b""], "the dump is cut short, or goes on on another tape".into());
    }
    // The last header is repeated until the record of the tape is full.
    while has_end && at < archive.medium.len() {
        archive.medium.read_at(at, &mut record)?;
        if system.header_in(&record).is_none_or(|it| it.kind != END) {
            break;
        }
        at += size;
    }
    archive.len = at.min(archive.medium.len());
    Ok(())
}

/// Where the first header of this dump lies among records that should all be data, or else their
/// end. One lies there if the copy of the tape has dropped records.
fn first_header(medium: &Medium, system: System, date: u32, records: Range<u64>) -> Result<u64> {
    const AT_ONCE: usize = 64;
    let (size, end) = (system.record_size(), records.end.min(medium.len()));
    for at in (records.start..end).step_by(AT_ONCE * size) {
        let mut bytes = vec![0; AT_ONCE.min(((end - at) as usize).div_ceil(size)) * size];
        medium.read_at(at, &mut bytes)?;
        let is_header = |record| system.header_in(record).is_some_and(|it| it.date == date);
        if let Some(nth) = bytes.chunks(size).position(is_header) {
            return Ok(at + (nth * size) as u64);
        }
    }
    Ok(records.end)
}

/// Gives a file the blocks of a map, whose records start at byte `at`. Returns where they end.
fn add_blocks(member: Option<&mut Member>, map: &[u8], mut at: u64, size: u64) -> u64 {
    let Some(Member { body: Body::Runs { runs, known }, .. }) = member else {
        return at + map.iter().filter(|&&it| it != 0).count() as u64 * size;
    };
    for stretch in map.chunk_by(|one, next| (*one == 0) == (*next == 0)) {
        let len = stretch.len() as u64 * size;
        if stretch[0] != 0 {
            runs.push(Run { in_file: *known..*known + len, at });
            at += len;
        }
        *known += len;
    }
    at
}
