//! Writing every file anew, with nothing left of what was there before.

use crate::base::{BlockNo, NumberSet, Result, ZERO_BLOCK};
use crate::dialect::Variant;
use crate::fs::Filesystem;
use crate::index::{Content, Gaps};
use crate::layout::{Entry, Inode};
use crate::volume::FreeSpace;

impl Filesystem {
    /// Makes each file of a clean filesystem contiguous, packs directories, and zeroes free
    /// blocks, free inodes, stale names and the ends of last blocks.
    ///
    /// Inode numbers, times, holes and the order of entries stay as they are.
    pub fn compact(&mut self) -> Result<()> {
        self.require_clean()?;
        self.rearrange(|fs| {
            let volume = &mut fs.volume;
            let mut files = Vec::new();
            for (number, inode) in volume.inodes()? {
                let content =
                    (!inode.file_type().is_device()).then(|| volume.content(&inode)).transpose()?;
                files.push((
                    number,
                    inode,
                    if inode.is_directory() { content.as_ref().map(packed) } else { content },
                ));
            }
            let (geometry, nothing) = (volume.geometry, NumberSet::default());
            (geometry.table().start..geometry.blocks())
                .for_each(|it| volume.disk.write(BlockNo(it), &ZERO_BLOCK));
            volume.update_superblock(|superblock| superblock.set_inode_hint(&[]))?;
            if let Variant::Cs111(log) = &mut volume.variant {
                *log = log.moved_after(geometry);
                log.write_empty(&mut volume.disk)?;
            }
            volume.free = Some(FreeSpace::new(volume.blocks_except(&nothing), &nothing, geometry));
            for (number, mut inode, content) in files {
                if let Some(content) = content {
                    inode = Inode { size: 0, addr: [0; 8], ..inode.with_large(false) };
                    volume.write_content(&mut inode, &content, Gaps::Holes)?;
                }
                volume.occupy_inode(number, &inode)?;
            }
            Ok(())
        })
    }
}

fn packed(directory: &Content) -> Content {
    let bytes = directory.to_vec();
    Content::whole(
        Entry::decode_all(&bytes).filter(Entry::is_used).flat_map(Entry::encode).collect(),
    )
}
