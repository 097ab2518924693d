//! The table of formats. Each row is all that the engine knows of one.
//!
//! A relative, such as a port of V7 to a machine with another byte order, is one more row that
//! starts from its parent's, and is listed in [`LATER_FORMATS`].

use super::{ByteOrder, Dialect, EntryLayout, InodeLayout, Kind, Shape, SuperblockLayout};
use crate::base::InodeNo;
use crate::base::limits::{MAX_BLOCKS, MAX_FILE_SIZE, MAX_LINKS};

/// What the bytes of one format mean, and what its kernel keeps true.
#[derive(Clone, Copy)]
pub(crate) struct Format {
    pub dialect: Dialect,
    pub order: ByteOrder,
    /// An inode with a lower number is no file. It holds the disk's bad blocks.
    pub root: InodeNo,
    pub superblock: SuperblockLayout,
    pub inode: InodeLayout,
    pub entries: EntryLayout,
    /// The index of a file, which also states the sizes of a block and of a pointer.
    pub shape: Shape,
    /// The index of a file that has the large flag, if there is such a flag.
    pub large_shape: Option<Shape>,
    pub kinds: &'static [Kind],
    pub most_blocks: u32,
    pub most_links: u16,
    pub largest_file: u32,
    pub largest_id: u16,
    pub bearable: Bearable,
    /// Whether we write it. We do only if its own system can judge what we write.
    pub is_written: bool,

    /// Whether directories have `.` and `..`, and inodes count their links.
    pub keeps_links: bool,
    /// Whether the superblock has the usual fields, and so the disk a record of its free blocks.
    pub has_standard_superblock: bool,
    /// Whether a pointer past a file's end still makes the block the file's. Kernels free all of
    /// them; EPFL's tools look only as far as the size, and leave junk past it.
    pub owns_blocks_past_end: bool,
    /// Whether the mode is kept up. EPFL's tools set no permissions, and no large flag.
    pub keeps_modes: bool,
    /// Whether a lookup compares the padding of a name too, so that junk there hides the file.
    pub compares_padding: bool,
    /// Whether entries past a directory's size count, as they do for the 1975 dcheck.
    pub counts_entries_past_end: bool,
    /// Whether the superblock's totals and its list of free inodes are kept true.
    pub keeps_totals: bool,
    /// Whether a free inode has no size and no address. Other kernels leave a device's number.
    pub clears_free_inodes: bool,
    pub checker_quirks: &'static [Quirk],
    pub habits: &'static [Habit],
}

/// What the format could hold, and its own kernel or checker cannot bear. We never write more.
#[derive(Clone, Copy)]
pub(crate) struct Bearable {
    pub last_inode: u32,
    pub largest_file: u32,
    /// The target of a symbolic link.
    pub longest_link: usize,
    pub longest_path: usize,
    /// How many directories deep one may lie.
    pub deepest: usize,
}

/// Something sound that looks like damage, or that the system's own checker would harm.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Quirk {
    EightBitName,
    LastInodeInUse,
    IndexPastEnd,
    BadBlockList,
    Symlink,
    NoLostAndFound,
    EmptyWithBlock,
}

/// Something that a port's kernel does, and that would be damage on another system.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Habit {
    /// The free chain ends in a link block whose count is 0.
    EmptyLastGroup,
    /// The root has one link more than it has entries.
    SpareRootLink,
    /// A device's number is the word with which its addresses start.
    DeviceInFirstWord,
}

/// The formats that have V7's inodes, in the order in which they are tried on a disk. Those that
/// have a mark come first, as without it they would pass for another.
pub(crate) const LATER_FORMATS: [&Format; 18] = [
    XENIX,
    XENIX_68000,
    &system_v(V7_X86, LARGE_BLOCKS),
    &system_v(V7_68000, LARGE_BLOCKS),
    &system_v(V7_VAX, LARGE_BLOCKS),
    &system_v(V7_ALIGNED_68000, LARGE_BLOCKS),
    SYSTEM_V,
    &system_v(V7_68000, V7.shape),
    &system_v(V7_VAX, V7.shape),
    &system_v(V7_ALIGNED_68000, V7.shape),
    COHERENT,
    BSD211,
    BSD29,
    V7,
    V7_VAX,
    V7_X86,
    V7_ALIGNED_68000,
    V7_68000,
];

/// One format for each way in which a root's inode can lead to its entries. These are enough for a
/// search, and for a disk that has lost its superblock.
pub(crate) const ROOT_PROBES: [&Format; 7] =
    [BSD211, BSD29, V7, V7_X86, V7_68000, XENIX, XENIX_68000];

pub(crate) const V6: &Format = &Format {
    dialect: Dialect::V6,
    order: ByteOrder::PDP11,
    root: InodeNo::ROOT,
    superblock: SuperblockLayout::V6,
    inode: InodeLayout::V6,
    entries: EntryLayout::Fixed,
    shape: Shape::V6_SMALL,
    large_shape: Some(Shape::V6_LARGE),
    kinds: &[Kind::File, Kind::Directory, Kind::CharDevice, Kind::BlockDevice],
    most_blocks: MAX_BLOCKS,
    most_links: MAX_LINKS as u16,
    largest_file: MAX_FILE_SIZE,
    largest_id: u8::MAX as u16,
    bearable: Bearable {
        last_inode: u32::MAX,
        largest_file: u32::MAX,
        longest_link: 0,
        longest_path: usize::MAX,
        deepest: usize::MAX,
    },
    is_written: true,
    keeps_links: true,
    has_standard_superblock: true,
    owns_blocks_past_end: true,
    keeps_modes: true,
    compares_padding: true,
    counts_entries_past_end: true,
    keeps_totals: false,
    clears_free_inodes: false,
    checker_quirks: &[],
    habits: &[],
};

pub(crate) const V5: &Format = &Format {
    dialect: Dialect::V5,
    large_shape: Some(Shape::V5_LARGE),
    largest_file: 1 << 20,
    ..*V6
};

/// Its log and its bitmap lie after the filesystem.
pub(crate) const CS111: &Format = &Format { dialect: Dialect::Cs111, ..*V6 };

pub(crate) const EPFL: &Format = &Format {
    dialect: Dialect::Epfl,
    is_written: false,
    keeps_links: false,
    has_standard_superblock: false,
    owns_blocks_past_end: false,
    keeps_modes: false,
    compares_padding: false,
    counts_entries_past_end: false,
    ..*V6
};

/// Venix/86 has V6's layout, with the low word of a time first.
pub(crate) const VENIX: &Format =
    &Format { dialect: Dialect::Venix, order: ByteOrder::VAX, is_written: false, ..*V6 };

pub(crate) const V7: &Format = &Format {
    dialect: Dialect::V7,
    root: InodeNo(2),
    superblock: SuperblockLayout::V7,
    inode: InodeLayout::V7 { address_size: 3 },
    shape: Shape::of_format(512, 4, [10, 1, 1, 1], u64::MAX),
    large_shape: None,
    kinds: &[
        Kind::File,
        Kind::Directory,
        Kind::CharDevice,
        Kind::BlockDevice,
        Kind::MpxChar,
        Kind::MpxBlock,
    ],
    most_blocks: 1 << 24,
    most_links: i16::MAX as u16,
    largest_file: 1_082_201_088,
    largest_id: u16::MAX,
    bearable: Bearable { last_inode: 65_520, ..V6.bearable },
    counts_entries_past_end: false,
    checker_quirks: &[Quirk::EmptyWithBlock],
    ..*V6
};

pub(crate) const BSD29: &Format = &Format {
    dialect: Dialect::Bsd29,
    shape: Shape::of_format(1024, 4, [4, 1, 1, 1], u64::MAX),
    kinds: &[
        Kind::File,
        Kind::Directory,
        Kind::CharDevice,
        Kind::BlockDevice,
        Kind::MpxChar,
        Kind::MpxBlock,
        Kind::Symlink,
        // A quota has the bits that later stood for a socket.
        Kind::Socket,
    ],
    most_blocks: 1 << 23,
    largest_file: i32::MAX as u32,
    bearable: Bearable { last_inode: 65_504, longest_link: 1021, longest_path: 225, ..V7.bearable },
    compares_padding: false,
    keeps_totals: true,
    checker_quirks: &[Quirk::Symlink, Quirk::NoLostAndFound, Quirk::EmptyWithBlock],
    ..*V7
};

pub(crate) const BSD211: &Format = &Format {
    dialect: Dialect::Bsd211,
    inode: InodeLayout::V7 { address_size: 4 },
    entries: EntryLayout::Records,
    kinds: &[
        Kind::File,
        Kind::Directory,
        Kind::CharDevice,
        Kind::BlockDevice,
        Kind::Symlink,
        Kind::Socket,
    ],
    most_links: u16::MAX,
    bearable: Bearable {
        largest_file: (1 << 31) - 1024,
        longest_link: 253,
        longest_path: 253,
        deepest: 60,
        ..BSD29.bearable
    },
    clears_free_inodes: true,
    checker_quirks: &[
        Quirk::EightBitName,
        Quirk::LastInodeInUse,
        Quirk::IndexPastEnd,
        Quirk::BadBlockList,
        Quirk::EmptyWithBlock,
    ],
    ..*BSD29
};

/// The FFS is not the engine's. This row only says what a tree must fit, to be made into one.
pub(crate) const FFS_LIMITS: &Format = &Format {
    dialect: Dialect::Ffs,
    entries: EntryLayout::LongRecords,
    most_blocks: 1 << 23,
    most_links: i16::MAX as u16,
    bearable: Bearable { longest_link: 1023, longest_path: 1023, ..V6.bearable },
    checker_quirks: &[Quirk::EightBitName],
    ..*BSD211
};

// The ports of V7. We can run none of them, so none is written.

/// What the ports have in common. Most of them have named pipes.
const PORT: &Format = &Format {
    is_written: false,
    compares_padding: false,
    kinds: &[
        Kind::File,
        Kind::Directory,
        Kind::CharDevice,
        Kind::BlockDevice,
        Kind::MpxChar,
        Kind::MpxBlock,
        Kind::Fifo,
        Kind::Symlink,
    ],
    ..*V7
};

const V7_X86: &Format = &Format { order: ByteOrder::VAX, ..*PORT };
const V7_68000: &Format = &Format { order: ByteOrder::M68000, ..*PORT };
/// 32V, and System III on the VAX.
const V7_VAX: &Format = &Format { superblock: SuperblockLayout::ALIGNED, ..*V7_X86 };
const V7_ALIGNED_68000: &Format = &Format { superblock: SuperblockLayout::ALIGNED, ..*V7_68000 };

/// V7's index, in blocks of 1,024 bytes.
const LARGE_BLOCKS: Shape = Shape::of_format(1024, 4, [10, 1, 1, 1], u64::MAX);

pub(crate) const COHERENT: &Format = &Format {
    dialect: Dialect::Coherent,
    superblock: SuperblockLayout {
        group_len: 64,
        free_inodes_at: 264,
        time_at: 470,
        totals_at: Some(474),
        ..SuperblockLayout::V7
    },
    habits: &[Habit::EmptyLastGroup, Habit::SpareRootLink, Habit::DeviceInFirstWord],
    ..*PORT
};

pub(crate) const XENIX: &Format = &Format {
    dialect: Dialect::Xenix,
    superblock: SuperblockLayout {
        len: 1024,
        marks: &[(1016, 0x002b_5544)],
        group_len: 100,
        free_inodes_at: 408,
        time_at: 614,
        totals_at: Some(618),
        ..SuperblockLayout::V7
    },
    shape: LARGE_BLOCKS,
    largest_file: i32::MAX as u32,
    ..*V7_X86
};

const XENIX_68000: &Format = &Format { order: ByteOrder::M68000, ..*XENIX };

pub(crate) const SYSTEM_V: &Format = &system_v(V7_X86, V7.shape);

/// System V on the machine of a port of V7. Its superblock ends with a magic number, and with a
/// type that is 2 if blocks have 1,024 bytes.
const fn system_v(port: &Format, shape: Shape) -> Format {
    const MAGIC: (usize, u32) = (504, 0xfd18_7e20);
    let has_large_blocks = shape.block_size() == 1024;
    let marks: &[_] = if has_large_blocks { &[MAGIC, (508, 2)] } else { &[MAGIC] };
    Format {
        dialect: Dialect::SystemV,
        superblock: SuperblockLayout {
            is_in_sector_1: true,
            marks,
            totals_at: None,
            ..port.superblock
        },
        shape,
        largest_file: if has_large_blocks { i32::MAX as u32 } else { V7.largest_file },
        ..*port
    }
}
