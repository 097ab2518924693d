//! Several reads of one pack, and ddrescue's maps.

use std::collections::BTreeSet;

use super::restoring::with_texts;
use crate::support::raw::{ADDR, Raw, block_at, inode_at};
use crate::support::wrap::{record, tape};
use crate::support::{Sandbox, noise};

fn first_block(raw: &Raw, path: &str) -> u16 {
    raw.blocks(raw.inode_of(path)).data[&0]
}

fn with_blocks(sound: &Raw, fills: &[(u16, u8)]) -> Vec<u8> {
    let mut bytes = sound.0.clone();
    fills.iter().for_each(|&(block, fill)| bytes[block_at(block)].fill(fill));
    bytes
}

fn paths_with(report: &serde_json::Value, code: &str) -> BTreeSet<String> {
    let problems = report["problems"].as_array().unwrap().iter().filter(|it| it["code"] == code);
    problems.filter_map(|it| Some(it["path"].as_str()?.into())).collect()
}

#[test]
fn each_sector_comes_from_the_read_that_has_it() {
    let (sandbox, sound) = with_texts("");
    let [f, g] = ["/d0/f003", "/d2/f100"].map(|path| first_block(&sound, path));
    let merged_from = |reads: &[Vec<u8>], code| {
        (0..).zip(reads).for_each(|(nth, read)| sandbox.write(&format!("r{nth}"), read));
        let mirrors: String = (1..reads.len()).map(|nth| format!(" --mirror r{nth}")).collect();
        let report = sandbox.json(code, &format!("rm -f out; v6fsck --json -o out r0{mirrors}"));
        assert!(sandbox.read("r0") == reads[0]);
        (sandbox.read("out") == sound.0, paths_with(&report, "disputed-sector").len())
    };
    let with = |fills: &[(u16, u8)]| with_blocks(&sound, fills);
    assert_eq!(
        merged_from(&[with(&[(1, 0), (f, 0xe5)]), with(&[(g, 0xff)])[..600_000].into()], 1),
        (true, 0)
    );
    assert_eq!(merged_from(&[with(&[(f, 7)]), with(&[(g, 7)]), with(&[])], 1), (true, 0));
    assert_eq!(merged_from(&[with(&[(3, 7)]), with(&[(4, 7)])], 1), (true, 0));
    assert_eq!(merged_from(&[with(&[(f, 7)]), with(&[])], 1), (false, 1));
    assert_eq!(merged_from(&[with(&[]), with(&[(f, 0)])], 0), (true, 0));
    sandbox.refuses(16, "r0", "v6fsck -y --mirror r1 r0", &["--output"]);
}

#[test]
fn reads_that_have_dropped_sectors_are_brought_into_step() {
    let (sandbox, sound) = with_texts("--interleave 3:24");
    let without = |block, count| {
        [&sound.0[..block_at(block).start], &sound.0[block_at(block + count).start..]].concat()
    };
    for (name, bytes) in [("one", without(300, 1)), ("two", without(700, 12))] {
        sandbox.write(name, bytes);
    }
    for (first, mirror, code) in [("a.dsk", "one", 0), ("one", "a.dsk", 1), ("two", "one", 1)] {
        let command = format!("rm -f out; v6fsck -o out {first} --mirror {mirror}");
        sandbox.exits(code, &command).says(&["one has dropped 1 sector, from sector 300"]);
        assert!(sandbox.read("out") == sound.0, "{command}");
    }
}

#[test]
fn a_read_of_another_disk_is_refused() {
    let (sandbox, _) = with_texts("");
    sandbox.write("u/other", noise(1, 500_000));
    sandbox.ok("mkv6fs b.dsk 2400 --from u");
    sandbox.refuses(
        8,
        "out",
        "v6fsck -o out a.dsk --mirror b.dsk",
        &["b.dsk: is no read of the same"],
    );
}

#[test]
fn soundness_decides_among_several_garbled_indexes_and_inodes() {
    let (sandbox, sound) = with_texts("");
    let indexes: Vec<_> = sound.allocated().flat_map(|it| sound.blocks(it).indexes).collect();
    for (seed, three) in (0..).zip(indexes.chunks_exact(3).take(6)) {
        let garbled = |blocks: &[u16]| {
            let mut raw = sound.clone();
            blocks
                .iter()
                .for_each(|&it| raw.put(block_at(it).start, &noise(seed + u64::from(it), 512)));
            raw.0
        };
        sandbox.write("one", garbled(&[3 + seed as u16, three[0], three[1]]));
        sandbox.write("two", garbled(&three[2..]));
        sandbox.exits(1, "rm -f out; v6fsck -o out one --mirror two");
        assert!(sandbox.read("out") == sound.0, "{three:?}");
    }
}

/// A map of a file of which all but this stretch was read.
fn map_without(bytes: std::ops::Range<usize>) -> String {
    format!("0 +\n0 {0} +\n{0} {1} -\n{2} 9999999 +\n", bytes.start, bytes.len(), bytes.end)
}

#[test]
fn a_map_of_the_other_read_never_puts_zeros_in_the_place_of_data() {
    let (sandbox, sound) = with_texts("");
    let [f, g] = ["/d0/f003", "/d2/f100"].map(|path| first_block(&sound, path));
    for (name, block) in [("one", f), ("two", g)] {
        sandbox.write(name, with_blocks(&sound, &[(block, 0)]));
        sandbox.write(&format!("{name}.map"), map_without(block_at(block)));
    }
    for maps in ["--mapfile two.map", "--mapfile two.map --mapfile one.map"] {
        let command = format!("v6fsck -o out one --mirror two {maps}");
        sandbox.refuses(8, "out", &command, &[&format!("one: its map calls sector {g} unread")]);
    }
    sandbox.exits(1, "v6fsck -o out one --mirror two --mapfile one.map --mapfile two.map");
    assert!(sandbox.read("out") == sound.0);

    sandbox.write("whole.map", "0 +\n0 9999999 +\n");
    let report = sandbox.json(1, "v6fsck --json -o b one --mirror a.dsk --mapfile whole.map");
    assert_eq!(paths_with(&report, "disputed-sector"), [String::from("/d0/f003")].into());
    assert!(sandbox.read("b") == sound.0);

    sandbox.write("marked", with_blocks(&sound, &[(f, b'?'), (2390, b'?')]));
    let (f, free) = (block_at(f), block_at(2390));
    let between = free.start - f.end;
    let map = format!("0 +\n0 {} +\n{} {between} +\n{} 99999 +\n", f.start, f.end, free.end);
    sandbox.write("marked.map", map);
    sandbox.exits(1, "v6fsck -o c marked --mirror a.dsk --mapfile marked.map");
    assert!(sandbox.read("c") == sound.0);
}

#[test]
fn the_map_of_a_tape_counts_its_framing() {
    let (sandbox, sound) = with_texts("");
    let block = usize::from(first_block(&sound, "/d2/f100"));
    let at = block / 20 * 10_248 + 4 + block % 20 * 512;
    sandbox.write("a.tap", tape(&[&sound.0], 10_240));
    sandbox.write("map", map_without(at..at + 512));
    let report = sandbox.json(4, "v6fsck -n --json --mapfile map a.tap");
    assert_eq!(paths_with(&report, "unread-sector"), [String::from("/d2/f100")].into());
    assert_eq!(report["problems"][0]["block"], block);
}

#[test]
fn reads_of_a_tape_make_up_for_each_others_bad_records() {
    let (sandbox, sound) = with_texts("");
    for (name, bad) in [("one", 20), ("two", 30)] {
        let framed = |(nth, data)| if nth == bad { record(8, b"noise") } else { record(0, data) };
        sandbox
            .write(name, sound.0.chunks(10_240).enumerate().flat_map(framed).collect::<Vec<_>>());
    }
    sandbox.exits(1, "v6fsck -o out one --mirror two");
    assert!(sandbox.read("out") == sound.0);
}

#[test]
#[ignore = "needs ddrescue"]
fn a_map_of_a_read_from_the_middle_of_a_drive_is_moved_to_the_image() {
    let (sandbox, sound) = with_texts("");
    let bad = block_at(first_block(&sound, "/d1/f050") + 24);
    sandbox.write("drive", [&noise(1, 12_288)[..], &sound.0].concat());
    sandbox.write("faults", map_without(bad));
    sandbox.ok("ddrescue -q -H faults -i 12288 -o 0 drive one map; grep -v '#' map > bare");
    for map in ["map", "bare"] {
        let report = sandbox.json(4, &format!("v6fsck -n --json --mapfile {map} one"));
        assert_eq!(paths_with(&report, "unread-sector"), [String::from("/d1/f050")].into());
        sandbox.exits(1, &format!("v6fsck -o {map}.dsk --mapfile {map} one --mirror a.dsk"));
        assert!(sandbox.read(&format!("{map}.dsk")) == sound.0);
    }
}

/// Has ddrescue read `a.dsk` as if these blocks were bad.
fn rescue(sandbox: &Sandbox, name: &str, bad: &[u16]) {
    let status = |block| if bad.contains(&block) { '-' } else { '+' };
    let lines: String = (0..2400)
        .map(|block| format!("{} 512 {}\n", block_at(block).start, status(block)))
        .collect();
    sandbox.write("faults", format!("0 +\n{lines}"));
    sandbox.ok(&format!("ddrescue -q -b 512 --test-mode=faults a.dsk {name}.dsk {name}.map"));
}

#[test]
#[ignore = "needs ddrescue"]
fn the_maps_of_ddrescue_name_each_hurt_file_and_guide_the_merge() {
    let (sandbox, sound) = with_texts("");
    let [f, g, h] = ["/d0/f003", "/d1/f050", "/d2/f100"].map(|path| first_block(&sound, path));
    rescue(&sandbox, "one", &[f, g, 2390]);
    rescue(&sandbox, "two", &[g, h]);
    rescue(&sandbox, "three", &[f, h]);
    let unread = |code, command: &str| paths_with(&sandbox.json(code, command), "unread-sector");
    assert_eq!(
        unread(4, "v6fsck -n --json --mapfile one.map one.dsk"),
        ["/d0/f003", "/d1/f050"].map(String::from).into()
    );
    let merge = "v6fsck --json one.dsk --mapfile one.map --mirror two.dsk --mapfile two.map";
    assert_eq!(unread(1, &format!("{merge} -o b.dsk")), [String::from("/d1/f050")].into());
    assert!(sandbox.read("b.dsk") == with_blocks(&sound, &[(g, 0)]));
    assert!(
        unread(1, &format!("{merge} --mirror three.dsk --mapfile three.map -o c.dsk")).is_empty()
    );
    assert!(sandbox.read("c.dsk") == sound.0);
}

#[test]
fn the_map_marks_what_is_wrong_with_a_block() {
    let (sandbox, mut raw) = with_texts("");
    let [f, g, h] = ["/d0/f001", "/d0/f002", "/d0/f003"].map(|path| first_block(&raw, path));
    raw.set_word(inode_at(raw.inode_of("/d0/f001")) + ADDR, g);
    raw.set_word(520, h);
    sandbox.write("a.dsk", raw.0);
    sandbox.write("map", "0 +\n0 512 -\n512 9999999 +\n");
    let map = sandbox.json(0, "v6stat --map --json --mapfile map a.dsk");
    let first = |kind: &str| {
        map["runs"].as_array().unwrap().iter().find(|it| it["kind"] == kind).unwrap()["first"]
            .clone()
    };
    assert_eq!(["unread", "missing", "shared", "used-and-free"].map(first), [0, f, g, h]);
}

#[test]
#[ignore = "needs the real disks, ddrescue and SIMH"]
fn the_page_on_rescue_leads_to_a_disk_that_boots() {
    let sandbox = Sandbox::with_disks(&["tape-root.dsk"]);
    sandbox.ok("printf '0 +\\n0 512 -\\n512 51200 +\\n51712 4096 -\\n55808 1992192 +\\n' > a; printf '0 +\\n0 1024 -\\n1024 2046976 +\\n' > b
                ddrescue -q -H a tape-root.dsk one.dsk one.map; ddrescue -q -H b tape-root.dsk two.dsk two.map");
    let commands = crate::manual::blocks_in("docs/rescue.md", "console").concat();
    let is_for_one_read = |it: &&str| it.contains("-o mended.dsk") && !it.contains("--mirror");
    for command in commands.lines().filter(|it| !is_for_one_read(it)) {
        sandbox.ok(command.strip_prefix("$ ").unwrap());
    }
    crate::simh::assert_boots_and_compiles(&sandbox, "mended.dsk");
}

#[test]
#[ignore = "needs the real disks, SIMH and ddrescue"]
fn the_rescue_page_works_with_one_read_that_lacks_the_superblock() {
    let sandbox = Sandbox::with_disks(&["tape-root.dsk"]);
    sandbox.ok("v6cp tape-root.dsk:/usr/sys/param.h ac.c
                v6cp ac.c tape-root.dsk:/tmp/gone; v6edit tape-root.dsk rm /tmp/gone
                printf '0 +\\n0 512 +\\n512 512 -\\n1024 2046976 +\\n' > a
                ddrescue -q -H a tape-root.dsk one.dsk one.map");
    let commands = crate::manual::blocks_in("docs/rescue.md", "console").concat();
    for command in commands.lines().filter(|it| !it.contains("--mirror")) {
        let ran = sandbox.exits(0, command.strip_prefix("$ ").unwrap());
        let reads_it = ["v6ls", "v6cp -r", "v6stat --map", "v6fsck -n --mapfile"];
        if reads_it.iter().any(|it| command.contains(it)) {
            ran.says(&["the superblock is lost"]);
        }
    }
    sandbox.ok("grep -rq NPROC deleted");
    crate::simh::assert_boots_and_compiles(&sandbox, "mended.dsk");
}
