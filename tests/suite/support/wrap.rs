//! Containers to hide a disk in, made with none of the library's code.

use std::io::Write;

pub fn swapped(bytes: &[u8]) -> Vec<u8> {
    bytes.chunks(2).flat_map(|word| word.iter().rev().copied()).collect()
}

/// One record of a SIMH tape. Its class is 0 for good data, and 8 for bad.
pub fn record(class: u32, data: &[u8]) -> Vec<u8> {
    let length = (class << 28 | data.len() as u32).to_le_bytes();
    [&length, data, &[0][..data.len() % 2], &length].concat()
}

/// Like [`tape`], but E11 does not pad a record.
pub fn e11_tape(files: &[&[u8]], record_size: usize) -> Vec<u8> {
    let framed = |data: &[u8]| {
        let length = (data.len() as u32).to_le_bytes();
        [&length, data, &length].concat()
    };
    files.iter().flat_map(|it| it.chunks(record_size).flat_map(framed).chain([0; 4])).collect()
}

/// Like [`tape`], but TPC has one short length before each record.
pub fn tpc_tape(files: &[&[u8]], record_size: usize) -> Vec<u8> {
    let framed =
        |data: &[u8]| [&(data.len() as u16).to_le_bytes(), data, &[0][..data.len() % 2]].concat();
    files.iter().flat_map(|it| it.chunks(record_size).flat_map(framed).chain([0; 2])).collect()
}

/// A SIMH tape of these files, in records of this size.
pub fn tape(files: &[&[u8]], record_size: usize) -> Vec<u8> {
    let mut tape = Vec::new();
    for file in files {
        tape.extend(file.chunks(record_size).flat_map(|data| record(0, data)));
        tape.extend([0; 4]);
    }
    tape
}

pub fn gzipped(bytes: &[u8]) -> Vec<u8> {
    let mut packer = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    packer.write_all(bytes).and_then(|()| packer.finish()).unwrap()
}
