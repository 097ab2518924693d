//! Failing each write of a commit in turn, and of the recovery from that.
//!
//! These tests are inside the crate because the storage that they replace is not public.

mod failing_disk;
mod parted;

use fastrand::Rng;

use crate::check::{CheckOptions, Policy};
use crate::edit::Editor;
use crate::tree::{CopyOptions, Tree};
use crate::{
    Builder, Clock, Dialect, Filesystem, OpenOptions, ResizeOptions, Result, Size, Timestamp,
};
use failing_disk::{FailingDisk, Fault, Platters};

/// How many ways of losing unsynced writes are tried at each point. `V6FS_CASES` asks for more.
fn outcomes() -> u64 {
    std::env::var("V6FS_CASES").map_or(3, |count| count.parse().unwrap())
}

type Change = fn(&mut Editor) -> Result<()>;

fn noise(seed: u64, len: usize) -> Vec<u8> {
    let mut rng = Rng::with_seed(seed);
    (0..len).map(|_| rng.u8(..)).collect()
}

/// A disk with files all over it, so that a change takes many writes.
fn scattered_image() -> Vec<u8> {
    scattered_image_of(Dialect::V6)
}

/// One with blocks of a sector, and one with blocks of two.
fn scattered_images() -> [Vec<u8>; 2] {
    [Dialect::V6, Dialect::Bsd211].map(scattered_image_of)
}

fn scattered_image_of(dialect: Dialect) -> Vec<u8> {
    let mut builder = Builder::new();
    builder.open_options(OpenOptions::new().dialect(dialect));
    let sectors = if dialect == Dialect::V6 { 400 } else { 460 };
    let mut fs =
        builder.size(Size::blocks(sectors)).inodes(64).edit_in_memory(&Tree::new()).unwrap();
    fs.create_dir("/d").unwrap();
    (0..40).for_each(|n| fs.write(format!("/d/{n}"), noise(n, 150 * n as usize)).unwrap());
    (0..40).step_by(2).for_each(|n| fs.remove_file(format!("/d/{n}")).unwrap());
    fs.to_bytes().unwrap()
}

fn run(disk: &FailingDisk, change: Change) -> Result<()> {
    let mut fs = disk.open(true)?;
    fs.settings_mut().clock = Clock::Fixed(Timestamp::from_seconds(5));
    change(&mut fs)?;
    fs.commit()
}

/// What the next tool finds. A reader sees the same, and a second crash changes nothing.
fn recovered(platters: &Platters, rng: &mut Rng) -> Vec<u8> {
    let disk = FailingDisk::new(platters.clone(), None);
    let seen = disk.open(false).unwrap().to_bytes().unwrap();
    assert_eq!(disk.operations(), 0, "a reader wrote");
    disk.open(true).unwrap();
    let settled = Platters { image: seen, undo: None };
    assert!(disk.lose_power(rng) == settled, "reader and writer disagree");
    for at in 0..disk.operations() {
        let interrupted = FailingDisk::new(platters.clone(), Some(Fault::From(at)));
        assert!(interrupted.open(true).is_err());
        let again = FailingDisk::new(interrupted.lose_power(rng), None);
        again.open(true).unwrap();
        assert!(again.cached() == settled, "a crash at operation {at} of the recovery");
    }
    settled.image
}

fn assert_old_or_new(image: Vec<u8>, change: Change) {
    assert_commit_is_whole(image, |disk| run(disk, change));
}

fn assert_commit_is_whole(image: Vec<u8>, run: impl Fn(&FailingDisk) -> Result<()>) {
    let old = Platters { image, undo: None };
    let sound = FailingDisk::new(old.clone(), None);
    run(&sound).unwrap();
    let new = sound.cached();
    assert!(new != old && sound.lose_power(&mut Rng::with_seed(0)) == new, "a commit is durable");

    let mut half_written = 0;
    for at in 0..sound.operations() {
        let disk = FailingDisk::new(old.clone(), Some(Fault::From(at)));
        assert!(run(&disk).is_err());
        for seed in 0..outcomes() {
            let mut rng = Rng::with_seed(seed);
            // A process that dies leaves the cache whole.
            let left = if seed == 0 { disk.cached() } else { disk.lose_power(&mut rng) };
            half_written += u32::from(left.image != old.image && left.image != new.image);
            assert!(
                [&old.image, &new.image].contains(&&recovered(&left, &mut rng)),
                "operation {at}, seed {seed}"
            );
        }

        // Only the very last step, which syncs the undo file's removal, is past taking back.
        let disk = FailingDisk::new(old.clone(), Some(Fault::Once(at)));
        assert!(run(&disk).is_err());
        assert!(
            disk.cached() == *if at + 1 < sound.operations() { &old } else { &new },
            "an error at operation {at}"
        );
    }
    assert!(half_written > 0);
}

#[test]
fn a_copy_into_a_short_file() {
    for mut image in scattered_images() {
        image.truncate(image.len() - 20_000);
        assert_old_or_new(image, |fs| {
            let mut tree = Tree::new();
            tree.add_file("/new/file", &noise(1, 120_000)[..])?;
            fs.import(&tree, "/", &CopyOptions::default())
        });
    }
}

/// The first file reuses blocks of the one that it replaces, and the others are streamed, over
/// removed files and past the end of the image.
#[test]
fn a_streamed_copy() {
    let host = tempfile::tempdir().unwrap();
    for (name, len) in [("39", 9000), ("empty", 0), ("large", 70_000), ("small", 700)] {
        std::fs::write(host.path().join(name), noise(len as u64, len)).unwrap();
    }
    let tree = Tree::from_dir(host.path()).unwrap();
    let open = |disk: &FailingDisk| {
        let mut fs = disk.open(true)?;
        fs.settings_mut().clock = Clock::Fixed(Timestamp::from_seconds(5));
        Ok::<_, crate::Error>(fs)
    };
    let stream =
        |disk: &FailingDisk| open(disk)?.import_and_commit(&tree, "/d", &CopyOptions::default());
    for (dialect, cut) in [(Dialect::V6, 0), (Dialect::V6, 5000), (Dialect::Bsd211, 5000)] {
        let mut image = scattered_image_of(dialect);
        image.truncate(image.len() - cut);
        assert_commit_is_whole(image.clone(), stream);

        let [streamed, held] =
            [(); 2].map(|()| FailingDisk::new(Platters { image: image.clone(), undo: None }, None));
        stream(&streamed).unwrap();
        let mut fs = open(&held).unwrap();
        fs.import(&tree, "/d", &CopyOptions::default()).and_then(|()| fs.commit()).unwrap();
        assert!(streamed.cached() == held.cached());
    }

    // A source that fails half way through is like any other failure.
    std::fs::write(host.path().join("small"), "shorter").unwrap();
    let old = Platters { image: scattered_image(), undo: None };
    let disk = FailingDisk::new(old.clone(), None);
    assert!(
        stream(&disk).unwrap_err().to_string().contains("its size changed") && disk.cached() == old
    );
}

/// The change must be whole on a disk of each size of block.
fn assert_old_or_new_on_each(change: Change) {
    scattered_images().into_iter().for_each(|image| assert_old_or_new(image, change));
}

#[test]
fn an_overwrite() {
    assert_old_or_new_on_each(|fs| fs.write("/d/39", noise(2, 9000)));
}

#[test]
fn a_script() {
    assert_old_or_new_on_each(|fs| {
        fs.create_dir_all("/a/b")?;
        fs.rename("/d", "/a/b/d")?;
        fs.remove_file("/a/b/d/21")?;
        fs.set_len("/a/b/d/3", 20_000)?;
        fs.compact()
    });
}

#[test]
fn a_resize_that_grows() {
    assert_old_or_new_on_each(|fs| {
        fs.resize(Size::blocks(700), ResizeOptions { inodes: Some(400), force: false })
    });
}

#[test]
fn a_resize_that_shrinks() {
    assert_old_or_new_on_each(|fs| {
        fs.resize(Size::MIN, ResizeOptions { inodes: Some(32), force: false })
    });
}

#[test]
fn a_repair() {
    let [mut v6, mut bsd] = scattered_images();
    // The inode of /d, and the superblock's count of free blocks.
    v6[1024 + 32..][..32].fill(0);
    v6[516] = 255;
    bsd[2048 + 3 * 64..][..64].fill(0);
    bsd[1030] = 255;
    for image in [v6, bsd] {
        assert_old_or_new(image, |fs| fs.repair(Policy::All, CheckOptions::default()).map(drop));
    }
}

#[test]
fn a_commit_that_failed_can_be_tried_again() {
    let disk =
        FailingDisk::new(Platters { image: scattered_image(), undo: None }, Some(Fault::Once(3)));
    let mut fs = disk.open(true).unwrap();
    fs.write("/f", noise(3, 9000)).unwrap();
    assert!(fs.commit().is_err());
    fs.commit().unwrap();
    let fs = Filesystem::from_bytes(disk.cached().image).unwrap();
    assert!(fs.check().unwrap().is_clean() && fs.read("/f").unwrap() == noise(3, 9000));
}
