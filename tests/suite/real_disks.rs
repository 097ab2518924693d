//! The real disks, against the answers that come with them.

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use serde_json::{Value, json};

use crate::support::{Sandbox, sha256, shared};

/// The counts of the 1975 icheck: files, directories, devices, used and free.
const STANDARD: [(&str, [u32; 5]); 8] = [
    ("bell-root.dsk", [289, 24, 4, 2879, 1034]),
    ("bell-src.dsk", [595, 34, 0, 2973, 940]),
    ("bell-doc.dsk", [337, 25, 0, 2222, 1691]),
    ("tape-root.dsk", [290, 24, 4, 2884, 1029]),
    ("kernel-made.dsk", [311, 5, 3, 2318, 2449]),
    ("simh-footer.dsk", [595, 34, 0, 2973, 940]),
    ("tape-doc.dsk", [337, 25, 0, 2222, 192]),
    ("power-cut.dsk", [596, 36, 0, 3000, 940]),
];
const CLEAN: usize = 6;
const OTHERS: [&str; 6] = [
    "rx01-lsx.dsk",
    "rx01-dec.dsk",
    "cs111-create-file.img",
    "cs111-indirect.img",
    "epfl-simple.uv6",
    "epfl-first.uv6",
];

fn unescape(text: &str) -> Vec<u8> {
    let mut parts = text.split('\\');
    let mut bytes = parts.next().unwrap().as_bytes().to_vec();
    for part in parts {
        bytes.push(u8::from_str_radix(&part[..3], 8).unwrap());
        bytes.extend(part[3..].bytes());
    }
    bytes
}

/// Holds every path, as v6ls lists it and v6cp extracts it, against the disk's table. Returns the
/// paths that the table lacks.
fn assert_as_expected(sandbox: &Sandbox, disk: &str, is_repaired: bool) -> Vec<Value> {
    let table = shared().join("images/expected").join(disk).with_extension("tsv");
    assert_as_in_table(sandbox, disk, &table, is_repaired)
}

/// `disk` may have options before it.
pub fn assert_as_in_table(
    sandbox: &Sandbox,
    disk: &str,
    table: &Path,
    is_repaired: bool,
) -> Vec<Value> {
    let lists = [format!("v6ls --json -d {disk}"), format!("v6ls --json -R {disk}")]
        .map(|it| sandbox.json(0, &it));
    let entries = lists.iter().flat_map(|list| list.as_array().unwrap());
    let mut listed: BTreeMap<_, _> =
        entries.map(|it| (unescape(it["path"].as_str().unwrap()), it.clone())).collect();
    sandbox.ok(&format!("rm -rf out; v6cp -r {disk}:/ out"));

    for line in std::fs::read_to_string(table).unwrap().lines().skip(1) {
        let fields: Vec<_> = line.split('\t').collect();
        let path = unescape(fields[0]);
        let entry = listed.remove(&path).unwrap_or_else(|| panic!("{disk} lacks {line}"));
        let found = ["inode", "type", "mode", "links", "uid", "gid", "size", "mtime"]
            .map(|key| entry[key].to_string().replace('"', ""));
        // A repair may give the root a lost+found.
        assert!(found == fields[1..9] || is_repaired && path == b"/", "{disk}: {line}: {found:?}");
        let on_host = sandbox.path("out").join(OsStr::from_bytes(&path[1..]));
        match fields[2] {
            "dir" => assert!(on_host.is_dir()),
            "file" => {
                assert_eq!(sha256(&std::fs::read(on_host).unwrap()), fields[9], "{disk}: {line}")
            }
            "symlink" => {
                assert_eq!(unescape(entry["target"].as_str().unwrap()), unescape(fields[9]));
                assert_eq!(
                    on_host.read_link().unwrap().as_os_str().as_bytes(),
                    unescape(fields[9])
                );
            }
            "socket" | "fifo" => assert!(!on_host.exists()),
            _ => assert!(
                format!("{},{}", entry["major"], entry["minor"]) == fields[9] && !on_host.exists()
            ),
        }
    }
    listed.into_values().collect()
}

#[test]
#[ignore = "needs the real disks"]
fn every_path_of_every_disk_is_as_expected_and_reading_changes_nothing() {
    for disk in STANDARD.map(|it| it.0).into_iter().chain(OTHERS) {
        let sandbox = Sandbox::with_disks(&[disk]);
        let before = sandbox.read(disk);
        assert!(assert_as_expected(&sandbox, disk, false).is_empty(), "{disk}");
        sandbox.ok(&format!("v6stat {disk}; v6stat --map {disk}; v6diff {disk} {disk}; v6fsck -n {disk} || [ $? = 4 ]"));
        assert!(sandbox.read(disk) == before);
    }
}

fn codes(report: &Value) -> BTreeMap<&str, usize> {
    let mut codes = BTreeMap::new();
    for problem in report["problems"].as_array().unwrap() {
        *codes.entry(problem["code"].as_str().unwrap()).or_default() += 1;
    }
    codes
}

#[test]
#[ignore = "needs the real disks"]
fn verdicts_and_counts_are_those_of_icheck() {
    let sandbox = Sandbox::with_disks(&STANDARD.map(|it| it.0));
    let mut reports = Vec::new();
    for (at, (disk, [files, directories, devices, used, free])) in STANDARD.into_iter().enumerate()
    {
        reports.push(
            sandbox.json(if at < CLEAN { 0 } else { 4 }, &format!("v6fsck -n --json {disk}")),
        );
        let counts = json!({"files": files, "directories": directories, "devices": devices, "used_blocks": used, "free_blocks": free});
        assert_eq!(reports[at]["counts"], counts, "{disk}");
        if at < CLEAN {
            sandbox.refuses(0, disk, &format!("v6fsck -y {disk}"), &["clean"]);
        } else {
            sandbox.refuses(1, disk, &format!("v6edit {disk} mkdir /new"), &["v6fsck"]);
        }
    }
    assert_eq!(codes(&reports[6]), [("bad-free-count", 1), ("missing-blocks", 1)].into());
    assert_eq!(
        codes(&reports[7]),
        [("link-count", 1), ("orphan", 1), ("used-and-free", 27)].into()
    );
    sandbox.exits(4, "v6fsck -n tape-doc.dsk power-cut.dsk").says(&[
        "1499 blocks",
        "21 entries and 20 links",
        "inode 726",
    ]);
}

#[test]
#[ignore = "needs the real disks"]
fn preening_mends_the_damaged_disks_and_loses_nothing() {
    let sandbox = Sandbox::with_disks(&["tape-doc.dsk", "power-cut.dsk"]);
    sandbox.exits(1, "v6fsck -p tape-doc.dsk power-cut.dsk");
    sandbox.assert_clean("tape-doc.dsk");
    sandbox.assert_clean("power-cut.dsk");
    assert!(assert_as_expected(&sandbox, "tape-doc.dsk", true).is_empty());
    let found = assert_as_expected(&sandbox, "power-cut.dsk", true);
    assert!(found.iter().all(|entry| entry["path"].as_str().unwrap().starts_with("/lost+found")));
    assert!(found.iter().any(|entry| entry["path"] == "/lost+found/#726" && entry["inode"] == 726));
}

#[test]
#[ignore = "needs the real disks"]
fn a_lost_superblock_is_worked_out_exactly() {
    for disk in STANDARD.map(|it| it.0).into_iter().take(CLEAN).chain(["rx01-dec.dsk"]) {
        let sandbox = Sandbox::with_disks(&[disk]);
        let geometry = || {
            ["blocks", "inodes"]
                .map(|key| sandbox.json(0, &format!("v6stat --json {disk}"))[key].clone())
        };
        let (before, mut bytes) = (geometry(), sandbox.read(disk));
        // On the floppy, the superblock's first sector.
        bytes[if disk.starts_with("rx") { 4352..4480 } else { 512..1024 }].fill(0);
        sandbox.write(disk, bytes);
        sandbox.refuses(8, disk, &format!("v6fsck -y {disk}"), &["--rebuild-superblock"]);
        sandbox.exits(1, &format!("v6fsck -y --rebuild-superblock {disk}")).says(&["chose"]);
        assert_eq!(geometry(), before, "{disk}");
        assert!(assert_as_expected(&sandbox, disk, false).is_empty());
    }
}

#[test]
#[ignore = "needs the real disks"]
fn clean_disks_go_through_tar_and_back() {
    for (disk, _) in &STANDARD[..CLEAN] {
        let sandbox = Sandbox::with_disks(&[disk]);
        sandbox.ok(&format!("v6cp -r --tar {disk}:/ - | mkv6fs -q back.dsk --from -"));
        assert_eq!(sandbox.ok(&format!("v6diff {disk} back.dsk")), "");
        sandbox.assert_clean("back.dsk");
        let atimes = |image: &str| -> Vec<_> {
            let list = sandbox.json(0, &format!("v6ls -R --json {image}"));
            list.as_array().unwrap().iter().map(|entry| entry["atime"].clone()).collect()
        };
        assert_eq!(atimes(disk), atimes("back.dsk"));
    }
}

#[test]
#[ignore = "needs the real disks"]
fn the_other_disks_give_their_listed_results() {
    let sandbox = Sandbox::with_disks(&[&OTHERS[..], &["not-v6-v7-head.dsk"]].concat());
    sandbox.exits(0, "v6fsck -n rx01-lsx.dsk").says(&["31 blocks used, 461 free"]);
    sandbox.exits(0, "v6fsck -n rx01-dec.dsk").says(&["31 blocks used, 461 free"]);
    sandbox.ok("v6fsck -n epfl-simple.uv6 epfl-first.uv6");
    for (disk, sequence) in
        [("cs111-create-file.img", 3_691_737_599u32), ("cs111-indirect.img", 1_308_842_149)]
    {
        sandbox.exits(4, &format!("v6fsck -n {disk}"));
        sandbox.exits(1, &format!("v6fsck -p {disk}"));
        let log = sandbox.json(0, &format!("v6fsck -q -n {disk}; v6stat --log --json {disk}"));
        assert_eq!((&log["next_sequence"], &log["pending"]), (&sequence.into(), &false.into()));
        assert!(assert_as_expected(&sandbox, disk, false).is_empty());
    }
    let disk = "not-v6-v7-head.dsk";
    sandbox.refuses(12, disk, &format!("v6fsck -y {disk}"), &["V7", "never written"]);
    sandbox.refuses(8, disk, &format!("v6fsck -y --rebuild-superblock {disk}"), &["V7"]);
}

#[test]
#[ignore = "needs the real disks"]
fn a_file_copied_into_each_real_container_leaves_it_clean_and_the_rest_unchanged() {
    let disks = [
        ("simh-footer.dsk", 4000),
        ("kernel-made.dsk", 4872),
        ("rx01-lsx.dsk", 501),
        ("rx01-dec.dsk", 501),
        ("cs111-indirect.img", 12),
    ];
    for (disk, end) in disks {
        let sandbox = Sandbox::with_disks(&[disk]);
        let before = sandbox.read(disk);
        sandbox.ok(&format!(
            "seq 300 > f; v6cp f {disk}:/; v6fsck -n {disk}; v6cp {disk}:/f - | cmp - f"
        ));
        assert!(
            sandbox.read(disk).get(end * 512..).unwrap_or_default()
                == before.get(end * 512..).unwrap_or_default(),
            "{disk}"
        );
    }
}
