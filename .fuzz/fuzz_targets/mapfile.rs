//! Any bytes as a ddrescue mapfile, and the check that it leads to.
#![no_main]

mod common;

static IMAGE: std::sync::LazyLock<Vec<u8>> = std::sync::LazyLock::new(common::small_image);

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if let Ok(map) = v6fs::Mapfile::read("map", bytes) {
        let has_all = map.has(0..IMAGE.len() as u64);
        let mut fs = v6fs::Filesystem::from_bytes(IMAGE.clone()).unwrap();
        fs.set_mapfile(map);
        assert_eq!(fs.block_faults().unwrap().is_empty(), has_all);
        assert!(fs.check().unwrap().is_clean() || !has_all);
    }
});
