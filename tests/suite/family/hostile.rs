//! Descendants that are built to be slow or endless. They need no real disk.

use crate::support::Sandbox;
use crate::support::hostile::{COMMANDS, assert_runs};

const BLOCK: usize = 1024;
const INODES: u16 = 2000;
/// The root's entries start here, and other data after them.
const DATA: u32 = 200;
const SPARE: u32 = 400;
const FILE: u16 = 0o100_644;
const DIRECTORY: u16 = 0o040_755;
const SYMLINK: u16 = 0o120_777;

/// The two layouts, as far as these images need them. An FFS has one group, and whole blocks.
#[derive(Clone, Copy, PartialEq)]
enum Format {
    Bsd211,
    Ffs,
}

struct Disk {
    format: Format,
    bytes: Vec<u8>,
}

impl Disk {
    fn block_size(&self) -> usize {
        if self.format == Format::Ffs { 4 * BLOCK } else { BLOCK }
    }

    fn long(&self, number: u32) -> [u8; 4] {
        number.rotate_left(if self.format == Format::Ffs { 0 } else { 16 }).to_le_bytes()
    }

    fn put(&mut self, at: usize, bytes: &[u8]) {
        self.bytes[at..at + bytes.len()].copy_from_slice(bytes);
    }

    fn fill(&mut self, block: u32, pattern: &[u8]) {
        self.put(
            block as usize * self.block_size(),
            &pattern.repeat(self.block_size() / pattern.len()),
        );
    }

    /// A record that fills `len` bytes.
    fn record(&self, inode: u16, name: &str, len: u16) -> Vec<u8> {
        let high: &[u16] = if self.format == Format::Ffs { &[0] } else { &[] };
        let head = [&[inode], high, &[len, name.len() as u16]].concat();
        let mut bytes: Vec<_> =
            head.into_iter().flat_map(u16::to_le_bytes).chain(name.bytes()).collect();
        bytes.resize(len.max(16).into(), 0);
        bytes
    }

    fn set_inode(&mut self, number: u16, mode: u16, size: u32, direct: &[u32], indirect: [u32; 3]) {
        let (at, addresses_at, directs) = match self.format {
            Format::Bsd211 => (2 * BLOCK + 64 * usize::from(number - 1), 12, 4),
            Format::Ffs => (6 * self.block_size() + 128 * usize::from(number), 40, 12),
        };
        self.put(at, &[mode.to_le_bytes(), [1, 0]].concat());
        self.put(at + 8, &self.long(size));
        let addresses =
            (0..directs).map(|slot| direct.get(slot).copied().unwrap_or(0)).chain(indirect);
        self.put(at + addresses_at, &addresses.flat_map(|it| self.long(it)).collect::<Vec<_>>());
    }

    /// Its root names every inode by its number.
    fn new(format: Format) -> Self {
        let mut disk = Self { format, bytes: vec![0; 4 << 20] };
        let size = disk.block_size() as u32;
        match format {
            Format::Bsd211 => disk.put(BLOCK, &[&[DATA as u8, 0][..], &disk.long(4096)].concat()),
            Format::Ffs => {
                let fields = [
                    (8, 4),
                    (12, 5),
                    (16, 6),
                    (20, DATA),
                    (36, 1024),
                    (44, 1),
                    (48, size),
                    (52, size),
                    (184, 2048),
                    (188, 1024),
                    (1372, 0x01_1954),
                ];
                fields
                    .into_iter()
                    .for_each(|(at, value)| disk.put(8192 + at, &u32::to_le_bytes(value)));
            }
        }
        let names = [(2, ".".into()), (2, "..".into())]
            .into_iter()
            .chain((3..=INODES + 48).map(|it| (it.min(INODES), it.to_string())));
        let entries: Vec<_> = names
            .take(2048)
            .flat_map(|(inode, name): (_, String)| disk.record(inode, &name, 16))
            .collect();
        disk.put((DATA * size) as usize, &entries);
        let blocks: Vec<_> = (DATA..DATA + 32).collect();
        disk.put(
            ((DATA + 40) * size) as usize,
            &blocks[4..].iter().flat_map(|&it| disk.long(it)).collect::<Vec<_>>(),
        );
        let (direct, index) =
            if format == Format::Ffs { (&blocks[..8], 0) } else { (&blocks[..4], DATA + 40) };
        disk.set_inode(2, DIRECTORY, entries.len() as u32, direct, [index, 0, 0]);
        disk
    }
}

fn assert_all_tools_end(shape: impl Fn(&mut Disk)) {
    for format in [Format::Bsd211, Format::Ffs] {
        let mut disk = Disk::new(format);
        shape(&mut disk);
        let sandbox = Sandbox::new();
        sandbox.write("a.dsk", &disk.bytes);
        sandbox.ok("mkv6fs b.dsk 65535; v6ls -d a.dsk:/2000");
        sandbox.exits(4, "v6fsck -n a.dsk");
        for (command, _) in COMMANDS {
            assert_runs(&sandbox, command);
        }
        assert!(format != Format::Ffs || sandbox.read("a.dsk") == disk.bytes);
    }
}

#[test]
fn every_pointer_names_one_block() {
    assert_all_tools_end(|disk| {
        disk.fill(SPARE, &disk.long(SPARE));
        for inode in 3..=INODES {
            disk.set_inode(
                inode,
                [FILE, DIRECTORY][usize::from(inode % 2)],
                i32::MAX as u32,
                &[SPARE; 12],
                [SPARE; 3],
            );
        }
    });
}

#[test]
fn thousands_of_files_are_gigabytes_of_holes() {
    assert_all_tools_end(|disk| {
        (3..=INODES).for_each(|it| disk.set_inode(it, FILE, i32::MAX as u32, &[], [0; 3]))
    });
}

#[test]
fn symlinks_lead_in_circles_and_back_to_the_root() {
    assert_all_tools_end(|disk| {
        disk.fill(SPARE, b"3/");
        disk.fill(SPARE + 1, b"./");
        (3..=INODES).for_each(|it| {
            disk.set_inode(it, SYMLINK, 1000, &[SPARE + u32::from(it % 2 == 0)], [0; 3])
        });
    });
}

#[test]
fn records_have_no_length() {
    assert_all_tools_end(|disk| {
        disk.fill(SPARE, &disk.record(3, "x", 0));
        (3..=INODES).for_each(|it| disk.set_inode(it, DIRECTORY, 1024, &[SPARE], [0; 3]));
    });
}
