//! Naming what a file is, when it is not V6.

use super::wrapping::Wrapping;
use crate::base::{BLOCK_SIZE, Result};
use crate::container::Medium;
use crate::format::word;

/// Enough to hold every signature below.
const HEAD: usize = 68 * 1024;
/// A file that starts with so much text is taken for a text file.
const TEXT_HEAD: usize = 2048;

const UFS2_MAGIC: u32 = 0x1954_0119;
/// Where the magic number lies in a superblock at 8 KiB, and in one at 64 KiB.
const UFS_MAGIC_AT: [usize; 2] = [8192 + 1372, 65_536 + 1372];

/// One that is sound is read, so this is only a boot sector. A disk may well lie behind it.
pub(super) const FAT: &str = "a FAT filesystem";

type Test = fn(&[u8]) -> bool;

/// Of two that fit, the first is named, so those with the weakest marks come last.
const SIGNATURES: &[(&str, Test)] = &[
    ("a tar archive", |head| head[257..].starts_with(b"ustar") || is_old_tar(head)),
    ("an ext2, ext3 or ext4 filesystem", is_ext2),
    (FAT, is_fat),
    ("an xv6 filesystem", |head| long(head, 1024) == 0x1020_3040 || is_early_xv6(head)),
    ("a UFS2 filesystem", |head| UFS_MAGIC_AT.iter().any(|&at| has_magic(head, at, UFS2_MAGIC))),
    ("a Xenix filesystem", |head| has_magic(head, 1024 + 1016, 0x002b_5544)),
    ("a System V filesystem", |head| has_magic(head, 512 + 504, 0xfd18_7e20)),
    ("an ISO 9660 filesystem", |head| head[32_768..].starts_with(b"\x01CD001")),
    ("an RT-11 disk", |head| has_home_block(head, b"DECRT11")),
    ("a Files-11 disk of RSX-11 or VMS", |head| has_home_block(head, b"DECFILE11")),
    ("a Seventh Edition (V7) filesystem", |head| is_v7(head, Order::Pdp11)),
    ("a big-endian V7 filesystem", |head| is_v7(head, Order::Big)),
    ("a First Edition (V1) filesystem", is_v1),
    ("a PC disk with a partition table", |head| head[510..512] == [0x55, 0xaa]),
    ("an ELF program", |head| head.starts_with(b"\x7fELF")),
];

/// How a machine stores a 32-bit number.
#[derive(Clone, Copy)]
pub(super) enum Order {
    Little,
    Big,
    Pdp11,
}

/// What the container holds at this byte, if it is something we know.
pub(crate) fn identify(medium: &Medium, start: u64) -> Result<Option<&'static str>> {
    if medium.starts_as_undo_file()? {
        return Ok(Some("an undo file, and not the image that it belongs to"));
    }
    let mut head = [0; TEXT_HEAD];
    medium.read_at(start, &mut head)?;
    if let Some(name) = by_signature(medium, start)? {
        return Ok(Some(name));
    }
    let held = medium.len().saturating_sub(start).min(TEXT_HEAD as u64) as usize;
    let is_text = |byte: &u8| byte.is_ascii_graphic() || byte.is_ascii_whitespace();
    Ok((held > 0 && head[..held].iter().all(is_text)).then_some("a text file"))
}

/// Like [`identify`], but text does not count, as it may be the header of an image.
pub(super) fn by_signature(medium: &Medium, start: u64) -> Result<Option<&'static str>> {
    if let Some(wrapping) = Wrapping::at(medium, start)? {
        return Ok(Some(wrapping.name));
    }
    let mut head = vec![0; HEAD];
    medium.read_at(start, &mut head)?;
    Ok(SIGNATURES.iter().find(|(_, test)| test(&head)).map(|(name, _)| *name))
}

fn long(bytes: &[u8], at: usize) -> u32 {
    u32::from(word(bytes, at)) | u32::from(word(bytes, at + 2)) << 16
}

pub(super) fn long_at(bytes: &[u8], at: usize, order: Order) -> u32 {
    match order {
        Order::Little => long(bytes, at),
        Order::Big => long(bytes, at).swap_bytes(),
        Order::Pdp11 => long(bytes, at).rotate_left(16),
    }
}

fn has_magic(head: &[u8], at: usize, magic: u32) -> bool {
    [Order::Little, Order::Big, Order::Pdp11].into_iter().any(|it| long_at(head, at, it) == magic)
}

/// DEC's systems put their name 16 bytes before the end of block 1. On an RX01 or an RX02 in
/// physical order that is in sector 14 or 6 of track 1, and some files leave track 0 out.
fn has_home_block(head: &[u8], system: &[u8]) -> bool {
    let block_ends = [1024, (26 + 15) * 128, 15 * 128, (26 + 7) * 256, 7 * 256];
    block_ends.into_iter().any(|end| head[end - 16..].starts_with(system))
}

/// V1 starts with two bitmaps, each after its length. Its root is inode 41, and has entries of 10
/// bytes.
fn is_v1(head: &[u8]) -> bool {
    const ROOT_AT: usize = (41 + 31) * 32;
    const ALLOCATED_DIRECTORY: u16 = 0o140_000;
    let is_map_len = |len: usize| len.is_multiple_of(2) && (2..2 * BLOCK_SIZE).contains(&len);
    let block_map = usize::from(word(head, 0));
    let [flags, size, first_block] = [0, 4, 6].map(|field| word(head, ROOT_AT + field));
    is_map_len(block_map)
        && is_map_len(word(head, 2 + block_map).into())
        && flags & ALLOCATED_DIRECTORY == ALLOCATED_DIRECTORY
        && size >= 20
        && size.is_multiple_of(10)
        && (5..8 * block_map).contains(&first_block.into())
}

/// Before POSIX a tar header had no magic, only a checksum.
fn is_old_tar(head: &[u8]) -> bool {
    let stored = tar::Header::from_byte_slice(&head[..BLOCK_SIZE]);
    let mut computed = stored.clone();
    computed.set_cksum();
    matches!((stored.cksum(), computed.cksum()), (Ok(stored), Ok(computed)) if stored == computed)
}

fn is_ext2(head: &[u8]) -> bool {
    let (magic, first_block, log_block_size) =
        (word(head, 1080), long(head, 1044), long(head, 1048));
    magic == 0xef53 && first_block <= 1 && log_block_size <= 6
}

fn is_fat(head: &[u8]) -> bool {
    let (sector_size, cluster_size, fats) = (word(head, 11), head[13], head[16]);
    matches!(head[0], 0xeb | 0xe9)
        && matches!(sector_size, 512 | 1024 | 2048 | 4096)
        && cluster_size.is_power_of_two()
        && matches!(fats, 1 | 2)
}

/// The x86 xv6 has no magic, but its log starts at block 2 and its inodes right after.
fn is_early_xv6(head: &[u8]) -> bool {
    let [size, data, inodes, log, log_start, table_start, bitmap_start] =
        std::array::from_fn(|index| u64::from(long(head, BLOCK_SIZE + 4 * index)));
    (1..size).contains(&data)
        && inodes > 0
        && log_start == 2
        && table_start == log_start + log
        && (table_start..size).contains(&bitmap_start)
}

/// V7 has 32-bit block numbers, and its root is the second 64-byte inode.
fn is_v7(head: &[u8], order: Order) -> bool {
    let short = |at| match order {
        Order::Big => word(head, at).swap_bytes(),
        Order::Little | Order::Pdp11 => word(head, at),
    };
    let data_start = u32::from(short(512));
    let blocks = long_at(head, 514, order);
    let (free_count, root_mode, root_links) = (short(518), short(1088), short(1090));
    let root_block = u32::from(head[1100]) << 16 | u32::from(short(1101));
    (3..blocks).contains(&data_start)
        && blocks < 1 << 24
        && free_count <= 50
        && root_mode & 0o170_000 == 0o040_000
        && root_links >= 2
        && (data_start..blocks).contains(&root_block)
}
