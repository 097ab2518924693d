//! Files that lie in a record which the tape's drive read with an error.

use crate::family::with_disk;
use crate::support::raw::{Raw, block_at, inode_at};
use crate::support::{Sandbox, noise, wrap};

/// A tape of a lead file and a disk, on which the record that holds this byte of the disk is bad.
pub fn tape_with_bad_record(lead: &[u8], disk: &[u8], byte: usize) -> Vec<u8> {
    const FRAMED: usize = 4 + 512 + 4;
    let (mut tape, mut file) = (Vec::new(), wrap::tape(&[disk], 512));
    if !lead.is_empty() {
        tape = wrap::tape(&[lead], 512);
    }
    let start = byte / 512 * FRAMED;
    file[start + 3] = 0x80;
    file[start + FRAMED - 1] = 0x80;
    tape.extend(file);
    tape
}

#[test]
fn every_way_to_copy_a_file_in_a_bad_record_fails_and_names_it() {
    let sandbox = Sandbox::new();
    sandbox.write("t/big", noise(1, 9000));
    // The padding gives /big a block of inodes apart from the root's and from /zgood's.
    sandbox.ok("touch t/a{1..20} t/c{1..20}; echo fine > t/zgood; mkv6fs d.dsk --from t");
    let raw = Raw(sandbox.read("d.dsk"));
    let inode = raw.inode_of("/big");
    let blocks = raw.blocks(inode).all().map(|block| block_at(block).start).collect::<Vec<_>>();
    let places = [blocks[0], blocks[9], blocks[blocks.len() - 1], inode_at(inode)];
    for (byte, lead) in places.into_iter().zip([0, 2048, 0, 1024]) {
        sandbox.write("d.tap", tape_with_bad_record(&noise(2, lead), &raw.0, byte));
        for (code, command) in [
            (1, "v6cp d.tap:/big copy"),
            (1, "v6cp d.tap:/big - > piped"),
            (1, "v6cp -r d.tap:/. out"),
            (1, "v6cp -r --tar d.tap:/ a.tar"),
            (1, "mkv6fs -f e.dsk; v6cp d.tap:/big e.dsk:/"),
            (1, "mkv6fs new.dsk --from d.tap"),
            (1, "v6ls --mtree d.tap"),
            (2, "v6diff d.tap d.dsk"),
        ] {
            sandbox.exits(code, command).says(&["d.tap:/big: ", "lies in a bad tape record"]);
        }
        // The bytes are all that there is of the file, so they are copied.
        sandbox.ok("cmp copy t/big; cmp piped t/big; rm -r copy out");
        assert_eq!(sandbox.ok("v6cp d.tap:/zgood -"), "fine\n");
    }
    sandbox.write("d.tap", tape_with_bad_record(&[], &raw.0, raw.0.len() - 1));
    sandbox.ok("v6cp -r d.tap:/. out; diff -r t out");
}

#[test]
#[ignore = "needs the real disks"]
fn so_does_a_copy_from_a_later_format() {
    for name in ["v7-rp04", "bsd29-rl02", "bsd211-mscp", "bsd43-miniroot"] {
        let sandbox = with_disk(name);
        let paths = sandbox.ok("v6cp -r a.dsk:/. all; cd all; find . -type f -links 1 -size +4k");
        sandbox.ok("truncate -s '<16M' a.dsk");
        let disk = sandbox.read("a.dsk");
        let only_place = |path: &str| {
            let bytes = sandbox.read(&format!("all/{path}"));
            let mut sectors = (0..).zip(disk.chunks(512)).filter(|it| *it.1 == bytes[2560..3072]);
            sectors.next().filter(|_| sectors.next().is_none()).map(|(sector, _)| sector * 512)
        };
        let (path, byte) = paths.lines().find_map(|it| Some((&it[1..], only_place(it)?))).unwrap();
        sandbox.write("a.tap", tape_with_bad_record(&[], &disk, byte));
        let ran = sandbox.exits(1, "v6cp -r a.tap:/. out");
        ran.says(&[&format!("a.tap:{path}: ")]);
        assert_eq!(ran.err.matches("lies in a bad tape record").count(), 1, "{}", ran.err);
        sandbox.ok(&format!("cmp 'all{path}' 'out{path}'"));
    }
}
