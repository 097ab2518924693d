//! The library, as a Rust program uses it.

use std::io::{Read, Seek, SeekFrom, Write};

use v6fs::tree::{Aspect, Tree};
use v6fs::{Builder, Clock, ErrorKind, Filesystem, OpenOptions, Size, Timestamp};

use crate::support::raw::{LARGE, Raw};
use crate::support::{Sandbox, noise};

fn empty(blocks: u32) -> Filesystem {
    let mut fs = Builder::new().size(Size::blocks(blocks)).in_memory(&Tree::new()).unwrap();
    fs.settings_mut().clock = Clock::Fixed(Timestamp::from_seconds(1));
    fs
}

#[test]
fn one_resize_crosses_every_form_both_ways() {
    // Each size, and the index blocks that it takes.
    let sizes =
        [(0, 0), (4096, 0), (4097, 1), (131_073, 2), (917_504, 7), (917_505, 9), (16_777_215, 129)];
    let (mut fs, pattern) = (empty(34_000), noise(1, 1 << 24));
    for (from, _) in sizes {
        for (to, indexes) in sizes {
            fs.write("/f", &pattern[..from]).unwrap();
            fs.open_file("/f").unwrap().set_len(to as u64).unwrap();
            let mut expected = pattern[..from.min(to)].to_vec();
            expected.resize(to, 0);
            assert!(fs.read("/f").unwrap() == expected, "{from} to {to}");
            let report = fs.check().unwrap();
            assert!(
                report.is_clean()
                    && report.counts.used_blocks as usize == 1 + to.div_ceil(512) + indexes,
                "{from} to {to}"
            );
            assert_eq!(
                fs.inspect_inode(fs.metadata("/f").unwrap().inode()).unwrap().mode_word & LARGE
                    != 0,
                to > 4096
            );
        }
    }
}

#[test]
fn a_failed_call_or_transaction_changes_nothing() {
    let mut fs = empty(100);
    fs.write("/f", noise(1, 4000)).unwrap();
    let before = fs.to_bytes().unwrap();
    let mut file = fs.open_file("/f").unwrap();
    assert!(matches!(file.set_len(1 << 20).unwrap_err().kind(), ErrorKind::NoBlocks { .. }));
    assert!(matches!(file.set_len(1 << 24).unwrap_err().kind(), ErrorKind::FileTooLarge));
    assert_eq!(file.write(&[1; 90_000]).unwrap_err().kind(), std::io::ErrorKind::StorageFull);
    assert!(matches!(fs.write("/fifteen_bytes_!", "").unwrap_err().kind(), ErrorKind::NameTooLong));
    let failed = fs.transaction(|fs| {
        fs.create_dir_all("/a/b")?;
        fs.rename("/f", "/a/b/g")?;
        fs.remove_dir("/a")
    });
    assert_eq!(failed.unwrap_err().to_string(), "/a: directory not empty");
    assert!(
        fs.to_bytes().unwrap() == before && fs.exists("/f").unwrap() && !fs.exists("/a").unwrap()
    );
}

#[test]
fn a_file_reads_writes_and_seeks() {
    let mut fs = empty(100);
    let mut file = fs.create_file("/f").unwrap();
    file.write_all(b"hello").unwrap();
    assert_eq!(file.seek(SeekFrom::End(2)).unwrap(), 7);
    file.write_all(b"world").unwrap();
    assert!(file.seek(SeekFrom::Current(-13)).is_err());
    let mut text = String::new();
    file.seek(SeekFrom::Start(3)).and_then(|_| file.read_to_string(&mut text)).unwrap();
    assert_eq!(text, "lo\0\0world");
}

#[test]
fn blocks_come_off_the_chain_as_in_the_kernel_and_go_back_on_it() {
    let builder = Builder::new().interleave("3:24".parse().unwrap()).clone();
    let mut fs = builder.in_memory(&Tree::new()).unwrap();
    let chain = Raw(fs.to_bytes().unwrap()).chain().unwrap().1;
    fs.write("/f", noise(1, 250 * 512)).unwrap();
    let blocks = Raw(fs.to_bytes().unwrap()).blocks(2);
    assert!(blocks.indexes.iter().chain(blocks.data.values()).eq(&chain[..251]));
    fs.remove_file("/f").unwrap();
    assert_eq!(Raw(fs.to_bytes().unwrap()).chain().unwrap().1, chain);
}

#[test]
fn only_a_commit_reaches_the_file() {
    let sandbox = Sandbox::new();
    sandbox.ok("mkv6fs a.dsk");
    let (path, before) = (sandbox.path("a.dsk"), sandbox.read("a.dsk"));
    assert!(matches!(
        Filesystem::open(&path).unwrap().write("/f", "x").unwrap_err().kind(),
        ErrorKind::ReadOnly(_)
    ));
    OpenOptions::new().write(true).open(&path).unwrap().write("/f", "dropped").unwrap();
    assert!(sandbox.read("a.dsk") == before);
    let mut fs = OpenOptions::new().write(true).open(&path).unwrap();
    fs.write("/f", "kept").and_then(|()| fs.commit()).unwrap();
    assert_eq!(Raw(sandbox.read("a.dsk")).content(2), b"kept");
}

#[test]
fn a_golden_test_builds_checks_and_compares_in_memory() {
    let sandbox = Sandbox::new();
    sandbox.write("tree/etc/motd", "hello\n");
    let mut fs = Builder::new().in_memory(&Tree::from_dir(sandbox.path("tree")).unwrap()).unwrap();
    let mut manifest = Vec::new();
    Tree::from_image(&fs, "/").unwrap().write_mtree(&mut manifest).unwrap();
    let golden = Tree::from_mtree("golden", &manifest[..]).unwrap();
    let differences = |fs: &Filesystem| {
        golden.compare(&Tree::from_image(fs, "/").unwrap(), &[Aspect::Mtime]).unwrap()
    };
    assert!(fs.check().unwrap().is_clean() && differences(&fs).is_empty());
    fs.write("/etc/motd", "bye\n").unwrap();
    assert_eq!(differences(&fs)[0].to_string(), "/etc/motd: content differs: size 6 -> size 4");
}

fn with_two_files() -> v6fs::Filesystem {
    let mut fs = v6fs::Builder::new().in_memory(&v6fs::tree::Tree::new()).unwrap();
    fs.write("/a", "first").unwrap();
    fs.write("/b", "second").unwrap();
    fs
}

#[test]
fn several_files_are_open_for_reading_at_once() {
    use std::io::{Read, Seek, SeekFrom};
    let fs = with_two_files();
    let (a, mut b) = (fs.read_file("/a").unwrap(), fs.read_file("/b").unwrap());
    b.seek(SeekFrom::End(-3)).unwrap();
    assert_eq!(std::io::read_to_string(a.chain(b)).unwrap(), "firstond");
}

#[test]
fn files_are_copied_and_appended_to() {
    let mut fs = with_two_files();
    fs.set_mode("/a", 0o751).unwrap();
    assert_eq!(fs.copy("/a", "/b").unwrap(), 5);
    fs.append("/b", " and last").unwrap();
    fs.append("/c", "new").unwrap();
    assert!(fs.copy("/a", "/a").is_err());

    let raw = crate::support::raw::Raw(fs.to_bytes().unwrap());
    let contents = ["/a", "/b", "/c"].map(|path| raw.content(raw.inode_of(path)));
    assert_eq!(contents, [&b"first"[..], b"first and last", b"new"]);
    assert_eq!(raw.mode(raw.inode_of("/b")) & 0o777, 0o751);
    assert_eq!(raw.complaints(), [""; 0]);
}

#[test]
fn a_tree_keeps_a_shared_image_locked_until_it_is_told_to_release_it() {
    use v6fs::read::{self, ReadFs, Walk};
    let sandbox = crate::support::Sandbox::new();
    sandbox.write("a.dsk", with_two_files().to_bytes().unwrap());
    let mut tree = v6fs::tree::Tree::new();
    let fs: std::sync::Arc<dyn ReadFs> =
        std::sync::Arc::new(v6fs::Filesystem::open(sandbox.path("a.dsk")).unwrap());
    tree.add_from("/", &mut Walk::shared(&fs), &read::entry(&*fs, "/").unwrap()).unwrap();
    drop(fs);

    sandbox.refuses(1, "a.dsk", "v6edit --lock-timeout 0 a.dsk rm /b", &["locked"]);
    tree.release_images().unwrap();
    sandbox.ok("v6edit a.dsk rm /b");
    assert_eq!(tree.read("/b").unwrap(), b"second");
}
