//! Keeping a stream, so that it can be read at any offset.

use std::io::Read;
use std::os::unix::fs::FileExt;

use super::packing::require_modest;
use super::storage::{CHUNK, HostFile, Memory, Storage, write_sparsely};
use crate::base::limits::{MAX_HELD_IMAGE, UNPACKED_IN_MEMORY};
use crate::base::{Context, Result};

/// Reads a stream to its end: a short one into memory, and a long one into a sparse temporary file
/// that has no name. Where no such file can be made, memory serves for as long as it may.
pub(super) fn spool(mut reader: impl Read) -> Result<Box<dyn Storage>> {
    let mut bytes = Vec::new();
    let mut ends_within = |bytes: &mut Vec<u8>, limit: u64| {
        reader
            .by_ref()
            .take(limit - bytes.len() as u64)
            .read_to_end(bytes)
            .map(|_| (bytes.len() as u64) < limit)
    };
    let in_memory = |mut bytes: Vec<u8>| {
        bytes.shrink_to_fit();
        Box::new(Memory(bytes.into()))
    };
    if ends_within(&mut bytes, UNPACKED_IN_MEMORY)? {
        return Ok(in_memory(bytes));
    }
    let directory = std::env::temp_dir();
    let file = match tempfile::tempfile_in(&directory) {
        Err(_) if ends_within(&mut bytes, MAX_HELD_IMAGE + 1)? => return Ok(in_memory(bytes)),
        file => file.at_path(&directory)?,
    };
    let mut len = 0;
    while !bytes.is_empty() {
        require_modest(len + bytes.len() as u64)?;
        write_sparsely(len, &bytes, |at, bytes| file.write_all_at(bytes, at))
            .at_path(&directory)?;
        len += bytes.len() as u64;
        bytes.clear();
        bytes.shrink_to(CHUNK);
        reader.by_ref().take(CHUNK as u64).read_to_end(&mut bytes)?;
    }
    file.set_len(len).at_path(&directory)?;
    Ok(Box::new(HostFile::new(file, false)?))
}
