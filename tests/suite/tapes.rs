//! Disks on tapes: each framing, what else a tape may hold, and records that were read badly.

use std::collections::BTreeSet;

use crate::support::raw::{Raw, block_at};
use crate::support::wrap::{e11_tape, gzipped, record, tape, tpc_tape};
use crate::support::{Sandbox, cases, noise};

const GAP: [u8; 4] = [0xfe, 0xff, 0xff, 0xff];
const PRIVATE_MARKER: [u8; 4] = [5, 0, 0, 0x70];

/// With a disk of 400 blocks, `a.dsk`, made from `t`.
fn with_disk() -> (Sandbox, Vec<u8>) {
    let sandbox = Sandbox::new();
    for n in 0..12 {
        sandbox.write(&format!("t/d{}/f{n}", n % 3), noise(n, 12_000));
    }
    sandbox.ok("mkv6fs a.dsk 400 --from t");
    let disk = sandbox.read("a.dsk");
    (sandbox, disk)
}

fn records(disk: &[u8], size: usize) -> Vec<Vec<u8>> {
    disk.chunks(size).map(|data| record(0, data)).collect()
}

#[track_caller]
fn assert_holds(sandbox: &Sandbox, tape: &[u8], disk: &[u8]) {
    sandbox.write("a.tap", tape);
    sandbox.ok("v6diff a.tap t; rm -f out; v6fsck -o out a.tap");
    assert!(sandbox.read("out") == disk);
}

#[test]
fn each_framing_gives_the_exact_disk() {
    let (sandbox, disk) = with_disk();
    for framed in [tape, e11_tape, tpc_tape] {
        for size in [512, 999, 10_240, 65_024] {
            assert_holds(&sandbox, &framed(&[&disk], size), &disk);
            assert_holds(&sandbox, &gzipped(&framed(&[b"odd", &disk, b"more"], size)), &disk);
        }
        sandbox.write("a.tap", framed(&[&disk], 10_240));
        sandbox.refuses(1, "a.tap", "v6edit a.tap mkdir /x", &["tape"]);
        sandbox.refuses(1, "a.tap", "mkv6fs -f --offset 500 a.tap 100", &["tape"]);
    }
}

#[test]
fn an_offset_does_not_lead_into_the_framing() {
    let (sandbox, disk) = with_disk();
    for (bytes, offset) in [(tape(&[&disk], 65_024), "4B"), (tpc_tape(&[&disk], 32_768), "2B")] {
        sandbox.write("a.tap", bytes);
        let command = format!("v6fsck -y --offset {offset} a.tap");
        sandbox.refuses(8, "a.tap", &command, &["--offset 0"]);
    }
}

#[test]
fn what_is_not_data_is_passed_over_wherever_it_stands() {
    let (sandbox, disk) = with_disk();
    let extras = [
        GAP.repeat(700),
        GAP.repeat(31),
        [&[0xff, 0xff][..], &GAP].concat(),
        PRIVATE_MARKER.into(),
        record(0xe, b"a description"),
        record(3, &noise(1, 512)),
    ];
    for extra in extras {
        for place in [0, 3] {
            let mut records = records(&disk, 10_240);
            records.insert(place, extra.clone());
            assert_holds(&sandbox, &records.concat(), &disk);
        }
    }
    assert_holds(&sandbox, &[vec![0; 2800], tape(&[&disk], 10_240)].concat(), &disk);
}

/// The files that a check of `a.tap` names, after making sure that the others are exact.
#[track_caller]
fn hurt_files(sandbox: &Sandbox) -> BTreeSet<String> {
    let report = sandbox.json(4, "v6fsck -n --json a.tap");
    let problems = report["problems"].as_array().unwrap();
    assert!(problems.iter().all(|it| it["code"] == "unread-sector"), "{report}");
    let hurt: BTreeSet<_> = problems.iter().map(|it| it["path"].as_str().unwrap().into()).collect();
    for path in paths().filter(|it| !hurt.contains(it)) {
        sandbox.ok(&format!("v6cp a.tap:{path} - | cmp - t{path}"));
    }
    hurt
}

fn paths() -> impl Iterator<Item = String> {
    (0..12).map(|n| format!("/d{}/f{n}", n % 3))
}

#[test]
fn a_bad_record_of_any_length_leaves_the_rest_in_step() {
    let (sandbox, disk) = with_disk();
    let raw = Raw(disk.clone());
    let block = raw.blocks(raw.inode_of("/d1/f4")).data[&10];
    for size in [512, 2048] {
        let nth = block_at(block).start / size;
        let mut garbled = record(0, &noise(1, size));
        garbled[..4].fill(0x33);
        let faults = [
            record(8, b""),
            vec![0, 0, 0, 0x80],
            record(8, &noise(1, 77)),
            record(8, &noise(1, size + 3)),
            garbled,
            vec![0; size + 8],
        ];
        for fault in faults {
            let mut records = records(&disk, size);
            records[nth] = fault;
            sandbox.write("a.tap", records.concat());
            assert_eq!(hurt_files(&sandbox), [String::from("/d1/f4")].into());
        }
    }
}

#[test]
fn a_plain_disk_is_never_taken_for_a_tape() {
    let (_, disk) = with_disk();
    let headers = (0..cases(40)).map(|seed| noise(seed, 1024)).chain([
        [0, 2].repeat(8192),
        [0, 2, 0, 0].repeat(4096),
        vec![0xe5; 512 * 600],
        b"ab\n".repeat(512 * 100),
        vec![0; 512 * 600],
        [tape(&[&[7; 120]], 30), vec![0; 356]].concat(),
        [tpc_tape(&[&noise(1, 120)], 30), vec![0; 382]].concat(),
    ]);
    for header in headers {
        let bytes = [&header[..], &disk].concat();
        let found = v6fs::OpenOptions::new().scan_bytes(bytes.clone()).unwrap();
        assert_eq!(Vec::from_iter(found.iter().map(|it| it.byte_offset)), [header.len() as i64]);
        let fs = v6fs::OpenOptions::new().byte_offset(header.len() as i64).open_bytes(bytes);
        fs.unwrap().require_writable().unwrap();
    }
}
