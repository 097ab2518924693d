//! What a check says of each kind of damage to a later format, and of what only looks like damage.

use serde_json::Value;

use super::specimen::{A, BIG, D, NULL, SUB, specimen};
use super::{codes, with_disk};
use crate::bad_records::tape_with_bad_record;
use crate::support::raw7::{
    FREE_LIST, INODE_HINT, LINKS, ROOT, Raw7, SIZE, SYSTEMS, System, TOTALS,
};
use crate::support::{Sandbox, noise};

pub type Damage = fn(&mut Raw7);

fn set_field(raw: &mut Raw7, inode: usize, field: usize, value: usize) {
    raw.set_word(raw.inode_at(inode) + field, value);
}

fn set_size(raw: &mut Raw7, inode: usize, size: usize) {
    raw.set_long(raw.inode_at(inode) + SIZE, size);
}

fn repoint(raw: &mut Raw7, path: &str, inode: usize) {
    raw.set_word(raw.entry_of(path).0, inode);
}

/// Overwrites the first byte of an entry's name.
fn respell(raw: &mut Raw7, path: &str, byte: u8) {
    let at = raw.entry_of(path).0 + if raw.system == System::Bsd211 { 6 } else { 2 };
    raw.bytes[at] = byte;
}

fn fill(raw: &mut Raw7, block: usize, seed: Option<u64>) {
    let place = raw.block(block);
    let bytes = seed.map_or(vec![0; place.len()], |seed| noise(seed, place.len()));
    raw.bytes[place].copy_from_slice(&bytes);
}

fn set_free(raw: &mut Raw7, slot: usize, block: usize) {
    raw.set_long(raw.in_superblock(FREE_LIST) + 2 + 4 * slot, block);
}

fn first_link(raw: &Raw7) -> usize {
    raw.long(raw.in_superblock(FREE_LIST) + 2)
}

fn hint_at(raw: &mut Raw7, inode: usize) {
    raw.set_word(raw.in_superblock(INODE_HINT), 1);
    raw.set_word(raw.in_superblock(INODE_HINT) + 2, inode);
}

/// Each code that all three systems can have, and a way to bring it about.
pub const DAMAGES: &[(&str, Damage)] = &[
    ("garbage-inode", |it| {
        let at = it.inode_at(12);
        it.bytes[at..at + 64].copy_from_slice(&noise(3, 64));
        set_field(it, 12, 0, 0o170_123);
    }),
    ("bad-mode", |it| set_field(it, A, 0, 0o000_644)),
    ("bad-device", |it| it.set_address(NULL, 1, 390)),
    ("bad-size", |it| set_size(it, A, 0x8000_0400)),
    ("blocks-past-end", |it| set_size(it, A, 10)),
    ("stray-pointer", |it| it.set_address(A, 3, it.address(BIG, 0))),
    ("bad-pointer", |it| it.set_address(BIG, 1, 70_000)),
    ("garbage-index", |it| fill(it, it.address(BIG, it.system.direct()), Some(4))),
    ("zeroed-index", |it| fill(it, it.address(BIG, it.system.direct()), None)),
    ("lost-blocks", |it| it.set_address(BIG, 1, 0)),
    ("shared-block", |it| it.set_address(A, 0, it.address(BIG, 2))),
    ("suspect-file", |it| it.set_address(A, 0, 70_000)),
    ("cut-off", |it| it.bytes.truncate(it.block(it.address(A, 1)).start)),
    ("bad-free-count", |it| it.set_word(it.block(first_link(it)).start, 51)),
    ("bad-free-block", |it| set_free(it, 2, 3)),
    ("free-chain-loop", |it| it.set_long(it.block(first_link(it)).start + 2, first_link(it))),
    ("free-twice", |it| set_free(it, 2, 399)),
    ("used-and-free", |it| set_free(it, 2, it.address(BIG, 0))),
    ("missing-blocks", |it| it.set_word(it.in_superblock(FREE_LIST), 1)),
    ("bad-inode-hint", |it| hint_at(it, it.inodes() + 1)),
    ("lost-root", |it| set_field(it, ROOT, 0, 0)),
    ("directory-size", |it| set_size(it, D, it.size(D) - 3)),
    ("directory-hole", |it| set_size(it, D, 3 * it.system.block_size())),
    ("garbage-directory", |it| fill(it, it.address(D, 0), Some(5))),
    ("bad-entry", |it| repoint(it, "/big", 60_000)),
    ("dangling-entry", |it| repoint(it, "/big", 20)),
    ("bad-name", |it| respell(it, "/big", b'/')),
    ("duplicate-name", |it| {
        let at = it.entry_of("/null").0 + if it.system == System::Bsd211 { 6 } else { 2 };
        it.bytes[at..at + 4].copy_from_slice(b"twin");
    }),
    ("bad-dot", |it| repoint(it, "/d/sub/.", D)),
    ("bad-dot-dot", |it| repoint(it, "/d/sub/..", ROOT)),
    ("extra-directory-link", |it| repoint(it, "/twin", SUB)),
    ("directory-cycle", |it| {
        // /d and /d/sub hold each other, and the root holds neither.
        let (in_root, in_sub) = (it.entry_of("/d").0, it.entry_of("/d/sub/..").0);
        respell(it, "/d/sub/..", b'x');
        it.set_word(in_sub, D);
        it.set_word(in_root, 0);
    }),
    ("orphan", |it| repoint(it, "/big", 0)),
    ("link-count", |it| set_field(it, A, LINKS, 5)),
];

fn report_on(raw: &Raw7, code: i32) -> Value {
    let sandbox = Sandbox::new();
    sandbox.write("a.dsk", &raw.bytes);
    sandbox.json(code, "v6fsck -n --json a.dsk")
}

fn damaged(system: System, damage: Damage) -> Raw7 {
    let mut raw = specimen(system);
    damage(&mut raw);
    raw
}

#[test]
fn each_kind_of_damage_gets_its_code_on_each_system() {
    for system in SYSTEMS {
        assert_eq!(specimen(system).complaints(), [""; 0]);
        assert_eq!(report_on(&specimen(system), 0).get("warnings"), None);
        let lose_superblock: Damage = |it| fill(it, 1, None);
        for &(code, damage) in DAMAGES.iter().chain([&("lost-superblock", lose_superblock)]) {
            let report = report_on(&damaged(system, damage), 4);
            assert!(codes(&report).contains(&code), "{system:?} lacks {code}: {report}");
        }
    }
}

#[test]
fn a_stricter_system_has_problems_where_another_has_none() {
    let cases: [(&str, Damage, [bool; 3]); 5] = [
        ("bad-summary", |it| it.set_long(it.in_superblock(TOTALS), 7), [false, true, true]),
        ("bad-summary", |it| it.set_word(it.in_superblock(TOTALS) + 4, 7), [false, true, true]),
        ("bad-inode-hint", |it| hint_at(it, BIG), [false, true, true]),
        // V7 and 2.9BSD leave the number of a removed device in its free inode.
        ("garbage-inode", |it| it.set_address(12, 0, 0x0802), [false, false, true]),
        // None of them has FIFOs.
        ("garbage-inode", |it| set_field(it, NULL, 0, 0o010_666), [true, true, true]),
    ];
    for (code, damage, are_problems) in cases {
        for (system, is_problem) in SYSTEMS.into_iter().zip(are_problems) {
            let report = report_on(&damaged(system, damage), if is_problem { 4 } else { 0 });
            assert_eq!(codes(&report).contains(&code), is_problem, "{system:?}: {report}");
        }
    }
}

/// Takes the next free block off the list.
fn allocate(raw: &mut Raw7) -> usize {
    let (count_at, total_at, block) =
        (raw.in_superblock(FREE_LIST), raw.in_superblock(TOTALS), raw.free_blocks()[0]);
    raw.set_word(count_at, raw.word(count_at) - 1);
    raw.set_long(total_at, raw.long(total_at) - 1);
    block
}

#[test]
fn an_empty_file_may_hold_a_bad_block_as_badsect_makes_it() {
    for system in SYSTEMS {
        let make_badsect: Damage = |it| {
            let block = allocate(it);
            set_field(it, NULL, 0, 0o100_600);
            it.set_address(NULL, 0, block);
        };
        let warnings = report_on(&damaged(system, make_badsect), 0)["warnings"].to_string();
        assert!(warnings.contains("lost its size"), "{warnings}");
    }
}

#[test]
fn what_only_the_old_checker_would_harm_is_a_warning() {
    let cases: [(System, &str, Damage); 6] = [
        (System::Bsd211, "byte above 127", |it| respell(it, "/big", 0xe9)),
        (System::Bsd211, "last inode", |it| {
            let (from, last) = (it.inode_at(BIG), it.inodes());
            let to = it.inode_at(last);
            it.bytes.copy_within(from..from + 64, to);
            it.bytes[from..from + 64].fill(0);
            repoint(it, "/big", last);
        }),
        (System::Bsd211, "indirect block past its size", |it| {
            let block = allocate(it);
            it.set_address(A, 4, block);
        }),
        (System::Bsd211, "bad blocks", |it| {
            let block = allocate(it);
            it.set_address(1, 0, block);
        }),
        (System::Bsd29, "symbolic link", |it| set_field(it, A, 0, 0o120_777)),
        (System::Bsd29, "no lost+found", |it| respell(it, "/lost+found", b'c')),
    ];
    for (system, words, change) in cases {
        let warnings = report_on(&damaged(system, change), 0)["warnings"].to_string();
        assert!(warnings.contains(words), "{words}: {warnings}");
    }
    assert_eq!(report_on(&damaged(System::V7, cases[0].2), 0).get("warnings"), None);
}

/// Both ways to learn that the sector at this byte was not read must name the file.
fn assert_is_named(sandbox: &Sandbox, byte: usize, path: &str) {
    let disk = sandbox.read("a.dsk");
    let (start, end) = (byte / 512 * 512, byte / 512 * 512 + 512);
    sandbox.write("a.tap", tape_with_bad_record(&[], &disk, byte));
    sandbox
        .write("map", format!("0 +\n0 {start} +\n{start} 512 -\n{end} {} +\n", disk.len() - end));
    for operands in ["a.tap", "--mapfile map a.dsk"] {
        let report = sandbox.json(4, &format!("v6fsck -n --json {operands}"));
        let problem = &report["problems"][0];
        assert_eq!([&problem["code"], &problem["path"]], ["unread-sector", path], "{report}");
    }
}

#[test]
fn a_file_in_a_bad_record_or_an_unread_sector_is_named() {
    for raw in SYSTEMS.map(specimen) {
        let sandbox = Sandbox::new();
        sandbox.write("a.dsk", &raw.bytes);
        assert_is_named(&sandbox, raw.block(raw.tree(BIG).0[&15]).end - 1, "/big");
    }
}

#[test]
#[ignore = "needs the real disks"]
fn a_file_of_an_ffs_in_a_bad_record_or_an_unread_sector_is_named() {
    let sandbox = with_disk("bsd43-miniroot");
    let route = &sandbox.json(0, "v6stat --json --byte 9000 a.dsk:/vmunix")["route"];
    assert_is_named(&sandbox, 512 * route["block"].as_u64().unwrap() as usize, "/vmunix");
}

/// An RX02 floppy as its sectors lie on the tracks, when DEC's drivers have written it.
fn in_dec_order(flat: &[u8]) -> Vec<u8> {
    let mut floppy = vec![0; 77 * 26 * 256];
    for (nth, sector) in flat.chunks(256).enumerate() {
        let (track, index) = (nth / 26, nth % 26);
        let turned = (2 * index + index / 13 + 6 * track) % 26;
        floppy[((track + 1) % 77 * 26 + turned) * 256..][..256].copy_from_slice(sector);
    }
    floppy
}

#[test]
fn a_floppy_in_dec_order_opens_and_is_described_with_the_keys_of_v6() {
    for raw in SYSTEMS.map(specimen) {
        let sandbox = Sandbox::new();
        sandbox.write("a.rx2", in_dec_order(&raw.bytes));
        sandbox.write("big", raw.content(BIG));
        sandbox.ok("v6fsck -n a.rx2; v6cp a.rx2:/big - | cmp - big; mkv6fs v6.dsk");
        sandbox.exits(0, "v6stat --scan a.rx2").says(&[raw.system.name(), "dec sector order"]);
        let [later, v6] =
            ["a.rx2", "v6.dsk"].map(|it| sandbox.json(0, &format!("v6stat --json {it}")));
        let keys =
            |it: &Value| Vec::from_iter(it["container"].as_object().unwrap().keys().cloned());
        assert_eq!(keys(&later), keys(&v6));
        assert_eq!(later["container"]["sector_order"], "dec");
    }
}

#[test]
fn an_image_that_ends_before_its_free_chain_gets_a_warning() {
    for system in SYSTEMS {
        let cut = damaged(system, |it| it.bytes.truncate(it.block(first_link(it)).start));
        assert!(report_on(&cut, 0)["warnings"].to_string().contains("before its free chain"));
    }
}
