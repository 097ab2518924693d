//! Naming what a file is, when it is not V6.

use crate::base::{BLOCK_SIZE, Result};
use crate::disk::Medium;
use crate::layout::word;

/// Enough to hold every signature below.
const HEAD: usize = 2048;

type Test = fn(&[u8]) -> bool;

const SIGNATURES: [(&str, Test); 12] = [
    ("a tar archive", |head| head[257..].starts_with(b"ustar") || is_old_tar(head)),
    ("an ext2, ext3 or ext4 filesystem", is_ext2),
    ("a FAT filesystem", is_fat),
    ("an xv6 filesystem", |head| long(head, 1024) == 0x1020_3040 || is_early_xv6(head)),
    ("a Seventh Edition (V7) filesystem", is_v7),
    ("a PC disk with a partition table", |head| head[510..512] == [0x55, 0xaa]),
    ("a gzip file inside another", |head| head.starts_with(b"\x1f\x8b\x08")),
    ("an xz file; unpack it first", |head| head.starts_with(b"\xfd7zXZ\0")),
    ("a bzip2 file; unpack it first", |head| head.starts_with(b"BZh") && &head[4..10] == b"1AY&SY"),
    ("a zstd file; unpack it first", |head| head.starts_with(b"\x28\xb5\x2f\xfd")),
    ("a zip archive; unpack it first", |head| head.starts_with(b"PK\x03\x04")),
    ("an ELF program", |head| head.starts_with(b"\x7fELF")),
];

/// What the container holds at this byte, if it is something we know.
pub(crate) fn identify(medium: &Medium, start: u64) -> Result<Option<&'static str>> {
    if medium.starts_as_undo_file()? {
        return Ok(Some("an undo file, and not the image that it belongs to"));
    }
    let mut head = [0; HEAD];
    medium.read_at(start, &mut head)?;
    if let Some(name) = by_signature(medium, start)? {
        return Ok(Some(name));
    }
    let held = medium.len().saturating_sub(start).min(HEAD as u64) as usize;
    let is_text = |byte: &u8| byte.is_ascii_graphic() || byte.is_ascii_whitespace();
    Ok((held > 0 && head[..held].iter().all(is_text)).then_some("a text file"))
}

/// Like [`identify`], but text does not count, as it may be the header of an image.
pub(super) fn by_signature(medium: &Medium, start: u64) -> Result<Option<&'static str>> {
    let mut head = [0; HEAD];
    medium.read_at(start, &mut head)?;
    Ok(SIGNATURES.iter().find(|(_, test)| test(&head)).map(|(name, _)| *name))
}

fn long(bytes: &[u8], at: usize) -> u32 {
    u32::from(word(bytes, at)) | u32::from(word(bytes, at + 2)) << 16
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

/// V7 has 32-bit block numbers, high word first, and its root is the second 64-byte inode.
fn is_v7(head: &[u8]) -> bool {
    let data_start = u32::from(word(head, 512));
    let blocks = long(head, 514).rotate_left(16);
    let (free_count, root_mode, root_links) = (word(head, 518), word(head, 1088), word(head, 1090));
    let root_block = u32::from(head[1100]) << 16 | u32::from(word(head, 1101));
    (3..blocks).contains(&data_start)
        && blocks < 1 << 24
        && free_count <= 50
        && root_mode & 0o170_000 == 0o040_000
        && root_links >= 2
        && (data_start..blocks).contains(&root_block)
}
