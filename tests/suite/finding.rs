//! Knowing what a disk is before writing to it.

use std::io::Read;

use fastrand::Rng;
use serde_json::json;

use crate::support::raw::{ADDR, FSIZE, NFREE, Raw, block_at, inode_at};
use crate::support::wrap::{gzipped, swapped, tape};
use crate::support::{Sandbox, cases, noise, shared};

/// With a disk of 400 blocks, `a.dsk`, made from `t`.
fn with_disk() -> (Sandbox, Vec<u8>) {
    let sandbox = Sandbox::new();
    sandbox.ok("mkdir -p t/{bin,etc,usr/ken}; seq 3000 > t/usr/ken/n; echo hi > t/etc/motd; mkv6fs a.dsk 400 --from t");
    let disk = sandbox.read("a.dsk");
    (sandbox, disk)
}

fn assert_no_writer_touches(sandbox: &Sandbox, image: &str, options: &str, words: &[&str]) {
    for mode in ["-p", "-y", "-y --rebuild-superblock", "-y --rebuild-superblock --blocks 300"] {
        sandbox.refuses(8, image, &format!("v6fsck {mode} {options} {image}"), words);
    }
    sandbox.refuses(1, image, &format!("v6edit {options} {image} mkdir /x"), words);
}

#[test]
fn readers_find_a_filesystem_behind_a_header_and_writers_name_its_offset() {
    let (sandbox, disk) = with_disk();
    for (header, offset) in [
        (vec![0; 51_200], "100"),
        (noise(1, 512), "1"),
        (noise(2, 256), "256B"),
        (vec![7; 128], "128B"),
        (vec![0; 32], "32B"),
        (noise(3, 545), "545B"),
    ] {
        sandbox.write("h.dsk", [&header[..], &disk].concat());
        sandbox.exits(0, "v6diff h.dsk t").says(&["found the filesystem"]);
        assert_no_writer_touches(&sandbox, "h.dsk", "", &[&format!("--offset {offset} ")]);
        assert_no_writer_touches(
            &sandbox,
            "h.dsk",
            "--offset 2",
            &[&format!("--offset {offset} ")],
        );
        assert!(!sandbox.run("v6fsck -y h.dsk").err.contains("--rebuild-superblock"));
        sandbox.ok(&format!("v6edit --offset {offset} h.dsk mkdir /x"));
        let changed = sandbox.read("h.dsk");
        assert_eq!(changed[..header.len()], header);
        assert!(Raw(changed[header.len()..].to_vec()).paths().contains_key(&b"/x"[..]));
    }
}

#[test]
fn the_library_lists_archives_only_when_it_is_asked_to() {
    let sandbox = Sandbox::new();
    sandbox.ok("echo x > f; tar -cf a.tar f");
    let (options, path) = (v6fs::OpenOptions::new(), sandbox.path("a.tar"));
    assert_eq!(options.scan(&path).unwrap(), []);
    assert_eq!(options.scan_with_archives(&path).unwrap()[0].dialect, v6fs::Dialect::Tar);
}

#[test]
fn the_pieces_in_an_undo_file_are_not_a_filesystem() {
    let (sandbox, _) = with_disk();
    let mut fs = v6fs::OpenOptions::new().write(true).open(sandbox.path("a.dsk")).unwrap();
    fs.write("/f", "x").unwrap();
    fs.commit_with_undo(sandbox.path("way-back")).unwrap();
    sandbox.refuses(1, "way-back", "v6ls way-back", &["an undo file"]);
    assert_no_writer_touches(&sandbox, "way-back", "", &["an undo file"]);
    assert_eq!(v6fs::OpenOptions::new().scan(sandbox.path("way-back")).unwrap(), []);
}

#[test]
fn a_damaged_filesystem_is_found_too() {
    let (sandbox, disk) = with_disk();
    for lost in [block_at(1), inode_at(1)..inode_at(2)] {
        let mut hurt = disk.clone();
        hurt[lost].fill(0);
        sandbox.write("h.dsk", [&[0; 1024][..], &hurt].concat());
        assert_no_writer_touches(&sandbox, "h.dsk", "", &["--offset 2 "]);
        sandbox.exits(1, "v6fsck -y --rebuild-superblock --offset 2 h.dsk");
        sandbox.ok("v6diff h.dsk t");
    }
    let mut hurt = Raw(disk);
    hurt.put(block_at(hurt.word(inode_at(1) + ADDR)).start, &[0; 512]);
    sandbox.write("h.dsk", [&[0; 32][..], &hurt.0].concat());
    assert_no_writer_touches(&sandbox, "h.dsk", "", &["--offset 32B "]);
}

#[test]
fn a_full_disk_that_has_dropped_a_block_of_inodes_has_not_lost_its_boot_block() {
    let (sandbox, _) = with_disk();
    sandbox.ok(
        "for n in $(seq 40); do mkdir t/d$n; echo $n > t/d$n/f; done; mkv6fs -f a.dsk min --from t",
    );
    let disk = sandbox.read("a.dsk");
    sandbox.write("a.dsk", [&disk[..3 * 512], &disk[4 * 512..]].concat());
    sandbox.exits(4, "v6fsck -n a.dsk").says(&["dropped-sector"]);
}

#[test]
#[ignore = "needs the real disks"]
fn one_wrong_bit_in_a_size_is_put_right_on_a_floppy_and_beside_a_broken_chain() {
    let sandbox = Sandbox::new();
    for (name, at, mask) in
        [("rx01-lsx.dsk", 38 * 128 + 2, 8), ("tape-doc.dsk", 515, 128), ("bell-root.dsk", 512, 1)]
    {
        let mut bytes = real(name);
        bytes[at] ^= mask;
        sandbox.write("a", &bytes);
        sandbox.refuses(4, "a", "v6fsck -p a", &["bad-geometry"]);
        sandbox.exits(1, "v6fsck -y a");
        let mended = sandbox.read("a");
        assert_eq!((mended.len(), mended[at]), (bytes.len(), bytes[at] ^ mask), "{name}");
    }
}

#[test]
fn swapped_images_tapes_and_those_without_a_boot_block_give_a_plain_copy() {
    let (sandbox, disk) = with_disk();
    let odd_tape = tape(&[b"odd", &disk, b"more"], 999);
    for wrapped in [swapped(&disk), tape(&[&disk], 512), gzipped(&odd_tape), disk[512..].to_vec()] {
        sandbox.write("w", wrapped);
        sandbox.ok("v6diff w t; rm -f plain; v6fsck -o plain w");
        assert!(sandbox.read("plain")[512..] == disk[512..]);
        let offset = &sandbox.json(0, "v6stat --scan --json w")[0]["byte_offset"];
        sandbox.refuses(
            1,
            "w",
            &format!("v6edit --offset {offset}B w mkdir /x"),
            &["read-only", "-o FILE"],
        );
    }
}

#[test]
fn several_filesystems_are_listed_and_an_image_that_is_a_file_is_not() {
    let (sandbox, disk) = with_disk();
    sandbox.ok("mkv6fs t/inner 20; mkv6fs b.dsk 500 --from t");
    sandbox.write("pack", [&[0; 512][..], &disk, &sandbox.read("b.dsk")].concat());
    let found = sandbox.json(0, "v6stat --scan --json pack");
    let found: Vec<_> = found
        .as_array()
        .unwrap()
        .iter()
        .map(|it| json!([it["byte_offset"], it["dialect"], it["blocks"]]))
        .collect();
    assert_eq!(found, [json!([512, "v6", 400]), json!([401 * 512, "v6", 500])]);
    sandbox.refuses(1, "pack", "v6ls pack", &["--offset 1 ", "--offset 401 "]);

    // Nor does it keep its host from being repaired.
    sandbox.exits(1, "printf '\\377' | dd of=b.dsk bs=1 seek=516 conv=notrunc; v6fsck -y b.dsk");
    assert_eq!(Raw(sandbox.read("b.dsk")).word(FSIZE), 500);
    sandbox.ok("v6diff b.dsk t");
}

#[test]
fn nothing_reaches_into_a_neighbour() {
    let (sandbox, disk) = with_disk();
    for gap in [0, 50] {
        let pack = [&disk[..], &vec![9; 512 * gap], &disk].concat();
        let mut hurt = Raw(pack.clone());
        hurt.set_word(FSIZE, 400 | 1 << 12);
        sandbox.write("pack", hurt.0);
        sandbox.refuses(4, "pack", "v6fsck -p pack", &["bad-geometry"]);
        sandbox.exits(1, "v6fsck -y --no-sync pack");
        let mended = sandbox.read("pack");
        assert!(
            Raw(mended.clone()).word(FSIZE) == 400 && mended[disk.len()..] == pack[disk.len()..]
        );

        sandbox.refuses(
            8,
            "pack",
            "v6fsck -y --rebuild-superblock --blocks 600 pack",
            &["another filesystem"],
        );
        for command in [
            "v6edit pack resize -f 600",
            "mkv6fs -f --offset 0 pack 600",
            "mkv6fs -f --offset 300 pack 20",
        ] {
            sandbox.refuses(1, "pack", command, &["another filesystem"]);
        }
        sandbox.refuses(1, "pack", "mkv6fs pack 400", &["all 2 filesystems", "--offset"]);
        sandbox.refuses(1, "pack", "mkv6fs --offset 0 pack 400", &["--force replaces it"]);
        sandbox.ok("mkv6fs -f --offset 0 pack 400");
        assert!(sandbox.read("pack")[disk.len()..] == pack[disk.len()..]);
    }
}

/// The first sectors of a neighbour say nothing, and may be missing or misread.
#[test]
fn a_filesystem_ends_where_its_chain_says_beside_a_neighbour_without_a_boot_block() {
    let (sandbox, disk) = with_disk();
    let mut pack = Raw([&disk[..], &disk[512..]].concat());
    let sound = pack.0.clone();
    pack.set_word(FSIZE, 400 | 1 << 12);
    sandbox.write("pack", pack.0);
    sandbox.exits(1, "v6fsck -y pack");
    assert!(sandbox.read("pack") == sound);
}

#[test]
#[ignore = "needs the real disks"]
fn a_floppy_far_into_a_file_is_found_once() {
    let sandbox = Sandbox::new();
    for floppy in ["rx01-lsx.dsk", "rx01-dec.dsk"] {
        sandbox.write("a", [vec![0; 8192], real(floppy)].concat());
        assert_eq!(sandbox.ok("v6stat --scan a | wc -l; v6ls a > /dev/null"), "1\n");
    }
}

#[test]
fn an_image_that_was_a_file_is_spared_and_keeps_nothing_from_repair() {
    for files_after in ["", "v6cp -r t a.dsk:/;"] {
        let (sandbox, _) = with_disk();
        sandbox.ok(&format!(
            "mkv6fs inner 200; mkv6fs -f a.dsk 1000; v6cp inner a.dsk:/; {files_after}
             v6edit a.dsk rm /inner"
        ));
        let found = sandbox.json(0, "v6stat --scan --json a.dsk");
        let start = found[1]["byte_offset"].as_u64().unwrap() as usize;
        let mut raw = Raw(sandbox.read("a.dsk"));
        raw.set_word(NFREE, 0);
        sandbox.write("a.dsk", &raw.0);
        sandbox.exits(1, "v6fsck -y a.dsk");
        sandbox.assert_clean("a.dsk");
        let mended = Raw(sandbox.read("a.dsk"));
        assert_eq!(mended.word(FSIZE), 1000);
        assert!(mended.0[start..][..200 * 512] == raw.0[start..][..200 * 512]);
    }
}

#[test]
fn nor_does_it_keep_a_filesystem_from_growing() {
    Sandbox::new()
        .ok("mkv6fs in 200; mkv6fs a.dsk 1000 --swap 100; v6cp in a.dsk:/a; v6edit a.dsk rm /a
        v6edit a.dsk resize 40; v6edit a.dsk resize -f 900");
}

#[test]
fn a_record_that_the_tape_drive_failed_on_is_tied_to_its_file() {
    let (sandbox, disk) = with_disk();
    let raw = Raw(disk);
    let record = usize::from(raw.word(inode_at(raw.inode_of("/etc/motd")) + ADDR)) + 3;
    let mut bytes = tape(&[&[&[0; 1536][..], &raw.0].concat()], 512);
    bytes[520 * record + 3] |= 0x80;
    bytes[520 * record + 519] |= 0x80;
    sandbox.write("a.tap", bytes);
    let ran = sandbox.exits(4, "v6fsck -n a.tap");
    ran.says(&["unread-sector", "1 problem", "    /etc/motd"]);
}

#[test]
fn a_boot_program_may_look_like_gzip_or_a_tape() {
    let (sandbox, _) = with_disk();
    for program in [gzipped(b"boot"), tape(&[b"boot"], 512)] {
        sandbox.write("program", program);
        sandbox.ok(
            "v6edit a.dsk boot program; v6edit a.dsk touch /t; v6edit a.dsk rm /t; v6diff a.dsk t",
        );
        sandbox.exits(1, "dd if=/dev/zero of=a.dsk seek=1 count=1 conv=notrunc; v6fsck -y --rebuild-superblock a.dsk");
    }
}

pub fn real(name: &str) -> Vec<u8> {
    let bytes = std::fs::read(shared().join("images").join(name)).unwrap();
    let mut unpacked = Vec::new();
    flate2::read::GzDecoder::new(&bytes[..])
        .read_to_end(&mut unpacked)
        .map_or(bytes.clone(), |_| unpacked)
}

#[test]
#[ignore = "needs the real disks"]
fn the_distribution_tape_has_three_filesystems() {
    let sandbox =
        Sandbox::with_disks(&["dist.tap.gz", "tape-root.dsk", "bell-src.dsk", "tape-doc.dsk"]);
    sandbox.exits(1, "v6ls dist.tap.gz").says(&[
        "--offset 100 ",
        "--offset 4100 ",
        "--offset 8100 ",
    ]);
    sandbox.ok("v6cp -r --offset 100 dist.tap.gz:/ out; v6cp -r tape-root.dsk:/ expected; diff -r out expected
                v6diff --source-offset 4100 --ignore mtime dist.tap.gz bell-src.dsk
                v6diff --source-offset 8100 dist.tap.gz tape-doc.dsk
                v6fsck --offset 100 -o root.dsk dist.tap.gz; cmp root.dsk tape-root.dsk");
}

const SOUND: [&str; 13] = [
    "bell-root.dsk",
    "bell-src.dsk",
    "bell-doc.dsk",
    "tape-root.dsk",
    "kernel-made.dsk",
    "simh-footer.dsk",
    "rx01-lsx.dsk",
    "rx01-dec.dsk",
    "epfl-first.uv6",
    "epfl-simple.uv6",
    "v5-big.dsk.gz",
    "cs111-create-file.img",
    "cs111-indirect.img",
];

/// Returns the container, and the offset of the disk in it.
fn hide(disk: &[u8], neighbour: &[u8], rng: &mut Rng) -> (Vec<u8>, usize) {
    let header_len = 128 * [0, 1, 2, 4, rng.usize(..2000)][rng.usize(..5)];
    let mut before = if rng.bool() { vec![0; header_len] } else { noise(rng.u64(..), header_len) };
    let mut after = Vec::new();
    match rng.usize(..4) {
        0 => before.extend(neighbour),
        // A short file is completed, as it would be on a drive.
        1 => after = [&vec![0; 4872 * 512 - disk.len().min(4872 * 512)][..], neighbour].concat(),
        _ => {}
    }
    let plain = [&before[..], disk, &after].concat();
    let container = match rng.usize(..5) {
        0 => swapped(&plain),
        1 => tape(&[&plain], [512, 10_240][rng.usize(..2)]),
        _ => plain,
    };
    (container, before.len())
}

#[test]
#[ignore = "needs the real disks"]
fn no_repair_changes_a_sound_filesystem_wherever_it_is_hidden() {
    let sandbox = Sandbox::with_disks(&["cs111-create-file.img", "cs111-indirect.img"]);
    sandbox.exits(1, "v6fsck -p cs111-create-file.img cs111-indirect.img");
    let disks =
        SOUND.map(|name| if name.starts_with("cs111") { sandbox.read(name) } else { real(name) });
    for seed in 0..cases(52) {
        let mut rng = Rng::with_seed(seed);
        let which = seed as usize % disks.len();
        let (container, offset) = hide(&disks[which], &disks[rng.usize(..4)], &mut rng);
        sandbox.write("c", &container);
        sandbox.write("plain", &disks[which]);
        let context = format!("seed {seed}: {} at {offset}", SOUND[which]);
        let compared = sandbox.run(&format!("v6diff --source-offset {offset}B c plain"));
        assert_eq!(compared.code, 0, "{context}: {compared:?}");

        for mode in ["-p", "-y", "-y --rebuild-superblock", "-y --rebuild-superblock -z undo"] {
            let near = (offset + 128 * rng.usize(..40)).saturating_sub(128 * rng.usize(..40));
            let offsets = [
                String::new(),
                format!("--offset {offset}B"),
                format!("--offset {near}B"),
                format!("--offset {}", rng.usize(..5000)),
            ];
            for offset in offsets {
                let more = [
                    "--dialect v6",
                    "--dialect v5",
                    "--dialect epfl",
                    "--sector-order flat",
                    "--sector-order lsx",
                    "--sector-order dec",
                ];
                let more = more.get(rng.usize(..2 * more.len())).unwrap_or(&"");
                let command = format!("v6fsck --no-sync {mode} {offset} {more} c");
                let ran = sandbox.run(&command);
                assert!(sandbox.read("c") == container, "{context}: {command}: {ran:?}");
            }
        }
    }
}
