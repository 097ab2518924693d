//! V7, 2.9BSD, 2.11BSD and the Fast File System, against the answers that come with their disks.

mod changing;
mod hostile;
mod machines;
mod making;
mod mending;
pub mod specimen;
mod systems;
mod verdicts;

use serde_json::{Value, json};

use crate::real_disks::assert_as_in_table;
use crate::support::{Sandbox, shared};

/// The disk, its sector, the dialect, and the used and free blocks.
const DISKS: [(&str, u32, &str, u32, u32); 11] = [
    ("v7-rp04", 0, "v7", 3524, 1274),
    ("v7-rp04", 18_392, "v7", 16_673, 130_595),
    ("v7-kernel-made", 0, "v7", 907, 75_891),
    ("bsd29-rl02", 0, "2.9bsd", 9188, 639),
    ("bsd29-kernel-made", 0, "2.9bsd", 407, 3431),
    ("bsd211-mscp", 0, "2.11bsd", 10_130, 3980),
    ("bsd211-kernel-made", 0, "2.11bsd", 6, 4024),
    ("bsd211-kernel-made", 9216, "2.11bsd", 586, 14_532),
    ("bsd211-high", 0, "2.11bsd", 326, 70_547),
    ("bsd43-miniroot", 0, "ffs", 2739, 1076),
    ("ffs44-makefs", 0, "ffs", 4704, 19_679),
];

/// A sandbox that has this disk as `a.dsk`, and packed as `a.gz`.
pub fn with_disk(name: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    let packed = shared().join(format!("images/later/{name}.dsk.gz"));
    sandbox.ok(&format!(
        "cp '{}' a.gz; gunzip < a.gz | cp --sparse=always /dev/stdin a.dsk; chmod 644 a.*",
        packed.display()
    ));
    sandbox
}

fn assert_as_expected(sandbox: &Sandbox, operand: &str, name: &str, sector: u32) {
    let place = if sector == 0 { String::new() } else { format!("@{sector}") };
    let table = shared().join(format!("images/later/expected/{name}{place}.tsv"));
    assert_eq!(assert_as_in_table(sandbox, operand, &table, false), [Value::Null; 0]);
}

pub fn codes(report: &Value) -> Vec<&str> {
    report["problems"].as_array().unwrap().iter().map(|it| it["code"].as_str().unwrap()).collect()
}

#[test]
#[ignore = "needs the real disks"]
fn every_path_count_and_verdict_is_as_expected() {
    for (name, sector, dialect, used, free) in DISKS {
        let sandbox = with_disk(name);
        let offset = if sector == 0 { String::new() } else { format!("--offset {sector}") };
        assert_as_expected(&sandbox, &format!("{offset} a.dsk"), name, sector);
        let is_damaged = name == "bsd29-rl02";
        let report = sandbox
            .json(if is_damaged { 4 } else { 0 }, &format!("v6fsck -n --json {offset} a.gz"));
        assert_eq!(
            codes(&report),
            if is_damaged { &["missing-blocks"][..] } else { &[] },
            "{name}"
        );
        let summary = sandbox.json(0, &format!("v6stat --json {offset} a.dsk"));
        for counts in [&report["counts"], &summary] {
            assert_eq!([&counts["used_blocks"], &counts["free_blocks"]], [used, free], "{name}");
        }
        assert_eq!(summary["dialect"], dialect);
    }
}

#[test]
#[ignore = "needs the real disks"]
fn the_finder_lists_each_partition_and_nothing_else() {
    for disks in DISKS.chunk_by(|one, next| one.0 == next.0) {
        let sandbox = with_disk(disks[0].0);
        let scanned = sandbox.json(0, "v6stat --scan --json a.dsk");
        let place = |it: &Value| json!([it["byte_offset"], it["dialect"]]);
        let found: Vec<_> = scanned.as_array().unwrap().iter().map(place).collect();
        let expected: Vec<_> = disks.iter().map(|it| json!([it.1 * 512, it.2])).collect();
        assert_eq!(found, expected, "{}", disks[0].0);
    }
    let sandbox = with_disk("bsd211-kernel-made");
    sandbox.exits(0, "v6stat --scan a.dsk").says(&["partition a"]);
    let sandbox = with_disk("bsd29-kernel-made");
    sandbox.ok("{ head -c 256 /dev/zero; cat a.dsk; } | dd of=wrapped conv=swab");
    assert_as_expected(&sandbox, "wrapped", "bsd29-kernel-made", 0);
}

#[test]
#[ignore = "needs the real disks"]
fn nothing_writes_to_an_ffs_or_to_a_disk_without_its_superblock() {
    for (name, superblock, count) in [
        ("bsd29-rl02", 2, 1),
        ("v7-kernel-made", 1, 1),
        ("bsd211-mscp", 2, 1),
        ("bsd43-miniroot", 16, 3),
        ("ffs44-makefs", 16, 3),
    ] {
        let sandbox = with_disk(name);
        let lose_superblock =
            format!("dd if=/dev/zero of=a.dsk seek={superblock} count={count} conv=notrunc");
        let damages = [("true", 0), (&lose_superblock, 12)];
        for (damage, code) in damages.into_iter().skip(usize::from(superblock != 16)) {
            sandbox.ok(damage);
            let before = sandbox.ok("cksum a.dsk");
            sandbox.exits(code, "v6fsck -y a.dsk");
            sandbox.exits(8, "v6fsck -y --rebuild-superblock a.dsk");
            for command in [
                "echo | v6cp - a.dsk:/new",
                "v6edit a.dsk mkdir /new",
                "v6edit --dialect v6 a.dsk compact",
            ] {
                sandbox.exits(1, command);
            }
            assert_eq!(sandbox.ok("cksum a.dsk"), before, "{name}");
        }
        assert!(
            codes(&sandbox.json(4, "v6fsck -n --json a.dsk")).contains(&"lost-superblock"),
            "{name}"
        );
        assert_as_expected(&sandbox, "a.dsk", name, 0);
    }
}

#[test]
#[ignore = "needs the real disks"]
fn symlinks_are_archived_compared_and_resolved_inside_the_image() {
    let sandbox = with_disk("bsd211-mscp");
    sandbox.ok(
        "v6cp -a a.dsk:/bin out; v6diff a.dsk:/bin out; v6cp -rc a.dsk:/bin/. out; test -L out/sort
                v6cp -r --tar a.dsk:/bin - | tar -xpf -; v6diff bin out
                v6ls --mtree a.dsk > golden; v6diff golden a.dsk
                v6cp a.dsk:/vmunix kernel; v6diff a.dsk:/unix kernel",
    );
    sandbox.exits(0, "v6ls -l a.dsk:/vmunix").says(&["lrwxrwxrwx", "/vmunix -> unix"]);
    sandbox
        .exits(1, "ln -sf elsewhere out/sort; v6diff a.dsk:/bin out")
        .says(&["../usr/bin/sort -> elsewhere"]);
    sandbox
        .exits(1, "mkv6fs b.dsk 20000 --from a.dsk")
        .says(&["/vmunix: V6 has no symlinks", "no sockets"]);
    sandbox
        .ok("mkv6fs b.dsk 30000 --from a.dsk --skip-unsupported; v6diff a.dsk:/unix b.dsk:/unix");
    sandbox.assert_clean("b.dsk");
}

#[test]
#[ignore = "needs makefs"]
fn an_ffs_with_links_holes_and_long_names_comes_back_whole() {
    let sandbox = Sandbox::new();
    sandbox.write("tree/d/big", crate::support::noise(1, 20_000_000));
    sandbox.ok("cd tree; ln -s /d absolute; ln -s ../absolute/./big d/up; ln -s loop loop; mkfifo pipe
                ln -s a//$(printf %0200d 0) long; echo x > $(printf %0255d 1); cd ..
                makefs -t ffs -o version=1,bsize=4096,fsize=512 -s 40m a.dsk tree; v6fsck -n a.dsk; v6diff tree a.dsk
                v6cp a.dsk:/absolute/up - | cmp - tree/d/big; v6ls -d 'a.dsk:/*/big' > found
                mkdir out; v6cp -r --tar a.dsk:/ - | tar -xpf - -C out; v6diff tree out");
    assert_eq!(sandbox.read("found"), b"/absolute/big\n/d/big\n");
    sandbox.exits(1, "v6cp a.dsk:/loop -").says(&["too many levels"]);
    sandbox.ok("v6cp -rL a.dsk:/ followed; cmp followed/absolute/up tree/d/big; test -L followed/loop
                test ! -L followed/absolute -a ! -L followed/d/up -a ! followed/d/up -ef followed/d/big");
    // A link on the host is never written through.
    sandbox
        .exits(1, "mkdir safe trap; ln -s ../safe trap/d; v6cp -r a.dsk:/. trap")
        .says(&["not followed"]);
    assert_eq!(sandbox.ok("ls safe"), "");
}

#[test]
#[ignore = "needs the real disks"]
fn v6stat_leads_to_the_very_bytes() {
    for (name, unit) in [("v7-kernel-made", 512), ("bsd211-high", 1024), ("bsd43-miniroot", 512)] {
        let sandbox = with_disk(name);
        let listed = sandbox.json(0, "v6ls -R --json a.dsk");
        let largest =
            listed.as_array().unwrap().iter().max_by_key(|it| it["size"].as_u64()).unwrap();
        let (path, last) =
            (largest["path"].as_str().unwrap(), largest["size"].as_u64().unwrap() - 1);
        let route = &sandbox.json(0, &format!("v6stat --json --byte {last} a.dsk:{path}"))["route"];
        let (block, offset) = (route["block"].as_u64().unwrap(), route["offset"].as_u64().unwrap());
        sandbox.ok(&format!(
            "v6cp a.dsk:{path} f; cmp -n {} -i {}:{} a.dsk f",
            offset + 1,
            block * unit,
            last - offset
        ));
        assert_eq!(
            sandbox.json(0, &format!("v6stat --json --block {block} a.dsk"))["uses"][0]["inode"],
            largest["inode"]
        );
        sandbox.exits(0, "v6stat --map a.dsk").says(&["inode table", "file data"]);
    }
    let groups = with_disk("ffs44-makefs").json(0, "v6stat --groups --json a.dsk");
    assert_eq!(groups.as_array().unwrap().len(), 4);
}

#[test]
#[ignore = "needs the real disks"]
fn damage_to_an_ffs_is_found() {
    let sandbox = with_disk("bsd43-miniroot");
    let sound = sandbox.read("a.dsk");
    let long = |at: usize| u32::from_le_bytes(sound[at..at + 4].try_into().unwrap()) as usize;
    let [header, table] = [12, 16].map(|field| long(8192 + field) * long(8192 + 52));
    let root = table + 2 * 128;
    let root_block = long(root + 40);
    for (at, flip, code) in [
        (8192 + 192, 1, "bad-summary"),
        (header + 56, 1, "bad-summary"),
        (header + 980, 1, "bad-group"),
        (header + 724, 4, "bad-inode-map"),
        (header + 984 + root_block / 8, 1 << (root_block % 8), "used-and-free"),
        (root + 2, 1, "link-count"),
        (root_block * long(8192 + 52), 1, "bad-dot"),
    ] {
        let mut damaged = sound.clone();
        damaged[at] ^= flip;
        sandbox.write("a.dsk", damaged);
        assert!(codes(&sandbox.json(4, "v6fsck -n --json a.dsk")).contains(&code), "{code}");
    }
}

#[test]
#[ignore = "needs the real disks"]
fn a_size_with_its_sign_bit_set_is_wrong() {
    let sandbox = with_disk("bsd211-high");
    let listed = sandbox.json(0, "v6ls -R --json a.dsk");
    let file = listed.as_array().unwrap().iter().find(|it| it["type"] == "file").unwrap();
    let mut bytes = sandbox.read("a.dsk");
    bytes[2048 + 64 * (file["inode"].as_u64().unwrap() as usize - 1) + 9] |= 0x80;
    sandbox.write("a.dsk", bytes);
    assert!(codes(&sandbox.json(4, "v6fsck -n --json a.dsk")).contains(&"bad-size"));
}

#[test]
#[ignore = "needs the real disks"]
fn a_disk_that_ends_before_its_root_is_cut_off_and_no_v6() {
    for name in ["v7-kernel-made", "bsd29-kernel-made", "bsd211-kernel-made"] {
        let report = with_disk(name).json(4, "truncate -s 4096 a.dsk; v6fsck -n --json a.dsk");
        assert!(codes(&report).contains(&"cut-off"), "{name}: {report}");
    }
}

#[test]
#[ignore = "needs the real disks"]
fn without_a_superblock_the_table_does_not_reach_up_to_a_root_that_has_moved() {
    let sandbox = with_disk("v7-kernel-made");
    let mut bytes = sandbox.read("a.dsk");
    let (root_block_at, end) = (1024 + 64 + 13, bytes.len() / 512);
    let old = usize::from(u16::from_le_bytes([bytes[root_block_at], bytes[root_block_at + 1]]));
    bytes.extend_from_within(512 * old..512 * (old + 1));
    bytes[root_block_at..][..2].copy_from_slice(&(end as u16).to_le_bytes());
    bytes[512 * old..][..512].fill(0);
    bytes[root_block_at - 1] = (end >> 16) as u8;
    bytes[512..1024].fill(0);
    sandbox.write("b.dsk", bytes);
    let counts =
        |code, image| sandbox.json(code, &format!("v6fsck -n --json {image}"))["counts"].clone();
    let (sound, guessed) = (counts(0, "a.dsk"), counts(4, "b.dsk"));
    assert_eq!([&sound["files"], &sound["devices"]], [&guessed["files"], &guessed["devices"]]);
}
