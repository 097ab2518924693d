//! SIMH's tape files, in which each record stands between two copies of its length.

use std::ops::Range;

use super::storage::Storage;
use crate::base::limits::MAX_HELD_IMAGE;
use crate::base::{ErrorKind, Result};

const TAPE_MARK: u32 = 0;
const GAP: u32 = 0xffff_fffe;
const END: u32 = 0xffff_ffff;
/// Set in the length of a record that the drive read with an error.
const BAD_RECORD: u32 = 1 << 31;
const LONGEST_RECORD: u32 = (1 << 24) - 1;
/// A disk may start with any number of zeros, but a tape starts with few marks.
const MOST_LEADING_MARKS: u64 = 16;

/// What a tape holds, without its framing.
#[derive(Debug, Default, PartialEq, Eq)]
pub(crate) struct Tape {
    pub data: Vec<u8>,
    /// Where in the data each of the tape's files ends.
    pub file_ends: Vec<u64>,
    /// Where in the data the records lie that the drive read with an error, in order.
    pub bad_records: Vec<Range<u64>>,
    /// Where in the tape file the framing stopped making sense, if it did.
    pub broken_at: Option<u64>,
}

impl Tape {
    /// Whether the storage starts with a whole record, perhaps after some marks.
    pub(super) fn is_in(storage: &dyn Storage) -> Result<bool> {
        for at in (0..4 * MOST_LEADING_MARKS).step_by(4) {
            let mut marker = [0; 4];
            storage.read_at(at, &mut marker)?;
            let length = u32::from_le_bytes(marker);
            if length == TAPE_MARK || length == GAP {
                continue;
            }
            let len = length & !BAD_RECORD;
            let mut again = [0; 4];
            storage.read_at(at + 4 + u64::from(len.next_multiple_of(2)), &mut again)?;
            return Ok((1..=LONGEST_RECORD).contains(&len) && again == marker);
        }
        Ok(false)
    }

    pub(super) fn read(storage: &dyn Storage) -> Result<Self> {
        if storage.len() > MAX_HELD_IMAGE {
            let why = format!("over the limit of {} MiB for a tape", MAX_HELD_IMAGE >> 20);
            return Err(ErrorKind::LimitExceeded(why).into());
        }
        let mut bytes = vec![0; storage.len() as usize];
        storage.read_at(0, &mut bytes)?;
        Ok(Self::unframe(bytes))
    }

    /// Moves each record's data down over the framing, so that no second copy is needed.
    fn unframe(mut bytes: Vec<u8>) -> Self {
        let marker_at =
            |bytes: &[u8], at: usize| Some(u32::from_le_bytes(*bytes.get(at..)?.first_chunk()?));
        let mut tape = Self::default();
        let mut read = 0;
        let mut written = 0;
        while let Some(marker) = marker_at(&bytes, read).filter(|&marker| marker != END) {
            if marker == TAPE_MARK && tape.file_ends.last() != Some(&(written as u64)) {
                tape.file_ends.push(written as u64);
            }
            if marker == TAPE_MARK || marker == GAP {
                read += 4;
                continue;
            }
            let len = (marker & !BAD_RECORD) as usize;
            let start = read + 4;
            let trailer = start + len.next_multiple_of(2);
            let again = marker_at(&bytes, trailer);
            if len > LONGEST_RECORD as usize || again.is_some_and(|again| again != marker) {
                tape.broken_at = Some(read as u64);
                break;
            }
            // A file that was cut short still gives the start of its last record.
            let end = bytes.len().min(start + len);
            bytes.copy_within(start..end, written);
            if marker & BAD_RECORD != 0 && end > start {
                tape.bad_records.push(written as u64..(written + end - start) as u64);
            }
            written += end - start;
            if again.is_none() {
                tape.broken_at = Some(read as u64);
            }
            read = trailer + 4;
        }
        bytes.truncate(written);
        tape.file_ends.push(written as u64);
        Self { data: bytes, ..tape }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn framing_marks_gaps_and_padding_are_left_out() {
        let framed = b"\x03\0\0\0abc\0\x03\0\0\0\0\0\0\0\xfe\xff\xff\xff\x02\0\0\x80de\x02\0\0\x80\xff\xff\xff\xffjunk";
        let expected = Tape {
            data: b"abcde".into(),
            file_ends: vec![3, 5],
            bad_records: vec![Range { start: 3, end: 5 }],
            broken_at: None,
        };
        assert_eq!(Tape::unframe(framed.into()), expected);
    }

    #[test]
    fn what_precedes_a_break_is_kept() {
        let cut = Tape::unframe(b"\x02\0\0\0ab\x02\0\0\0\x08\0\0\0cd".into());
        assert_eq!((&cut.data[..], cut.broken_at), (&b"abcd"[..], Some(10)));
        let garbled = Tape::unframe(b"\x02\0\0\0ab\x02\0\0\0\x02\0\0\0cd\x09\0\0\0".into());
        assert_eq!((&garbled.data[..], garbled.broken_at), (&b"ab"[..], Some(10)));
    }
}
