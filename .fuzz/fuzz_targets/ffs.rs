//! Any bytes as a Fast File System. They start at its superblock, which gets the magic number.
#![no_main]

mod common;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let mut disk = [&[0; 8192], bytes].concat();
    if let Some(magic) = disk.get_mut(8192 + 1372..8192 + 1376) {
        magic.copy_from_slice(&0x01_1954u32.to_le_bytes());
        common::use_descendant(&disk);
    }
});
