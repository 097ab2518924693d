//! Taking the data out of a tape file, with each block in the place that it had on the tape.

use std::ops::Range;

use super::framing::{Framing, Item, Likeness, Record, TapeFile};
use super::storage::Storage;
use crate::base::limits::{MAX_HELD_IMAGE, MAX_TAPE_RECORDS};
use crate::base::{BLOCK_SIZE, Error, ErrorKind, Result};

/// The two lengths around a record of SIMH or E11.
const FRAME: u64 = 8;

/// What a tape holds, without its framing.
#[derive(Debug, Default, PartialEq, Eq)]
pub(crate) struct Tape {
    pub data: Vec<u8>,
    /// Where in the data each of the tape's files ends.
    pub file_ends: Vec<u64>,
    /// Where in the data the records lie that the drive read with an error, in order.
    pub bad_records: Vec<Range<u64>>,
    /// Where each record's data came from, in order.
    pub pieces: Vec<Piece>,
    /// Where in the tape file the framing stopped making sense, if it did.
    pub broken_at: Option<u64>,
}

/// A stretch of a tape's data that lies in one piece in the tape file.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Piece {
    pub data: Range<u64>,
    pub stored_at: u64,
}

impl Tape {
    pub(super) fn likeness(storage: &dyn Storage) -> Result<Likeness> {
        Ok(TapeFile::new(storage).framing()?.1)
    }

    pub(super) fn read(storage: &dyn Storage) -> Result<Self> {
        if storage.len() > MAX_HELD_IMAGE {
            return Err(too_large());
        }
        let mut file = TapeFile::new(storage);
        let (framing, _) = file.framing()?;
        let contents = Contents::of(&mut file, framing)?;
        let mut tape = Self { broken_at: contents.broken_at, ..Self::default() };
        let mut first = 0;
        for &end in &contents.file_ends {
            tape.add_file(storage, &contents.records[first..end])?;
            first = end;
        }
        Ok(tape)
    }

    fn add_file(&mut self, storage: &dyn Storage, records: &[Record]) -> Result<()> {
        let mut good_before = None;
        let mut rest = records;
        for run in records.chunk_by(|one, next| one.is_bad == next.is_bad) {
            rest = &rest[run.len()..];
            let good_after = rest.first().map(|it| it.len);
            for record in run {
                if record.is_bad {
                    self.add(storage, record, true_len(record.len, good_before, good_after))?;
                } else {
                    self.add(storage, record, record.len)?;
                    good_before = Some(record.len);
                }
            }
        }
        self.file_ends.push(self.data.len() as u64);
        Ok(())
    }

    /// Adds a record, cut or filled with zeros to `len` bytes.
    fn add(&mut self, storage: &dyn Storage, record: &Record, len: u32) -> Result<()> {
        let start = self.data.len() as u64;
        let end = start + u64::from(len);
        if end > MAX_HELD_IMAGE {
            return Err(too_large());
        }
        let held = start..start + u64::from(len.min(record.len));
        self.data.resize(end as usize, 0);
        storage.read_at(record.at, &mut self.data[held.start as usize..held.end as usize])?;
        self.pieces.push(Piece { data: held, stored_at: record.at });
        if record.is_bad {
            self.bad_records.push(start..end);
        }
        Ok(())
    }
}

/// How long a bad record was when it was written, going by the good ones on either side of it. The
/// records of one file are all as long, but for the last.
fn true_len(len: u32, before: Option<u32>, after: Option<u32>) -> u32 {
    const BLOCK: u32 = BLOCK_SIZE as u32;
    match before.max(after) {
        None if len == 0 => BLOCK,
        None => len,
        Some(_) if before == Some(len) => len,
        Some(usual) if len <= usual => usual,
        Some(_) if len.is_multiple_of(BLOCK) => len,
        // Noise has made it longer.
        Some(usual) => len - len % usual.max(1),
    }
}

fn too_large() -> Error {
    let why = format!(
        "over the limit of {} MiB or {MAX_TAPE_RECORDS} records for a tape",
        MAX_HELD_IMAGE >> 20
    );
    ErrorKind::LimitExceeded(why).into()
}

/// Where the records of a tape file lie.
#[derive(Default)]
struct Contents {
    records: Vec<Record>,
    /// How many records precede the end of each of the tape's files.
    file_ends: Vec<usize>,
    broken_at: Option<u64>,
}

impl Contents {
    fn of(file: &mut TapeFile<'_>, framing: Framing) -> Result<Self> {
        let mut contents = Self::default();
        let mut at = 0;
        // Where the last record's framing ends, and how many marks have come since.
        let (mut after_record, mut marks) = (0, 0);
        loop {
            let (item, mut next) = file.item(framing, at)?;
            // Zeros in the place of whole records read as marks.
            let is_wiped = marks * 4 >= BLOCK_SIZE as u64 && matches!(item, Item::Record(_));
            let is_lost = is_wiped || matches!(item, Item::Nonsense | Item::CutRecord(_));
            if is_lost && framing == Framing::SimhOrE11 {
                let last_place = if is_wiped { at } else { file.len() };
                if let Some(resumed) = contents.bridge(file, after_record..last_place)? {
                    (at, after_record, marks) = (resumed, resumed, 0);
                    continue;
                }
            }
            match item {
                Item::Record(record) | Item::CutRecord(record) => {
                    if marks > 0 {
                        contents.file_ends.push(contents.records.len());
                    }
                    contents.push(record)?;
                    (after_record, marks) = (next, 0);
                }
                Item::Mark => marks += 1,
                Item::Skipped => {}
                Item::Nonsense => next = file.len(),
                Item::End => break,
            }
            if matches!(item, Item::Nonsense | Item::CutRecord(_)) {
                contents.broken_at = Some(at);
            }
            at = next;
        }
        contents.file_ends.push(contents.records.len());
        Ok(contents)
    }

    fn push(&mut self, record: Record) -> Result<()> {
        if self.records.len() >= MAX_TAPE_RECORDS {
            return Err(too_large());
        }
        self.records.push(record);
        Ok(())
    }

    /// Crosses a stretch whose framing is lost, as where the tape file itself had an unread sector.
    /// If records like the last one go on in step `within` it, those between count as bad, and this
    /// returns where the framing resumes.
    fn bridge(&mut self, file: &mut TapeFile<'_>, within: Range<u64>) -> Result<Option<u64>> {
        let is_whole_blocks = |len: &u32| *len > 0 && len.is_multiple_of(BLOCK_SIZE as u32);
        let Some(len) = self.records.last().map(|it| it.len).filter(is_whole_blocks) else {
            return Ok(None);
        };
        let stride = (u64::from(len) + FRAME) as usize;
        for at in (within.start..=within.end).step_by(stride).skip(1) {
            if matches!(file.item(Framing::SimhOrE11, at)?.0, Item::Record(it) if it.len == len) {
                for lost in (within.start..at).step_by(stride) {
                    self.push(Record { at: lost + FRAME / 2, len, is_bad: true })?;
                }
                return Ok(Some(at));
            }
        }
        Ok(None)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::container::storage::Memory;

    fn read(framed: &[u8]) -> Tape {
        Tape::read(&Memory(framed.to_vec().into())).unwrap()
    }

    #[test]
    fn framing_marks_gaps_and_padding_are_left_out() {
        let tape = read(b"\x03\0\0\0abc\0\x03\0\0\0\0\0\0\0\xfe\xff\xff\xff\x02\0\0\x80de\x02\0\0\x80\xff\xff\xff\xffjunk");
        assert_eq!(tape.data, b"abcde");
        assert_eq!(tape.file_ends, [3, 5]);
        assert_eq!(tape.bad_records, [Range { start: 3, end: 5 }]);
        assert_eq!(tape.broken_at, None);
    }

    #[test]
    fn what_precedes_a_break_is_kept() {
        let cut = read(b"\x02\0\0\0ab\x02\0\0\0\x08\0\0\0cd");
        assert_eq!((&cut.data[..], cut.broken_at), (&b"abcd"[..], Some(10)));
        let garbled = read(b"\x02\0\0\0ab\x02\0\0\0\x02\0\0\0cd\x09\0\0\0");
        assert_eq!((&garbled.data[..], garbled.broken_at), (&b"ab"[..], Some(10)));
    }

    #[test]
    fn empty_bad_records_cannot_fill_the_memory() {
        let length = (1u32 << 23).to_le_bytes();
        let good = [&length[..], &vec![0; 1 << 23], &length].concat();
        let framed = [good, b"\0\0\0\x80".repeat(2000)].concat();
        let error = Tape::read(&Memory(framed.into())).unwrap_err();
        assert!(matches!(error.kind(), ErrorKind::LimitExceeded(_)));
    }
}
