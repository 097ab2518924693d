//! Reading the records of a CS111 log, and telling which transactions are whole.

use crc::{Algorithm, CRC_32_MPEG_2, Crc};

use super::Header;
use crate::base::{BLOCK_SIZE, BlockNo, Result};
use crate::disk::Disk;
use crate::format::{Geometry, word};

const CHECKSUM: Crc<u32> = Crc::<u32>::new(&Algorithm { init: 0x8ab2_7857, ..CRC_32_MPEG_2 });
/// The sequence number and the type.
const HEAD: usize = 5;
/// The checksum, and the sequence number again.
const TAIL: usize = 8;

/// A record of a CS111 log.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct LogRecord {
    /// Its sequence number.
    pub sequence: u32,
    /// Its byte offset from the start of the filesystem.
    pub offset: u32,
    /// What it says.
    pub event: LogEvent,
    /// Whether it belongs to a whole transaction, and so is replayed.
    pub is_committed: bool,
}

/// What a record of a CS111 log says.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum LogEvent {
    /// A transaction starts.
    Begin,
    /// Bytes of a block change.
    Patch {
        /// Which block.
        block: BlockNo,
        /// Where in it.
        offset: u16,
        /// The new bytes.
        bytes: Vec<u8>,
    },
    /// A block comes into use.
    Allocate {
        /// Which block.
        block: BlockNo,
        /// Whether replay clears it.
        zero: bool,
    },
    /// A block becomes free.
    Free {
        /// Which block.
        block: BlockNo,
    },
    /// A transaction ends.
    Commit {
        /// The sequence number of its [`Self::Begin`].
        begin: u32,
    },
    /// The next record is at the start of the log.
    Rewind,
}

pub(crate) struct Scan {
    pub records: Vec<LogRecord>,
    /// Just past the last whole transaction.
    pub checkpoint: u32,
    /// Past every record read, so that the rest of a torn transaction can never come to life.
    pub next_sequence: u32,
}

pub(crate) fn scan(disk: &Disk, header: Header, geometry: Geometry) -> Result<Scan> {
    let start = header.log_start() * BLOCK_SIZE as u32;
    let held = header.end().min(disk.blocks_held()?).saturating_sub(header.log_start());
    let mut log = vec![0; held as usize * BLOCK_SIZE];
    disk.read_run(BlockNo(header.log_start()), &mut log)?;

    let mut scan =
        Scan { records: Vec::new(), checkpoint: header.checkpoint, next_sequence: header.sequence };
    let mut offset = header.checkpoint;
    let mut open: Option<usize> = None;
    // No place can hold two sequence numbers, so even with rewinds this ends.
    while let Some(rest) = offset.checked_sub(start).and_then(|at| log.get(at as usize..)) {
        let sequence = scan.next_sequence;
        let Some((event, len)) = decode(rest, sequence) else { break };
        let next = if event == LogEvent::Rewind { start } else { offset + len as u32 };
        let is_in_order = match (&event, open) {
            (LogEvent::Rewind, _) | (LogEvent::Begin, None) => true,
            (LogEvent::Commit { begin }, Some(first)) => *begin == scan.records[first].sequence,
            (LogEvent::Begin, Some(_)) | (_, None) => false,
            (event, Some(_)) => stays_inside(event, geometry),
        };
        let ends_transaction = matches!(event, LogEvent::Commit { .. });
        open = open.or((event == LogEvent::Begin).then_some(scan.records.len()));
        scan.records.push(LogRecord { sequence, offset, event, is_committed: false });
        scan.next_sequence = sequence.wrapping_add(1);
        if !is_in_order {
            break;
        }
        if let Some(first) = open.take_if(|_| ends_transaction) {
            scan.records[first..].iter_mut().for_each(|record| record.is_committed = true);
        }
        offset = next;
        if open.is_none() {
            scan.checkpoint = offset;
        }
    }
    Ok(scan)
}

fn stays_inside(event: &LogEvent, geometry: Geometry) -> bool {
    match event {
        LogEvent::Patch { block, offset, bytes } => {
            block.0 < geometry.blocks() && usize::from(*offset) + bytes.len() <= BLOCK_SIZE
        }
        LogEvent::Allocate { block, .. } | LogEvent::Free { block } => geometry.is_data(*block),
        _ => true,
    }
}

/// The record at the start of `bytes` and its length, if it is whole and has this number.
fn decode(bytes: &[u8], sequence: u32) -> Option<(LogEvent, usize)> {
    let (head, rest) = bytes.split_at_checked(HEAD)?;
    let block = || Some(BlockNo(word(rest.get(..2)?, 0).into()));
    let (event, body_len) = match head[4] {
        0 => (LogEvent::Begin, 0),
        1 => {
            let len = usize::from(*rest.get(4)?);
            let bytes = rest.get(5..5 + len)?.to_vec();
            (LogEvent::Patch { block: block()?, offset: word(rest, 2), bytes }, 5 + len)
        }
        2 => (LogEvent::Allocate { block: block()?, zero: *rest.get(2)? != 0 }, 3),
        3 => (LogEvent::Free { block: block()? }, 2),
        4 => (LogEvent::Commit { begin: u32::from_le_bytes(*rest.first_chunk()?) }, 4),
        5 => (LogEvent::Rewind, 0),
        _ => return None,
    };
    let (covered, tail) = bytes.split_at(HEAD + body_len);
    let (checksum, repeated) = tail.get(..TAIL)?.split_at(4);
    let sequence = sequence.to_le_bytes();
    let is_whole = head[..4] == sequence
        && repeated == sequence
        && checksum == CHECKSUM.checksum(covered).to_le_bytes();
    is_whole.then_some((event, HEAD + body_len + TAIL))
}
