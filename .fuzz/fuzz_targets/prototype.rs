//! A prototype file. The host files that it names are never opened.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if let Ok(mut prototype) = v6fs::tree::Prototype::read("in", bytes) {
        let _ = prototype.tree.fit(Default::default());
    }
});
