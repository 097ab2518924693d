//! Containers to hide a disk in, made with none of the library's code.

use std::io::Write;

pub fn swapped(bytes: &[u8]) -> Vec<u8> {
    bytes.chunks(2).flat_map(|word| word.iter().rev().copied()).collect()
}

/// A SIMH tape of these files, in records of this size.
pub fn tape(files: &[&[u8]], record_size: usize) -> Vec<u8> {
    let mut tape = Vec::new();
    for file in files {
        for record in file.chunks(record_size) {
            let length = (record.len() as u32).to_le_bytes();
            tape.extend([&length, record, &[0][..record.len() % 2], &length].concat());
        }
        tape.extend([0; 4]);
    }
    tape
}

pub fn gzipped(bytes: &[u8]) -> Vec<u8> {
    let mut packer = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    packer.write_all(bytes).and_then(|()| packer.finish()).unwrap()
}
