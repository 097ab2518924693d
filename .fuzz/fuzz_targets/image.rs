//! Any bytes as an image: listed, extracted, checked and repaired.
#![no_main]

mod common;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let options = v6fs::OpenOptions::new();
    if let Ok(fs) = options.open_bytes_rebuilding(bytes.into(), Default::default()) {
        common::use_image(fs);
    }
});
