//! A manifest, which must be the same as itself.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if let Ok(tree) = v6fs::tree::Tree::from_mtree("in", bytes) {
        assert_eq!(tree.compare(&tree, &[]).unwrap(), []);
        let _ = tree.compare(&v6fs::tree::Tree::new(), &[]).unwrap();
    }
});
