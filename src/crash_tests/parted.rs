//! An image that is torn at each write, parted from its undo file, and then repaired.

use super::failing_disk::{FailingDisk, Fault, Platters};
use super::{Change, noise, run, scattered_image};
use crate::Filesystem;
use crate::check::{CheckOptions, Policy};

/// Asserts that each file of /d but those `named` keeps its bytes, in /d or in `moved_to`.
fn assert_bystanders_survive(named: &[u64], moved_to: &str, change: Change) {
    let mut fs = Filesystem::from_bytes(scattered_image()).unwrap();
    fs.create_dir("/later").unwrap();
    let old = Platters { image: fs.to_bytes().unwrap(), undo: None };
    let whole = FailingDisk::new(old.clone(), None);
    run(&whole, change).unwrap();
    for at in 0..whole.operations() {
        let disk = FailingDisk::new(old.clone(), Some(Fault::From(at)));
        assert!(run(&disk, change).is_err());
        let mut fs = Filesystem::from_bytes(disk.cached().image).unwrap();
        fs.repair(Policy::All, CheckOptions::default()).unwrap();
        for n in (1..40).step_by(2).filter(|n| !named.contains(n)) {
            let found = fs.read(format!("/d/{n}")).or_else(|_| fs.read(format!("{moved_to}/{n}")));
            assert!(found.ok() == Some(noise(n, 150 * n as usize)), "file {n}, operation {at}");
        }
    }
}

#[test]
fn a_directory_that_is_moved_always_has_a_name() {
    assert_bystanders_survive(&[], "/later/d", |fs| fs.rename("/d", "/later/d"));
}

#[test]
fn blocks_and_inodes_are_reused_without_harm_to_other_files() {
    assert_bystanders_survive(&[21, 39], "/d", |fs| {
        fs.remove_file("/d/21")?;
        fs.remove_file("/d/39")?;
        fs.write("/d/big", noise(7, 30_000))?;
        (0..60).try_for_each(|n| fs.hard_link("/d/big", format!("/d/link{n}")))
    });
}

#[test]
fn a_reader_leaves_a_torn_image_its_undo_file() {
    let old = Platters { image: scattered_image(), undo: None };
    let disk = FailingDisk::new(old.clone(), Some(Fault::From(3)));
    assert!(run(&disk, |fs| fs.write("/f", noise(1, 9000))).is_err());
    let torn = disk.cached();
    assert!(torn.image != old.image && torn.undo.is_some());
    let disk = FailingDisk::new(torn.clone(), None);
    let directory = tempfile::tempdir().unwrap();
    disk.open(false).unwrap().commit_with_undo(directory.path().join("kept")).unwrap();
    assert!(disk.cached() == torn);
}
