//! Growing and shrinking a filesystem and its inode table. Only what is in the way moves.

use std::collections::HashMap;

use super::size::{Size, geometry_for, table_blocks_for};
use crate::base::{BlockNo, InodeNo, NumberSet, Result, ZERO_BLOCK, counted, invalid};
use crate::dialect::Variant;
use crate::fs::{Filesystem, Slot};
use crate::layout::{Entry, Geometry};
use crate::volume::{FreeSpace, Volume};

/// The rest of what [`Filesystem::resize`] can be told.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct ResizeOptions {
    /// A new number of inodes. Files whose numbers are past it get new ones.
    pub inodes: Option<u32>,
    /// Grow even over what follows the filesystem: swap, another partition, or a footer.
    pub force: bool,
}

impl Filesystem {
    /// Grows or shrinks a clean filesystem. The container follows suit if nothing follows the
    /// filesystem in it, and otherwise never shrinks.
    pub fn resize(&mut self, size: Size, options: ResizeOptions) -> Result<()> {
        self.require_clean()?;
        self.rearrange(|fs| {
            let (old, free) = (fs.volume.geometry, fs.volume.free_space()?);
            let table_blocks =
                options.inodes.map_or(Ok(old.table_blocks()), |it| table_blocks_for(it.into()))?;
            let used_blocks = old.data().len() as u32 - free.block_count();
            let new = geometry_for(
                size.blocks,
                table_blocks,
                (old.inodes() - free.inode_count()).into(),
                used_blocks.into(),
            )?;
            let variant = match &fs.volume.variant {
                Variant::Cs111(log) => Variant::Cs111(log.moved_after(new)),
                other => other.clone(),
            };
            let is_followed = require_room(&fs.volume, variant.end(new), options.force)?;

            fs.renumber_past(new)?;
            let volume = &mut fs.volume;
            let gained = (new.table().end..old.table().end).chain(old.blocks()..new.blocks());
            gained.for_each(|block| volume.disk.write(BlockNo(block), &ZERO_BLOCK));
            move_blocks_into(volume, new)?;
            (old.table().end..new.table().end)
                .for_each(|block| volume.disk.write(BlockNo(block), &ZERO_BLOCK));
            volume.update_superblock(|superblock| new.store(superblock))?;
            if let Variant::Cs111(log) = &variant {
                log.write_empty(&mut volume.disk)?;
            }
            volume.variant = variant;
            if !is_followed && !volume.disk.medium().is_device {
                volume.disk.set_container_len(
                    volume.disk.placement().len_for(volume.end() + size.reserved),
                );
            }
            Ok(())
        })
    }

    /// Moves the inodes that `new` has no room for.
    fn renumber_past(&mut self, new: Geometry) -> Result<()> {
        let mut moved = HashMap::<InodeNo, InodeNo>::new();
        for (number, inode) in
            self.volume.inodes()?.into_iter().filter(|(it, _)| !new.has_inode(*it))
        {
            moved.insert(number, self.volume.allocate_inode(&inode)?);
            self.volume.put_inode(number, &Default::default())?;
        }
        let directories = self
            .volume
            .inodes()?
            .into_iter()
            .filter(|(_, it)| it.is_directory() && !moved.is_empty());
        for (number, directory) in directories {
            for slot in self.read_slots(&directory, |_| Ok(()))?.0 {
                if let Some(&inode) = moved.get(&slot.entry.inode) {
                    self.set_slot(number, Slot { entry: Entry { inode, ..slot.entry }, ..slot })?;
                }
            }
        }
        Ok(())
    }
}

/// Returns whether anything follows the filesystem in its container.
fn require_room(volume: &Volume, new_end: u32, force: bool) -> Result<bool> {
    let (disk, old_end) = (&volume.disk, volume.end());
    let held = disk.placement().blocks_in(disk.container_len());
    if new_end > held && (disk.placement().is_floppy() || disk.medium().is_device) {
        return Err(invalid(format!("the drive has only {held} blocks")));
    }
    if held > old_end && new_end > old_end && !force {
        let what = counted(held - old_end, "block");
        return Err(invalid(format!(
            "growing would overwrite what follows the filesystem ({what}: swap, another partition \
             or a footer); --force does so"
        )));
    }
    Ok(held > old_end)
}

/// Gives the volume a new geometry, and moves each block that lies outside its data area.
fn move_blocks_into(volume: &mut Volume, new: Geometry) -> Result<()> {
    let (mut used, mut taken, mut in_the_way) =
        (NumberSet::default(), NumberSet::default(), Vec::new());
    for (number, inode) in volume.inodes()? {
        let pointers = volume.pointers(&inode)?;
        taken.insert(number);
        pointers.iter().for_each(|pointer| _ = used.insert(pointer.block));
        if pointers.iter().any(|pointer| !new.is_data(pointer.block)) {
            in_the_way.push((number, inode, pointers));
        }
    }
    volume.geometry = new;
    volume.free = Some(FreeSpace::new(volume.blocks_except(&used), &taken, new));
    for (number, mut inode, mut pointers) in in_the_way {
        pointers
            .iter_mut()
            .filter(|it| !new.is_data(it.block))
            .try_for_each(|it| volume.relocate(it))?;
        volume.write_tree(&mut inode, &pointers);
        volume.put_inode(number, &inode)?;
    }
    Ok(())
}
