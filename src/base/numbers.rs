//! Block and inode numbers.

use std::fmt;

use super::ErrorKind;
use crate::base::Result;

/// A sector, which is also a block of V6. Other formats state their own size of block.
pub(crate) const BLOCK_SIZE: usize = 512;
pub(crate) type Block = [u8; BLOCK_SIZE];
pub(crate) const ZERO_BLOCK: Block = [0; BLOCK_SIZE];

/// How many sectors, or blocks of V6, hold `bytes` bytes.
pub(crate) fn blocks_for(bytes: u32) -> u32 {
    bytes.div_ceil(BLOCK_SIZE as u32)
}

pub(crate) fn is_one_bit_apart(one: u32, other: u32) -> bool {
    (one ^ other).is_power_of_two()
}

pub(crate) fn is_zero(bytes: &[u8]) -> bool {
    bytes.chunks(BLOCK_SIZE).all(|chunk| chunk == &ZERO_BLOCK[..chunk.len()])
}

/// The number of a block, counted from the start of the filesystem. In V6 a block has 512 bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct BlockNo(pub(crate) u32);

impl BlockNo {
    pub(crate) const BOOT: Self = Self(0);
    pub(crate) const SUPER: Self = Self(1);

    /// The block with this number.
    pub const fn new(number: u32) -> Self {
        Self(number)
    }

    /// The number itself.
    pub const fn get(self) -> u32 {
        self.0
    }

    /// The block that a pointer names. A zero pointer is a hole.
    pub(crate) fn from_pointer(pointer: u32) -> Option<Self> {
        (pointer != 0).then_some(Self(pointer))
    }

    pub(crate) fn index(self) -> usize {
        self.0 as usize
    }
}

/// The number of an inode, counted from 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct InodeNo(pub(crate) u16);

impl InodeNo {
    /// The root directory of V6.
    pub const ROOT: Self = Self(1);

    /// The inode with this number.
    pub const fn new(number: u16) -> Self {
        Self(number)
    }

    /// The number itself.
    pub const fn get(self) -> u16 {
        self.0
    }

    pub(crate) fn index(self) -> usize {
        self.0.into()
    }
}

impl fmt::Display for BlockNo {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl fmt::Display for InodeNo {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl From<BlockNo> for usize {
    fn from(block: BlockNo) -> Self {
        block.index()
    }
}

impl From<InodeNo> for usize {
    fn from(inode: InodeNo) -> Self {
        inode.index()
    }
}

/// The number of an inode, in a format of any width.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct FileNo(pub(crate) u32);

impl FileNo {
    /// The inode with this number.
    pub const fn new(number: u32) -> Self {
        Self(number)
    }

    /// The number itself.
    pub const fn get(self) -> u32 {
        self.0
    }
}

impl From<InodeNo> for FileNo {
    fn from(number: InodeNo) -> Self {
        Self(number.0.into())
    }
}

impl fmt::Display for FileNo {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl FileNo {
    /// The same number in V6's width.
    pub(crate) fn narrow(self) -> Result<InodeNo> {
        let too_wide = |_| ErrorKind::Damaged(format!("there is no inode {self}")).into();
        self.0.try_into().map(InodeNo).map_err(too_wide)
    }
}
