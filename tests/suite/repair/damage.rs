//! A sound disk to hurt, and a named way to cause each problem.

use std::collections::BTreeMap;

use fastrand::Rng;
use v6fs::check::Code;
use v6fs::tree::Tree;
use v6fs::{Builder, Clock, Device, FileType, Settings, Size, Timestamp};

use crate::support::noise;
use crate::support::raw::*;

/// A sound image, and what is where in it. Damage picks its victims from this, so that one kind
/// can follow another.
pub struct Sound {
    pub raw: Raw,
    pub paths: BTreeMap<Vec<u8>, u16>,
    pub blocks: BTreeMap<u16, Blocks>,
    small: Vec<u16>,
    large: Vec<u16>,
    /// But the root.
    directories: Vec<u16>,
    devices: Vec<u16>,
    /// But `.` and `..`, each with its directory.
    entries: Vec<(u16, RawEntry)>,
    groups: Vec<usize>,
}

impl Sound {
    /// Some 190 files of all forms, scattered by removals. `spare` is how many blocks to leave
    /// free, if the disk is to be nearly full.
    pub fn new(seed: u64, blocks: u32, spare: Option<u32>) -> Self {
        let mut rng = Rng::with_seed(seed);
        let mut builder = Builder::new();
        builder.settings(
            Settings::default().clock(Clock::Fixed(Timestamp::from_seconds(173_000_000))),
        );
        if seed % 2 == 1 {
            builder.interleave("3:24".parse().unwrap());
        }
        let mut fs = builder
            .size(Size::blocks(blocks))
            .inodes(blocks.clamp(2560, 40_000) / 10)
            .in_memory(&Tree::new())
            .unwrap();
        let mut directories = vec![String::new()];
        for number in 0..12 {
            directories.push(format!("{}/d{number}", directories[rng.usize(..directories.len())]));
            fs.create_dir(&directories[number + 1]).unwrap();
        }
        let mut files = Vec::new();
        for number in 0..60 {
            let len =
                [0, rng.usize(1..=4096), rng.usize(1..=4096), rng.usize(4097..20_000)][number % 4];
            files.push(format!("{}/file{number}", directories[number % directories.len()]));
            let text = "the quick brown fox\n".bytes().cycle().skip(number).take(len).collect();
            fs.write(&files[number], if number % 3 == 0 { text } else { noise(rng.u64(..), len) })
                .unwrap();
            if number % 7 == 6 {
                fs.remove_file(&files[number - 4]).unwrap();
            }
        }
        (0..140).for_each(|number| {
            fs.write(format!("{}/n{number}", directories[5]), number.to_string()).unwrap()
        });
        fs.hard_link(&files[1], "/twin").unwrap();
        fs.create_device("/tty", FileType::CharDevice, Device { major: 3, minor: 200 }).unwrap();
        if blocks > 3000 {
            fs.write("/huge", noise(seed, 1_000_000)).unwrap();
        }
        fs.settings_mut().sparse = true;
        fs.write("/holes", [vec![0; 950_000], noise(seed, 900)].concat()).unwrap();
        if let Some(spare) = spare {
            for number in 0.. {
                let free = fs.check().unwrap().counts.free_blocks - spare;
                let blocks = if free > 16 { (free * 9 / 10).min(16_000) } else { free.min(1) };
                if blocks == 0 {
                    break;
                }
                fs.write(
                    format!("{}/z{number}", directories[5]),
                    noise(number, 512 * blocks as usize),
                )
                .unwrap();
            }
        }
        Self::of(Raw(fs.to_bytes().unwrap()))
    }

    pub fn of(raw: Raw) -> Self {
        let blocks: BTreeMap<_, _> =
            raw.allocated().map(|inode| (inode, raw.blocks(inode))).collect();
        let pick = |test: &dyn Fn(u16) -> bool| {
            raw.allocated().filter(|&inode| test(inode)).collect::<Vec<_>>()
        };
        let is_file = |inode| raw.mode(inode) & (DIRECTORY | DEVICE) == 0;
        let entries = pick(&|inode| raw.is_directory(inode)).into_iter().flat_map(|directory| {
            raw.entries(directory)
                .into_iter()
                .filter(|it| !it.is_dots())
                .map(move |entry| (directory, entry))
        });
        Self {
            small: pick(&|it| is_file(it) && (513..=3584).contains(&raw.size(it))),
            large: pick(&|it| is_file(it) && blocks[&it].data.len() > 8),
            directories: pick(&|it| it != 1 && raw.is_directory(it)),
            devices: pick(&|it| raw.mode(it) & DEVICE != 0),
            entries: entries.collect(),
            groups: raw.chain().unwrap().0,
            paths: raw.paths(),
            blocks,
            raw,
        }
    }
}

/// An image that is being damaged.
pub struct Victim<'a> {
    pub sound: &'a Sound,
    pub raw: Raw,
    pub rng: Rng,
}

impl<'a> Victim<'a> {
    pub fn new(sound: &'a Sound, seed: u64) -> Self {
        Self { sound, raw: sound.raw.clone(), rng: Rng::with_seed(seed) }
    }

    fn any<T: Clone>(&mut self, choices: &[T]) -> T {
        choices[self.rng.usize(..choices.len())].clone()
    }

    fn small(&mut self) -> u16 {
        self.any(&self.sound.small)
    }

    fn large(&mut self) -> u16 {
        self.any(&self.sound.large)
    }

    fn directory(&mut self) -> u16 {
        self.any(&self.sound.directories)
    }

    fn file_entry(&mut self) -> (u16, RawEntry) {
        let file = self.small();
        self.entry_for(file)
    }

    fn entry_for(&self, inode: u16) -> (u16, RawEntry) {
        self.sound.entries.iter().find(|(_, entry)| entry.inode == inode).unwrap().clone()
    }

    fn first_block(&self, inode: u16) -> u16 {
        self.sound.blocks[&inode].data[&0]
    }

    fn block_of_another(&mut self, inode: u16) -> u16 {
        let others: Vec<_> =
            self.sound.small.iter().copied().filter(|&other| other != inode).collect();
        let other = self.any(&others);
        self.first_block(other)
    }

    fn outside(&mut self) -> u16 {
        let area = self.sound.raw.data_area();
        let choices =
            [1, area.start - 1, self.rng.u16(1..area.start), area.end, self.rng.u16(area.end..)];
        self.any(&choices)
    }

    fn scramble(&mut self, at: usize, len: usize) {
        self.raw.put(at, &noise(self.rng.u64(..), len));
    }

    fn set_addr(&mut self, inode: u16, slot: usize, block: u16) {
        self.raw.set_word(inode_at(inode) + ADDR + 2 * slot, block);
    }

    /// The offset of a slot, other than the link, of a group of the chain.
    fn free_slot(&mut self) -> usize {
        let group = self.any(&self.sound.groups[self.sound.groups.len().min(2) - 1..]);
        group + 2 + 2 * self.rng.usize(1..usize::from(self.sound.raw.word(group)).max(2))
    }

    /// Adds an entry to a directory, in its last block if there is room.
    fn append(&mut self, directory: u16, inode: u16, name: &[u8]) {
        let size = self.raw.size(directory);
        if let Some(&block) = self.sound.blocks[&directory].data.get(&(size / 512)) {
            self.raw.set_entry(block_at(block).start + size % 512, inode, name);
            self.raw.set_size(directory, size + 16);
        }
    }

    fn dot_at(&mut self, name: &[u8]) -> usize {
        let directory = self.directory();
        self.sound.raw.entries(directory).into_iter().find(|entry| entry.name == name).unwrap().at
    }

    fn biggest_directory(&self) -> u16 {
        self.sound
            .directories
            .iter()
            .copied()
            .max_by_key(|&inode| self.sound.raw.size(inode))
            .unwrap()
    }
}

pub type Damage = fn(&mut Victim<'_>);

macro_rules! damages {
    ($($code:ident: $name:ident = $damage:expr;)*) => {
        /// Each generator's name, and the problem that it is sure to cause.
        pub const DAMAGES: &[(&str, Code, Damage)] = &[$((stringify!($name), Code::$code, $damage)),*];

        $(
            #[test]
            fn $name() {
                super::assert_mends(Code::$code, $damage);
            }
        )*
    };
}

damages! {
    LostSuperblock: zeroed_superblock = |it| it.raw.put(512, &[0; 512]);
    LostSuperblock: superblock_of_noise = |it| it.scramble(512, 512);
    BadGeometry: inode_table_too_short = |it| it.raw.set_word(ISIZE, it.rng.u16(1..8));
    BadGeometry: inode_table_too_long = |it| it.raw.set_word(ISIZE, it.sound.raw.word(ISIZE) + it.rng.u16(1..200));
    BadGeometry: filesystem_too_small = |it| it.raw.set_word(FSIZE, it.sound.raw.word(FSIZE) / 2);
    BadGeometry: filesystem_too_large = |it| it.raw.set_word(FSIZE, it.sound.raw.word(FSIZE).saturating_add(it.rng.u16(1..900)));
    GarbageInode: inode_block_of_noise = |it| {
        let block = it.rng.u16(2..16);
        it.scramble(block_at(block).start, 512);
    };
    GarbageInode: garbage_inode_over_a_sound_file = |it| {
        let (inode, file) = (it.small(), it.large());
        it.raw.put(inode_at(inode), &[0xa4, 0x91, 200, 7, 7, 0xee, 0xee, 0xee]);
        (0..8).for_each(|slot| it.set_addr(inode, slot, it.sound.blocks[&file].data[&slot]));
    };
    BadMode: large_flag_lost = |it| {
        let file = it.large();
        it.raw.set_word(inode_at(file), it.sound.raw.mode(file) & !LARGE);
    };
    BadMode: large_flag_set = |it| {
        let file = it.small();
        it.raw.set_word(inode_at(file), it.sound.raw.mode(file) | LARGE);
    };
    BadMode: allocated_flag_lost = |it| {
        let directory = it.directory();
        it.raw.set_word(inode_at(directory), it.sound.raw.mode(directory) & !ALLOCATED);
    };
    BadMode: file_marked_as_directory = |it| {
        let file = it.large();
        it.raw.set_word(inode_at(file), it.sound.raw.mode(file) | DIRECTORY);
    };
    BadDevice: device_with_a_pointer = |it| {
        let (device, block) = (it.any(&it.sound.devices), it.block_of_another(0));
        it.set_addr(device, 3, block);
    };
    BadSize: small_file_with_a_large_size = |it| {
        let file = it.small();
        it.raw.set_size(file, it.rng.usize(4097..1 << 24));
    };
    BlocksPastEnd: size_cut_short = |it| {
        let file = it.large();
        it.raw.set_size(file, it.rng.usize(..4000));
    };
    StrayPointer: pointer_past_the_end = |it| {
        let file = it.small();
        let block = it.block_of_another(file);
        it.set_addr(file, 7, block);
    };
    BadPointer: direct_pointer_out_of_range = |it| {
        let (file, block) = (it.small(), it.outside());
        it.set_addr(file, 1, block);
    };
    BadPointer: indirect_pointer_out_of_range = |it| {
        let (file, block) = (it.large(), it.outside());
        it.set_addr(file, 0, block);
    };
    BadPointer: pointer_in_each_level_out_of_range = |it| {
        let file = it.sound.blocks.iter().max_by_key(|(_, blocks)| blocks.data.keys().last()).unwrap();
        let (index, block) = (it.any(&file.1.indexes), it.outside());
        it.raw.set_word(block_at(index).start, block);
    };
    GarbageIndex: indirect_block_of_noise = |it| {
        let file = it.large();
        let index = it.any(&it.sound.blocks[&file].indexes);
        it.scramble(block_at(index).start, 512);
    };
    SharedBlock: data_block_claimed_twice = |it| {
        let file = it.small();
        let block = it.block_of_another(file);
        it.set_addr(file, 0, block);
    };
    SharedBlock: directory_block_claimed_by_a_file = |it| {
        let (file, directory) = (it.small(), it.directory());
        it.set_addr(file, 1, it.first_block(directory));
    };
    SharedBlock: indirect_block_claimed_twice = |it| {
        let (file, other) = (it.sound.large[0], it.any(&it.sound.large[1..]));
        it.set_addr(file, 0, it.sound.blocks[&other].indexes[0]);
    };
    SharedBlock: inode_copied_over_another = |it| {
        let (from, to) = (inode_at(it.large()), inode_at(it.small()));
        it.raw.put(to, &it.sound.raw.0[from..from + 32]);
    };
    ZeroedIndex: indirect_block_zeroed = |it| {
        let file = it.large();
        it.raw.put(block_at(it.sound.blocks[&file].indexes[0]).start, &[0; 512]);
    };
    LostBlocks: direct_pointer_zeroed = |it| {
        let (file, slot) = (it.small(), it.rng.usize(..2));
        it.set_addr(file, slot, 0);
    };
    LostBlocks: indirect_pointer_zeroed = |it| {
        let file = it.large();
        it.set_addr(file, 0, 0);
    };
    CutOff: image_cut_in_data = |it| {
        let last = it.sound.blocks.values().flat_map(Blocks::all).max().unwrap();
        it.raw.0.truncate(block_at(last).start - it.rng.usize(..20_000));
    };
    BadFreeCount: wild_free_count = |it| {
        let group = it.any(&it.sound.groups);
        it.raw.set_word(group, it.rng.u16(101..));
    };
    BadFreeBlock: free_block_out_of_range = |it| {
        let (slot, block) = (it.free_slot(), it.outside());
        it.raw.set_word(slot, block);
    };
    FreeChainLoop: chain_that_loops = |it| {
        let group = it.sound.groups[it.sound.groups.len() - 1];
        it.raw.set_word(group + 2, it.sound.raw.word(NFREE + 2));
    };
    FreeTwice: block_freed_twice = |it| {
        let slot = it.free_slot();
        it.raw.set_word(slot, it.sound.raw.word(NFREE + 2 * usize::from(it.sound.raw.word(NFREE))));
    };
    UsedAndFree: used_block_on_the_chain = |it| {
        let (slot, block) = (it.free_slot(), it.block_of_another(0));
        it.raw.set_word(slot, block);
    };
    MissingBlocks: chain_cut_short = |it| it.raw.set_word(NFREE + 2, 0);
    MissingBlocks: free_list_emptied = |it| it.raw.set_word(NFREE, 0);
    BadInodeHint: wild_hint_count = |it| it.raw.set_word(NINODE, it.rng.u16(101..));
    BadInodeHint: hint_out_of_range = |it| it.raw.put(NINODE, &[1, 0, 0xff, 0xff]);
    LostRoot: root_cleared = |it| it.raw.put(inode_at(1), &[0; 32]);
    LostRoot: root_made_a_file = |it| it.raw.set_word(inode_at(1), ALLOCATED | 0o755);
    LostRoot: root_overwritten_by_a_file = |it| {
        let from = inode_at(it.small());
        it.raw.put(inode_at(1), &it.sound.raw.0[from..from + 32]);
    };
    DirectorySize: directory_with_an_odd_size = |it| {
        let directory = it.directory();
        it.raw.set_size(directory, it.sound.raw.size(directory) - it.rng.usize(1..16));
    };
    DirectorySize: directory_cut_short = |it| it.raw.set_size(1, 32);
    DirectoryHole: directory_with_a_hole = |it| it.set_addr(it.biggest_directory(), 1, 0);
    GarbageDirectory: directory_block_of_noise = |it| {
        let directory = it.directory();
        it.scramble(block_at(it.first_block(directory)).start, 512);
    };
    GarbageDirectory: directory_block_of_text = |it| {
        let directory = it.directory();
        it.raw.put(block_at(it.first_block(directory)).start, &b"Now is the time for all good men".repeat(16));
    };
    BadEntry: entry_for_an_impossible_inode = |it| {
        let (_, entry) = it.file_entry();
        it.raw.set_word(entry.at, it.rng.u16(it.sound.raw.inode_count() + 1..));
    };
    DanglingEntry: file_inode_cleared = |it| {
        let file = it.large();
        it.raw.put(inode_at(file), &[0; 32]);
    };
    DanglingEntry: directory_inode_cleared = |it| {
        let directory = it.directory();
        it.raw.put(inode_at(directory), &[0; 32]);
    };
    BadName: empty_or_slashed_name = |it| {
        let ((_, entry), name) = (it.file_entry(), it.any(&[&b""[..], b"../../x", b"/", b"a\0b"]));
        it.raw.set_entry(entry.at, entry.inode, name);
    };
    DuplicateName: repeated_name = |it| {
        let entries = it.sound.raw.entries(it.biggest_directory());
        let at = it.rng.usize(20..entries.len());
        it.raw.set_entry(entries[at].at, entries[at].inode, &entries[at - 1].name);
    };
    BadDot: dot_missing_or_wrong = |it| {
        let (at, inode) = (it.dot_at(b"."), it.any(&[0, 1, u16::MAX]));
        it.raw.set_word(at, inode);
    };
    BadDot: directory_block_zeroed = |it| {
        let directory = it.directory();
        it.raw.put(block_at(it.first_block(directory)).start, &[0; 512]);
    };
    BadDotDot: dot_dot_missing_or_wrong = |it| {
        let (at, file) = (it.dot_at(b".."), it.small());
        let inode = it.any(&[0, file, u16::MAX]);
        it.raw.set_word(at, inode);
    };
    ExtraDirectoryLink: second_name_of_a_directory = |it| {
        let directory = it.directory();
        it.append(1, directory, b"alias");
    };
    ExtraDirectoryLink: cycle_under_the_root = |it| {
        let directory = it.directory();
        it.append(directory, it.entry_for(directory).0, b"up");
    };
    DirectoryCycle: cycle_cut_loose = |it| {
        let inner = it.sound.directories.iter().copied().find(|&inner| it.entry_for(inner).0 != 1).unwrap();
        let outer = it.entry_for(inner).0;
        it.raw.set_word(it.entry_for(outer).1.at, 0);
        it.append(inner, outer, b"up");
    };
    Orphan: file_without_a_name = |it| {
        let file = it.large();
        it.raw.set_word(it.entry_for(file).1.at, 0);
    };
    Orphan: subtree_without_a_name = |it| {
        let directory = it.directory();
        it.raw.set_word(it.entry_for(directory).1.at, 0);
    };
    TooManyLinks: file_with_128_names = |it| {
        let file = it.small();
        for entry in it.sound.raw.entries(it.biggest_directory()).into_iter().filter(|it| it.name[0] == b'n') {
            it.raw.set_word(entry.at, file);
        }
    };
    LinkCount: wrong_link_count = |it| {
        let (file, count) = (it.large(), it.any(&[0, 5, 128, 255]));
        it.raw.put(inode_at(file) + LINKS, &[count]);
    };
    RestoredPointer: one_bit_of_a_pointer = |it| {
        let file = it.small();
        it.set_addr(file, 0, it.first_block(file) ^ 1 << 15);
    };
    RestoredIndex: only_index_of_a_text_zeroed = |it| {
        let is_text = |file: &&u16| it.sound.raw.content(**file).iter().all(|byte| (1..128).contains(byte));
        let file = *it.sound.large.iter().rfind(is_text).unwrap();
        it.raw.put(block_at(it.sound.blocks[&file].indexes[0]).start, &[0; 512]);
    };
    RestoredEntry: one_bit_of_an_entry = |it| {
        let (_, entry) = it.file_entry();
        it.raw.set_word(entry.at, entry.inode ^ 1 << 15);
    };
    RestoredMode: directory_made_a_file = |it| {
        let directory = it.directory();
        it.raw.set_word(inode_at(directory), it.sound.raw.mode(directory) & !DIRECTORY);
    };
    RestoredInode: inode_block_zeroed = |it| {
        let block = it.rng.u16(2..6);
        it.raw.put(block_at(block).start, &[0; 512]);
    };
    MissingTime: directory_without_times = |it| it.raw.put(inode_at(it.biggest_directory()) + ATIME, &[0; 8]);
}

/// Random bytes in the superblock, an inode, an index block, a directory or the chain.
pub fn scramble_metadata(it: &mut Victim<'_>) {
    let inode = it.rng.choice(it.sound.blocks.keys()).copied().unwrap();
    let (large, directory) = (it.large(), it.directory());
    let (start, len) = match it.rng.usize(..8) {
        0 => (512, 416),
        1..4 => (inode_at(inode), 32),
        4 => (block_at(it.any(&it.sound.blocks[&large].indexes)).start, 64),
        5 => (block_at(it.first_block(directory)).start, 160),
        6 => (block_at(it.first_block(1)).start, 256),
        _ => (it.any(&it.sound.groups), 202),
    };
    let (at, count) = (it.rng.usize(..len), it.any(&[1, 1, 2, 4, 32]));
    it.scramble(start + at, count.min(len - at));
}
