//! The inode, and the public types of its fields.

use std::fmt;
use std::str::FromStr;

use super::kind::TYPE_BITS;
use super::{FileType, Format, Habit, Kind, Shape, V6};
use crate::base::{Error, Result, Timestamp, escape, invalid};

/// The size of an inode of V6, and how many of them a block has.
pub(crate) const INODE_SIZE: usize = 32;
pub(crate) const INODES_PER_BLOCK: u32 = 16;
/// The most that V6's eight direct pointers reach.
pub(crate) const SMALL_FILE_SIZE: u32 = 4096;
pub(crate) const PERMISSIONS: u16 = 0o7777;
/// No format's inode has more pointers.
const MOST_POINTERS: usize = 13;
const FLAGS_AT: usize = 50;

// The flags in a mode of V6.
const ALLOCATED: u16 = 0o100_000;
const TYPE: u16 = 0o060_000;
const LARGE: u16 = 0o010_000;

/// The numbers of a device.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Device {
    /// Which driver.
    pub major: u8,
    /// Which unit.
    pub minor: u8,
}

/// A user and a group. It prints and parses as `UID:GID`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Owner {
    /// The user.
    pub uid: u8,
    /// The group.
    pub gid: u8,
}

impl fmt::Display for Owner {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.uid, self.gid)
    }
}

impl FromStr for Owner {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let parse = |(uid, gid): (&str, &str)| {
            Some(Self { uid: uid.parse().ok()?, gid: gid.parse().ok()? })
        };
        text.split_once(':').and_then(parse).ok_or_else(|| {
            invalid(format!("'{}' is not UID:GID, two numbers from 0 to 255", escape(text)))
        })
    }
}

/// Where an inode has its fields.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum InodeLayout {
    /// 32 bytes, with one byte for the links and for each id, and flags in the mode.
    V6,
    /// 64 bytes. Where addresses have four bytes, as in 2.11BSD, there are flags too.
    V7 { address_size: usize },
}

impl InodeLayout {
    #[inline]
    pub const fn size(self) -> usize {
        if matches!(self, Self::V6) { INODE_SIZE } else { 64 }
    }
}

/// An inode of any of the engine's formats. The default is a free one of V6.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Inode {
    /// Flags, type and permissions, as the format stores them.
    pub mode: u16,
    pub links: u16,
    pub uid: u16,
    pub gid: u16,
    pub size: u32,
    /// Those past the format's last are 0.
    pub addr: [u32; MOST_POINTERS],
    pub atime: Timestamp,
    pub mtime: Timestamp,
    /// When the inode last changed, and the bits that chflags(1) sets. V6 has neither.
    pub ctime: Timestamp,
    pub flags: u16,
    pub format: &'static Format,
    /// Not stored: whether it only keeps bad blocks out of use, so that its size says nothing.
    pub holds_bad_blocks: bool,
}

impl Default for Inode {
    fn default() -> Self {
        Self::free(V6)
    }
}

impl Inode {
    pub fn free(format: &'static Format) -> Self {
        let (addr, time) = ([0; MOST_POINTERS], Timestamp::default());
        Self {
            mode: 0,
            links: 0,
            uid: 0,
            gid: 0,
            size: 0,
            addr,
            atime: time,
            mtime: time,
            ctime: time,
            flags: 0,
            format,
            holds_bad_blocks: false,
        }
    }

    /// The inode that `bytes` starts with.
    #[inline]
    pub fn decode(bytes: &[u8], format: &'static Format) -> Self {
        let order = format.order;
        let mut inode = Self { mode: order.word(bytes, 0), ..Self::free(format) };
        match format.inode {
            InodeLayout::V6 => {
                let bytes = &bytes[..INODE_SIZE];
                inode.links = bytes[2].into();
                inode.uid = bytes[3].into();
                inode.gid = bytes[4].into();
                inode.size = u32::from(bytes[5]) << 16 | u32::from(order.word(bytes, 6));
                for slot in 0..8 {
                    inode.addr[slot] = order.word(bytes, 8 + 2 * slot).into();
                }
                inode.atime = Timestamp(order.long(bytes, 24));
                inode.mtime = Timestamp(order.long(bytes, 28));
            }
            InodeLayout::V7 { address_size } => {
                inode.links = order.word(bytes, 2);
                inode.uid = order.word(bytes, 4);
                inode.gid = order.word(bytes, 6);
                inode.size = order.long(bytes, 8);
                for slot in 0..format.shape.pointers() {
                    inode.addr[slot] = order.number(bytes, 12 + address_size * slot, address_size);
                }
                inode.atime = Timestamp(order.long(bytes, 52));
                inode.mtime = Timestamp(order.long(bytes, 56));
                inode.ctime = Timestamp(order.long(bytes, 60));
                inode.flags = if address_size == 4 { order.word(bytes, FLAGS_AT) } else { 0 };
                if inode.file_type().is_device() && format.has_habit(Habit::DeviceInFirstWord) {
                    inode.addr = [0; MOST_POINTERS];
                    inode.addr[0] = order.word(bytes, 12).into();
                }
            }
        }
        match format.keeps_modes {
            true => inode,
            false if inode.is_allocated() => inode.with_large(inode.size > SMALL_FILE_SIZE),
            false => Self::free(format),
        }
    }

    /// The inodes in a block of the table.
    pub fn decode_all(bytes: &[u8], format: &'static Format) -> impl Iterator<Item = Self> {
        bytes.chunks_exact(format.inode.size()).map(move |it| Self::decode(it, format))
    }

    /// Writes it over the inode that `bytes` starts with, of which fields that we lack are kept.
    pub fn encode(&self, bytes: &mut [u8]) {
        let order = self.format.order;
        order.set_word(bytes, 0, self.mode);
        let (addresses_at, address_size, times_at) = match self.format.inode {
            InodeLayout::V6 => {
                let narrow = [self.links, self.uid, self.gid, (self.size >> 16) as u16];
                bytes[2..6].copy_from_slice(&narrow.map(|it| it as u8));
                order.set_word(bytes, 6, self.size as u16);
                (8, 2, 24)
            }
            InodeLayout::V7 { address_size } => {
                for (at, value) in [(2, self.links), (4, self.uid), (6, self.gid)] {
                    order.set_word(bytes, at, value);
                }
                order.set_long(bytes, 8, self.size);
                order.set_long(bytes, 60, self.ctime.0);
                if address_size == 4 {
                    order.set_word(bytes, FLAGS_AT, self.flags);
                }
                (12, address_size, 52)
            }
        };
        for (slot, &pointer) in self.pointers().iter().enumerate() {
            order.set_number(bytes, addresses_at + address_size * slot, address_size, pointer);
        }
        order.set_long(bytes, times_at, self.atime.0);
        order.set_long(bytes, times_at + 4, self.mtime.0);
    }

    /// As many of `addr` as the format has.
    #[inline]
    pub fn pointers(&self) -> &[u32] {
        &self.addr[..self.format.shape.pointers()]
    }

    /// Whether all its pointers from this one on are 0.
    #[inline]
    pub fn has_none_from(&self, slot: usize) -> bool {
        self.addr[slot..].iter().all(|&pointer| pointer == 0)
    }

    /// The ids in V6's width.
    pub fn owner(&self) -> Owner {
        Owner { uid: self.uid as u8, gid: self.gid as u8 }
    }

    pub fn set_owner(&mut self, owner: Owner) {
        (self.uid, self.gid) = (owner.uid.into(), owner.gid.into());
    }

    /// The kernel reuses an inode only when its whole mode is 0. With another mode that
    /// states no kind it is neither free nor [allocated](Self::is_allocated).
    pub fn is_free(&self) -> bool {
        self.mode == 0
    }

    /// The kernel empties an inode that it frees, but leaves its times. Damage does neither.
    pub fn was_freed_by_kernel(&self) -> bool {
        let is_empty = self.links == 0 && self.size == 0 && self.has_none_from(1);
        self.is_free() && is_empty && self.mtime != Timestamp::default()
    }

    #[inline]
    pub fn is_allocated(&self) -> bool {
        match self.format.inode {
            InodeLayout::V6 => self.mode & ALLOCATED != 0,
            InodeLayout::V7 { .. } => Kind::in_mode(self.mode).is_some(),
        }
    }

    /// If it is not allocated, the likeliest kind.
    #[inline]
    pub fn kind(&self) -> Kind {
        let bits = if self.format.is_like_v6() { self.mode & TYPE } else { self.mode };
        Kind::in_mode(bits).unwrap_or(Kind::File)
    }

    /// The nearest of V6's four kinds.
    #[inline]
    pub fn file_type(&self) -> FileType {
        self.kind().file_type()
    }

    /// The same inode, allocated and of this type.
    pub fn with_type(self, kind: impl Into<Kind>) -> Self {
        let flags = if self.format.is_like_v6() { ALLOCATED | self.mode & LARGE } else { 0 };
        Self { mode: self.mode & !TYPE_BITS | flags | kind.into().bits(), ..self }
    }

    #[inline]
    pub fn is_directory(&self) -> bool {
        self.is_allocated() && self.kind() == Kind::Directory
    }

    #[inline]
    pub fn is_large(&self) -> bool {
        self.mode & LARGE != 0 && self.format.large_shape.is_some()
    }

    /// The form of its index. Where there is a large flag, that decides, and never the size.
    #[inline]
    pub fn shape(&self) -> &'static Shape {
        let large = self.format.large_shape.as_ref().filter(|_| self.is_large());
        large.unwrap_or(&self.format.shape)
    }

    /// How many blocks its size calls for.
    #[inline]
    pub fn blocks(&self) -> u32 {
        self.format.blocks_for(self.size)
    }

    /// It makes no difference in a format without the flag.
    pub fn with_large(self, is_large: bool) -> Self {
        let flag = if self.format.large_shape.is_some() { LARGE } else { 0 };
        Self { mode: if is_large { self.mode | flag } else { self.mode & !flag }, ..self }
    }

    /// The largest file that the form which the inode is in, small or large, can hold.
    pub fn reach(&self) -> u32 {
        let is_small = self.format.large_shape.is_some() && !self.is_large();
        if is_small { SMALL_FILE_SIZE } else { self.format.largest_file }
    }

    /// Whether the size is more than its form can reach.
    pub fn outgrows_its_form(&self) -> bool {
        !self.file_type().is_device() && self.size > self.reach()
    }

    pub fn permissions(&self) -> u16 {
        self.mode & PERMISSIONS
    }

    pub fn set_permissions(&mut self, permissions: u16) {
        self.mode = self.mode & !PERMISSIONS | permissions & PERMISSIONS;
    }

    pub fn device(&self) -> Option<Device> {
        let [minor, major, ..] = self.addr[0].to_le_bytes();
        self.file_type().is_device().then_some(Device { major, minor })
    }

    pub fn set_device(&mut self, device: Device) {
        self.addr[0] = u32::from_le_bytes([device.minor, device.major, 0, 0]);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fields_lie_where_the_format_puts_them() {
        let bytes: [u8; INODE_SIZE] = std::array::from_fn(|at| 0xd0 + at as u8);
        let inode = Inode::decode(&bytes, V6);
        assert_eq!((inode.mode, inode.links), (0xd1d0, 0xd2));
        assert_eq!(inode.owner(), Owner { uid: 0xd3, gid: 0xd4 });
        assert_eq!((inode.size, inode.addr[7]), (0xd5_d7d6, 0xe7e6));
        assert_eq!(inode.mtime, Timestamp(0xedec_efee));
        let mut stored = [0; INODE_SIZE];
        inode.encode(&mut stored);
        assert_eq!(stored, bytes);
    }

    #[test]
    fn what_we_do_not_know_of_an_inode_survives_a_change() {
        for format in crate::format::LATER_FORMATS.into_iter().filter(|it| it.is_written) {
            let before: [u8; 64] = std::array::from_fn(|at| 0x80 + at as u8);
            let mut after = before;
            Inode { links: 0x0102, ..Inode::decode(&before, format) }.encode(&mut after);
            assert_eq!((&after[2..4], &after[4..]), (&[2, 1][..], &before[4..]));
        }
    }
}
