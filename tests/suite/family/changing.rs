//! Copying into and editing disks of V7, 2.9BSD and 2.11BSD.

use super::making::with_tree;
use super::specimen::{A, BIG, specimen};
use crate::support::raw7::{FREE_LIST, LINKS, SYSTEMS, System};
use crate::support::{Sandbox, noise};

#[test]
fn a_sync_is_exact_changes_nothing_a_second_time_and_can_be_undone() {
    for system in SYSTEMS {
        let sandbox = with_tree();
        sandbox.write("old.dsk", specimen(system).bytes);
        sandbox.ok("v6edit old.dsk resize 4000; cp old.dsk a.dsk; v6cp -z undo -rc --delete tree/. a.dsk:/d
                    v6diff tree a.dsk:/d; v6ls --mtree a.dsk > golden; v6diff golden a.dsk");
        sandbox.assert_clean("a.dsk");
        sandbox.refuses(0, "a.dsk", "v6cp -rc --delete tree/. a.dsk:/d", &[]);
        sandbox.ok("v6edit a.dsk undo undo; cmp a.dsk old.dsk");
    }
}

#[test]
fn every_command_of_v6edit_works() {
    let script = "mkdir -p /x/y\nput tree/boot /x/f\nln /x/f /x/g\nmv /x/y /d\nrmdir /d/y\nmknod /x/tty c 3 4
                  chmod 4711 /x/f\nchown 1000 /x/f\nchgrp 2000 /x/f\ntruncate -s 5000 /x/f\ntouch -d 77 /x/f
                  rm -r /d\nresize 3000 -N 100\ncompact\nresize min\n";
    for system in SYSTEMS {
        let sandbox = with_tree();
        sandbox.write("a.dsk", specimen(system).bytes);
        sandbox.write("script", script);
        sandbox.ok("v6edit a.dsk -f script");
        sandbox.assert_clean("a.dsk");
        let raw = sandbox.raw7("a.dsk").unwrap();
        let paths = raw.paths();
        let names = ["/big", "/lost+found", "/null", "/twin", "/x", "/x/f", "/x/g", "/x/tty"];
        assert!(paths.keys().eq(names) && raw.content(paths["/x/g"]) == noise(1, 9000)[..5000]);
        let at = raw.inode_at(paths["/x/f"]);
        assert_eq!(
            [raw.word(at), raw.word(at + 4), raw.word(at + 6), raw.long(at + 56)],
            [0o104_711, 1000, 2000, 77]
        );
        assert!(raw.content(paths["/big"]) == specimen(system).content(BIG));
    }
}

#[test]
fn symlinks_are_made_followed_and_removed() {
    let sandbox = Sandbox::new();
    sandbox.write("a.dsk", specimen(System::Bsd211).bytes);
    sandbox.ok("v6edit a.dsk ln -s d/sub /link; echo hello | v6cp - a.dsk:/link/f; v6edit a.dsk ln -sf ../a /d/sub/up");
    let raw = sandbox.raw7("a.dsk").unwrap();
    assert_eq!(
        ["/link", "/d/sub/f", "/d/sub/up"].map(|it| raw.content(raw.paths()[it])),
        [&b"d/sub"[..], b"hello\n", b"../a"]
    );
    sandbox.ok("v6edit a.dsk rm -r /link; v6ls a.dsk:/d/sub/f; mkv6fs v6.dsk");
    sandbox.assert_clean("a.dsk");
    sandbox.refuses(1, "v6.dsk", "v6edit v6.dsk ln -s a /b", &["V6 has no symlinks"]);
}

#[test]
fn an_edit_keeps_the_flags_of_an_inode_and_wipes_a_removed_name() {
    let sandbox = Sandbox::new();
    let mut raw = specimen(System::Bsd211);
    raw.set_word(raw.inode_at(A) + 50, 1);
    sandbox.write("a.dsk", &raw.bytes);
    sandbox.ok("v6edit --timestamp 9 a.dsk chmod 600 /twin; v6edit a.dsk compact");
    let raw = sandbox.raw7("a.dsk").unwrap();
    assert_eq!([raw.word(raw.inode_at(A) + 50), raw.long(raw.inode_at(A) + 60)], [1, 9]);

    // V7's /boot would take a removed entry of this name for the kernel.
    sandbox.write("b.dsk", specimen(System::V7).bytes);
    sandbox.ok("v6edit b.dsk touch /unix; v6edit b.dsk rm /unix; ! grep -q unix b.dsk");
}

#[test]
fn a_damaged_disk_is_not_written() {
    for mut raw in SYSTEMS.map(specimen) {
        raw.set_long(raw.in_superblock(FREE_LIST) + 2 + 4 * 2, raw.address(BIG, 0));
        let sandbox = Sandbox::new();
        sandbox.write("a.dsk", &raw.bytes);
        sandbox.refuses(1, "a.dsk", "echo | v6cp - a.dsk:/new", &["v6fsck"]);
    }
}

#[test]
fn link_32768_is_refused() {
    let mut raw = specimen(System::V7);
    raw.set_word(raw.inode_at(A) + LINKS, 32_767);
    let sandbox = Sandbox::new();
    sandbox.write("a.dsk", &raw.bytes);
    sandbox.refuses(1, "a.dsk", "v6edit a.dsk ln /twin /more", &["V7's limit is 32,767"]);
}

#[test]
fn a_disk_that_may_be_a_port_s_is_not_written() {
    let mut raw = specimen(System::V7);
    raw.bytes[512 + 484..][..12].copy_from_slice(b"nonamenopack");
    raw.set_word(raw.inode_at(A) + LINKS, 5);
    let sandbox = Sandbox::new();
    sandbox.write("a.dsk", &raw.bytes);
    sandbox.refuses(1, "a.dsk", "v6edit a.dsk mkdir /new", &["Coherent"]);
    sandbox.refuses(12, "a.dsk", "v6fsck -y a.dsk", &["Coherent"]);
}

#[test]
#[ignore = "needs a gigabyte of room"]
fn an_undo_file_takes_a_disk_of_450_mb_back() {
    let sandbox = Sandbox::new();
    sandbox.write("part", noise(1, 30_000_000));
    sandbox.ok("mkdir t; for n in 1 2 3 4 5 6 7 8 9; do cp part t/$n; done
                mkv6fs --no-sync --dialect 2.11bsd a.dsk ra81 --from t; rm -r t; cksum a.dsk > before
                v6cp --no-sync -z undo part a.dsk:/new; ! cksum a.dsk | cmp -s - before
                v6edit --no-sync a.dsk undo undo; cksum a.dsk | cmp - before");
}
