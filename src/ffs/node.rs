//! An inode of the FFS.

use crate::base::{FileNo, Time};
use crate::files::Stat;
use crate::format::{ByteOrder, Kind, PERMISSIONS, Record, RecordLayout};

pub(super) const SIZE: usize = 128;
/// How many of its addresses are direct. Three indirect ones follow.
pub(super) const DIRECT: u32 = 12;
/// In 4.4BSD's layout, the target of a symbolic link lies in the inode if it is shorter.
pub(super) const INLINE_LIMIT: u32 = 60;
const ADDRESSES_AT: usize = 40;

/// How the inodes and the entries of an FFS, or of a dump of one, are stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct NodeLayout {
    pub order: ByteOrder,
    /// Whether they are those of 4.4BSD.
    pub is_44bsd: bool,
}

impl NodeLayout {
    pub fn records(self) -> RecordLayout {
        RecordLayout {
            order: self.order,
            inode_size: 4,
            longest_name: 255,
            has_types: self.is_44bsd,
        }
    }

    /// Whether a record names a file. A whiteout only hides a name of a filesystem underneath.
    pub fn names_a_file(self, record: &Record<'_>) -> bool {
        const WHITEOUT: u32 = 1;
        record.inode != 0 && !(self.is_44bsd && record.inode == WHITEOUT)
    }
}

pub(crate) struct Node {
    pub mode: u16,
    pub links: u16,
    uid: u32,
    gid: u32,
    pub size: u64,
    atime: Time,
    mtime: Time,
    is_44bsd: bool,
    pub addresses: [u32; DIRECT as usize + 3],
    /// A symbolic link's target, where that takes the place of the addresses.
    pub inline: Option<Vec<u8>>,
    /// How many sectors it says that it holds.
    pub sectors: u32,
}

impl Node {
    pub fn decode(bytes: &[u8], layout: NodeLayout) -> Self {
        let word = |at| layout.order.word(bytes, at);
        let long = |at| layout.order.long(bytes, at);
        let id = |old_at, new_at| if layout.is_44bsd { long(new_at) } else { word(old_at).into() };
        let (high, low) = if layout.order.high_word_first { (8, 12) } else { (12, 8) };
        let size = u64::from(long(high)) << 32 | u64::from(long(low));
        let time = |at| Time((long(at) as i32).into());
        let is_symlink = Kind::in_mode(word(0)) == Some(Kind::Symlink);
        let is_inline = layout.is_44bsd && is_symlink && size < INLINE_LIMIT.into();
        Self {
            mode: word(0),
            links: word(2),
            uid: id(4, 112),
            gid: id(6, 116),
            size,
            atime: time(16),
            mtime: time(24),
            is_44bsd: layout.is_44bsd,
            addresses: std::array::from_fn(|slot| long(ADDRESSES_AT + 4 * slot)),
            inline: is_inline.then(|| bytes[ADDRESSES_AT..][..size as usize].into()),
            sectors: long(104),
        }
    }

    /// Absent if it is free, or its mode states no kind.
    pub fn kind(&self) -> Option<Kind> {
        Kind::in_mode(self.mode)
    }

    pub fn is_directory(&self) -> bool {
        self.kind() == Some(Kind::Directory)
    }

    pub fn stat(&self, number: FileNo) -> Stat {
        let (kind, device) = (self.kind().unwrap_or(Kind::File), self.addresses[0]);
        // Later systems give the major number twelve bits, and put more of the minor above those.
        let device = match self.is_44bsd {
            true => (device >> 8 & 0xfff, device >> 12 & 0xf_ff00 | device & 0xff),
            false => (device >> 8 & 0xff, device & 0xff),
        };
        Stat {
            number,
            kind,
            mode: self.mode & PERMISSIONS,
            links: self.links.into(),
            uid: self.uid,
            gid: self.gid,
            size: self.size,
            accessed: self.atime.nearest(),
            modified: self.mtime.nearest(),
            times: [self.atime, self.mtime],
            device: kind.file_type().is_device().then_some(device),
            lacks_mode: false,
        }
    }
}
