//! Signs that a disk which reads as V7 or 2.9BSD is that of a port which we cannot run.
//!
//! A port keeps its superblock in its own way, so a write by V7's rules would damage it.

use crate::base::{BlockNo, Result};
use crate::engine::Volume;
use crate::format::{Dialect, Kind, are_distinct};

/// Coherent's groups have 64 blocks where V7's have 50, which moves all that follows them.
const COHERENT_GROUP: usize = 64;
const COHERENT_NAMES_AT: usize = 484;
const SYSTEM_V_MAGIC: u32 = 0xfd18_7e20;

/// The name of the port that the disk may be, if there is a sign of any.
pub(crate) fn resembled(volume: &Volume) -> Result<Option<&'static str>> {
    let superblock = volume.superblock()?;
    Ok(match volume.format.dialect {
        Dialect::V7 if volume.format.order.long(&superblock.bytes, 504) == SYSTEM_V_MAGIC => {
            Some("System V")
        }
        Dialect::V7 if is_coherent(volume)? => Some("Coherent"),
        Dialect::Bsd29 if has_fifos(volume)? => Some("Ultrix-11"),
        _ => None,
    })
}

fn is_coherent(volume: &Volume) -> Result<bool> {
    let superblock = volume.superblock()?;
    let head = &superblock.bytes[volume.format.superblock.free_blocks_at..];
    let link = BlockNo(volume.format.pointer_in(&head[2..], 0));
    let has_its_names = superblock.bytes[COHERENT_NAMES_AT..].starts_with(b"nonamenopack");
    let has_long_link =
        volume.geometry.is_data(link) && is_long_group(volume, &volume.disk.read_sector(link)?);
    Ok(has_its_names || is_long_group(volume, head) || has_long_link)
}

/// Whether these bytes list more different data blocks than a group of V7 has room for.
fn is_long_group(volume: &Volume, bytes: &[u8]) -> bool {
    let format = volume.format;
    let count = usize::from(format.order.word(bytes, 0));
    let listed = || format.pointers_in(&bytes[2..]).take(count).skip(1);
    (format.superblock.group_len + 1..=COHERENT_GROUP).contains(&count)
        && listed().all(|it| volume.geometry.is_data(BlockNo(it)))
        && are_distinct(listed())
}

/// Whether some inode is a named pipe, and has nothing else amiss.
fn has_fifos(volume: &Volume) -> Result<bool> {
    let mut has_one = false;
    volume.scan_inodes(|_, inode| {
        has_one |= inode.kind() == Kind::Fifo
            && inode.links == 1
            && inode.size == 0
            && inode.has_none_from(0);
        Ok(())
    })?;
    Ok(has_one)
}
