//! What V6 can hold, and how much of a hostile input we are willing to take.
//!
//! v6fs(5) states these; keep the two in step.

const MIB: u64 = 1 << 20;

/// Block numbers are 16-bit words.
pub const MAX_BLOCKS: u32 = 65_535;
/// Inode numbers are 16-bit words, and the table is made of whole blocks of 16.
pub const MAX_INODES: u32 = 65_520;
/// The size field has 24 bits.
pub const MAX_FILE_SIZE: u32 = (1 << 24) - 1;
/// The kernel takes the link count as signed, and deletes a file whose count is not positive.
pub const MAX_LINKS: u8 = 127;
/// The name field of a directory entry.
pub const MAX_NAME: usize = 14;

/// The longest path that a walk follows.
pub const MAX_PATH: usize = 4095;
/// The memory that the names of one tree may take.
pub const NAME_BUDGET: u64 = 128 * MIB;
/// What a name costs against [`NAME_BUDGET`], on top of the length of its path.
pub const NAME_COST: u64 = 400;
/// A compressed or piped image, once unpacked.
pub const MAX_UNPACKED_IMAGE: u64 = 2048 * MIB;
/// Past this, such an image goes from memory into a temporary file.
pub const UNPACKED_IN_MEMORY: u64 = 8 * MIB;
/// An image that has to be in memory, as a tape or a mirror does. An RP06 pack fits.
pub const MAX_HELD_IMAGE: u64 = 200 * MIB;
/// The records of one tape.
pub const MAX_TAPE_RECORDS: usize = 1 << 21;
/// The bytes, zeros included, that go into one tar or manifest, or come out of one tar.
pub const MAX_STREAMED: u64 = 2048 * MIB;
/// The file data, zeros aside, that a tree for V6 keeps, and that any tree keeps in memory.
pub const MAX_HELD: u64 = 128 * MIB;
/// Past this, the data that a tree keeps goes into a temporary file.
pub const TREE_IN_MEMORY: u64 = 4 * MIB;
/// A prototype, device table, script or manifest.
pub const MAX_TEXT: u64 = 32 * MIB;
/// An undo file.
pub const MAX_UNDO: u64 = 200 * MIB;
/// The largest filesystem, and so the most of an image that one undo file can tell of.
pub const MAX_FILESYSTEM: u64 = 8192 * MIB;
/// The free chain of a filesystem is rebuilt in memory only if it has no more blocks than this.
pub const MAX_RECHAINED: u32 = 1 << 22;
/// How much of a file is searched for filesystems.
pub const MAX_SEARCHED: u64 = 2048 * MIB;
/// How far to either side of a given offset the search goes. An RP06 pack fits.
pub const SEARCHED_AROUND: u64 = 200 * MIB;
