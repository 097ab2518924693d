//! The rule: after one repair a second check is clean, icheck and dcheck are silent, and every
//! file whose inode and blocks were unhurt has its bytes, under its own name or in /lost+found.

mod command;
mod crashes;
pub mod damage;
mod listing;
mod merging;
mod restoring;
mod sparing;

use std::collections::{BTreeMap, BTreeSet};

use damage::{DAMAGES, Damage, Sound, Victim, scramble_metadata};
use v6fs::check::{CheckOptions, Code, Policy, Rebuild, Report};
use v6fs::{ErrorKind, Filesystem, OpenOptions, SectorOrder};

use crate::support::cases;
use crate::support::raw::{ADDR, DEVICE, DIRECTORY, FSIZE, NFREE, Raw, block_at, inode_at};

/// Repairs as `v6fsck -y --times` would, and with `--rebuild-superblock` only if that is refused.
pub fn repair(damaged: &Raw, policy: Policy<'_>) -> v6fs::Result<(Report, Raw)> {
    // A disk that is cut short could be a floppy, and then its order would be asked for.
    let mut opening = OpenOptions::new();
    opening.sector_order(SectorOrder::Flat);
    let mut fs = match opening.open_bytes(damaged.0.clone()) {
        Err(error) if matches!(error.kind(), ErrorKind::NotV6(_)) => {
            opening.open_bytes_rebuilding(damaged.0.clone(), Rebuild::default())?
        }
        opened => opened?,
    };
    let mut options = CheckOptions::default();
    options.times = true;
    let report = fs.repair(policy, options)?;
    Ok((report, Raw(fs.to_bytes()?)))
}

fn is_hurt(sound: &Sound, damaged: &Raw, inode: u16) -> bool {
    let differs =
        |range: std::ops::Range<usize>| sound.raw.0.get(range.clone()) != damaged.0.get(range);
    differs(inode_at(inode)..inode_at(inode) + 32)
        || sound.blocks.get(&inode).is_none_or(|blocks| blocks.all().map(block_at).any(differs))
}

/// The files, devices and directories that damage has not touched.
fn unhurt(sound: &Sound, damaged: &Raw) -> BTreeSet<u16> {
    sound.blocks.keys().copied().filter(|&inode| !is_hurt(sound, damaged, inode)).collect()
}

fn keeps_its_bytes(sound: &Sound, repaired: &Raw, inode: u16) -> bool {
    let (old, at) = (&sound.raw, inode_at(inode));
    let blocks = |raw: &Raw, data: &BTreeMap<usize, u16>| -> Vec<_> {
        data.iter()
            .map(|(logical, block)| (*logical, raw.0.get(block_at(*block)).map(<[u8]>::to_vec)))
            .collect()
    };
    repaired.mode(inode) == old.mode(inode)
        && match old.mode(inode) & (DIRECTORY | DEVICE) {
            0 => {
                repaired.size(inode) == old.size(inode)
                    && blocks(repaired, &repaired.blocks(inode).data)
                        == blocks(old, &sound.blocks[&inode].data)
            }
            DIRECTORY => true,
            _ => repaired.word(at + ADDR) == old.word(at + ADDR),
        }
}

/// Holds a repair to the rule.
///
/// Where damage has rewritten a directory, it may have given a file a new name that nothing can
/// tell from a real one. With `excuses_new_names`, such a name counts as the file's own.
fn judge(
    sound: &Sound,
    damaged: &Raw,
    repaired: &Raw,
    excuses_new_names: bool,
) -> Result<(), String> {
    let again = Filesystem::from_bytes(repaired.0.clone())
        .and_then(|fs| fs.check())
        .map_err(|it| it.to_string())?;
    if let Some(problem) = again.problems.first() {
        return Err(format!("a second check finds {problem:?}"));
    }
    // On a disk that it has filled, the kernel itself leaves the count of 0 that icheck dislikes.
    let is_as_the_kernel_leaves_it = repaired == damaged && repaired.word(NFREE) == 0;
    if let Some(complaint) = repaired.complaints().get(usize::from(is_as_the_kernel_leaves_it)) {
        return Err(complaint.clone());
    }
    let (paths, unhurt) = (repaired.paths(), unhurt(sound, damaged));
    let mut at_home = BTreeSet::from([1]);
    for (path, inode) in &paths {
        let mut ancestors = (0..path.len())
            .filter(|&at| path[at] == b'/')
            .map(|at| paths.get(&path[..at]).unwrap_or(&1));
        let mut is_renamed =
            || excuses_new_names && ancestors.any(|directory| !unhurt.contains(directory));
        if sound.paths.get(path) == Some(inode) || path.starts_with(b"/lost+found/") || is_renamed()
        {
            at_home.insert(*inode);
        }
    }
    match unhurt
        .iter()
        .find(|&&inode| !at_home.contains(&inode) || !keeps_its_bytes(sound, repaired, inode))
    {
        Some(inode) => Err(format!("inode {inode} was unhurt, and has lost its name or its bytes")),
        None => Ok(()),
    }
}

/// For the message of a failure.
fn restorations(report: &Report) -> String {
    let restored = report.problems.iter().filter(|it| it.confidence.is_some());
    restored.take(20).map(|it| format!("\n{} of {:?}: {}", it.code, it.inode, it.message)).collect()
}

fn assert_mends(code: Code, damage: Damage) {
    for seed in 0..cases(6).min(300) {
        let sound = Sound::new(seed % 12, [1500, 4000, 1500][seed as usize % 3], None);
        let mut victim = Victim::new(&sound, seed);
        damage(&mut victim);
        let (found, untouched) = repair(&victim.raw, Policy::Nothing).unwrap();
        assert!(
            found.problems.iter().any(|it| it.code == code),
            "seed {seed}: {:#?}",
            found.problems
        );
        assert!(untouched == victim.raw && found.problems.iter().all(|it| !it.repaired));

        let (report, repaired) = repair(&victim.raw, Policy::All).unwrap();
        assert!(
            report.problems.iter().all(|it| it.repaired),
            "seed {seed}: {:#?}",
            report.problems
        );
        let renames = matches!(code, Code::BadName | Code::DuplicateName | Code::TooManyLinks);
        judge(&sound, &victim.raw, &repaired, renames)
            .unwrap_or_else(|why| panic!("seed {seed}: {why}{}", restorations(&report)));
        if matches!(code, Code::LostSuperblock | Code::BadGeometry) {
            assert_eq!(repaired.data_area(), sound.raw.data_area(), "seed {seed}");
        }

        let is_safe = report.problems.iter().all(|problem| problem.is_safe);
        let (_, preened) = repair(&victim.raw, Policy::Safe).unwrap();
        assert_eq!(preened == victim.raw, !is_safe, "seed {seed}");
        assert_eq!(sparing::overwritten(&sound, &victim.raw, &preened), None, "seed {seed}");
    }
}

#[test]
fn every_code_has_a_damage() {
    let lacking: Vec<_> =
        Code::ALL.iter().filter(|&&code| DAMAGES.iter().all(|it| it.1 != code)).collect();
    // The first needs another dialect; see `dialects::a_pending_log_is_reported_and_then_replayed`.
    // The others move what the rule takes to stay in place, or need several files; see `restoring`
    // and `merging`. Three are for the later formats; see `family`. One comes only
    // beside others; see `listing`. For the last two, see `kin` and `parity`.
    assert_eq!(
        lacking,
        [
            &Code::PendingLog,
            &Code::CopiedInodes,
            &Code::DroppedSector,
            &Code::MergedReads,
            &Code::UnreadSector,
            &Code::DisputedSector,
            &Code::BadSummary,
            &Code::BadGroup,
            &Code::BadInodeMap,
            &Code::SuspectFile,
            &Code::BadHeader,
            &Code::ChangedSector,
            &Code::LastInode
        ]
    );
}

#[test]
fn a_clean_image_is_not_changed_by_a_byte() {
    for (blocks, spare) in [(1500, None), (4000, None), (1500, Some(0))] {
        let sound = Sound::new(1, blocks, spare);
        let (report, after) = repair(&sound.raw, Policy::All).unwrap();
        assert!(report.is_clean() && after == sound.raw);
    }
}

#[test]
fn each_owner_of_a_shared_block_keeps_its_bytes_or_gets_its_old_ones_back() {
    for (name, _, damage) in DAMAGES.iter().filter(|it| it.1 == Code::SharedBlock) {
        let sound = Sound::new(0, 1500, None);
        let mut victim = Victim::new(&sound, 0);
        damage(&mut victim);
        let (_, repaired) = repair(&victim.raw, Policy::All).unwrap();
        for inode in sound.raw.allocated().filter(|&it| !sound.raw.is_directory(it)) {
            let [had, has_had] = [&victim.raw, &sound.raw].map(|raw| raw.content(inode));
            assert!([had, has_had].contains(&repaired.content(inode)), "{name}: inode {inode}");
        }
    }
}

#[test]
fn garbage_on_a_full_disk_takes_nothing_from_sound_files() {
    let sound = Sound::new(2, 4000, Some(1));
    for (name, _, damage) in
        DAMAGES.iter().filter(|it| it.0.starts_with("garbage_inode") || it.1 == Code::GarbageIndex)
    {
        let mut victim = Victim::new(&sound, 3);
        damage(&mut victim);
        let (_, repaired) = repair(&victim.raw, Policy::All).unwrap();
        assert_eq!(judge(&sound, &victim.raw, &repaired, false), Ok(()), "{name}");
        for inode in
            unhurt(&sound, &victim.raw).into_iter().filter(|&it| !sound.raw.is_directory(it))
        {
            let at = inode_at(inode);
            assert_eq!(repaired.0[at..at + 32], sound.raw.0[at..at + 32], "{name}: inode {inode}");
        }
    }
}

/// `V6FS_CASES=100000 cargo test --release mixed_damage` runs it at length.
#[test]
fn mixed_damage_is_mended_in_one_run() {
    let small = (0..12).map(|seed| Sound::new(seed, [1500, 1500, 4000][seed as usize % 3], None));
    let full = [Some(0), Some(3), Some(40)].map(|spare| Sound::new(5, 1500, spare));
    let sounds: Vec<_> = small.chain(full).collect();
    let largest = [Sound::new(6, 65_535, None), Sound::new(7, 65_535, Some(500))];
    let (mut mended, mut without_room, mut taken_as_smaller) = (0, 0, 0);
    let first: u64 = std::env::var("V6FS_SEED").map_or(0, |seed| seed.parse().unwrap());
    // Long runs have found these, each a kind of its own.
    let hard = [
        721, 17_642, 30_517, 36_098, 36_266, 41_872, 48_746, 52_187, 54_167, 78_744, 89_597, 95_430,
    ];
    let hard = hard.into_iter().filter(|_| first == 0);
    for seed in hard.chain(first..first + cases(200)) {
        let sound = if seed % 200 == 199 {
            &largest[seed as usize / 200 % 2]
        } else {
            &sounds[seed as usize % sounds.len()]
        };
        let mut victim = Victim::new(sound, seed);
        let mut names = Vec::new();
        for _ in 0..victim.rng.usize(1..=20) {
            let (name, damage) = match DAMAGES.get(victim.rng.usize(..DAMAGES.len() * 3 / 2)) {
                Some(&(name, _, damage)) => (name, damage),
                None => ("scramble_metadata", scramble_metadata as Damage),
            };
            damage(&mut victim);
            names.push(name);
        }
        let context = || format!("V6FS_SEED={seed}, after {names:?}");
        let (report, repaired) =
            repair(&victim.raw, Policy::All).unwrap_or_else(|it| panic!("{it}; {}", context()));
        let (_, preened) = repair(&victim.raw, Policy::Safe).unwrap();
        assert_eq!(sparing::overwritten(sound, &victim.raw, &preened), None, "{}", context());
        // With no unhurt file left beyond it, a lowered size is only a smaller filesystem.
        let is_lowered = |raw: &Raw| raw.word(FSIZE) < sound.raw.word(FSIZE);
        if is_lowered(&repaired) && repaired.word(FSIZE) == victim.raw.word(FSIZE) {
            taken_as_smaller += 1;
        }
        if report.problems.iter().all(|problem| problem.repaired) {
            judge(sound, &victim.raw, &repaired, true)
                .unwrap_or_else(|why| panic!("{why}; {}{}", context(), restorations(&report)));
            mended += 1;
        } else {
            let is_for_room = report.problems.iter().any(|it| it.remedy.is_none());
            // Only a copy of a large file can use up a disk that was not nearly full, or cut.
            // With its chain gone too, nothing shows that a size has been lowered.
            let was_tight = sound.raw.chain().unwrap().1.len() <= 500
                || victim.raw.0.len() < sound.raw.0.len()
                || is_lowered(&repaired) && victim.raw.word(NFREE) == 0
                || report.problems.iter().any(|it| {
                    matches!(it.code, Code::SharedBlock | Code::TooManyLinks) && it.remedy.is_none()
                })
                || repaired.allocated().count() == usize::from(repaired.inode_count());
            assert!(
                is_for_room && was_tight,
                "{:?}; {:?}; {}{}",
                report.problems.iter().find(|it| !it.repaired),
                report.counts,
                context(),
                restorations(&report)
            );
            let is_kept = |&inode: &u16| keeps_its_bytes(sound, &repaired, inode);
            assert!(unhurt(sound, &victim.raw).iter().all(is_kept), "thrown away; {}", context());
            without_room += 1;
        }
    }
    println!("{mended} mended, {without_room} left whole for lack of room");
    println!("in {taken_as_smaller} of all these, a lowered size was believed");
    assert!(mended > 10 * without_room && mended > 30 * taken_as_smaller);
}
