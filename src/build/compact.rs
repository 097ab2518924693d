//! Writing every file anew, with nothing left of what was there before.

use crate::base::{BlockNo, NumberSet, Result, ZERO_BLOCK};
use crate::engine::{Content, FreeSpace, Gaps, Volume};
use crate::format::{Entry, Inode, V6};

/// The volume must be clean.
pub(super) fn compact(volume: &mut Volume) -> Result<()> {
    let mut files = Vec::new();
    for (number, inode) in volume.inodes()? {
        files.push((number, inode, content_of(volume, &inode)?));
    }
    erase(volume)?;
    for (number, mut inode, content) in files {
        if let Some(content) = content {
            inode = Inode { size: 0, addr: Default::default(), ..inode.with_large(false) };
            volume.write_content(&mut inode, &content, Gaps::Holes)?;
        }
        volume.occupy_inode(number, &inode)?;
    }
    Ok(())
}

/// What an inode is to hold afterwards. A device holds nothing.
fn content_of(volume: &Volume, inode: &Inode) -> Result<Option<Content>> {
    if inode.file_type().is_device() {
        return Ok(None);
    }
    let content = volume.content(inode)?;
    Ok(Some(if inode.is_directory() { packed(&content) } else { content }))
}

/// Zeroes all inodes and data, and makes them free.
fn erase(volume: &mut Volume) -> Result<()> {
    let geometry = volume.geometry;
    for block in geometry.table().start..geometry.blocks() {
        volume.disk.write_sector(BlockNo(block), &ZERO_BLOCK);
    }
    volume.update_superblock(|superblock| superblock.set_inode_hint(&[]))?;
    volume.restart_log()?;
    let nothing = NumberSet::default();
    volume.free = Some(FreeSpace::new(volume.blocks_except(&nothing), &nothing, geometry));
    Ok(())
}

fn packed(directory: &Content) -> Content {
    let bytes = directory.to_vec();
    Content::whole(
        Entry::decode_all(&bytes)
            .filter(Entry::is_used)
            .flat_map(|it| it.encode(V6.order))
            .collect(),
    )
}
