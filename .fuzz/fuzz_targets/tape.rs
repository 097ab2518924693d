//! Any bytes as a tape, in whichever framing they show.
#![no_main]

mod common;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    // Checking what is found takes far longer than reading the tape, so only some are checked.
    if bytes.len() % 64 == 63 {
        common::use_container(bytes);
    } else {
        let _ = v6fs::OpenOptions::new().scan_bytes(bytes.into());
    }
});
