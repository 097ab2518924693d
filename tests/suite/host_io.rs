//! Images from a reader, whole host files, and options set in a chain.

use std::io::{self, Cursor, Read, Seek, SeekFrom, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use v6fs::check::Rebuild;
use v6fs::tree::{CopyOptions, FitOptions, Tree};
use v6fs::{Builder, ErrorKind, Filesystem, OpenOptions, ResizeOptions, Size, WholeFile};

use crate::support::{Sandbox, noise};

/// Counts the bytes that are read, and gives few at a time.
struct Counting(Cursor<Vec<u8>>, Arc<AtomicUsize>);

impl Read for Counting {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        let len = (&mut self.0).take(100).read(bytes)?;
        self.1.fetch_add(len, Ordering::Relaxed);
        Ok(len)
    }
}

impl Seek for Counting {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        self.0.seek(to)
    }
}

#[test]
fn a_reader_is_read_lazily_and_never_written() {
    let sandbox = Sandbox::new();
    sandbox.write("in/large", noise(1, 2_000_000));
    sandbox.write("in/small", "hello");
    sandbox.ok("mkv6fs a.dsk --from in; gzip -1k a.dsk");
    let count = Arc::new(AtomicUsize::new(0));
    let bytes = [vec![0; 3 * 512], sandbox.read("a.dsk")].concat();
    let reader = Counting(Cursor::new(bytes), count.clone());
    let mut fs = OpenOptions::new().offset(3).write(true).open_reader(reader).unwrap();
    assert_eq!(fs.read("/small").unwrap(), b"hello");
    assert!(count.load(Ordering::Relaxed) < 200_000);
    assert!(fs.read("/large").unwrap() == noise(1, 2_000_000));
    assert!(matches!(fs.write("/new", "").unwrap_err().kind(), ErrorKind::ReadOnly(_)));

    let packed = Filesystem::from_reader(Cursor::new(sandbox.read("a.dsk.gz"))).unwrap();
    assert_eq!(packed.read("/small").unwrap(), b"hello");
    let empty = Filesystem::from_reader(Cursor::new([])).unwrap_err();
    assert!(matches!(empty.kind(), ErrorKind::NotV6(_)));
}

#[test]
fn a_host_file_is_written_whole_or_not_at_all() {
    let sandbox = Sandbox::new();
    sandbox.ok("echo old > file; chmod 666 file; ln -s file link");
    let link = sandbox.path("link");
    let failed: io::Result<()> = WholeFile::new(&link).write(|mut file| {
        file.write_all(b"half")?;
        Err(io::Error::other("no more"))
    });
    assert_eq!(failed.unwrap_err().to_string(), "no more");
    assert_eq!(sandbox.ok("ls -A; cat file"), "file\nlink\nold\n");

    WholeFile::new(&link).write(|mut file| file.write_all(b"new\n")).unwrap();
    assert_eq!(sandbox.ok("ls -A; cat file; stat -c %a file"), "file\nlink\nnew\n666\n");
    // The tools write in the same way, so the umask does not narrow a mode either.
    assert_eq!(
        sandbox.ok("mkv6fs a.dsk 20; v6stat a.dsk --svg link > /dev/null; stat -c %a file"),
        "666\n"
    );
}

#[test]
fn options_are_set_in_a_chain() {
    let mut tree = Tree::new();
    tree.add_file("/a_name_of_many_bytes", &b"new"[..]).unwrap();
    tree.fit(FitOptions::default().truncate_names(true)).unwrap();
    let mut fs = Builder::new().size(Size::blocks(50)).in_memory(&Tree::new()).unwrap();
    fs.write("/a_name_of_many", "old").unwrap();
    fs.import(&tree, "/", &CopyOptions::default().no_clobber(true).protected(["a.dsk"])).unwrap();
    assert_eq!(fs.read("/a_name_of_many").unwrap(), b"old");
    fs.resize(Size::blocks(90), ResizeOptions::default().inodes(64)).unwrap();
    assert_eq!(fs.summary().unwrap().inodes, 64);

    let rebuild = Rebuild::default().blocks(90).inodes(64);
    assert_eq!((rebuild.blocks, rebuild.inodes), (Some(90), Some(64)));
}
