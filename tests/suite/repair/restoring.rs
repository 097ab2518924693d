//! Bringing back what damage hid, and what removal left behind.

use crate::support::aged::aged;
use crate::support::faults::{
    FAULTS, Score, contents, real_disks, scattered, score, with_indexes_last,
};
use crate::support::raw::{ADDR, FSIZE, Raw, block_at, inode_at};
use crate::support::{Sandbox, cases};

/// Three directories of forty texts each, of all sizes up to 12 KB.
pub fn with_texts(options: &str) -> (Sandbox, Raw) {
    let sandbox = Sandbox::new();
    for n in 0..120usize {
        let lines = (0..1 + n * n * 7 % 600).map(|line| format!("line {line} of file {n}\n"));
        sandbox.write(&format!("t/d{}/f{n:03}", n / 40), lines.collect::<String>());
    }
    sandbox.ok(&format!("mkv6fs a.dsk 2400 --from t {options}"));
    let raw = Raw(sandbox.read("a.dsk"));
    (sandbox, raw)
}

const FRESH: usize = 0;
const AGED: usize = 1;

fn assert_targets_are_met(disks: &[Raw], age: usize, runs: u64) {
    let scores = FAULTS.map(|(name, fault, least)| (name, score(disks, fault, runs), least[age]));
    scores.iter().for_each(|(name, score, _)| println!("{name}: {score:?}"));
    for (name, score, least) in scores {
        // On an aged disk the order of allocation misleads more often, and the file is then listed.
        let is_seldom_wrong = [100, 10][age] * score.wrong <= score.restorations;
        assert!(score.share() >= least && is_seldom_wrong, "{name}: {score:?}");
        assert!(score.harmed == 0 && 100 * score.silent <= score.detected, "{name}: {score:?}");
    }
}

#[test]
fn single_faults_are_undone_on_aged_disks() {
    assert_targets_are_met(&[1, 2, 3].map(aged), AGED, cases(60));
}

/// A flipped pointer names another file's block here, and the clues point a little the wrong way.
#[test]
fn a_weak_clue_does_not_take_a_block_from_an_unhurt_file() {
    let (_, flip_in_index, _) = FAULTS[1];
    for (disk, seed) in [(102, 811), (104, 1073), (108, 1177)] {
        let mut score = Score::default();
        score.add(&aged(disk), flip_in_index, seed);
        assert_eq!((score.detected, score.harmed, score.silent), (1, 0, 0), "seed {seed}");
    }
}

/// Here the block that one file has lost happens to lie just where the other file would have it.
#[test]
fn a_restoration_that_rests_on_one_clue_leaves_both_files_listed() {
    let ((_, flip_pointer, _), mut score) = (FAULTS[0], Score::default());
    score.add(&aged(208), flip_pointer, 197);
    assert_eq!((score.detected, score.silent), (1, 0));
}

#[test]
fn single_faults_are_undone_where_indexes_come_last() {
    let disks = ["", "--interleave 3:24"].map(|options| with_texts(options).1);
    let moved = disks.each_ref().map(with_indexes_last);
    assert!(contents(&moved[0]) == contents(&disks[0]));
    let blocks = moved[0].blocks(moved[0].inode_of("/d0/f009"));
    assert!(blocks.data.values().all(|&it| it < blocks.indexes[0]));
    assert_targets_are_met(&moved, FRESH, cases(18));
}

#[test]
#[ignore = "needs the real disks"]
fn single_faults_are_undone_on_the_real_disks_with_their_indexes_last() {
    let disks: Vec<_> = real_disks().iter().map(with_indexes_last).collect();
    assert_targets_are_met(&disks, FRESH, cases(300));
}

#[test]
fn single_faults_are_undone_whatever_the_interleave() {
    let disks = ["", "--interleave 4:10", "--interleave 7:33"].map(|options| with_texts(options).1);
    assert_targets_are_met(&disks, FRESH, cases(18));
}

#[test]
#[ignore = "needs the real disks"]
fn single_faults_are_undone_on_the_real_disks() {
    // In fewer, a single wrong restoration would be over the one in a hundred that is allowed.
    assert_targets_are_met(&real_disks(), FRESH, cases(300));
}

#[test]
#[ignore = "needs the real disks"]
fn on_a_fragmented_disk_less_comes_back_but_no_unhurt_file_is_touched() {
    for run in [1, 3, 100] {
        let disks: Vec<_> = real_disks().iter().map(|it| scattered(it, run)).collect();
        assert!(disks.iter().zip(real_disks()).all(|(new, old)| contents(new) == contents(&old)));
        // What becomes of a wrong entry does not depend on where blocks lie.
        for (name, fault, _) in FAULTS.into_iter().filter(|it| !it.0.contains("entry")) {
            let score = score(&disks, fault, cases(70));
            println!("runs of {run}, {name}: {score:?}");
            let is_seldom_wrong = 100 * score.wrong <= score.restorations;
            assert!(score.harmed == 0 && is_seldom_wrong, "runs of {run}, {name}: {score:?}");
        }
    }
}

#[test]
fn a_restoration_says_how_sure_it_is_and_is_never_safe() {
    let (sandbox, mut raw) = with_texts("");
    let at = inode_at(raw.inode_of("/d0/f003")) + ADDR;
    raw.set_word(at, raw.word(at) ^ 64);
    sandbox.write("a.dsk", raw.0);
    sandbox.refuses(4, "a.dsk", "v6fsck -p a.dsk", &["restored-pointer"]);
    let problem = &sandbox.json(1, "v6fsck -y --json a.dsk")["problems"][0];
    assert!(
        problem["path"] == "/d0/f003"
            && problem["confidence"] == "certain"
            && problem["safe"] == false,
        "{problem}"
    );
    sandbox.ok("v6diff a.dsk t");
}

#[test]
fn an_index_pointer_that_has_slipped_onto_its_own_data_is_put_back() {
    let sandbox = Sandbox::new();
    sandbox.write("t/big", crate::support::noise(1, 1_200_000));
    sandbox.ok("mkv6fs a.dsk --from t");
    let sound = Raw(sandbox.read("a.dsk"));
    for (slot, bit) in [0, 1, 7].into_iter().flat_map(|slot| (0..8).map(move |bit| (slot, bit))) {
        let mut raw = sound.clone();
        let at = inode_at(2) + ADDR + 2 * slot;
        raw.set_word(at, raw.word(at) ^ 1 << bit);
        sandbox.write("a.dsk", raw.0);
        sandbox.exits(1, "v6fsck -y --no-undo a.dsk");
        assert!(Raw(sandbox.read("a.dsk")).content(2) == sound.content(2), "{slot}, bit {bit}");
    }
}

#[test]
fn a_hole_stays_a_hole_beside_a_stray_block() {
    let sandbox = Sandbox::new();
    sandbox.ok("mkv6fs a.dsk; seq 999 | head -c 1024 | v6cp - a.dsk:/f; seq 50 | v6cp - a.dsk:/g; v6edit --sparse a.dsk truncate -s 1500 /f");
    let mut raw = Raw(sandbox.read("a.dsk"));
    let before = raw.content(raw.inode_of("/f"));
    let (inode, entry) = (raw.inode_of("/g"), raw.entry_of("/g"));
    raw.put(inode_at(inode), &[0; 32]);
    raw.set_word(entry.at, 0);
    sandbox.write("a.dsk", raw.0);
    sandbox.exits(1, "v6fsck -y a.dsk");
    let raw = Raw(sandbox.read("a.dsk"));
    assert!(raw.content(raw.inode_of("/f")) == before);
}

#[test]
fn lost_directories_keep_their_names_and_files_without_evidence_get_none() {
    let (sandbox, _) = with_texts("");
    // With an empty file among the lost, there are more names than files.
    sandbox.ok(": > t/d0/f001; mkv6fs -f a.dsk 2400 --from t; dd if=/dev/zero of=a.dsk seek=2 count=1 conv=notrunc");
    sandbox.exits(1, "v6fsck -y a.dsk").says(&["these names are missing: f000, f001"]);
    let after = contents(&Raw(sandbox.read("a.dsk")));
    assert_eq!(after[&b"/d0/f039"[..]], Some(sandbox.read("t/d0/f039")));
    let found = after.iter().find(|(_, bytes)| **bytes == Some(sandbox.read("t/d0/f005"))).unwrap();
    assert!(found.0.starts_with(b"/lost+found/#"));
}

fn assert_most_files_are_back(sandbox: &Sandbox, sound: &Raw, percent: usize) {
    sandbox.assert_clean("a.dsk");
    let (before, after) = (contents(sound), contents(&Raw(sandbox.read("a.dsk"))));
    let back = before.values().filter(|bytes| after.values().any(|it| it == *bytes)).count();
    assert!(100 * back >= percent * before.len(), "{back} of {}", before.len());
}

#[test]
fn files_come_back_on_a_disk_that_has_no_inode_to_spare() {
    let (sandbox, _) = with_texts("");
    sandbox.ok(": > t/d0/f020; mkv6fs -f a.dsk 2400 -N 128 --from t");
    let sound = Raw(sandbox.read("a.dsk"));
    sandbox.exits(1, "dd if=/dev/zero of=a.dsk seek=3 count=1 conv=notrunc; v6fsck -y a.dsk");
    assert_most_files_are_back(&sandbox, &sound, 99);
    let (before, after) = (contents(&sound), contents(&Raw(sandbox.read("a.dsk"))));
    assert!(before.iter().all(|(path, bytes)| after.get(path).is_none_or(|it| it == bytes)));
}

#[test]
fn files_come_back_although_most_of_their_names_are_lost_too() {
    let (sandbox, sound) = with_texts("");
    let mut raw = sound.clone();
    raw.put(block_at(3).start, &[0; 512]);
    let entries = sound.entries(sound.inode_of("/d0"));
    for entry in entries.iter().filter(|it| (18..=32).contains(&it.inode)) {
        raw.put(entry.at, &[0; 16]);
    }
    sandbox.write("a.dsk", raw.0);
    sandbox.exits(1, "v6fsck -y a.dsk");
    assert_most_files_are_back(&sandbox, &sound, 99);
}

#[test]
fn a_sparse_file_is_not_blamed_for_what_another_has_lost() {
    let sandbox = Sandbox::new();
    sandbox.ok("mkdir t; (echo a; head -c 2046 /dev/zero; echo b) > t/sparse; seq 3000 > t/z; mkv6fs a.dsk --sparse --from t");
    let mut raw = Raw(sandbox.read("a.dsk"));
    raw.put(block_at(raw.blocks(raw.inode_of("/z")).indexes[0]).start, &[0; 512]);
    sandbox.write("a.dsk", raw.0);
    assert!(!sandbox.exits(1, "v6fsck -y a.dsk").out.contains("/sparse"));
    sandbox.ok("v6diff a.dsk t");
}

fn assert_drop_is_found(sandbox: &Sandbox, sound: &Raw, block: u16, count: u16) {
    let dropped =
        [&sound.0[..block_at(block).start], &sound.0[block_at(block + count).start..]].concat();
    sandbox.write("a.dsk", dropped);
    let report = sandbox.json(1, "v6fsck -y --no-undo --json a.dsk");
    let problem = &report["problems"][0];
    let said = problem["block"].as_u64().unwrap() as u16;
    assert!(problem["code"] == "dropped-sector" && said.abs_diff(block) < 60, "{block}: {problem}");
    assert_most_files_are_back(sandbox, sound, 93);
}

#[test]
fn a_dropped_sector_is_found_and_what_follows_moved_back() {
    let (sandbox, sound) = with_texts("--interleave 3:24");
    for (block, count) in [(5, 1), (30, 1), (400, 1), (700, 8)] {
        assert_drop_is_found(&sandbox, &sound, block, count);
    }
    // Only the last file shows this one.
    sandbox.ok("mkv6fs full.dsk min --from t");
    let full = Raw(sandbox.read("full.dsk"));
    assert_drop_is_found(&sandbox, &full, full.word(FSIZE) - 2, 1);
}

#[test]
fn an_image_that_is_cut_amid_like_files_has_dropped_nothing() {
    // The sizes come twice, so each file that is cut off seems to lie where its twin does.
    for sizes in [&[1124][..], &[1124, 1200, 1300, 1400]] {
        let sandbox = Sandbox::new();
        for (name, &size) in (b'a'..).zip(&sizes.repeat(2)) {
            sandbox.write(&format!("t/{}", char::from(name)), vec![name; size]);
        }
        sandbox.ok("mkv6fs a.dsk min --from t");
        let mut raw = Raw(sandbox.read("a.dsk"));
        raw.0.truncate(raw.0.len() - 3 * 512 * sizes.len());
        sandbox.write("a.dsk", raw.0);
        sandbox.exits(1, "v6fsck -y a.dsk").says(&["cut-off"]);
        let raw = Raw(sandbox.read("a.dsk"));
        assert_eq!(raw.content(raw.inode_of("/a")), [b'a'; 1124]);
    }
}

#[test]
#[ignore = "needs the real disks"]
fn dropped_sectors_and_copied_tracks_of_the_real_disks_are_mended() {
    let sandbox = Sandbox::new();
    for sound in &real_disks()[..3] {
        for block in [10, 200, 1500] {
            assert_drop_is_found(&sandbox, sound, block, 1);
        }
        for (from, to, count) in
            [(24, 12, 12), (12, 24, 12), (48, 24, 24), (0, 12, 12), (0, 24, 24)]
        {
            let mut raw = sound.clone();
            raw.0.copy_within(512 * from..512 * (from + count), 512 * to);
            sandbox.write("a.dsk", raw.0);
            sandbox.exits(1, "v6fsck -y --no-undo a.dsk");
            assert_most_files_are_back(&sandbox, sound, 85);
        }
    }
}

#[test]
fn inodes_that_repeat_their_neighbours_are_cleared_and_the_lost_ones_restored() {
    let (sandbox, sound) = with_texts("");
    for (from, to) in [(4, 6), (6, 4)] {
        let mut raw = sound.clone();
        raw.0.copy_within(512 * from..512 * (from + 2), 512 * to);
        sandbox.write("a.dsk", raw.0);
        sandbox.exits(1, "v6fsck -y a.dsk").says(&["copied-inodes"]);
        assert_most_files_are_back(&sandbox, &sound, 98);
    }
}

#[test]
fn a_lowered_size_is_not_believed_over_one_file_beyond_it() {
    let sandbox = Sandbox::new();
    sandbox.ok(
        "mkdir t; seq 3000 > t/a; echo last > t/b; mkv6fs a.dsk 200 --from t --interleave 3:24",
    );
    let mut raw = Raw(sandbox.read("a.dsk"));
    raw.set_word(FSIZE, raw.allocated().flat_map(|it| raw.blocks(it).all().max()).max().unwrap());
    raw.set_word(516, 999);
    sandbox.write("a.dsk", raw.0);
    sandbox.exits(1, "v6fsck -y a.dsk");
    sandbox.ok("v6diff a.dsk t");
}

/// How many of `removed` are among the files that `v6cp --deleted` finds in `a.dsk`, in percent.
pub fn percent_undeleted(sandbox: &Sandbox, removed: &[Vec<u8>]) -> usize {
    sandbox.refuses(0, "a.dsk", "rm -rf out; v6cp -r --deleted a.dsk:/ out", &["found"]);
    let found: Vec<_> = std::fs::read_dir(sandbox.path("out"))
        .unwrap()
        .map(|it| std::fs::read(it.unwrap().path()).unwrap())
        .collect();
    100 * removed.iter().filter(|bytes| found.contains(bytes)).count() / removed.len()
}

fn files_under(raw: &Raw, directory: &str) -> Vec<Vec<u8>> {
    let under =
        contents(raw).into_iter().filter(|(path, _)| path.starts_with(directory.as_bytes()));
    under.filter_map(|(_, bytes)| bytes).collect()
}

#[test]
fn removed_files_are_listed_and_cut_out_of_the_free_blocks() {
    let (sandbox, sound) = with_texts("--interleave 3:24");
    sandbox.ok("v6edit a.dsk rm '/d1/*'");
    let names = sandbox.ok("v6ls -R --deleted a.dsk");
    assert!(names.starts_with("/d1/f040\n/d1/f041\n") && names.lines().count() == 40);
    assert_eq!(sandbox.ok("v6ls --deleted a.dsk:/d0"), "");
    assert!(percent_undeleted(&sandbox, &files_under(&sound, "/d1/")) >= 85);
    sandbox.refuses(2, "a.dsk", "v6cp -r --deleted a.dsk:/ a.dsk:/d1", &["host"]);
}

#[test]
#[ignore = "needs the real disks and SIMH"]
fn what_the_real_rm_has_removed_comes_back() {
    let sandbox = Sandbox::new();
    for (sound, directory) in real_disks().iter().zip(["/bin", "/s1", "/man/man1"]) {
        sandbox.write("a.dsk", &sound.0);
        let remove = format!("'chdir /mnt{directory}' 'rm -f [a-f]*' 'rm -f [g-z]*' 'chdir /'");
        let v6sim = crate::support::shared().join("tools/v6sim");
        sandbox.ok(&format!(
            "'{}' --write a.dsk '/etc/mount /dev/rk1 /mnt' {remove} '/etc/umount /dev/rk1'",
            v6sim.display()
        ));
        let kept = files_under(&Raw(sandbox.read("a.dsk")), "/");
        let mut removed = files_under(sound, directory);
        removed.retain(|bytes| !kept.contains(bytes));
        let percent = percent_undeleted(&sandbox, &removed);
        println!("{directory}: {percent}% of {}", removed.len());
        assert!(
            removed.len() > 30 && percent >= 85,
            "{directory}: {percent}% of {}",
            removed.len()
        );
    }
}
