//! Disks that have been lived in. Blocks come off the free chain and go back on it as under the
//! kernel, so files end up in pieces, and free blocks hold what removed files left.

use fastrand::Rng;
use v6fs::tree::Tree;
use v6fs::{Builder, Clock, Filesystem, Settings, Size, Timestamp};

use super::raw::Raw;

const BLOCKS: u32 = 3000;
const STEPS: usize = 400;

/// Hundreds of creations, rewrites, appends and removals, by up to three writers at once.
pub fn aged(seed: u64) -> Raw {
    let mut builder = Builder::new();
    builder.settings(Settings::default().clock(Clock::Fixed(Timestamp::from_seconds(173_000_000))));
    if seed % 2 == 1 {
        builder.interleave("3:24".parse().unwrap());
    }
    let fs = builder.size(Size::blocks(BLOCKS)).inodes(400).in_memory(&Tree::new()).unwrap();
    let mut user = User { fs, rng: Rng::with_seed(seed), files: Vec::new(), names_made: 0 };
    for directory in 0..8 {
        user.fs.create_dir(format!("/d{directory}")).unwrap();
    }
    (0..STEPS).for_each(|_| user.step());
    Raw(user.fs.to_bytes().unwrap())
}

struct User {
    fs: Filesystem,
    rng: Rng,
    files: Vec<String>,
    names_made: usize,
}

impl User {
    fn step(&mut self) {
        let used: u64 =
            self.files.iter().map(|it| self.fs.metadata(it).unwrap().size() + 512).sum();
        let is_crowded = used > u64::from(BLOCKS) * 512 * 7 / 10 || self.files.len() > 330;
        if is_crowded || self.files.len() > 20 && self.rng.u8(..10) < 3 {
            let file = self.files.swap_remove(self.rng.usize(..self.files.len()));
            return self.fs.remove_file(file).unwrap();
        }
        let writers = self.rng.choice([1, 1, 1, 1, 2, 3]).unwrap();
        let mut jobs: Vec<_> = (0..writers).map(|_| self.start_writing()).collect();
        // Each writes a few blocks in its turn.
        while !jobs.is_empty() {
            let turn = self.rng.usize(..jobs.len());
            let (path, rest) = &mut jobs[turn];
            let piece: Vec<_> = rest.drain(..rest.len().min(512 * self.rng.usize(1..=8))).collect();
            self.fs.append(&*path, piece).unwrap();
            jobs.retain(|(_, rest)| !rest.is_empty());
        }
    }

    /// Creates a file, empties one or picks one to append to. Returns it, and what it is to get.
    fn start_writing(&mut self) -> (String, Vec<u8>) {
        let path = match self.rng.choice(&self.files).filter(|_| self.rng.u8(..10) < 4).cloned() {
            Some(old) if self.rng.bool() => old,
            Some(old) => {
                self.fs.write(&old, "").unwrap();
                old
            }
            None => {
                self.names_made += 1;
                self.files.push(format!("/d{}/f{}", self.rng.u8(..8), self.names_made));
                self.files[self.files.len() - 1].clone()
            }
        };
        let most = self.rng.choice([600, 2000, 4000, 4000, 12_000, 30_000]).unwrap();
        let len = self.rng.usize(20..most);
        let is_program = path.ends_with(['0', '5']);
        let bytes = if is_program { self.program(len) } else { self.text(len) };
        (path, bytes)
    }

    fn text(&mut self, len: usize) -> Vec<u8> {
        let letter = |_| self.rng.choice(*b"etaoin shrdlu cmfwyp;(){}\n").unwrap();
        (0..len).map(letter).collect()
    }

    /// An a.out header, and words from a small vocabulary, as code has.
    fn program(&mut self, len: usize) -> Vec<u8> {
        let header = [0o407, (len as u16 - 16) & !1, 0, 0, 0, 0, 0, 1];
        let code = (8..len / 2).map(|_| self.rng.u16(1..64).wrapping_mul(0o10_467));
        header.into_iter().chain(code).flat_map(u16::to_le_bytes).collect()
    }
}
