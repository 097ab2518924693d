//! The same operations on V7, 2.9BSD and 2.11BSD.

use fastrand::Rng;
use v6fs::edit::Editor;
use v6fs::tree::Tree;
use v6fs::{Builder, Clock, ErrorKind, OpenOptions, ResizeOptions, Size, Timestamp};

use super::{Model, STEPS, Step, random_step};
use crate::support::raw7::{LINKS, Raw7, System};
use crate::support::{cases, noise};

/// Around the end of a block, of the direct blocks, and of each level of the index.
fn boundaries(system: System) -> [usize; 7] {
    match system {
        System::V7 => [0, 512, 5120, 70_656, 136_192, 201_728, 8_459_264],
        _ => [0, 1024, 4096, 5120, 266_240, 528_384, 790_528],
    }
}

/// Names of many lengths make the records of 2.11BSD split, merge and spill into further chunks.
fn spelled(path: &str, system: System) -> String {
    let digit = usize::from(path.as_bytes()[path.len() - 1] - b'0');
    let is_long = system == System::Bsd211 && path.contains('f');
    format!("{path}{}", "-".repeat(if is_long { 12 * digit + 1 } else { 0 }))
}

fn perform(fs: &mut Editor, system: System, step: &Step, seed: u64) -> v6fs::Result<()> {
    let at = |path: &str| spelled(path, system);
    match step {
        Step::Create(path) => fs.write(at(path), ""),
        Step::Write(path, offset, len) => fs.write_at(at(path), *offset as u64, noise(seed, *len)),
        Step::Resize(path, len) => fs.set_len(at(path), *len as u64),
        Step::Link(from, to) => fs.hard_link(at(from), at(to)),
        Step::Rename(from, to) => fs.rename(at(from), at(to)),
        Step::Remove(path) => fs.remove_file(at(path)),
        Step::MakeDirectory(path) => fs.create_dir(path),
        Step::RemoveDirectory(path) => fs.remove_dir(path),
        Step::Compact => fs.compact(),
        Step::ResizeDisk(blocks, inodes) => {
            fs.resize(Size::blocks(*blocks), ResizeOptions::default().inodes(*inodes))
        }
    }
}

/// A disk whose free blocks are not zero, so that any old byte that shows is seen.
fn dirty_disk(system: System, sectors: u32) -> Editor {
    let mut builder = Builder::new();
    builder.open_options(OpenOptions::new().dialect(system.name().parse().unwrap()));
    let mut fs =
        builder.size(Size::blocks(sectors)).inodes(16).edit_in_memory(&Tree::new()).unwrap();
    while fs.append("/dirt", [0xdb; 512]).is_ok() {}
    fs.remove_file("/dirt").unwrap();
    fs.settings_mut().clock = Clock::Fixed(Timestamp::from_seconds(1));
    fs
}

fn assert_agrees(fs: &Editor, raw: &Raw7, model: &Model, context: &str) {
    assert_eq!(fs.check().unwrap().problems, [], "{context}");
    assert_eq!(raw.complaints(), [""; 0], "{context}");
    let mut paths = raw.paths();
    paths.remove("/lost+found");
    assert_eq!(paths.len(), model.names.len() + model.directories.len(), "{context}");
    for (path, &file) in &model.names {
        let path = spelled(path, raw.system);
        assert!(raw.content(paths[&path]) == model.files[file], "{context}: {path} on disk");
        assert!(fs.read(&path).unwrap() == model.files[file], "{context}: {path} differs");
        let links = model.names.values().filter(|&&other| other == file).count();
        assert_eq!(raw.word(raw.inode_at(paths[&path]) + LINKS), links, "{context}");
    }
}

fn agrees_with_the_model(system: System) {
    let (mut done, mut out_of_room) = (0, 0);
    for seed in 0..cases(12) {
        let (mut rng, mut model) = (Rng::with_seed(seed), Model::default());
        let mut fs = dirty_disk(system, [80, 400, 2500][seed as usize % 3]);
        let is_sparse = seed % 4 == 3;
        fs.settings_mut().sparse = is_sparse;
        let mut before = fs.to_bytes().unwrap();
        for _ in 0..STEPS {
            let step = random_step(&mut rng, is_sparse, boundaries(system));
            let context = format!("seed {seed}: {step:?}");
            let (bytes_seed, mut next) = (rng.u64(..), model.clone());
            let expected = next.apply(&step, bytes_seed);
            let outcome = perform(&mut fs, system, &step, bytes_seed);
            let after = Raw7 { system, bytes: fs.to_bytes().unwrap() };
            if let Err(error) = outcome {
                let is_full =
                    matches!(error.kind(), ErrorKind::NoBlocks { .. } | ErrorKind::NoInodes { .. });
                assert!(is_full || expected.is_none(), "{context}: {error}");
                assert!(after.bytes == before, "{context} failed, and changed the disk");
                out_of_room += u32::from(is_full);
            } else {
                assert!(expected.is_some(), "{context} should have failed");
                (model, done) = (next, done + 1);
            }
            assert_agrees(&fs, &after, &model, &context);
            if rng.usize(..10) == 0 {
                fs.commit().unwrap();
            }
            before = after.bytes;
        }
    }
    assert!(done > 250 && out_of_room > 1, "{done} steps done, {out_of_room} out of room");
}

#[test]
fn on_v7() {
    agrees_with_the_model(System::V7);
}

#[test]
fn on_bsd_2_9() {
    agrees_with_the_model(System::Bsd29);
}

#[test]
fn on_bsd_2_11() {
    agrees_with_the_model(System::Bsd211);
}
