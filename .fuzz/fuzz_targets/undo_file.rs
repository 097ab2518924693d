//! The body of an undo file, in a frame with a right checksum: left over, and kept.
#![no_main]

mod common;

libfuzzer_sys::fuzz_target!(|body: &[u8]| {
    let directory = tempfile::tempdir().unwrap();
    let (image, undo) = (directory.path().join("a"), directory.path().join("a.v6undo"));
    let kept = directory.path().join("kept");
    let mut file = [b"v6fsundo", body, b"v6fsdone"].concat();
    file.extend(crc32fast::hash(&file).to_le_bytes());
    std::fs::write(&image, common::small_image()).unwrap();
    [&undo, &kept].iter().for_each(|path| std::fs::write(path, &file).unwrap());

    let mut options = v6fs::OpenOptions::new();
    options.sync(false);
    let read = options.open(&image).and_then(|fs| fs.read_block(v6fs::BlockNo::new(2)));
    let written =
        options.write(true).open(&image).and_then(|fs| fs.read_block(v6fs::BlockNo::new(2)));
    assert_eq!(read.ok(), written.ok());
    let _ = options.undo(&image, &kept, None);
});
