//! A device table.
#![no_main]

mod common;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let mut tree = v6fs::tree::Tree::new();
    if tree.apply_device_table("in", bytes).is_ok() {
        common::use_tree(tree);
    }
});
