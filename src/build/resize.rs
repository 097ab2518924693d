//! Growing and shrinking a filesystem and its inode table. Only what is in the way moves.

use super::size::{Size, geometry_for, inodes_for_files, most_inodes, table_blocks_for};
use crate::base::limits::MAX_BLOCKS;
use crate::base::{
    Advice, BLOCK_SIZE, BlockNo, NumberSet, Result, ZERO_BLOCK, counted, invalid, is_zero,
};
use crate::disk::ReadBlock;
use crate::engine::{FreeSpace, Volume};
use crate::find::search;
use crate::format::Geometry;

/// The rest of what [`resize`](crate::Filesystem::resize) can be told.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct ResizeOptions {
    /// A new number of inodes. Files whose numbers are past it get new ones.
    pub inodes: Option<u32>,
    /// Grow even over what follows the filesystem: swap or a footer, but never another filesystem.
    pub force: bool,
}

/// The volume must be clean.
pub(super) fn resize(volume: &mut Volume, size: Size, options: ResizeOptions) -> Result<()> {
    let old = volume.geometry;
    let new = new_geometry(volume, size, options)?;
    let end = volume.log.as_ref().map_or(new.blocks(), |log| log.moved_after(new).end());
    let is_followed = require_room(volume, end, options.force)?;

    renumber_past(volume, new)?;
    volume.disk.clear(new.table().end..old.table().end)?;
    volume.disk.clear(old.blocks()..new.blocks())?;
    move_blocks_into(volume, new)?;
    volume.disk.clear(old.table().end..new.table().end)?;
    volume.update_superblock(|superblock| new.store(superblock))?;
    volume.restart_log()?;
    if !is_followed && !volume.disk.medium().is_device {
        let sectors = volume.end() * volume.format.sectors_per_block() + size.reserved;
        // Old bytes in a half block at the end would later pass for something that follows.
        if size.blocks.is_some_and(|it| !it.is_multiple_of(volume.format.sectors_per_block())) {
            volume.disk.write_sector(BlockNo(volume.end()), &ZERO_BLOCK);
        }
        let in_sectors = volume.disk.placement().with_block_size(BLOCK_SIZE as u32);
        volume.disk.set_container_len(
            in_sectors.len_for(sectors.max(size.blocks.unwrap_or(0) + size.reserved)),
        );
    }
    Ok(())
}

fn new_geometry(volume: &Volume, size: Size, options: ResizeOptions) -> Result<Geometry> {
    let old = volume.geometry;
    let free = volume.free_space()?;
    let format = volume.format;
    let files = u64::from(old.file_numbers().len() as u32 - free.free_inode_count());
    let used_blocks = u64::from(old.data().len() as u32 - free.block_count());
    let table_blocks = match options.inodes {
        Some(inodes) => table_blocks_for(inodes.into(), format)?,
        None => {
            let wanted = inodes_for_files(size.with_spare(files, format), format);
            old.table_blocks()
                .max(table_blocks_for(wanted.min(most_inodes(format).into()), format)?)
        }
    };
    geometry_for(format, size.blocks, table_blocks, files, size.with_spare(used_blocks, format))
}

/// Moves the inodes that `new` has no room for.
fn renumber_past(volume: &mut Volume, new: Geometry) -> Result<()> {
    if new.inodes() >= volume.geometry.inodes() {
        return Ok(());
    }
    let numbers = volume.inodes()?.into_iter().map(|(number, _)| number);
    let past: Vec<_> = numbers.filter(|it| u32::from(it.0) > new.last_usable_inode()).collect();
    volume.renumber(&past)
}

/// Returns whether anything follows the filesystem in its container.
fn require_room(volume: &Volume, new_end: u32, force: bool) -> Result<bool> {
    let (disk, old_end) = (&volume.disk, volume.end());
    // The disklabel is left as it is, so the filesystem has its partition and no more.
    if let Some(most) = disk.bound() {
        let sectors = most * volume.format.sectors_per_block();
        return if new_end <= most {
            Ok(true)
        } else {
            Err(invalid(format!("its partition has only {sectors} blocks")))
        };
    }
    let held = disk.placement().blocks_in(disk.container_len());
    if new_end > held && (disk.placement().is_floppy() || disk.medium().is_device) {
        return Err(invalid(format!("the drive has only {held} blocks")));
    }
    // An odd number of sectors leaves half a block, which is no reason not to grow.
    let is_half_blank = held == old_end + 1
        && volume.format.sectors_per_block() > 1
        && disk.present(BlockNo(old_end)) == BLOCK_SIZE
        && is_zero(&disk.read_sector(BlockNo(old_end))?);
    let held = held - u32::from(is_half_blank);
    if held > old_end && new_end > old_end && is_only_blank_reserve(volume, held)? {
        return Ok(new_end < held);
    }
    if held > old_end && new_end > old_end {
        let placement = disk.placement();
        let others = search(
            disk.medium(),
            placement.start()..placement.len_for(2 * new_end.max(MAX_BLOCKS)),
        )?;
        // One that starts inside this filesystem is, or was, one of its files.
        let later: Vec<_> = others
            .into_iter()
            .filter(|it| it.byte_offset >= placement.len_for(old_end - 1) as i64)
            .collect();
        super::require_vacant(&later, placement.len_for(old_end)..placement.len_for(new_end))?;
    }
    if held > old_end && new_end > old_end && !force {
        let what = counted(held - old_end, "block");
        let why = format!(
            "growing would overwrite what follows the filesystem ({what}: swap, another partition \
             or a footer)"
        );
        return Err(invalid(why).advising(Advice::Force));
    }
    Ok(held > old_end)
}

/// Whether all that follows the filesystem is its drive's bad-block track, as we leave it.
fn is_only_blank_reserve(volume: &Volume, held: u32) -> Result<bool> {
    let sectors = volume.format.sectors_per_block();
    if held != volume.end() + Size::reserved_after(volume.end() * sectors) / sectors {
        return Ok(false);
    }
    for block in volume.end()..held {
        if !is_zero(&volume.disk.read_block(BlockNo(block))?) {
            return Ok(false);
        }
    }
    Ok(true)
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
            super::require_movable(number, &inode)?;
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
