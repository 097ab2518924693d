//! Random operations against a plain model, on disks small enough to fill up.

mod later;

use std::collections::{BTreeMap, BTreeSet};
use std::io::{Read, Seek, SeekFrom, Write};

use fastrand::Rng;
use v6fs::tree::Tree;
use v6fs::{Builder, Clock, ErrorKind, Filesystem, ResizeOptions, Size, Timestamp};

use crate::support::raw::Raw;
use crate::support::{cases, noise};

const STEPS: usize = 150;
/// Around each change of form.
const BOUNDARIES: [usize; 7] = [0, 512, 4096, 131_072, 917_504, 1_048_576, 16_777_215];

#[derive(Clone, Default)]
struct Model {
    /// Each path's index in `files`.
    names: BTreeMap<String, usize>,
    files: Vec<Vec<u8>>,
    directories: BTreeSet<String>,
}

#[derive(Debug)]
enum Step {
    Create(String),
    Write(String, usize, usize),
    Resize(String, usize),
    Link(String, String),
    Rename(String, String),
    Remove(String),
    MakeDirectory(String),
    RemoveDirectory(String),
    Compact,
    ResizeDisk(u32, u32),
}

fn random_step(rng: &mut Rng, is_sparse: bool, boundaries: [usize; 7]) -> Step {
    let mut path = || format!("{}/f{}", ["", "/d0", "/d1"][rng.usize(..3)], rng.usize(..6));
    let (one, other, directory) = (path(), path(), format!("/d{}", rng.usize(..2)));
    let reach = if is_sparse && rng.usize(..20) == 0 {
        7
    } else if is_sparse {
        6
    } else {
        rng.usize(3..=6)
    };
    let offset = (boundaries[rng.usize(..reach)] + rng.usize(..1200)).saturating_sub(600);
    match rng.usize(..40) {
        0..7 => Step::Create(one),
        7..17 => {
            Step::Write(one, offset, [rng.usize(1..700), rng.usize(1..40_000)][rng.usize(..2)])
        }
        17..26 => Step::Resize(one, offset),
        26..29 => Step::Link(one, other),
        29..32 => Step::Rename(one, other),
        32..35 => Step::Remove(one),
        35..37 => Step::MakeDirectory(directory),
        37 => Step::RemoveDirectory(directory),
        38 => Step::Compact,
        _ => Step::ResizeDisk(rng.u32(40..2500), rng.u32(1..40)),
    }
}

impl Model {
    fn can_hold(&self, path: &str) -> bool {
        let parent = path.rsplit_once('/').unwrap().0;
        parent.is_empty() || self.directories.contains(parent)
    }

    /// `None` if the step must fail, whatever room there is.
    fn apply(&mut self, step: &Step, seed: u64) -> Option<()> {
        match step {
            Step::Create(path) => {
                let file = *self
                    .can_hold(path)
                    .then(|| self.names.entry(path.clone()).or_insert(self.files.len()))?;
                self.files.push(Vec::new());
                self.files[file].clear();
            }
            Step::Write(path, offset, len) => {
                let file =
                    &mut self.files[*self.names.get(path).filter(|_| offset + len < 1 << 24)?];
                file.resize(file.len().max(offset + len), 0);
                file[*offset..][..*len].copy_from_slice(&noise(seed, *len));
            }
            Step::Resize(path, len) => {
                self.files[*self.names.get(path).filter(|_| *len < 1 << 24)?].resize(*len, 0)
            }
            Step::Link(from, to) => {
                let file = *self
                    .names
                    .get(from)
                    .filter(|_| self.can_hold(to) && !self.names.contains_key(to))?;
                self.names.insert(to.clone(), file);
            }
            Step::Rename(from, to) => {
                let file = *self.names.get(from).filter(|_| self.can_hold(to))?;
                if self.names.insert(to.clone(), file) != Some(file) {
                    self.names.remove(from);
                }
            }
            Step::Remove(path) => drop(self.names.remove(path)?),
            Step::MakeDirectory(path) => self.directories.insert(path.clone()).then_some(())?,
            Step::RemoveDirectory(path) => {
                let is_empty = !self.names.keys().any(|name| name.starts_with(path));
                (is_empty && self.directories.remove(path)).then_some(())?;
            }
            Step::Compact | Step::ResizeDisk(..) => {}
        }
        Some(())
    }
}

fn perform(fs: &mut Filesystem, step: &Step, seed: u64) -> v6fs::Result<()> {
    match step {
        Step::Create(path) => fs.create_file(path).map(drop),
        Step::Write(path, offset, len) => {
            let mut file = fs.open_file(path)?;
            file.seek(SeekFrom::Start(*offset as u64))?;
            Ok(file.write_all(&noise(seed, *len))?)
        }
        Step::Resize(path, len) => fs.open_file(path)?.set_len(*len as u64),
        Step::Link(from, to) => fs.hard_link(from, to),
        Step::Rename(from, to) => fs.rename(from, to),
        Step::Remove(path) => fs.remove_file(path),
        Step::MakeDirectory(path) => fs.create_dir(path),
        Step::RemoveDirectory(path) => fs.remove_dir(path),
        Step::Compact => fs.compact(),
        Step::ResizeDisk(blocks, inodes) => {
            let mut options = ResizeOptions::default();
            options.inodes = Some(*inodes);
            fs.resize(Size::blocks(*blocks), options)
        }
    }
}

/// A disk whose free blocks are not zero, so that any old byte that shows is seen.
fn dirty_disk(blocks: u32) -> Filesystem {
    let mut fs =
        Builder::new().size(Size::blocks(blocks)).inodes(16).in_memory(&Tree::new()).unwrap();
    let mut file = fs.create_file("/dirt").unwrap();
    while file.write_all(&[0xdb; 512]).is_ok() {}
    fs.remove_file("/dirt").unwrap();
    fs.settings_mut().clock = Clock::Fixed(Timestamp::from_seconds(1));
    fs
}

#[test]
fn random_operations_agree_with_a_model_and_leave_the_disk_clean() {
    let (mut done, mut out_of_room) = (0, 0);
    for seed in 0..cases(24) {
        let mut rng = Rng::with_seed(seed);
        let (mut fs, mut model) =
            (dirty_disk([60, 400, 2500][seed as usize % 3]), Model::default());
        let is_sparse = seed % 4 == 3;
        fs.settings_mut().sparse = is_sparse;
        let mut before = fs.to_bytes().unwrap();
        for _ in 0..STEPS {
            let (step, bytes_seed, mut next) =
                (random_step(&mut rng, is_sparse, BOUNDARIES), rng.u64(..), model.clone());
            let outcome = (next.apply(&step, bytes_seed), perform(&mut fs, &step, bytes_seed));
            let after = Raw(fs.to_bytes().unwrap());
            match outcome {
                (Some(()), Ok(())) => (model, done) = (next, done + 1),
                (None, Ok(())) => panic!("seed {seed}: {step:?} should have failed"),
                (expected, Err(error)) => {
                    let is_full = matches!(
                        error.kind(),
                        ErrorKind::NoBlocks { .. } | ErrorKind::NoInodes { .. }
                    );
                    assert!(is_full || expected.is_none(), "seed {seed}: {step:?}: {error}");
                    assert!(
                        after.0 == before,
                        "seed {seed}: {step:?} failed, and changed the disk"
                    );
                    out_of_room += u32::from(is_full);
                }
            }
            assert_eq!(fs.check().unwrap().problems, [], "seed {seed}: {step:?}");
            assert_eq!(after.complaints(), [""; 0], "seed {seed}: {step:?}");
            assert_agrees(&mut fs, &after, &model, &format!("seed {seed}: {step:?}"));
            if rng.usize(..10) == 0 {
                fs.commit().unwrap();
            }
            before = after.0;
        }
    }
    assert!(done > 500 && out_of_room > 20, "{done} steps done, {out_of_room} out of room");
}

fn assert_agrees(fs: &mut Filesystem, raw: &Raw, model: &Model, context: &str) {
    let paths = raw.paths();
    assert_eq!(paths.len(), model.names.len() + model.directories.len(), "{context}");
    for (path, &file) in &model.names {
        let mut bytes = Vec::new();
        fs.open_file(path).unwrap().read_to_end(&mut bytes).unwrap();
        assert!(bytes == model.files[file], "{context}: {path} differs");
        assert!(
            bytes.len() > 1 << 18 || bytes == raw.content(paths[path.as_bytes()]),
            "{context}: {path} on disk"
        );
        let links = model.names.values().filter(|&&other| other == file).count();
        assert_eq!(usize::from(fs.metadata(path).unwrap().links()), links, "{context}");
        let is_large = raw.mode(paths[path.as_bytes()]) & crate::support::raw::LARGE != 0;
        assert_eq!(is_large, bytes.len() > 4096, "{context}: the form of {path}");
    }
}
