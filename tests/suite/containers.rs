//! Short files, long files, packs, floppies, gzip, and files that are not V6.

use crate::support::raw::{ADDR, Raw, block_at, inode_at};
use crate::support::{Sandbox, noise};

/// `a.dsk`, of `tree`.
fn with_image(options: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    ["a", "b", "c"]
        .into_iter()
        .zip(0..)
        .for_each(|(name, seed)| sandbox.write(&format!("tree/{name}"), noise(seed, 10_100)));
    sandbox.ok(&format!("chmod 755 tree; seq 20000 > new; mkv6fs a.dsk {options} --from tree"));
    sandbox
}

/// Every kind of write. The image must stay sound and hold what it held.
fn exercise(sandbox: &Sandbox, image: &str, options: &str) {
    sandbox.ok(&format!(
        "v6cp {options} new {image}:/; v6cp {options} {image}:/new - | cmp - new; v6fsck -n {options} {image}
         v6edit {options} {image} rm /new; v6edit {options} {image} compact; v6fsck -y {options} {image}
         v6diff {options} {image} tree; v6ls {options} {image}; v6stat {options} {image}"
    ));
}

#[test]
fn a_file_cut_in_free_space_is_clean_and_one_cut_in_data_names_its_files() {
    let sandbox = with_image("");
    let raw = Raw(sandbox.read("a.dsk"));
    let end_of_data = block_at(raw.blocks(raw.inode_of("/c")).data[&19]).start + 10_100 % 512;
    for len in [end_of_data, end_of_data + 512, 1_000_000] {
        sandbox.write("cut.dsk", &raw.0[..len]);
        sandbox.refuses(0, "cut.dsk", "v6fsck -y cut.dsk; v6diff cut.dsk tree", &["clean"]);
        exercise(&sandbox, "cut.dsk", "");
        sandbox.assert_clean("cut.dsk");
    }
    sandbox.write("cut.dsk", &raw.0[..end_of_data - 1]);
    sandbox.exits(4, "v6fsck -n cut.dsk").says(&["/c (inode 4)", "1 file may"]);
    sandbox.write("cut.dsk", &raw.0[..end_of_data - 15_000]);
    sandbox.refuses(4, "cut.dsk", "v6fsck -p cut.dsk", &["/b (", "/c (", "cut-off"]);
    sandbox.refuses(1, "cut.dsk", "v6cp new cut.dsk:/", &["v6fsck"]);
    sandbox.exits(1, "v6cp -r cut.dsk:/ out").says(&["cut.dsk:/b", "cut.dsk:/c"]);
    sandbox.ok("cmp out/a tree/a; cmp -n 4096 out/b tree/b; v6fsck -y cut.dsk || [ $? = 1 ]");
    sandbox.assert_clean("cut.dsk");
}

/// From the fuzzer: the image holds all of the directory, but not of the size that mends it.
#[test]
fn a_directory_that_ends_a_short_image_can_be_given_a_longer_size() {
    let sandbox = Sandbox::new();
    sandbox.ok("mkv6fs a.dsk");
    let mut raw = Raw(sandbox.read("a.dsk"));
    raw.set_size(1, 31);
    sandbox.write("cut.dsk", &raw.0[..block_at(raw.blocks(1).data[&0]).start + 31]);
    sandbox.exits(1, "v6fsck -y --times cut.dsk").says(&["set it to 32"]);
    sandbox.assert_clean("cut.dsk");
}

#[test]
fn a_file_whose_index_ends_a_short_image_can_grow_by_a_hole() {
    let mut raw = Raw(with_image("").read("a.dsk"));
    let inode = raw.inode_of("/c");
    let (index, last) = (raw.word(inode_at(inode) + ADDR), raw.blocks(inode).data[&19]);
    let (pointers, data) = (raw.0[block_at(index)].to_vec(), raw.0[block_at(last)].to_vec());
    raw.put(block_at(index).start, &data);
    raw.put(block_at(last).start, &pointers);
    raw.set_word(block_at(last).start + 2 * 19, index);
    raw.set_word(inode_at(inode) + ADDR, last);
    raw.0.truncate(block_at(last).start + 2 * 20);

    let mut fs = v6fs::OpenOptions::new().open_bytes(raw.0).unwrap();
    assert_eq!(fs.check().unwrap().problems, []);
    fs.settings_mut().sparse = true;
    fs.open_file("/c").unwrap().set_len(50_000).unwrap();
    assert_eq!(fs.check().unwrap().problems, []);
    assert_eq!(fs.read("/c").unwrap(), [noise(2, 10_100), vec![0; 39_900]].concat());
}

#[test]
fn swap_and_simhs_footer_survive() {
    let sandbox = with_image("4000");
    let mut footer = [0; 512];
    footer[..4].copy_from_slice(b"simh");
    footer[68..72].copy_from_slice(b"RK05");
    footer[84..92].copy_from_slice(&[512u32.to_be_bytes(), 4872u32.to_be_bytes()].concat());
    let checksum = crc32fast::hash(&footer[..508]).to_be_bytes();
    footer[508..].copy_from_slice(&checksum);
    let (mut bytes, tail) = (sandbox.read("a.dsk"), [&noise(9, 872 * 512)[..], &footer].concat());
    bytes[512 + 416..1024].fill(0x5a);
    sandbox.write("a.dsk", [&bytes[..], &tail].concat());
    exercise(&sandbox, "a.dsk", "");
    let after = sandbox.read("a.dsk");
    assert!(after[4000 * 512..] == tail && after[512 + 416..1024] == [0x5a; 96]);
    let container = &sandbox.json(0, "v6stat --json a.dsk")["container"];
    assert!(
        container["simh_footer"] == "RK05" && container["trailing_blocks"] == 872,
        "{container}"
    );
}

#[test]
fn a_filesystem_far_into_a_pack_is_used_without_the_rest() {
    use std::os::unix::fs::{FileExt, MetadataExt};
    let sandbox = with_image("1000");
    // A terabyte, which no tool could read through in time.
    let (pack, start) =
        (std::fs::File::create_new(sandbox.path("pack")).unwrap(), 512 * 1_000_000_000);
    pack.set_len(2 * start)
        .and_then(|()| pack.write_all_at(&noise(9, 1 << 20), start - 4096))
        .unwrap();
    sandbox.ok("mkv6fs -f pack 1000 --offset 1000000000 --from tree");
    exercise(&sandbox, "pack", "--offset 1000000000");
    sandbox.ok("v6cp -rp --source-offset 1000000000 pack:/a a.dsk:/copy; v6diff --source-offset 1000000000 pack:/a a.dsk:/copy");
    let (mut after, before) = (vec![0; 1 << 20], noise(9, 1 << 20));
    pack.read_exact_at(&mut after, start - 4096).unwrap();
    assert!(after[..4096] == before[..4096] && after[4096 + 512_000..] == before[4096 + 512_000..]);
    assert_eq!(pack.metadata().unwrap().size(), 2 * start);
    sandbox.exits(1, "v6ls --offset 9999 a.dsk").says(&["--offset"]);
}

/// FORMAT's formulas, once more.
fn to_physical(flat: &[u8], order: &str, sector_size: usize) -> Vec<u8> {
    let mut floppy = vec![0; 77 * 26 * sector_size];
    for (n, sector) in flat.chunks(sector_size).enumerate() {
        let (track, index) = (n / 26, n % 26);
        let turned =
            if order == "lsx" { 3 * n } else { 2 * index + usize::from(index >= 13) + 6 * track };
        floppy[((track + 1) % 77 * 26 + turned % 26) * sector_size..][..sector_size]
            .copy_from_slice(sector);
    }
    floppy
}

#[test]
fn floppies_in_each_order_are_made_recognised_and_written() {
    for (drive, sector_size) in [("rx01", 128), ("rx02", 256)] {
        for order in ["lsx", "dec"] {
            let sandbox = with_image(&format!("{drive} --timestamp 1"));
            sandbox.ok(&format!(
                "mkv6fs f.dsk {drive} --timestamp 1 --from tree --sector-order {order}"
            ));
            assert!(
                sandbox.read("f.dsk") == to_physical(&sandbox.read("a.dsk"), order, sector_size)
            );
            exercise(&sandbox, "f.dsk", "");
            assert_eq!(sandbox.json(0, "v6stat --json f.dsk")["container"]["sector_order"], order);
            sandbox.refuses(8, "f.dsk", "v6fsck -y --sector-order flat f.dsk", &["flat"]);
        }
    }
    Sandbox::new().refuses(1, "a.dsk", "mkv6fs a.dsk rk05 --sector-order dec", &["floppies"]);
}

#[test]
fn a_floppy_is_never_repaired_on_a_guess() {
    let sandbox = Sandbox::new();
    sandbox.ok("mkv6fs flat.dsk min; mkv6fs both.dsk min --sector-order dec; dd if=flat.dsk of=both.dsk conv=notrunc status=none");
    sandbox.refuses(8, "both.dsk", "v6fsck -y both.dsk", &["flat", "dec", "--sector-order"]);
    sandbox.ok("v6fsck -n --sector-order dec both.dsk; v6fsck -n --sector-order flat both.dsk");
    sandbox.write("none.dsk", noise(1, 256_256));
    sandbox.refuses(8, "none.dsk", "v6fsck -y none.dsk", &["in none that we know"]);
}

#[test]
fn gzip_is_read_and_never_written() {
    let sandbox = with_image("");
    sandbox.ok(
        "gzip -k a.dsk; v6diff a.dsk.gz tree; v6fsck -y a.dsk.gz; zcat a.dsk.gz | v6ls /dev/stdin",
    );
    let members = "head -c 999 a.dsk | gzip; tail -c +1000 a.dsk | gzip; head -c 5000 /dev/zero";
    sandbox.ok(&format!("({members}) > padded.gz; v6diff padded.gz tree"));
    sandbox
        .exits(1, "echo more >> padded.gz; v6ls padded.gz")
        .says(&["follows the compressed data"]);
    sandbox.refuses(1, "a.dsk.gz", "v6cp new a.dsk.gz:/", &["gzip"]);
    sandbox.refuses(1, "a.dsk.gz", "v6edit a.dsk.gz rm /a", &["gzip"]);
    sandbox.exits(1, "head -c 9000 a.dsk.gz > cut.gz; v6ls cut.gz").says(&["gzip"]);
    sandbox.ok("printf '\\7' | dd of=a.dsk bs=1 seek=1026 conv=notrunc status=none; gzip -f a.dsk");
    sandbox.refuses(12, "a.dsk.gz", "v6fsck -y a.dsk.gz", &["gzip", "-o"]);
    sandbox.refuses(1, "a.dsk.gz", "v6fsck -y -o mended.dsk a.dsk.gz", &[]);
    sandbox.assert_clean("mended.dsk");
}

fn assert_refused_as(sandbox: &Sandbox, file: &str, name: &str) {
    let commands = [
        (8, "v6fsck -y @"),
        (8, "v6fsck -y --rebuild-superblock @"),
        (1, "v6ls @"),
        (1, "v6stat @"),
        (1, "v6edit @ mkdir /d"),
        (1, "v6cp - @:/f"),
    ];
    commands.iter().for_each(|(code, command)| {
        sandbox.refuses(*code, file, &command.replace('@', file), &[name])
    });
}

#[test]
fn anything_else_is_named_and_never_written() {
    let sandbox = with_image("");
    let with = |parts: &[(usize, &[u8])]| {
        let mut raw = Raw(vec![0; 100_000]);
        parts.iter().for_each(|(at, bytes)| raw.put(*at, bytes));
        raw.0
    };
    let longs = |numbers: &[u32]| {
        numbers.iter().flat_map(|number| number.to_le_bytes()).collect::<Vec<_>>()
    };
    let record = [&longs(&[512])[..], &noise(1, 512), &longs(&[512])].concat();
    let files = [
        ("V7", with(&[(512, &[20, 0, 0, 0, 200, 0, 1]), (1088, &[0xff, 0x41, 2]), (1101, &[20])])),
        ("xv6", with(&[(1024, &longs(&[0x1020_3040]))])),
        ("xv6", with(&[(512, &longs(&[1000, 941, 200, 30, 2, 32, 58]))])),
        ("a tape", record.repeat(9)),
        ("empty", Vec::new()),
        ("text", sandbox.read("new")),
        ("not a V6", noise(1, 3_000_000)),
        ("not a V6", vec![0; 3_000_000]),
    ];
    for (name, bytes) in files {
        sandbox.write("file", bytes);
        assert_refused_as(&sandbox, "file", name);
    }
    sandbox.ok("tar -cf file a.dsk");
    sandbox.refuses(0, "file", "v6fsck -y file", &["--offset 1 (v6"]);
    sandbox.refuses(1, "file", "v6edit file mkdir /new", &["tar archive"]);
    sandbox.exits(8, "v6fsck -y tree").says(&["directory"]);
}

#[test]
#[ignore = "needs mke2fs and mkfs.fat"]
fn real_foreign_filesystems_are_named() {
    let sandbox = Sandbox::new();
    sandbox.ok("mke2fs -q -t ext2 ext 2M; mkfs.fat -C fat 1440; mkfs.fat -F 32 -C fat32 40000");
    assert_refused_as(&sandbox, "ext", "ext2");
    for file in ["fat", "fat32"] {
        sandbox.refuses(1, file, &format!("v6edit {file} mkdir /d"), &["FAT"]);
        sandbox.refuses(8, file, &format!("v6fsck -y --rebuild-superblock {file}"), &["FAT"]);
    }
}

#[test]
fn a_large_packed_image_opens_with_or_without_a_temporary_directory() {
    let sandbox = Sandbox::new();
    sandbox.ok(
        "mkdir tree; echo x > tree/f; mkv6fs --offset 17000 - 100 --from tree | gzip -1 > a.gz",
    );
    for directory in [".", "missing"] {
        assert_eq!(sandbox.ok(&format!("TMPDIR={directory} v6cp --offset 17000 a.gz:/f -")), "x\n");
    }
}
