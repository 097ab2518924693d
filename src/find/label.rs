//! 2.11BSD's disklabel, which lies inside block 0 of the first filesystem.

use crate::base::{Result, ZERO_BLOCK};
use crate::container::Medium;
use crate::format::{ByteOrder, word, words};

const SECTOR: u64 = 512;
const MAGIC: u32 = 0x8256_4557;
const PARTITIONS_AT: usize = 120;
const PARTITION_SIZE: usize = 12;
const MOST_PARTITIONS: usize = 8;
const FILESYSTEM: u8 = 5;

/// The letter and the first byte of each partition that is meant to hold a filesystem.
pub(crate) fn partitions(medium: &Medium) -> Result<Vec<(char, u64)>> {
    let mut label = ZERO_BLOCK;
    medium.read_at(SECTOR, &mut label)?;
    let count = usize::from(word(&label, 114));
    if ByteOrder::PDP11.long(&label, 0) != MAGIC
        || ByteOrder::PDP11.long(&label, 108) != MAGIC
        || count > MOST_PARTITIONS
    {
        return Ok(Vec::new());
    }
    let label = &label[..PARTITIONS_AT + count * PARTITION_SIZE];
    if words(label).fold(0, |sum, word| sum ^ word) != 0 {
        return Ok(Vec::new());
    }
    let all = ('a'..).zip(label[PARTITIONS_AT..].chunks(PARTITION_SIZE));
    let used = all.filter(|(_, it)| it[10] == FILESYSTEM && ByteOrder::PDP11.long(it, 0) > 0);
    Ok(used
        .map(|(letter, it)| (letter, u64::from(ByteOrder::PDP11.long(it, 4)) * SECTOR))
        .collect())
}
