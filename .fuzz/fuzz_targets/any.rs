//! Any bytes as a file that is opened with no option: a wrapping, an archive or a FAT, by its seed.
#![no_main]

mod common;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| common::use_descendant(bytes));
