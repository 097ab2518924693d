//! The wrappings that we take off a disk: compressions, and the files of emulators and archivers.
//!
//! Each is known by its first bytes, and gives a medium that can only be read. That may be wrapped
//! in turn. To add one, give it a name, a mark, and an arm in [`Medium::unpacked`].

mod diskcopy;
mod imagedisk;
mod streams;
mod vhd;
mod xz;
mod zip;
mod zstd;

use std::io::{BufReader, Read};
use std::ops::Range;

use super::Medium;
use super::spool::spool;
use super::storage::{InOrder, Storage};
use super::window::Window;
use crate::base::limits::MAX_UNPACKED_IMAGE;
use crate::base::{ErrorKind, Result, invalid};
use crate::container::medium::ReadOnly;
use streams::Bunzip;
pub(crate) use streams::Gunzip;
pub(crate) use zip::Zip;

/// How many wrappings one disk can have.
pub(crate) const MOST_NESTED: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Packing {
    Gzip,
    Xz,
    Zstd,
    Bzip2,
    Quasijarus,
    Zip,
    DiskCopy,
    Vhd,
    ImageDisk,
}

impl Packing {
    /// The wrapping whose mark is at this byte.
    pub fn at(medium: &Medium, start: u64) -> Result<Option<Self>> {
        let mut head = [0; diskcopy::HEADER];
        medium.read_at(start, &mut head)?;
        Ok(Some(match head {
            [0x1f, 0x8b, 8, ..] => Self::Gzip,
            [0x1f, 0xa1, ..] => Self::Quasijarus,
            // A zstd file may open with a frame that is to be skipped, as pzstd's do.
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => Self::Zstd,
            _ if head.starts_with(b"\xfd7zXZ\0") => Self::Xz,
            _ if head.starts_with(b"BZh") && &head[4..10] == b"1AY&SY" => Self::Bzip2,
            _ if head.starts_with(b"PK\x03\x04") => Self::Zip,
            // A fixed VHD has no mark here: it is the plain disk and a footer.
            _ if head.starts_with(vhd::MAGIC) => Self::Vhd,
            _ if head.starts_with(b"IMD ") => Self::ImageDisk,
            _ if diskcopy::disk_len(&head).is_some() => Self::DiskCopy,
            _ => return Ok(None),
        }))
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Gzip => "gzip",
            Self::Xz => "xz",
            Self::Zstd => "zstd",
            Self::Bzip2 => "bzip2",
            Self::Quasijarus => "Quasijarus's compress",
            Self::Zip => "zip",
            Self::DiskCopy => "DiskCopy 4.2",
            Self::Vhd => "dynamic VHD",
            Self::ImageDisk => "ImageDisk",
        }
    }
}

fn big_long(bytes: &[u8], at: usize) -> u32 {
    u32::from_be_bytes([bytes[at], bytes[at + 1], bytes[at + 2], bytes[at + 3]])
}

/// Fails for an image that is too large to unpack.
pub(super) fn require_modest(len: u64) -> Result<()> {
    if len > MAX_UNPACKED_IMAGE {
        let gib = MAX_UNPACKED_IMAGE >> 30;
        let why = format!("over the limit of {gib} GiB for a compressed or piped image");
        return Err(ErrorKind::LimitExceeded(why).into());
    }
    Ok(())
}

impl Medium {
    /// What is inside a wrapping. A [`Zip`] has members, among which the caller must choose.
    pub fn unpacked(&self, packing: Packing) -> Result<Self> {
        let packed = || BufReader::with_capacity(1 << 16, InOrder::new(&*self.storage));
        let mut unread = Vec::new();
        let storage = match packing {
            Packing::Gzip => spool(Gunzip::new(packed())),
            Packing::Xz => xz::unpack(packed),
            Packing::Zstd => spool(zstd::Frames::new(packed())),
            Packing::Bzip2 => spool(Bunzip::new(packed())),
            Packing::Quasijarus => {
                let mut packed = packed();
                packed.read_exact(&mut [0; 2])?;
                spool(flate2::bufread::DeflateDecoder::new(packed))
            }
            Packing::Zip => Err(invalid("no member has been chosen")),
            Packing::DiskCopy => return self.inside_diskcopy(),
            Packing::Vhd => vhd::open(self.storage.clone()),
            Packing::ImageDisk => imagedisk::read(packed(), &mut unread),
        };
        let storage = storage.map_err(|error| error.at(format!("unpacking {}", packing.name())))?;
        let mut inner = self.inside(packing, storage)?;
        inner.bad_records = unread.into();
        Ok(inner)
    }

    fn inside_diskcopy(&self) -> Result<Self> {
        let (mut head, start) = ([0; diskcopy::HEADER], diskcopy::HEADER as u64);
        self.read_at(0, &mut head)?;
        let end = self.len().min(start + diskcopy::disk_len(&head).unwrap_or(0));
        let range = start as i64..end as i64;
        let disk = Window { whole: self.storage.clone(), range, swaps: false };
        let mut inner = self.inside(Packing::DiskCopy, Box::new(disk))?;
        inner.origin.has_wrong_checksum |= !diskcopy::has_its_checksum(&inner, &head)?;
        let shifted =
            |it: &Range<u64>| it.start.saturating_sub(start)..it.end.saturating_sub(start);
        inner.bad_records = self.bad_records.iter().map(shifted).collect();
        Ok(inner)
    }

    /// The medium of the bytes that this one has wrapped.
    fn inside(&self, packing: Packing, storage: Box<dyn Storage>) -> Result<Self> {
        let mut origin = self.origin;
        let too_deep = || format!("over the limit of {MOST_NESTED} wrappings, one inside another");
        let next = origin.packings.iter_mut().find(|it| it.is_none());
        *next.ok_or_else(|| ErrorKind::LimitExceeded(too_deep()))? = Some(packing);
        let outermost = origin.packings[0].unwrap_or(packing);
        let mut inner = self.derived(storage, origin, ReadOnly::Packed(outermost));
        inner.bad_records = Default::default();
        Ok(inner)
    }
}
