//! A directory entry: an inode number and a name.

use std::fmt;
use std::hash::{Hash, Hasher};

use super::{ByteOrder, CHUNK, Format, RecordLayout};
use crate::base::limits::MAX_NAME;
use crate::base::{BLOCK_SIZE, InodeNo, Result, escape, invalid};

/// The size of a [fixed](EntryLayout::Fixed) entry, and how many of them a block of V6 has.
pub(crate) const ENTRY_SIZE: usize = 16;
pub(crate) const ENTRIES_PER_BLOCK: usize = BLOCK_SIZE / ENTRY_SIZE;
/// No format of the engine has longer names.
const LONGEST_NAME: usize = 63;

/// How a directory stores its entries.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum EntryLayout {
    /// A word for the inode, and 14 bytes of name.
    Fixed,
    /// Records of any length, as [`RecordLayout`] has them.
    Records,
    /// The records of the FFS, whose names are longer than a [`Name`] can be.
    LongRecords,
}

/// A name as it is stored, with any junk in its padding.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Name {
    bytes: [u8; LONGEST_NAME],
    /// From here on the bytes are zeros.
    len: u8,
}

impl Name {
    pub const DOT: Self = Self::cut(b".");
    pub const DOT_DOT: Self = Self::cut(b"..");
    pub const LOST_AND_FOUND: Self = Self::cut(b"lost+found");
    pub const BOOT: Self = Self::cut(b"boot");

    /// As many of these bytes as any name can have.
    #[inline]
    pub const fn cut(stored: &[u8]) -> Self {
        let mut len = if stored.len() < LONGEST_NAME { stored.len() } else { LONGEST_NAME };
        let mut bytes = [0; LONGEST_NAME];
        bytes.split_at_mut(len).0.copy_from_slice(stored.split_at(len).0);
        while len > 0 && stored[len - 1] == 0 {
            len -= 1;
        }
        Self { bytes, len: len as u8 }
    }

    fn stored(&self) -> &[u8] {
        &self.bytes[..self.len.into()]
    }

    /// The bytes before the first NUL.
    pub fn as_bytes(&self) -> &[u8] {
        self.stored().split(|&byte| byte == 0).next().unwrap_or_default()
    }

    /// Without whatever follows the first NUL.
    pub fn trimmed(self) -> Self {
        Self::cut(self.as_bytes())
    }

    /// Whether a kernel that compares the padding too could ever look it up.
    pub fn is_well_formed(&self) -> bool {
        self.len > 0 && self.stored().iter().all(|&byte| byte != 0 && byte != b'/')
    }

    pub fn is_dot_or_dot_dot(&self) -> bool {
        matches!(self.stored(), b"." | b"..")
    }
}

impl Hash for Name {
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write(self.stored());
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
    pub const UNUSED: Self = Self { inode: InodeNo(0), name: Name::cut(b"") };

    /// The whole entries in some bytes of a directory of V6.
    pub fn decode_all(bytes: &[u8]) -> impl Iterator<Item = Self> {
        bytes.as_chunks().0.iter().map(|slot| Self::decode(slot, ByteOrder::PDP11))
    }

    #[inline]
    fn decode(slot: &[u8; ENTRY_SIZE], order: ByteOrder) -> Self {
        Self { inode: InodeNo(order.word(slot, 0)), name: Name::cut(&slot[2..]) }
    }

    /// As a fixed entry.
    pub fn encode(self, order: ByteOrder) -> [u8; ENTRY_SIZE] {
        let mut bytes = [0; ENTRY_SIZE];
        order.set_word(&mut bytes, 0, self.inode.0);
        bytes[2..].copy_from_slice(&self.name.bytes[..MAX_NAME]);
        bytes
    }

    pub fn is_used(&self) -> bool {
        self.inode.0 != 0
    }
}

/// An entry, and its place in its directory.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Slot {
    /// In bytes.
    pub offset: u32,
    pub entry: Entry,
}

/// How large a new directory gets, if its names are added in this order.
#[derive(Clone, Copy)]
pub(crate) struct DirectorySize {
    format: &'static Format,
    /// Where the last entry ends.
    end: u64,
}

impl DirectorySize {
    /// That of one with only `.` and `..`.
    pub fn empty(format: &'static Format) -> Self {
        Self { format, end: 0 }.with(b".").with(b"..")
    }

    pub fn with(self, name: &[u8]) -> Self {
        let len = self.format.records().map_or(ENTRY_SIZE, |it| it.size_for(name.len())) as u64;
        let start = if self.end + len > self.bytes() { self.bytes() } else { self.end };
        Self { end: start + len, ..self }
    }

    pub fn bytes(self) -> u64 {
        self.end.next_multiple_of(self.format.directory_step().into())
    }
}

impl Format {
    /// How the records lie, if the entries are records.
    pub fn records(&self) -> Option<RecordLayout> {
        (self.entries == EntryLayout::Records).then(|| RecordLayout::bsd211(self.order))
    }

    pub fn longest_name(&self) -> usize {
        match self.entries {
            EntryLayout::LongRecords => u8::MAX.into(),
            _ => self.records().map_or(MAX_NAME, |records| records.longest_name),
        }
    }

    /// A name that an entry can have.
    pub fn name(&self, bytes: &[u8]) -> Result<Name> {
        if bytes.len() > self.longest_name() {
            return Err(self.name_too_long());
        }
        if bytes.is_empty() || bytes.contains(&0) || bytes.contains(&b'/') {
            return Err(invalid("a name cannot be empty, or hold a slash or a NUL"));
        }
        Ok(Name::cut(bytes))
    }

    /// As many of these bytes as a name can have.
    pub fn cut_name(&self, bytes: &[u8]) -> Name {
        Name::cut(&bytes[..bytes.len().min(self.longest_name())])
    }

    /// A directory grows by this many bytes at a time.
    pub fn directory_step(&self) -> u32 {
        self.records().map_or(ENTRY_SIZE, |_| CHUNK) as u32
    }

    /// Visits each slot, used or not, in the `bytes` that lie at `start` in a directory. Returns
    /// why there may be more. The offset of each record whose name lacks its NUL goes to `unended`.
    #[inline]
    pub fn slots_in(
        &self,
        bytes: &[u8],
        start: u32,
        unended: &mut Vec<u32>,
        mut visit: impl FnMut(Slot),
    ) -> Option<&'static str> {
        let Some(records) = self.records() else {
            for (nth, slot) in bytes.as_chunks().0.iter().enumerate() {
                let offset = start + (nth * ENTRY_SIZE) as u32;
                visit(Slot { offset, entry: Entry::decode(slot, self.order) });
            }
            return None;
        };
        records.parse(bytes, |record| {
            let entry = Entry { inode: InodeNo(record.inode as u16), name: Name::cut(record.name) };
            let offset = start + record.offset as u32;
            unended.extend((entry.is_used() && !record.has_nul).then_some(offset));
            visit(Slot { offset, entry });
        })
    }

    /// The entries, used or not, in some bytes of a directory, as far as they can be read.
    pub fn entries_in(&self, bytes: &[u8]) -> Vec<Entry> {
        let mut entries = Vec::new();
        self.slots_in(bytes, 0, &mut Vec::new(), |slot| entries.push(slot.entry));
        entries
    }
}
