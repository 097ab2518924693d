//! Undo files that users have kept must go on working.
//!
//! Release 0.1.0 wrote the files in `undo_format_1/`; never make them anew. The change rewrote
//! /motd, made /usr, and grew the image from 8 blocks to 12.

use crate::support::Sandbox;

const BEFORE: &[u8] = include_bytes!("undo_format_1/before.img");
const AFTER: &[u8] = include_bytes!("undo_format_1/after.img");
const UNDO: &[u8] = include_bytes!("undo_format_1/change.undo");

#[test]
fn a_kept_file_takes_its_change_back() {
    let sandbox = Sandbox::new();
    sandbox.write("a.dsk", AFTER);
    sandbox.write("kept", UNDO);
    sandbox.ok("v6edit a.dsk undo kept");
    assert!(sandbox.read("a.dsk") == BEFORE);
    sandbox.refuses(1, "a.dsk", "v6edit a.dsk undo kept", &["undone already"]);
}

#[test]
fn a_leftover_rolls_an_interrupted_change_back() {
    // The data was written, and the superblock and inodes were not.
    let data_start = 3 * 512;
    let torn = [&BEFORE[..data_start], &AFTER[data_start..]].concat();
    let sandbox = Sandbox::new();
    sandbox.write("a.dsk", &torn);
    sandbox.write("a.dsk.v6undo", UNDO);

    let read = sandbox.exits(0, "v6cp a.dsk:/motd -");
    assert_eq!(read.out, "Before the change.\n");
    read.says(&["a.dsk.v6undo (v6fsck -p rolls it back)"]);
    assert!(sandbox.read("a.dsk") == torn);

    sandbox.exits(1, "v6fsck -p a.dsk").says(&["rolled back"]);
    assert!(sandbox.read("a.dsk") == BEFORE);
    assert!(!sandbox.path("a.dsk.v6undo").exists());
}
