//! The footer that SIMH appends to a disk it has attached.

use std::io;

use super::storage::Storage;
use crate::base::{BLOCK_SIZE, ZERO_BLOCK, escape};

const DRIVE_NAME: std::ops::Range<usize> = 68..84;
const CHECKSUM_AT: usize = 508;

pub(crate) struct Footer {
    /// Where it begins in the container, which is the drive's full size.
    pub offset: u64,
    pub drive: String,
}

impl Footer {
    pub fn find(storage: &dyn Storage) -> io::Result<Option<Self>> {
        let Some(offset) = storage.len().checked_sub(BLOCK_SIZE as u64) else { return Ok(None) };
        let mut bytes = ZERO_BLOCK;
        storage.read_at(offset, &mut bytes)?;
        let (body, checksum) = bytes.split_at(CHECKSUM_AT);
        if !body.starts_with(b"simh") || crc32fast::hash(body).to_be_bytes() != checksum {
            return Ok(None);
        }
        let name = body[DRIVE_NAME].split(|&byte| byte == 0).next().unwrap_or_default();
        Ok(Some(Self { offset, drive: escape(name) }))
    }
}
