//! New disks of V7, 2.9BSD and 2.11BSD.

use std::os::unix::fs::MetadataExt;

use crate::support::raw7::{Raw7, SYSTEMS, System};
use crate::support::{Sandbox, noise, sha256};

/// A folder `tree` that each of the systems can hold.
pub fn with_tree() -> Sandbox {
    let sandbox = Sandbox::new();
    for (seed, (name, len)) in
        (1..).zip([("boot", 9000), ("a/big", 300_000), ("a/b/c", 5), ("empty", 0)])
    {
        sandbox.write(&format!("tree/{name}"), noise(seed, len));
    }
    sandbox.ok("ln tree/a/b/c tree/twin; chmod -R u=rwX,go=rX tree");
    sandbox
}

#[test]
fn a_folder_its_archive_and_its_image_give_the_pinned_bytes() {
    let mut hashes = Vec::new();
    for system in SYSTEMS {
        let sandbox = with_tree();
        let make = format!("mkv6fs --dialect {} --timestamp 300000000", system.name());
        sandbox.ok(&format!(
            "{make} a.dsk 2000 --from tree; tar -cf - --owner 0 --group 0 -C tree . | {make} b.dsk 2000 --from -
             cmp a.dsk b.dsk; {make} c.dsk min --from a.dsk; {make} d.dsk rl02 --from tree --interleave 3:20"
        ));
        for image in ["a.dsk", "c.dsk", "d.dsk"] {
            sandbox.assert_clean(image);
            sandbox.ok(&format!("v6diff tree {image}"));
            let raw = sandbox.raw7(image).unwrap();
            assert!(
                raw.system == system && raw.content(raw.paths()["/a/big"]) == noise(2, 300_000)
            );
        }
        sandbox.ok("v6edit --timestamp 9 b.dsk -f - <<< $'rm /boot\nmv /a/b /moved\ntruncate -s 7000 /a/big'");
        let all = ["a.dsk", "b.dsk", "c.dsk", "d.dsk"].map(|it| sandbox.read(it)).concat();
        hashes.push(sha256(&all)[..16].to_owned());
    }
    assert_eq!(hashes, ["ff112a9410f47faf", "c481f0e275494c15", "916f4115aed3a7a1"]);
}

#[test]
fn an_empty_disk_has_what_the_system_s_own_mkfs_gives_it() {
    // The blocks of inodes on a disk of 5,000 blocks, and the size of lost+found.
    for (system, table, lost) in [
        (System::V7, 200, None),
        (System::Bsd29, 200, Some(4096)),
        (System::Bsd211, 78, Some(1024)),
    ] {
        let sandbox = Sandbox::new();
        sandbox.ok(&format!(
            "mkv6fs --dialect {} a.dsk {}",
            system.name(),
            5000 * system.block_size() / 512
        ));
        sandbox.assert_clean("a.dsk");
        let raw = sandbox.raw7("a.dsk").unwrap();
        assert_eq!(raw.data_area(), 2 + table..5000);
        assert_eq!(
            raw.paths().get("/lost+found").map(|&it| (it, raw.size(it))),
            lost.map(|size| (3, size))
        );
        assert_eq!(raw.kind(1), 0o10);
    }
}

#[test]
fn symlinks_long_names_and_wide_owners_go_in_where_the_format_has_them() {
    let sandbox = Sandbox::new();
    let long = "n".repeat(63);
    sandbox.ok(&format!(
        "mkdir t; echo x > t/{long}; ln -s {long} t/link; tar -cf t.tar --owner 40000 --group 300 -C t .
         mkv6fs --dialect 2.11bsd a.dsk 400 --from t.tar; v6diff t a.dsk"
    ));
    let raw = sandbox.raw7("a.dsk").unwrap();
    let link = raw.paths()["/link"];
    assert_eq!((raw.kind(link), raw.content(link)), (0o12, long.into_bytes()));
    assert_eq!([4, 6].map(|field| raw.word(raw.inode_at(link) + field)), [40_000, 300]);
    sandbox.refuses(
        1,
        "b.dsk",
        "mkv6fs --dialect v7 b.dsk --from t",
        &["V7's limit of 14", "V7 has no symlinks"],
    );
}

#[test]
fn all_that_the_system_cannot_bear_is_listed_before_anything_is_written() {
    let sandbox = Sandbox::new();
    sandbox.ok("mkdir t; cd t; touch caf$'\\351' $(printf %064d 0); mkfifo pipe; truncate -s 2147483000 huge
                mkdir -p $(printf '%060d/' 1 2 3 4 5); ln -s $(printf %0300d 0) far");
    let words = [
        "above 127",
        "2.11BSD's limit of 63",
        "no fifos",
        "2,147,482,624",
        "own fsck can bear",
        "target of 300 bytes",
    ];
    sandbox.refuses(1, "a.dsk", "mkv6fs --dialect 2.11bsd a.dsk --from t", &words);
    sandbox.ok("mkv6fs --dialect 2.11bsd a.dsk");
    sandbox.refuses(1, "a.dsk", "v6cp -r t/. a.dsk:/", &words);
    assert!(!sandbox.run("v6cp -r t/. a.dsk:/").err.contains("V6"));
}

#[test]
fn the_last_inode_of_2_11bsd_is_never_used() {
    let sandbox = Sandbox::new();
    sandbox.ok("mkv6fs --dialect 2.11bsd a.dsk 400 -N 16; v6edit a.dsk touch $(seq -f /%g 4 15)");
    sandbox.refuses(1, "a.dsk", "v6edit a.dsk touch /16", &["inode"]);
}

#[test]
fn a_prototype_of_v7_counts_inodes() {
    let sandbox = Sandbox::new();
    sandbox.write("motd", "hello\n");
    sandbox.write(
        "proto",
        "/dev/null 500 64\n: a comment\nd--755 0 0 motd -u-644 300 1 motd tty c--622 0 0 3 4 $\n",
    );
    sandbox.ok("mkv6fs --dialect v7 a.dsk --proto proto");
    sandbox.assert_clean("a.dsk");
    let raw = sandbox.raw7("a.dsk").unwrap();
    let motd = raw.inode_at(raw.paths()["/motd"]);
    assert_eq!(raw.data_area(), 64 / 8 + 3..500);
    assert_eq!(
        [raw.word(motd), raw.word(motd + 4), raw.address(raw.paths()["/tty"], 0)],
        [0o104_644, 300, 0x0304]
    );
}

/// The sectors, the first sector and the type of each partition in a label whose sum is right.
fn partitions(raw: &Raw7) -> Vec<[usize; 3]> {
    assert_eq!([raw.long(512), raw.long(512 + 108)], [0x8256_4557; 2]);
    let end = 512 + 120 + 12 * raw.word(512 + 114);
    assert_eq!((512..end).step_by(2).fold(0, |sum, at| sum ^ raw.word(at)), 0);
    (512 + 120..end)
        .step_by(12)
        .map(|at| [raw.long(at), raw.long(at + 4), raw.bytes[at + 10].into()])
        .collect()
}

#[test]
fn a_drive_of_2_11bsd_gets_a_label_and_takes_little_room_on_the_host() {
    let sandbox = Sandbox::new();
    sandbox.ok("mkv6fs --dialect 2.11bsd a.dsk rd54 --swap 16000; head -c 1024 a.dsk > start");
    let raw = Raw7 { system: System::Bsd211, bytes: sandbox.read("start") };
    assert_eq!(partitions(&raw), [[295_200, 0, 5], [16_000, 295_200, 1]]);
    assert_eq!([40, 42, 44].map(|field| raw.word(512 + field)), [17, 15, 1220]);
    let file = sandbox.path("a.dsk").metadata().unwrap();
    assert!(file.len() == 311_200 * 512 && file.blocks() * 512 < file.len() / 4);
}

#[test]
fn a_partition_is_made_and_changed_and_all_else_stays() {
    let sandbox = with_tree();
    sandbox.ok("mkv6fs --dialect 2.11bsd a.dsk 8M --label a=2M,b=1M,e=2M,f=rest --from tree");
    let before = sandbox.raw7("a.dsk").unwrap();
    assert_eq!(partitions(&before)[4..], [[4096, 6144, 5], [6144, 10_240, 5]]);
    sandbox.ok("mkv6fs --dialect 2.11bsd --partition e a.dsk; v6cp -r --partition e tree/. a.dsk:/
                v6edit --partition e a.dsk compact; v6diff --partition e tree a.dsk; v6fsck -n --partition e a.dsk
                dd if=a.dsk of=e.dsk skip=6144 count=4096");
    sandbox.assert_clean("e.dsk");
    let after = sandbox.read("a.dsk");
    for outside in [0..6144 * 512, 10_240 * 512..after.len()] {
        assert!(after[outside.clone()] == before.bytes[outside]);
    }
    sandbox.refuses(1, "a.dsk", "mkv6fs --dialect 2.11bsd --partition e a.dsk", &["exists"]);
    sandbox.refuses(
        1,
        "a.dsk",
        "v6edit -f - --partition e a.dsk <<< 'resize -f 3M'",
        &["partition"],
    );
    sandbox.refuses(1, "a.dsk", "mkv6fs -f --dialect 2.11bsd --partition b a.dsk", &["swap"]);
    sandbox.refuses(1, "a.dsk", "v6ls --partition g a.dsk", &["partition g"]);
    sandbox.ok("v6edit a.dsk boot /dev/null; v6edit a.dsk compact");
    assert_eq!(partitions(&sandbox.raw7("a.dsk").unwrap()), partitions(&before));
}

#[test]
fn a_new_filesystem_spares_the_label_and_the_swap() {
    let sandbox = Sandbox::new();
    sandbox.ok("mkv6fs --dialect 2.11bsd a.dsk rl02 --label a=2M,b=2M,d=rest");
    for dialect in ["v6", "v7"] {
        let command = format!("mkv6fs -f --dialect {dialect} a.dsk --partition a");
        sandbox.refuses(1, "a.dsk", &command, &["has a label"]);
    }
    let too_long = "mkv6fs -f --dialect 2.11bsd a.dsk 6000 --offset 0";
    sandbox.refuses(1, "a.dsk", too_long, &["swap in partition b"]);
    sandbox.ok("mkv6fs -f --dialect v7 a.dsk --partition d; v6ls --partition a a.dsk");
}

#[test]
#[ignore = "needs the real disks"]
fn a_dry_run_and_a_resize_warn_of_swap_too() {
    let sandbox = super::with_disk("bsd211-mscp");
    let without_swap = "mkv6fs -n --dialect 2.11bsd b.dsk rd54 --from a.dsk --boot a.dsk";
    sandbox.exits(0, without_swap).says(&["no swap"]);
    sandbox.exits(0, "v6edit a.dsk rm /unix").says(&["lacks /unix"]);
    let sandbox = super::with_disk("v7-rp04");
    sandbox.ok("mkv6fs --dialect v7 b.dsk 9614 --from a.dsk --boot a.dsk");
    sandbox.exits(0, "v6edit b.dsk resize 12000").says(&["swaps on"]);
}
