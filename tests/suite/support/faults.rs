//! Single faults on a sound disk, and how much of it a repair brings back. The tests and the
//! benchmark share this; the judge is `raw`.

use std::collections::BTreeMap;

use fastrand::Rng;
use v6fs::Filesystem;
use v6fs::check::{CheckOptions, Confidence, Policy, Report};

use super::raw::{ADDR, DEVICE, DIRECTORY, Raw, block_at, inode_at};

/// Hurts a disk, and returns the inodes that it has wiped out, if any.
pub type Fault = fn(&mut Raw, &mut Rng) -> Vec<u16>;

/// Each fault in words, and the share that must come back: on disks that were filled in one go,
/// wherever their indexes lie, and on aged ones.
pub const FAULTS: [(&str, Fault, [f64; 2]); 6] = [
    ("one bit in an inode's pointer", flip_pointer, [0.9, 0.9]),
    ("one bit in an indirect block", flip_in_index, [0.9, 0.9]),
    ("one bit in an entry's inode number", flip_entry, [0.9, 0.55]),
    ("one bit in a directory's type or flags", flip_type, [0.9, 0.9]),
    ("a file's indirect block, zeroed", zero_index, [0.85, 0.3]),
    ("a block of inodes, zeroed", zero_inodes, [0.8, 0.5]),
];

fn flip(raw: &mut Raw, rng: &mut Rng, places: Vec<usize>, bits: std::ops::Range<u32>) -> Vec<u16> {
    let at = rng.choice(places).unwrap();
    raw.set_word(at, raw.word(at) ^ 1 << rng.u32(bits));
    Vec::new()
}

fn indexes(raw: &Raw) -> Vec<u16> {
    raw.allocated()
        .flat_map(|inode| raw.blocks(inode).indexes)
        .filter(|&it| block_at(it).any(|at| raw.byte(at) != 0))
        .collect()
}

fn flip_pointer(raw: &mut Raw, rng: &mut Rng) -> Vec<u16> {
    let owners = raw.allocated().filter(|&it| raw.mode(it) & DEVICE == 0);
    let slots = owners.flat_map(|inode| (0..8).map(move |slot| inode_at(inode) + ADDR + 2 * slot));
    let used = slots.filter(|&at| raw.word(at) != 0).collect();
    flip(raw, rng, used, 0..16)
}

fn flip_in_index(raw: &mut Raw, rng: &mut Rng) -> Vec<u16> {
    let index = rng.choice(indexes(raw)).unwrap();
    let used = block_at(index).step_by(2).filter(|&at| raw.word(at) != 0).collect();
    flip(raw, rng, used, 0..16)
}

fn flip_entry(raw: &mut Raw, rng: &mut Rng) -> Vec<u16> {
    let entries = raw.allocated().filter(|&it| raw.is_directory(it)).flat_map(|it| raw.entries(it));
    let places = entries.filter(|it| !it.is_dots()).map(|it| it.at).collect();
    flip(raw, rng, places, 0..16)
}

fn flip_type(raw: &mut Raw, rng: &mut Rng) -> Vec<u16> {
    let places = raw.allocated().filter(|&it| raw.is_directory(it)).map(inode_at).collect();
    flip(raw, rng, places, 12..16)
}

fn zero_index(raw: &mut Raw, rng: &mut Rng) -> Vec<u16> {
    let index = rng.choice(indexes(raw)).unwrap();
    raw.0[block_at(index)].fill(0);
    Vec::new()
}

fn zero_inodes(raw: &mut Raw, rng: &mut Rng) -> Vec<u16> {
    let block = (rng.choice(raw.allocated().collect::<Vec<_>>()).unwrap() - 1) / 16;
    raw.0[block_at(2 + block)].fill(0);
    (16 * block + 1..=16 * block + 16).collect()
}

/// By path, the bytes of each regular file, and nothing for anything else.
pub type Contents = BTreeMap<Vec<u8>, Option<Vec<u8>>>;

pub fn contents(raw: &Raw) -> Contents {
    let content = |inode| (raw.mode(inode) & (DIRECTORY | DEVICE) == 0).then(|| raw.content(inode));
    raw.paths().into_iter().map(|(path, inode)| (path, content(inode))).collect()
}

/// A file that has other bytes than it had, and that the report does not list as hurt.
pub fn unlisted(before: &Contents, after: &Contents, report: &Report) -> Option<String> {
    let is_listed =
        |path| report.problems.iter().any(|it| it.hurts_file && it.path.as_ref() == Some(path));
    let is_wrong = |path| after.get(path).is_some_and(|now| *now != before[path]);
    let mut files = before.iter().filter(|(_, bytes)| bytes.is_some()).map(|(path, _)| path);
    files.find(|&path| is_wrong(path) && !is_listed(path)).map(v6fs::escape)
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Score {
    /// Disks; or, where inodes were wiped out, their files.
    pub tried: u32,
    pub exact: u32,
    /// The restorations that were called certain or likely.
    pub restorations: u32,
    /// Those of them after which their path has other bytes than it had.
    pub wrong: u32,
    /// Files that the fault had left alone, and whose bytes the repair changed.
    pub harmed: u32,
    /// The runs in which damage was found, and those of them that left a wrong path unlisted.
    pub detected: u32,
    pub silent: u32,
}

impl Score {
    /// Hurts and repairs a copy of a disk once.
    pub fn add(&mut self, sound: &Raw, fault: Fault, seed: u64) {
        let mut damaged = sound.clone();
        let wiped = fault(&mut damaged, &mut Rng::with_seed(seed));
        let mut fs = Filesystem::from_bytes(damaged.0.clone()).unwrap();
        let report = fs.repair(Policy::All, CheckOptions::default()).unwrap();
        let repaired = Raw(fs.to_bytes().unwrap());
        assert_eq!(repaired.complaints(), [""; 0], "seed {seed}");
        let (before, after) = (contents(sound), contents(&repaired));

        self.detected += u32::from(!report.is_clean());
        self.silent +=
            u32::from(!report.is_clean() && unlisted(&before, &after, &report).is_some());
        let is_sure = |it: &&v6fs::check::Problem| {
            matches!(it.confidence, Some(Confidence::Certain | Confidence::Likely))
        };
        for path in report.problems.iter().filter(is_sure).filter_map(|it| it.path.as_ref()) {
            self.restorations += 1;
            self.wrong += u32::from(before.get(path) != after.get(path));
        }
        for inode in sound.allocated().filter(|&it| sound.mode(it) & (DIRECTORY | DEVICE) == 0) {
            let stored = |raw: &Raw| {
                let indexes = sound.blocks(inode).indexes.into_iter().flat_map(block_at);
                (inode_at(inode)..inode_at(inode) + 32)
                    .chain(indexes)
                    .map(|at| raw.byte(at))
                    .collect::<Vec<_>>()
            };
            let is_harmed = stored(sound) == stored(&damaged)
                && sound.content(inode) != repaired.content(inode);
            self.harmed += u32::from(is_harmed);
        }
        if wiped.is_empty() {
            self.tried += 1;
            self.exact += u32::from(before == after);
        }
        for inode in sound.allocated().filter(|it| wiped.contains(it)) {
            if sound.mode(inode) & (DIRECTORY | DEVICE) == 0 && sound.size(inode) > 0 {
                let bytes = Some(sound.content(inode));
                self.tried += 1;
                self.exact += u32::from(after.values().any(|it| *it == bytes));
            }
        }
    }

    pub fn share(&self) -> f64 {
        f64::from(self.exact) / f64::from(self.tried)
    }
}

/// The sound disks among the real ones.
pub fn real_disks() -> Vec<Raw> {
    let names =
        ["bell-root.dsk", "bell-src.dsk", "bell-doc.dsk", "tape-root.dsk", "kernel-made.dsk"];
    names
        .iter()
        .map(|name| Raw(std::fs::read(super::shared().join("images").join(name)).unwrap()))
        .collect()
}

/// A sound disk as if it had been in use for years: its blocks have changed places at random, in
/// runs of this length.
pub fn scattered(sound: &Raw, run: usize) -> Raw {
    let (_, free) = sound.chain().unwrap();
    let old: Vec<_> = sound
        .allocated()
        .map(|it| sound.blocks(it))
        .flat_map(|blocks| blocks.indexes.into_iter().chain(blocks.data.into_values()))
        .chain(free)
        .collect();
    let mut places = old.clone();
    places.sort_unstable();
    let mut runs: Vec<_> = places.chunks(run).collect();
    Rng::with_seed(1).shuffle(&mut runs);
    rearranged(sound, &old.into_iter().zip(runs.concat()).collect())
}

/// A sound disk as some programs write one: each index block comes after the data that it names.
pub fn with_indexes_last(sound: &Raw) -> Raw {
    let mut moves: BTreeMap<_, _> = sound.data_area().map(|block| (block, block)).collect();
    for blocks in sound.allocated().map(|it| sound.blocks(it)) {
        for &index in &blocks.indexes {
            let named = block_at(index).step_by(2).map(|at| sound.word(at)).filter(|&it| it != 0);
            let mut data: Vec<_> = named.collect();
            if data.is_empty() || blocks.indexes.contains(&data[0]) {
                continue;
            }
            // The index was allocated first, or after eight blocks: wherever the steps are evenest.
            let with_index_at = |at: usize| [&data[..at], &[index], &data[at..]].concat();
            let evenness = |row: &Vec<u16>| {
                let steps: Vec<_> = row.windows(2).map(|it| it[1].wrapping_sub(it[0])).collect();
                steps.windows(2).filter(|it| it[0] == it[1]).count()
            };
            let places = [data.len().min(8), 0].map(with_index_at).into_iter().max_by_key(evenness);
            data.push(index);
            moves.extend(data.into_iter().zip(places.unwrap()));
        }
    }
    rearranged(sound, &moves)
}

/// The same files, with each block in its new place.
fn rearranged(sound: &Raw, moves: &BTreeMap<u16, u16>) -> Raw {
    let (groups, _) = sound.chain().unwrap();
    let files = sound.allocated().filter(|&it| sound.mode(it) & DEVICE == 0);
    let in_inodes = files.map(|it| inode_at(it) + ADDR).map(|at| at..at + 16);
    let in_chain = groups.iter().map(|&at| at + 2..at + 2 + 2 * usize::from(sound.word(at)));
    let in_indexes = indexes(sound).into_iter().map(block_at);
    let mut renumbered = sound.clone();
    // An emulator leaves out the blocks at the end that were never written.
    renumbered.0.resize(block_at(sound.data_area().end).start, 0);
    for at in in_inodes.chain(in_chain).chain(in_indexes).flat_map(|bytes| bytes.step_by(2)) {
        renumbered.set_word(at, moves.get(&sound.word(at)).copied().unwrap_or(0));
    }
    let mut moved = renumbered.clone();
    for (&from, &to) in moves {
        moved.put(block_at(to).start, &renumbered.0[block_at(from)]);
    }
    moved
}

/// The score of a fault over these disks, in turn.
pub fn score(disks: &[Raw], fault: Fault, runs: u64) -> Score {
    let mut score = Score::default();
    (0..runs).for_each(|seed| score.add(&disks[seed as usize % disks.len()], fault, seed));
    score
}
