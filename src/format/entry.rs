//! A directory entry: an inode number and 14 bytes of name.

use std::fmt;

use super::{set_word, word};
use crate::base::limits::MAX_NAME;
use crate::base::{BLOCK_SIZE, ErrorKind, InodeNo, Result, escape, invalid};

pub(crate) const ENTRY_SIZE: usize = 16;
pub(crate) const ENTRIES_PER_BLOCK: usize = BLOCK_SIZE / ENTRY_SIZE;

/// The name field as stored, padding and all.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Name([u8; MAX_NAME]);

impl Name {
    pub const DOT: Self = Self(*b".\0\0\0\0\0\0\0\0\0\0\0\0\0");
    pub const DOT_DOT: Self = Self(*b"..\0\0\0\0\0\0\0\0\0\0\0\0");

    pub fn new(bytes: &[u8]) -> Result<Self> {
        if bytes.len() > MAX_NAME {
            return Err(ErrorKind::NameTooLong.into());
        }
        if bytes.is_empty() || bytes.contains(&0) || bytes.contains(&b'/') {
            return Err(invalid("a name cannot be empty, or hold a slash or a NUL"));
        }
        Ok(Self::cut(bytes))
    }

    /// The first 14 of any bytes.
    pub fn cut(bytes: &[u8]) -> Self {
        let mut name = [0; MAX_NAME];
        let len = bytes.len().min(MAX_NAME);
        name[..len].copy_from_slice(&bytes[..len]);
        Self(name)
    }

    /// The bytes before the first NUL.
    pub fn as_bytes(&self) -> &[u8] {
        &self.0[..self.0.iter().position(|&byte| byte == 0).unwrap_or(MAX_NAME)]
    }

    /// Without whatever follows the first NUL.
    pub fn trimmed(self) -> Self {
        Self::cut(self.as_bytes())
    }

    /// Whether the kernel, which compares all 14 bytes, could ever look it up.
    pub fn is_well_formed(self) -> bool {
        let (name, padding) = self.0.split_at(self.as_bytes().len());
        !name.is_empty() && !name.contains(&b'/') && padding.iter().all(|&byte| byte == 0)
    }

    pub fn is_dot_or_dot_dot(self) -> bool {
        self == Self::DOT || self == Self::DOT_DOT
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&escape(self.as_bytes()))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Entry {
    /// 0 in an unused slot.
    pub inode: InodeNo,
    pub name: Name,
}

impl Entry {
    pub const UNUSED: Self = Self { inode: InodeNo(0), name: Name([0; MAX_NAME]) };

    /// The whole entries in some bytes of a directory.
    pub fn decode_all(bytes: &[u8]) -> impl Iterator<Item = Self> {
        let slots = bytes.as_chunks::<ENTRY_SIZE>().0.iter();
        slots.map(|slot| Self { inode: InodeNo(word(slot, 0)), name: Name::cut(&slot[2..]) })
    }

    pub fn encode(self) -> [u8; ENTRY_SIZE] {
        let mut bytes = [0; ENTRY_SIZE];
        set_word(&mut bytes, 0, self.inode.0);
        bytes[2..].copy_from_slice(&self.name.0);
        bytes
    }

    pub fn is_used(&self) -> bool {
        self.inode.0 != 0
    }
}

/// An entry, and its place in its directory.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Slot {
    pub index: u32,
    pub entry: Entry,
}
