//! The ways in which a file marks off the records of a tape, and how to tell them from a disk.

use std::io;

use super::storage::Storage;
use crate::base::BLOCK_SIZE;

const TAPE_MARK: u32 = 0;
const END: u32 = 0xffff_ffff;
/// What is left of a gap marker when a record has been written over its first two bytes.
const HALF_GAP: u32 = 0xfffe_ffff;
const TPC_END: u16 = 0xffff;
const LONGEST_RECORD: u32 = (1 << 24) - 1;

// The top four bits of a marker are its class. The classes not named here are records that hold
// none of the tape's data, such as a description of it.
const CLASS_SHIFT: u32 = 28;
const GOOD_DATA: u32 = 0;
const PRIVATE_MARKER: u32 = 7;
const BAD_DATA: u32 = 8;
const GAP_OR_RESERVED_MARKER: u32 = 0xf;

/// A disk may start with any number of zeros, which read as tape marks.
const MOST_LEADING_MARKS: u32 = 4096;
/// More marks than this in a row, after the first record, are a disk's zeros.
const MOST_MARKS_IN_A_ROW: u32 = 8;
/// A tape shows what it is within so many records.
const MOST_SAMPLED: u32 = 256;
/// TPC has nothing to check a length against, so only this many repeats of one are evidence.
const TELLING_REPEATS: u32 = 3;
const SMALLEST_SECTOR: u32 = 128;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Framing {
    /// A record stands between two copies of its 32-bit length. SIMH pads it to an even size and
    /// E11 does not, which the place of the second copy shows.
    SimhOrE11,
    /// A record follows its 16-bit length, and is padded to an even size.
    Tpc,
}

/// How far the framing alone shows that a file is a tape.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Likeness {
    Unlike,
    /// A disk could start like this, by chance or through its boot program.
    Possible,
    Certain,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Record {
    /// Where its data starts in the file.
    pub at: u64,
    pub len: u32,
    /// Whether the drive read it with an error.
    pub is_bad: bool,
}

/// What stands at one place in a tape file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Item {
    Record(Record),
    /// The part of a record that a file holds before it ends.
    CutRecord(Record),
    Mark,
    /// A gap, or a marker or record that is no part of the tape's data.
    Skipped,
    End,
    Nonsense,
}

/// A tape file, read through a buffer because its markers are small and close together.
pub(super) struct TapeFile<'a> {
    storage: &'a dyn Storage,
    buffer: [u8; 4096],
    buffered_at: Option<u64>,
}

impl<'a> TapeFile<'a> {
    pub fn new(storage: &'a dyn Storage) -> Self {
        Self { storage, buffer: [0; 4096], buffered_at: None }
    }

    pub fn len(&self) -> u64 {
        self.storage.len()
    }

    /// The little-endian number at a place. What lies past the end reads as zeros.
    fn long(&mut self, at: u64) -> io::Result<u32> {
        let held = self.buffered_at.and_then(|start| usize::try_from(at.checked_sub(start)?).ok());
        if let Some(bytes) = held.and_then(|skip| self.buffer.get(skip..)?.first_chunk()) {
            return Ok(u32::from_le_bytes(*bytes));
        }
        self.storage.read_at(at, &mut self.buffer)?;
        self.buffered_at = Some(at);
        self.long(at)
    }

    /// The item at a place, and where the next one starts.
    pub fn item(&mut self, framing: Framing, at: u64) -> io::Result<(Item, u64)> {
        match framing {
            Framing::SimhOrE11 if at + 4 <= self.len() => self.simh_item(at),
            Framing::Tpc if at + 2 <= self.len() => self.tpc_item(at),
            _ => Ok((Item::End, at)),
        }
    }

    fn simh_item(&mut self, at: u64) -> io::Result<(Item, u64)> {
        let marker = self.long(at)?;
        let (class, len) = (marker >> CLASS_SHIFT, marker % (1 << CLASS_SHIFT));
        let start = at + 4;
        match (marker, class) {
            (TAPE_MARK, _) => return Ok((Item::Mark, start)),
            (END, _) => return Ok((Item::End, start)),
            (HALF_GAP, _) => return Ok((Item::Skipped, at + 2)),
            (_, PRIVATE_MARKER | GAP_OR_RESERVED_MARKER) => return Ok((Item::Skipped, start)),
            _ if len > LONGEST_RECORD => return Ok((Item::Nonsense, start)),
            _ => {}
        }
        let is_data = matches!(class, GOOD_DATA | BAD_DATA);
        let record = Record { at: start, len, is_bad: class == BAD_DATA };
        let item = if is_data { Item::Record(record) } else { Item::Skipped };
        let padded_end = start + u64::from(len.next_multiple_of(2));
        for trailer in [padded_end, start + u64::from(len)] {
            if trailer + 4 <= self.len() && self.long(trailer)? == marker {
                return Ok((item, trailer + 4));
            }
        }
        Ok(if record.is_bad && len == 0 {
            // Some programs write the length of an empty bad record only once.
            (item, start)
        } else if is_data && padded_end + 4 > self.len() {
            self.cut(record)
        } else {
            (Item::Nonsense, start)
        })
    }

    fn tpc_item(&mut self, at: u64) -> io::Result<(Item, u64)> {
        let len = self.long(at)? as u16;
        let record = Record { at: at + 2, len: len.into(), is_bad: false };
        Ok(match len {
            0 => (Item::Mark, record.at),
            TPC_END => (Item::End, record.at),
            _ if record.at + u64::from(len) > self.len() => self.cut(record),
            _ => (Item::Record(record), record.at + u64::from(len).next_multiple_of(2)),
        })
    }

    fn cut(&self, record: Record) -> (Item, u64) {
        let len = u64::from(record.len).min(self.len() - record.at) as u32;
        (Item::CutRecord(Record { len, ..record }), self.len())
    }

    /// The framing that fits the start of the file best, and how well.
    pub fn framing(&mut self) -> io::Result<(Framing, Likeness)> {
        let simh = self.likeness_to_simh()?;
        let tpc =
            if simh == Likeness::Certain { Likeness::Unlike } else { self.likeness_to_tpc()? };
        Ok(if tpc > simh { (Framing::Tpc, tpc) } else { (Framing::SimhOrE11, simh) })
    }

    /// One record whose lengths agree is no chance, but a boot block could hold it.
    fn likeness_to_simh(&mut self) -> io::Result<Likeness> {
        let (records, _) = self.sample(Framing::SimhOrE11)?;
        Ok(match records.last() {
            None => Likeness::Unlike,
            Some(last) if last.at + u64::from(last.len) <= BLOCK_SIZE as u64 => Likeness::Possible,
            Some(_) => Likeness::Certain,
        })
    }

    /// Any bytes can be followed from length to length. On a tape the lengths repeat, and the last
    /// record ends with the file.
    fn likeness_to_tpc(&mut self) -> io::Result<Likeness> {
        let (records, ends_with_file) = self.sample(Framing::Tpc)?;
        let runs = || records.chunk_by(|one, next| one.len == next.len);
        let is_telling = |run: &&[Record]| run.len() > TELLING_REPEATS as usize;
        let holds_sectors = |run: &[Record]| run[0].len.is_multiple_of(SMALLEST_SECTOR);
        Ok(if runs().filter(is_telling).any(holds_sectors) {
            Likeness::Certain
        } else if runs().any(|run| is_telling(&run)) || ends_with_file && !records.is_empty() {
            Likeness::Possible
        } else {
            Likeness::Unlike
        })
    }

    /// The first records, and whether they lead just to the end of the file. A pattern that fills
    /// a disk repeats like a length, so a record that looks like its own length is left out.
    fn sample(&mut self, framing: Framing) -> io::Result<(Vec<Record>, bool)> {
        let mut records = Vec::new();
        let (mut at, mut seen) = (0, 0);
        let mut marks_left = MOST_LEADING_MARKS;
        while seen < MOST_SAMPLED && marks_left > 0 {
            let (item, next) = self.item(framing, at)?;
            match item {
                Item::Record(record) => {
                    if self.long(at)? != self.long(at + 4)? {
                        records.push(record);
                    }
                    seen += 1;
                    marks_left = MOST_MARKS_IN_A_ROW;
                }
                Item::Mark if framing == Framing::Tpc || seen == 0 => marks_left -= 1,
                Item::Mark => seen += 1,
                Item::Skipped if at < crate::base::limits::MAX_HELD_IMAGE => {}
                Item::End => return Ok((records, next == self.len())),
                Item::Skipped | Item::CutRecord(_) | Item::Nonsense => break,
            }
            at = next;
        }
        Ok((records, false))
    }
}
