//! Tapes of files.

use super::{assert_survives_damage, with_file};
use crate::family::codes;
use crate::finding::real;
use crate::support::wrap::tape;
use crate::support::{Sandbox, noise};

/// A folder `t`, and its archive `a.tar`.
fn with_tar() -> Sandbox {
    let sandbox = Sandbox::new();
    for (seed, name) in (1..).zip(["d/a", "d/b", "e/c"]) {
        sandbox.write(&format!("t/{name}"), noise(seed, 3000));
    }
    sandbox.ok("cd t; ln d/a twin; ln -s d/b link; truncate -s 900000 holes; echo end >> holes
                echo > $(printf %0120d 0); tar --sort=name -cSf ../a.tar .");
    sandbox
}

#[test]
fn a_tar_archive_reads_like_a_disk_bare_or_on_a_tape() {
    let sandbox = with_tar();
    let tar = sandbox.read("a.tar");
    sandbox.write("a.tap", tape(&[&noise(4, 1024), &tar, &tar], 10_240));
    let found = sandbox.json(0, "v6stat --scan --json a.tap");
    assert_eq!([&found[0]["byte_offset"], &found[1]["byte_offset"]], [1024, 1024 + tar.len()]);
    sandbox.ok("v6diff t a.tar; v6diff --offset 2 t a.tap; v6fsck -n a.tar; tar -cS -H posix -C t . | gzip | v6diff t -
                v6cp -a --offset 2 a.tap:/ out; diff -r t out; test out/twin -ef out/d/a");
    sandbox.refuses(1, "a.tar", "v6cp t/d/a a.tar:/new", &["only read"]);
    sandbox.ok("mkv6fs a.dsk; v6cp -r --tar a.dsk:/ twice.tar; v6cp -r --tar a.dsk:/ twice.tar");
    assert_survives_damage(&tar, usize::MAX);
}

#[test]
fn what_a_damaged_tar_archive_lacks_is_said() {
    let sandbox = with_tar();
    let mut tar = sandbox.read("a.tar");
    let header = tar.windows(6).position(|it| it == b"./d/b\0").unwrap();
    sandbox.write("cut.tar", &tar[..header + 1500]);
    sandbox.exits(1, "v6cp cut.tar:/d/b b").says(&["/d/b", "lacks its bytes from 988 on"]);
    tar[header + 3] ^= 1;
    sandbox.write("a.tar", tar);
    sandbox.exits(1, "v6cp -r a.tar:/d out").says(&["wrong checksum"]);
    sandbox.ok("cmp out/a t/d/a; v6cp a.tar:/e/c - | cmp - t/e/c");
    assert_eq!(codes(&sandbox.json(4, "v6fsck -n --json a.tar")), ["bad-header"]);
}

#[test]
#[ignore = "needs the real disks"]
fn a_file_that_a_dump_has_lost_is_named() {
    let (sandbox, sound) = (Sandbox::new(), real("kin/bsd43-rootdump.gz"));
    sandbox.write("a", &sound);
    let inode = sandbox.json(0, "v6ls --json a:/bin/ls")[0]["inode"].as_u64().unwrap() as u32;
    let is_its_header = |it: &[u8]| {
        it[..4] == [2, 0, 0, 0] && it[20..28] == [inode, 60_012].map(u32::to_le_bytes).concat()
    };
    let mut dump = sound.clone();
    dump[1024 * sound.chunks(1024).position(is_its_header).unwrap() + 50] ^= 1;
    sandbox.write("b", dump);
    sandbox.exits(1, "v6cp -r b:/bin out").says(&["/bin/ls", "lacks its inode"]);
    assert_eq!(sandbox.exits(1, "v6diff a:/bin out --ignore mode,links").out.lines().count(), 1);
    assert_eq!(codes(&sandbox.json(4, "v6fsck -n --json b")), ["bad-header", "dangling-entry"]);
    sandbox.exits(1, "head -c 2000000 a | v6ls -").says(&["cut short"]);
    assert_survives_damage(&sound[..60_000], usize::MAX);
}

#[test]
#[ignore = "needs the real disks"]
fn the_tape_of_v7_is_a_source_for_its_disk() {
    let sandbox = with_file("kin/v7.tap.gz");
    sandbox.ok("mkv6fs --dialect v7 b.dsk 9614 --source-offset 75 --from a:/; v6diff --source-offset 75 a b.dsk");
    sandbox.assert_clean("b.dsk");
}

#[test]
#[ignore = "needs the real disks and SIMH"]
fn what_the_tp_of_v6_writes_and_lists_is_what_we_read() {
    let sandbox = with_file("dist.tap.gz");
    assert_eq!(sandbox.ok("v6ls --offset 0 a").lines().count(), 20);
    sandbox.exits(1, "v6ls a").says(&["--offset 0 (tp", "--offset 100 (v6"]);
    sandbox.write("t/d/big", noise(1, 40_000));
    sandbox.write("t/d/e/small", "hello\n");
    sandbox.ok("mkv6fs a.dsk --from t; v6edit a.dsk truncate -s 200K /tape");
    // tp writes to /dev/tap0, which here is a plain file.
    let script = [
        "chdir /mnt",
        "rm -f /dev/tap0",
        "cp tape /dev/tap0",
        "tp rc0 d",
        "cp /dev/tap0 tape",
        "chdir /",
    ];
    crate::simh::v6(
        &sandbox,
        "--write a.dsk",
        &[&[crate::simh::MOUNT][..], &script, &["/etc/umount /dev/rk1"]].concat(),
    );
    sandbox.ok("v6cp a.dsk:/tape tape; v6diff t tape; v6fsck -n tape");
    let mut tape = sandbox.read("tape");
    assert_survives_damage(&tape, 1024);
    tape[512 + 33] ^= 1;
    sandbox.write("tape", tape);
    sandbox.exits(1, "v6ls tape").says(&["d/big", "wrong checksum"]);
}

#[test]
fn a_tar_archive_goes_on_after_a_lost_header_and_its_loss_is_said() {
    let sandbox = with_tar();
    let sound = sandbox.read("a.tar");
    let header = sound.windows(6).position(|it| it == b"./d/b\0").unwrap();
    for (lost, filler) in [(header..header + 512, 0), (header..header + 2048, 0), (3..4, b'x')] {
        let mut tar = sound.clone();
        tar[lost.clone()].fill(filler);
        sandbox.write("b.tar", tar);
        assert_eq!(codes(&sandbox.json(4, "v6fsck -n --json b.tar")), ["bad-header"], "{lost:?}");
        sandbox.exits(1, "rm -rf out; v6cp -r b.tar:/ out").says(&["members may be missing"]);
        sandbox.ok("cmp out/e/c t/e/c");
        assert!(!sandbox.run("mkv6fs -f --dialect ffs a.dsk --from b.tar").err.is_empty());
    }
}

#[test]
#[ignore = "needs the real disks"]
fn a_dump_that_has_dropped_or_repeated_records_gives_no_wrong_file_in_silence() {
    let (sandbox, sound) = (Sandbox::new(), real("kin/bsd43-rootdump.gz"));
    sandbox.write("a", &sound);
    let at = 1024 * 1500;
    for (end, start) in [(at, at + 1024), (at, at + 10_240), (at + 1024, at)] {
        sandbox.write("b", [&sound[..end], &sound[start..]].concat());
        let named = sandbox.exits(4, "v6fsck -n b").out;
        assert!(named.contains("v6cp -r copies out"), "{named}");
        let differing = sandbox.ok("rm -rf ours theirs; v6cp -r a:/ theirs; v6cp -r b:/ ours || true
                                    cd theirs; find . -type f | while read f; do cmp -s $f ../ours/$f || echo $f; done");
        // The record that is repeated is the last of its file, whose bytes are therefore right.
        assert_eq!(differing.is_empty(), end > start);
        differing.lines().for_each(|path| assert!(named.contains(&path[1..]), "{path}: {named}"));
    }
    sandbox.write("b", [&[9], &sound[1..]].concat());
    sandbox.ok("v6cp b:/bin/ls - | cmp - theirs/bin/ls");
    assert_eq!(codes(&sandbox.json(4, "v6fsck -n --json b")), ["bad-header"]);
}
