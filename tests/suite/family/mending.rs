//! Repairs of V7, 2.9BSD and 2.11BSD, judged by the tests' own reader.

use std::collections::BTreeSet;

use fastrand::Rng;
use v6fs::check::{CheckOptions, Policy};
use v6fs::tree::Tree;
use v6fs::{Builder, Clock, OpenOptions, Settings, Size, Timestamp};

use super::codes;
use super::specimen::{A, BIG, D, specimen};
use super::verdicts::DAMAGES;
use crate::support::raw7::{FREE_LIST, LINKS, ROOT, Raw7, SYSTEMS, System};
use crate::support::{Sandbox, cases, noise};

fn with_image(raw: &Raw7) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("a.dsk", &raw.bytes);
    sandbox
}

#[test]
fn one_run_mends_each_kind_of_damage() {
    for system in SYSTEMS {
        for &(code, damage) in DAMAGES {
            let mut raw = specimen(system);
            damage(&mut raw);
            let sandbox = with_image(&raw);
            let ran = sandbox.run("v6fsck -y -z undo a.dsk");
            assert_eq!(ran.code, 1, "{system:?} {code}: {}{}", ran.out, ran.err);
            assert_eq!(sandbox.raw7("a.dsk").unwrap().complaints(), [""; 0], "{system:?} {code}");
            sandbox.ok("v6fsck -n a.dsk; v6edit a.dsk undo undo");
            assert!(sandbox.read("a.dsk") == raw.bytes, "{system:?} {code}");
        }
    }
}

#[test]
fn preening_makes_only_safe_repairs_and_a_copy_leaves_the_image_alone() {
    for mut raw in SYSTEMS.map(specimen) {
        raw.set_word(raw.inode_at(A) + LINKS, 5);
        let sandbox = with_image(&raw);
        sandbox.exits(1, "v6fsck -p a.dsk");
        sandbox.assert_clean("a.dsk");

        raw.set_address(BIG, 1, 70_000);
        let sandbox = with_image(&raw);
        sandbox.refuses(4, "a.dsk", "v6fsck -p a.dsk", &[]);
        sandbox.refuses(1, "a.dsk", "gzip -k a.dsk; v6fsck -o b.dsk a.dsk.gz", &["/big"]);
        sandbox.assert_clean("b.dsk");
        sandbox.exits(1, "v6fsck -y a.dsk").says(&["a.dsk.before-fsck"]);
    }
}

#[test]
fn two_reads_with_different_gaps_give_the_whole_disk() {
    for sound in SYSTEMS.map(specimen) {
        let sandbox = Sandbox::new();
        for (name, block) in [("a", sound.address(D, 0)), ("b", sound.address(BIG, 2))] {
            let (mut bytes, gap) = (sound.bytes.clone(), sound.block(block));
            bytes[gap.clone()].fill(0);
            let rest = bytes.len() - gap.end;
            sandbox.write(
                &format!("{name}.map"),
                format!("0 +\n0 {0} +\n{0} {1} -\n{2} {rest} +\n", gap.start, gap.len(), gap.end),
            );
            sandbox.write(&format!("{name}.dsk"), bytes);
        }
        let report = sandbox
            .json(1, "v6fsck --json -o c.dsk --mirror b.dsk --mapfile a.map --mapfile b.map a.dsk");
        assert_eq!(codes(&report), ["merged-reads"]);
        assert!(sandbox.read("c.dsk") == sound.bytes);
    }
}

#[test]
fn a_wrong_size_in_the_superblock_is_corrected_and_costs_no_file() {
    for sound in SYSTEMS.map(specimen) {
        for (field, flip) in [(0, 2), (4, 256), (4, 2048)] {
            let mut raw = sound.clone();
            let at = raw.in_superblock(field);
            raw.set_word(at, raw.word(at) ^ flip);
            let sandbox = with_image(&raw);
            let report = sandbox.json(1, "v6fsck -y --json a.dsk");
            assert_eq!(codes(&report), ["bad-geometry"], "{:?} {field} {flip}", raw.system);
            assert!(sandbox.read("a.dsk") == sound.bytes);
        }
    }
}

/// A disk with some eighty files, of which some have been removed and others have grown.
pub fn lived_in(system: System, seed: u64) -> Raw7 {
    let (mut rng, mut builder) = (Rng::with_seed(seed), Builder::new());
    builder.settings(Settings::default().clock(Clock::Fixed(Timestamp::from_seconds(300_000_000))));
    builder.open_options(OpenOptions::new().dialect(system.name().parse().unwrap()));
    let mut fs = builder.size(Size::blocks(4000)).inodes(192).edit_in_memory(&Tree::new()).unwrap();
    for _ in 0..150 {
        let directory = format!("/d{}/s{}", rng.u8(..3), rng.u8(..2));
        let path = format!("{directory}/file{}", rng.u8(..20));
        let most = rng.choice([500, 3000, 3000, 20_000]).unwrap();
        fs.create_dir_all(directory).unwrap();
        match fs.exists(&path).unwrap() && rng.u8(..3) == 0 {
            true => fs.remove_file(path).unwrap(),
            false => fs.append(path, noise(rng.u64(..), rng.usize(1..most))).unwrap(),
        }
    }
    fs.write("/large", noise(seed, 280_000)).unwrap();
    Raw7 { system, bytes: fs.to_bytes().unwrap() }
}

/// Harms a few of the things that describe the files: inodes, indexes, directories and the chain.
/// The sizes in the superblock and the root's own inode and block stay, for they identify the disk.
pub fn with_mixed_damage(sound: &Raw7, seed: u64) -> Raw7 {
    let (mut raw, mut rng) = (sound.clone(), Rng::with_seed(seed));
    let inodes = Vec::from_iter(sound.paths().into_values());
    for _ in 0..rng.usize(1..=8) {
        let inode = *rng.choice(&inodes).unwrap();
        let (data, indexes) = sound.tree(inode);
        let own = sound.inode_at(inode)..sound.inode_at(inode) + 52;
        let place = match (rng.u8(..6), rng.choice(indexes)) {
            (0, _) => sound.in_superblock(FREE_LIST)..sound.in_superblock(208),
            (1, _) => sound.block(sound.long(sound.in_superblock(FREE_LIST) + 2)),
            (2 | 3, Some((_, index))) => sound.block(index),
            (2..=4, _) if sound.kind(inode) == 0o04 => sound.block(data[&0]),
            _ => own,
        };
        match rng.u8(..5) {
            0 => raw.bytes[place].fill(0),
            1 => rng.fill(&mut raw.bytes[place]),
            _ => raw.bytes[place.start + rng.usize(..place.len().min(100))] ^= 1 << rng.u8(..8),
        }
    }
    raw
}

/// Each file whose inode and blocks were spared must have its bytes, under some name.
pub fn assert_unhurt_files_are_exact(sound: &Raw7, damaged: &Raw7, mended: &Raw7, context: &str) {
    let reached = BTreeSet::from_iter(mended.paths().into_values());
    for inode in sound.paths().into_values().filter(|&it| sound.kind(it) == 0o10 && it != ROOT) {
        let indexes = sound.tree(inode).1.into_iter().map(|it| sound.block(it.1));
        let own = sound.inode_at(inode)..sound.inode_at(inode) + 64;
        if indexes.chain([own]).all(|it| sound.bytes[it.clone()] == damaged.bytes[it]) {
            assert!(reached.contains(&inode), "{context}: inode {inode} has no name");
            assert!(mended.content(inode) == sound.content(inode), "{context}: inode {inode}");
        }
    }
}

pub fn mended(damaged: &Raw7) -> v6fs::Result<Raw7> {
    let mut fs = OpenOptions::new().edit_bytes(damaged.bytes.clone())?;
    fs.repair(Policy::All, CheckOptions::default())?;
    assert_eq!(fs.check()?.problems, []);
    Ok(Raw7 { system: damaged.system, bytes: fs.to_bytes()? })
}

#[test]
fn after_mixed_damage_one_repair_gives_a_sound_disk_with_every_unhurt_file() {
    for system in SYSTEMS {
        let sounds = [1, 2].map(|seed| lived_in(system, seed));
        for seed in 0..cases(150) {
            let (sound, context) = (&sounds[seed as usize % 2], format!("{system:?}, seed {seed}"));
            let damaged = with_mixed_damage(sound, seed);
            let mended = mended(&damaged).expect(&context);
            assert_eq!(mended.complaints(), [""; 0], "{context}");
            assert_unhurt_files_are_exact(sound, &damaged, &mended, &context);
        }
    }
}

#[test]
fn a_table_that_is_said_to_be_shorter_costs_no_file() {
    for sound in SYSTEMS.map(|it| lived_in(it, 1)) {
        for less in [1, 3, 7] {
            let mut raw = sound.clone();
            let at = raw.in_superblock(0);
            raw.set_word(at, raw.word(at) - less);
            assert!(mended(&raw).unwrap().bytes == sound.bytes, "{:?} {less}", raw.system);
        }
    }
}

#[test]
fn a_file_or_a_directory_that_one_bit_has_made_a_socket_comes_back() {
    for sound in SYSTEMS.map(specimen) {
        for inode in [BIG, D] {
            let mut raw = sound.clone();
            raw.set_word(raw.inode_at(inode), raw.word(raw.inode_at(inode)) | 0o140_000);
            let sandbox = with_image(&raw);
            sandbox.refuses(4, "a.dsk", "v6fsck -p a.dsk", &["bad-mode"]);
            let mended = mended(&raw).unwrap();
            assert_eq!(mended.paths(), sound.paths());
            assert!(mended.content(inode) == sound.content(inode), "{:?}", raw.system);
        }
    }
}

#[test]
fn a_repair_leaves_nothing_for_which_2_11bsd_would_drop_names() {
    let sound = specimen(System::Bsd211);
    let (mut raw, last) = (sound.clone(), sound.inodes());
    let (from, to, entry) = (raw.inode_at(BIG), raw.inode_at(last), raw.entry_of("/big").0);
    raw.bytes.copy_within(from..from + 64, to);
    raw.bytes[from..from + 64].fill(0);
    raw.set_word(entry, last);
    raw.bytes[entry + 6] |= 0x80;
    raw.bytes[sound.entry_of("/null").0 + 6 + "null".len()] = b'x';
    let sandbox = with_image(&raw);
    let report = sandbox.json(1, "v6fsck -y --json a.dsk");
    assert_eq!(codes(&report), ["bad-name", "bad-name", "last-inode"]);
    let mended = sandbox.raw7("a.dsk").unwrap();
    assert_eq!(mended.complaints(), [""; 0]);
    assert!(mended.paths().keys().eq(sound.paths().keys()));
    assert!(mended.content(mended.paths()["/big"]) == sound.content(BIG));
    assert_eq!(sandbox.json(0, "v6fsck -n --json a.dsk").get("warnings"), None);
}
