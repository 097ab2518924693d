//! What is done with whatever a parser has accepted.
#![allow(dead_code, reason = "each target uses a part")]

use std::io::sink;

use v6fs::check::{CheckOptions, Policy};
use v6fs::family::Image;
use v6fs::read::{self, ReadFs, Walk};
use v6fs::tree::{CopyOptions, FitOptions, Tree};
use v6fs::{Builder, Filesystem, OpenOptions, ResizeOptions, Size, Walker};

/// More than this only makes each run slow.
const SMALL: u64 = 1 << 20;

/// Reads all of an image, repairs it, and holds the repair to its word.
pub fn use_image(mut fs: Filesystem) {
    // A large size in the superblock makes a run slow, so only some such are taken.
    if fs.read_block(v6fs::BlockNo::new(1)).is_ok_and(|it| it[3] > 3 && it[2] % 32 != 31) {
        return;
    }
    let _ = (fs.summary(), fs.log(), fs.glob("/*/[a-z]*"));
    if let Ok(root) = fs.entry("/") {
        for entry in Walker::new(&fs).list_all(&root).entries.iter().take(8) {
            let _ = fs.inspect_inode(entry.metadata().inode()).map(|it| it.trail(5000));
        }
        let mut tree = Tree::new();
        if tree.add_image("/", &mut Walker::new(&fs), &root).is_ok() && tree.size() < SMALL {
            let _ = (tree.write_tar(sink()), tree.write_mtree(sink()));
            // Making files is slow, so only some images are extracted.
            if tree.size() % 16 == 1 {
                let target = tempfile::tempdir().unwrap();
                tree.forget_attributes();
                let _ = tree.extract(target.path(), &CopyOptions::default());
            }
        }
    }
    let _ = fs.transaction(|fs| {
        let _ = (fs.write("/new", [1; 5000]), fs.rename("/d", "/e"), fs.remove_dir_all("/e"));
        Err::<(), ()>(())
    });

    let mut options = CheckOptions::default();
    options.times = true;
    let report = match fs.repair(Policy::All, options) {
        Err(error) if matches!(error.kind(), v6fs::ErrorKind::LimitExceeded(_)) => return,
        report => report.unwrap(),
    };
    let has_room = report.problems.iter().all(|problem| problem.remedy.is_some());
    if has_room && fs.require_writable().is_ok() {
        assert!(report.problems.iter().all(|problem| problem.repaired), "{report:#?}");
        if report.counts.free_blocks < 500 && fs.block_map().unwrap().len() < 1000 {
            fs.compact().unwrap();
            let _ = fs.resize(Size::MIN, ResizeOptions::default());
        }
        assert_eq!(fs.check().unwrap().problems, []);
    }
}

/// Checks, inspects and reads all of a later format.
pub fn use_descendant(bytes: &[u8]) {
    let Ok(Image::Descendant(fs)) = OpenOptions::new().open_any_bytes(bytes.into()) else { return };
    // A size of gigabytes makes a run slow, so only some such are checked.
    if fs.read_unit(100_000).is_err() || bytes.len() % 64 == 63 {
        let _ = (fs.check(), fs.overview(), fs.groups(), fs.owners_of(20));
    }
    let _ = read::glob(&*fs, "/*/*/");
    let Ok(root) = read::entry(&*fs, "/") else { return };
    for entry in Walk::new(&*fs).list_all(&root).entries.iter().take(8) {
        let _ = fs.inspect_inode(entry.stat.number).map(|it| it.units_to(5000));
        let _ = fs.read_at(entry.stat.number, entry.stat.size.saturating_sub(700), &mut [0; 900]);
    }
    let files = Image::Descendant(fs).into_files();
    let mut tree = Tree::new();
    if tree.add_from("/", &mut Walk::shared(&files), &root).is_ok() && tree.size() < SMALL {
        let _ = (tree.write_tar(sink()), tree.write_mtree(sink()));
        use_tree(tree);
    }
}

/// Searches a container, and opens and checks the first things found.
pub fn use_container(bytes: &[u8]) {
    let _ = Filesystem::from_bytes(bytes.into());
    let Ok(found) = OpenOptions::new().scan_bytes(bytes.into()) else { return };
    assert!(found.is_sorted_by_key(|it| it.byte_offset));
    for it in found.iter().take(2).filter(|it| it.blocks < Some(1000)) {
        let mut options = OpenOptions::new();
        options.byte_offset(it.byte_offset);
        if let Ok(fs) = options.open_bytes_rebuilding(bytes.into(), Default::default()) {
            let _ = fs.check();
        }
    }
}

/// Whatever fits must build into a clean image.
pub fn use_tree(mut tree: Tree) {
    let mut options = FitOptions::default();
    (options.skip_unsupported, options.truncate_names) = (true, true);
    if tree.fit(options).is_ok()
        && tree.size() < SMALL
        && let Ok(fs) = Builder::new().size(Size::MIN).in_memory(&tree)
    {
        assert_eq!(fs.check().unwrap().problems, []);
    }
}

/// A small sound image.
pub fn small_image() -> Vec<u8> {
    let mut tree = Tree::new();
    tree.add_file("/d/f", &[7; 4500][..]).unwrap();
    Builder::new().size(Size::blocks(24)).in_memory(&tree).unwrap().to_bytes().unwrap()
}
