//! Any bytes after the first record of a tape.
#![no_main]

mod common;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    common::use_container(&[b"\x02\0\0\0ab\x02\0\0\0", bytes].concat());
});
