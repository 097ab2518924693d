//! Changes to an image and to its parity file, four bytes for each. Whatever is restored must be exact.
#![no_main]

mod common;

use std::fs;
use std::sync::LazyLock;

use v6fs::OpenOptions;
use v6fs::parity::{Comparison, protect};

/// The image and its parity file, as they were made.
static GOOD: LazyLock<[Vec<u8>; 2]> = LazyLock::new(|| {
    let directory = tempfile::tempdir().unwrap();
    let paths = ["a", "a.parity"].map(|name| directory.path().join(name));
    fs::write(&paths[0], common::small_image()).unwrap();
    protect(&OpenOptions::new(), &paths[0], &paths[1], 20).unwrap();
    paths.map(|path| fs::read(path).unwrap())
});

libfuzzer_sys::fuzz_target!(|changes: &[u8]| {
    let mut files = GOOD.clone();
    for &[how, low, high, value] in changes.as_chunks().0 {
        let file = &mut files[usize::from(how & 1)];
        let at = usize::from(u16::from_le_bytes([low, high])) % file.len();
        file[at] = value;
        match how >> 1 {
            0 => file.resize(at + 1 + 512 * usize::from(value % 4), value),
            // With a right checksum, the change reaches what reads a header or a table.
            1..64 => {
                if let Some(sector) = file.as_chunks_mut::<512>().0.get_mut(at / 512) {
                    let sum = crc32fast::hash(&sector[..508]);
                    sector[508..].copy_from_slice(&sum.to_le_bytes());
                }
            }
            _ => {}
        }
    }
    let directory = tempfile::tempdir().unwrap();
    let [image, parity] = ["a", "a.parity"].map(|name| directory.path().join(name));
    fs::write(&image, &files[0]).and_then(|()| fs::write(&parity, &files[1])).unwrap();

    let mut options = OpenOptions::new();
    options.write(true).sync(false);
    let is_restored = Comparison::new(&options, &image, &parity).is_ok_and(|comparison| {
        comparison.report();
        comparison.restore(None).is_ok()
    });
    assert!(fs::read(&image).unwrap() == *if is_restored { &GOOD[0] } else { &files[0] });
});
