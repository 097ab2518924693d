//! The bytes of V6 builds, edits and repairs, pinned as hashes. A change to the inside of the
//! library must leave them as they are, unless it is meant to correct a result.

use v6fs::check::{CheckOptions, Policy, Rebuild};
use v6fs::{Clock, Filesystem, OpenOptions, ResizeOptions, SectorOrder, Size, Timestamp};

use crate::repair::damage::{DAMAGES, Sound, Victim, scramble_metadata};
use crate::support::aged::aged;
use crate::support::sha256;

/// One short hash of many things.
fn hash_of(parts: impl IntoIterator<Item = Vec<u8>>) -> String {
    let hashes: String = parts.into_iter().map(|bytes| sha256(&bytes)).collect();
    sha256(hashes.as_bytes())[..16].into()
}

fn sounds() -> [Sound; 4] {
    [(0, 1500, None), (1, 4000, None), (5, 1500, Some(3)), (3, 1500, None)]
        .map(|(seed, blocks, spare)| Sound::new(seed, blocks, spare))
}

/// The repaired bytes, and all that the report says but its words.
fn outcome(victim: &Victim<'_>, policy: Policy<'_>) -> Vec<u8> {
    let mut opening = OpenOptions::new();
    opening.sector_order(SectorOrder::Flat);
    let mut fs = opening.open_bytes_rebuilding(victim.raw.0.clone(), Rebuild::default()).unwrap();
    fs.settings_mut().clock = Clock::Fixed(Timestamp::from_seconds(1));
    let report = fs.repair(policy, CheckOptions::default().times(true)).unwrap();
    let facts = report.problems.iter().map(|it| {
        (it.code.name(), it.repaired, it.is_safe, it.hurts_file, it.inode, it.block, &it.path)
    });
    [fs.to_bytes().unwrap(), format!("{:?} {:?}", facts.collect::<Vec<_>>(), report.counts).into()]
        .concat()
}

#[test]
fn builds_and_edits() {
    let edited = sounds().map(|sound| sound.raw.0).into_iter().chain([aged(1).0, aged(2).0]);
    assert_eq!(hash_of(edited), "192dd4d7e44747f4");
}

#[test]
fn resizing_and_compacting() {
    let rearranged = |(seed, blocks)| {
        let mut fs = Filesystem::from_bytes(aged(seed).0).unwrap();
        fs.settings_mut().clock = Clock::Fixed(Timestamp::from_seconds(1));
        fs.resize(Size::blocks(blocks), ResizeOptions::default().inodes(360)).unwrap();
        let resized = fs.to_bytes().unwrap();
        fs.compact().unwrap();
        [resized, fs.to_bytes().unwrap()].concat()
    };
    assert_eq!(hash_of([(1, 2600), (2, 9000)].map(rearranged)), "35ee9810cc3edc45");
}

#[test]
fn repairs_of_each_damage() {
    let sounds = sounds();
    let outcomes = (0..).zip(DAMAGES).map(|(seed, (_, _, damage))| {
        let mut victim = Victim::new(&sounds[seed as usize % 2], seed);
        damage(&mut victim);
        [outcome(&victim, Policy::All), outcome(&victim, Policy::Safe)].concat()
    });
    assert_eq!(hash_of(outcomes), "fcf612a437338a2e");
}

#[test]
fn repairs_of_mixed_damage() {
    let sounds = sounds();
    let outcomes = (0..200).map(|seed| {
        let mut victim = Victim::new(&sounds[seed as usize % sounds.len()], seed);
        for _ in 0..victim.rng.usize(1..=12) {
            match DAMAGES.get(victim.rng.usize(..DAMAGES.len() * 3 / 2)) {
                Some((_, _, damage)) => damage(&mut victim),
                None => scramble_metadata(&mut victim),
            }
        }
        outcome(&victim, Policy::All)
    });
    assert_eq!(hash_of(outcomes), "e8af5af9625344bf");
}
