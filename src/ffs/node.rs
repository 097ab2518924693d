//! An inode of the FFS.

use super::FfsLayout;
use crate::base::{FileNo, Timestamp};
use crate::files::Stat;
use crate::format::{Kind, PERMISSIONS};

pub(super) const SIZE: usize = 128;
/// How many of its addresses are direct. Three indirect ones follow.
pub(super) const DIRECT: u32 = 12;
/// In 4.4BSD's layout, the target of a symbolic link lies in the inode if it is shorter.
pub(super) const INLINE_LIMIT: u32 = 60;
const ADDRESSES_AT: usize = 40;

pub(super) struct Node {
    pub mode: u16,
    pub links: u16,
    uid: u32,
    gid: u32,
    pub size: u64,
    atime: Timestamp,
    mtime: Timestamp,
    pub addresses: [u32; DIRECT as usize + 3],
    /// A symbolic link's target, where that takes the place of the addresses.
    pub inline: Option<Vec<u8>>,
    /// How many sectors it says that it holds.
    pub sectors: u32,
}

impl Node {
    pub fn decode(bytes: &[u8], layout: &FfsLayout) -> Self {
        let word = |at| layout.order.word(bytes, at);
        let long = |at| layout.order.long(bytes, at);
        let id = |old_at, new_at| if layout.is_44bsd { long(new_at) } else { word(old_at).into() };
        let size = u64::from(long(8)) | u64::from(long(12)) << 32;
        let is_symlink = Kind::in_mode(word(0)) == Some(Kind::Symlink);
        let is_inline = layout.is_44bsd && is_symlink && size < INLINE_LIMIT.into();
        Self {
            mode: word(0),
            links: word(2),
            uid: id(4, 112),
            gid: id(6, 116),
            size,
            atime: Timestamp(long(16)),
            mtime: Timestamp(long(24)),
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
        Stat {
            number,
            kind,
            mode: self.mode & PERMISSIONS,
            links: self.links.into(),
            uid: self.uid,
            gid: self.gid,
            size: self.size,
            accessed: self.atime,
            modified: self.mtime,
            device: kind.file_type().is_device().then_some((device >> 8 & 0xff, device & 0xff)),
            lacks_mode: false,
        }
    }
}
