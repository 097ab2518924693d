//! After a repair, each path either has its old bytes or is listed as one that may have lost data.

use fastrand::Rng;
use v6fs::check::Policy;

use super::repair;
use super::restoring::with_texts;
use crate::support::aged::aged;
use crate::support::faults::{FAULTS, contents, real_disks, unlisted, with_indexes_last};
use crate::support::raw::{Raw, block_at, inode_at};
use crate::support::{Sandbox, cases, noise};

/// From one to three faults. Each is a wrong bit, a zeroed inode or index, or a lost track.
fn hurt(sound: &Raw, rng: &mut Rng) -> Raw {
    // A track of nothing but data is damage that cannot be detected, so each has some structure.
    let indexes = sound.allocated().flat_map(|it| sound.blocks(it).indexes);
    let directories = sound.allocated().filter(|&it| sound.is_directory(it));
    let structure = indexes.chain(directories.map(|it| sound.blocks(it).data[&0]));
    let structure: Vec<_> =
        structure.filter(|it| it / 12 * 12 >= sound.data_area().start).collect();
    let mut damaged = sound.clone();
    for _ in 0..rng.usize(1..=3) {
        // Each fault is made on the sound disk, and then laid over the others.
        let mut one = sound.clone();
        let track = rng.choice(&structure).unwrap() / 12 * 12;
        let inode = rng.choice(sound.allocated().skip(1).collect::<Vec<_>>()).unwrap();
        match rng.usize(..FAULTS.len() + 4) {
            0 | 1 => one.put(block_at(track).start, &[0; 12 * 512]),
            2 => one.put(block_at(track).start, &noise(rng.u64(..), 12 * 512)),
            3 => one.put(inode_at(inode), &[0; 32]),
            nth => drop(FAULTS[nth - 4].1(&mut one, rng)),
        }
        let blocks = damaged.0.chunks_mut(512).zip(one.0.chunks(512).zip(sound.0.chunks(512)));
        blocks.filter(|(_, (new, old))| new != old).for_each(|(all, it)| all.copy_from_slice(it.0));
    }
    damaged
}

fn assert_wrong_paths_are_listed(disks: &[Raw], runs: u64) {
    let befores: Vec<_> = disks.iter().map(contents).collect();
    let (mut detected, mut silent) = (0, Vec::new());
    let (mut listed, mut needlessly) = (0, 0);
    for seed in 0..runs {
        let nth = seed as usize % disks.len();
        let damaged = hurt(&disks[nth], &mut Rng::with_seed(seed));
        let (report, repaired) = repair(&damaged, Policy::All).unwrap();
        if report.is_clean() {
            continue;
        }
        detected += 1;
        let (before, after) = (&befores[nth], contents(&repaired));
        silent.extend(unlisted(before, &after, &report).map(|path| format!("seed {seed}: {path}")));
        for path in report.problems.iter().filter(|it| it.hurts_file).flat_map(|it| &it.path) {
            listed += 1;
            needlessly += usize::from(before.get(path) == after.get(path));
        }
    }
    println!(
        "{} of {detected} left a path unlisted; {needlessly} of {listed} were whole",
        silent.len()
    );
    assert!(2 * detected > runs as usize && 100 * silent.len() <= detected, "{silent:#?}");
    // A list of every file would be true, and useless.
    assert!(2 * needlessly < listed);
}

#[test]
fn wrong_paths_are_listed_on_aged_disks() {
    let disks = [aged(4), aged(5), with_indexes_last(&with_texts("--interleave 3:24").1)];
    assert_wrong_paths_are_listed(&disks, cases(200));
}

#[test]
#[ignore = "needs the real disks"]
fn wrong_paths_are_listed_on_the_real_disks() {
    let mut disks = real_disks();
    disks.extend([with_indexes_last(&disks[0]), with_indexes_last(&disks[1])]);
    assert_wrong_paths_are_listed(&disks, cases(300));
}

/// The paths under "may have lost data" in what a command prints.
#[track_caller]
pub fn list_of(sandbox: &Sandbox, code: i32, command: &str) -> Vec<String> {
    let out = sandbox.exits(code, command).out;
    let listed = out.lines().filter_map(|line| line.strip_prefix("    ")?.split(' ').next());
    listed.map(Into::into).collect()
}

#[test]
fn an_index_that_cannot_be_restored_is_not_called_mended() {
    let (sandbox, mut raw) = with_texts("");
    let (victim, unrelated) = (raw.inode_of("/d0/f009"), raw.inode_of("/d2/f100"));
    raw.put(block_at(raw.blocks(victim).indexes[0]).start, &[0; 512]);
    // With a size that the blocks do not fit, they are given to lost+found.
    raw.set_size(victim, raw.size(victim) + 700);
    raw.put(inode_at(unrelated), &[0; 32]);
    sandbox.write("a.dsk", raw.0);
    let report = sandbox.json(1, "v6fsck -y --json a.dsk");
    let problems = report["problems"].as_array().unwrap();
    let problem = problems.iter().find(|it| it["code"] == "zeroed-index").unwrap();
    assert!(problem["path"] == "/d0/f009" && problem["hurts_file"] == true, "{problem}");
    assert_eq!(problem["remedy"], "left the holes");
}

#[test]
fn an_entry_that_names_anothers_file_is_unsafe_and_both_names_are_listed() {
    let (sandbox, mut raw) = with_texts("");
    // The entries around them are gone, so nothing tells which of the two is wrong.
    sandbox.ok("v6edit a.dsk rm /d0/f009 /d0/f011 /d2/f099 /d2/f101");
    let other = raw.inode_of("/d2/f100");
    raw.0 = sandbox.read("a.dsk");
    raw.set_word(raw.entry_of("/d0/f010").at, other);
    sandbox.write("a.dsk", raw.0);
    sandbox.refuses(4, "a.dsk", "v6fsck -p a.dsk", &["v6fsck -y"]);
    assert_eq!(list_of(&sandbox, 1, "v6fsck -y a.dsk"), ["/d0/f010", "/d2/f100"]);
}

#[test]
fn a_file_whose_index_and_data_are_both_zeroed_is_named() {
    let (sandbox, mut raw) = with_texts("");
    for block in raw.blocks(raw.inode_of("/d0/f009")).all() {
        raw.put(block_at(block).start, &[0; 512]);
    }
    sandbox.write("a.dsk", raw.0);
    sandbox.refuses(4, "a.dsk", "v6fsck -p a.dsk", &["zeroed-index", "    /d0/f009"]);
    assert_eq!(list_of(&sandbox, 1, "v6fsck -y a.dsk"), ["/d0/f009"]);
}

#[test]
fn a_hurt_file_is_listed_under_each_name() {
    let (sandbox, _) = with_texts("");
    sandbox.ok("v6edit a.dsk ln /d0/f003 /twin");
    let mut raw = Raw(sandbox.read("a.dsk"));
    raw.put(inode_at(raw.inode_of("/twin")) + 8, &[0xff; 2]);
    raw.put(
        block_at(Raw(sandbox.read("a.dsk")).blocks(raw.inode_of("/twin")).data[&0]).start,
        &[0; 512],
    );
    sandbox.write("a.dsk", raw.0);
    assert_eq!(list_of(&sandbox, 1, "v6fsck -y a.dsk"), ["/d0/f003", "/twin"]);
}

#[test]
fn a_block_of_zeros_in_a_text_gets_a_warning_and_leaves_the_exit_status() {
    let (sandbox, mut raw) = with_texts("");
    raw.put(block_at(raw.blocks(raw.inode_of("/d0/f009")).data[&3]).start, &[0; 512]);
    sandbox.write("a.dsk", &raw.0);
    assert_eq!(sandbox.exits(0, "v6fsck -n a.dsk").err, "");
    for mode in ["-p", "-y"] {
        let words = ["warning: /d0/f009: it is text", "clean"];
        sandbox.refuses(0, "a.dsk", &format!("v6fsck {mode} a.dsk"), &words);
    }
    assert_eq!(sandbox.json(0, "v6fsck -p --json a.dsk")["warnings"][0]["path"], "/d0/f009");

    raw.put(inode_at(1) + 2, &[9]);
    sandbox.write("a.dsk", &raw.0);
    sandbox.exits(4, "v6fsck -n a.dsk").says(&["warning: /d0/f009", "v6fsck -p repairs"]);
    assert_eq!(list_of(&sandbox, 1, "v6fsck -p a.dsk"), ["/d0/f009"]);
    sandbox.assert_clean("a.dsk");
}

#[test]
#[ignore = "needs the real disks"]
fn no_file_of_a_sound_real_disk_is_suspected() {
    for mut raw in real_disks() {
        raw.put(inode_at(1) + 2, &[99]);
        let (report, _) = repair(&raw, Policy::Safe).unwrap();
        assert!(report.problems.len() == 1 && report.warnings.is_empty(), "{report:?}");
    }
}
