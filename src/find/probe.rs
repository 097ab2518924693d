//! Weighing one reading of a container by the evidence that it holds a filesystem.

use crate::base::{BlockNo, InodeNo, Result};
use crate::disk::Disk;
use crate::engine::names_itself;
use crate::format::{Geometry, INODES_PER_BLOCK, Inode, Superblock, V6, are_distinct};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Evidence {
    None,
    /// The free list or the inodes make sense, but no directory does.
    Traces,
    /// Some directory has a `.` that names itself.
    Directory,
    /// The root has.
    Root,
}

/// The geometry that the superblock states, unless it is noise. `directory` is the block of a
/// directory that names itself.
pub(super) fn stated_geometry(disk: &Disk, directory: BlockNo) -> Result<Option<Geometry>> {
    let superblock = Superblock::v6(disk.read_sector(BlockNo::SUPER)?);
    let Some(geometry) = Geometry::of(&superblock) else { return Ok(None) };
    let fits = geometry.blocks() <= disk.blocks_held()?;
    // Half of all noise gives a possible geometry, but hardly any the right one.
    let is_noise = superblock.has_noise_for_lists() && !(fits && geometry.is_data(directory));
    let is_too_large = is_too_large_for_floppy(disk, geometry)?;
    Ok(Some(geometry).filter(|_| !is_noise && !is_too_large))
}

/// One wrong bit is damage. More mean that this is another drive's disk.
fn is_too_large_for_floppy(disk: &Disk, geometry: Geometry) -> Result<bool> {
    let held = disk.blocks_held()?;
    let mut near = (0..16).map(|bit| geometry.blocks() & !(1 << bit));
    Ok(disk.placement().is_floppy()
        && geometry.blocks() > held
        && !near.any(|it| (held * 9 / 10..=held).contains(&it)))
}

/// The evidence for a reading, and the geometry that it is for.
pub(super) fn weigh(disk: &Disk) -> Result<(Evidence, Option<Geometry>)> {
    let evidence = evidence_for(disk)?;
    let geometry = Geometry::of(&Superblock::v6(disk.read_sector(BlockNo::SUPER)?));
    Ok((evidence, geometry.filter(|_| evidence > Evidence::None)))
}

fn evidence_for(disk: &Disk) -> Result<Evidence> {
    let superblock = Superblock::v6(disk.read_sector(BlockNo::SUPER)?);
    let Some(geometry) = Geometry::of(&superblock) else { return Ok(Evidence::None) };
    if is_too_large_for_floppy(disk, geometry)? {
        return Ok(Evidence::None);
    }
    let mut sensible = 0;
    let mut senseless = 0;
    for block in geometry.table().take(usize::from(u16::MAX) / INODES_PER_BLOCK as usize) {
        let first = (block - Geometry::TABLE_START) * INODES_PER_BLOCK + 1;
        let bytes = disk.read_sector(BlockNo(block))?;
        for (number, inode) in (first..).zip(Inode::decode_all(&bytes, V6)) {
            let number = InodeNo(number as u16);
            if let Some(block) = names_itself(disk, number, &inode)? {
                if stated_geometry(disk, block)?.is_none() {
                    return Ok(Evidence::None);
                }
                let is_root = number == InodeNo::ROOT;
                return Ok(if is_root { Evidence::Root } else { Evidence::Directory });
            }
            if looks_sound(&inode, geometry) {
                sensible += 1;
            } else if !inode.is_free() {
                senseless += 1;
            }
        }
    }
    let has_traces = sensible > senseless
        || has_free_list(&superblock, geometry)
        || crate::engine::cs111::log_end(disk, geometry)?.is_some();
    Ok(if has_traces { Evidence::Traces } else { Evidence::None })
}

/// Whether the inode is sound as far as its own 32 bytes show, and is evidence of a filesystem.
fn looks_sound(inode: &Inode, geometry: Geometry) -> bool {
    inode.is_plausible()
        && are_distinct_data_blocks(&inode.addr[..inode.pointers_needed()], geometry)
}

fn are_distinct_data_blocks(pointers: &[u32], geometry: Geometry) -> bool {
    pointers.iter().all(|&pointer| geometry.is_data(BlockNo(pointer))) && are_distinct(pointers)
}

/// Whether the superblock lists distinct data blocks, and possible inodes, as free.
pub(super) fn has_free_list(superblock: &Superblock, geometry: Geometry) -> bool {
    let (blocks, hint) = (superblock.free_blocks(), superblock.inode_hint());
    let (Some([_link, blocks @ ..]), Some(hint)) = (blocks.numbers(), hint.numbers()) else {
        return false;
    };
    let flags_are_flags = superblock.bytes[408..412].iter().all(|&flag| flag <= 1);
    flags_are_flags
        && !blocks.is_empty()
        && are_distinct_data_blocks(blocks, geometry)
        && hint.iter().all(|&inode| geometry.has_inode(InodeNo(inode as u16)))
}

/// Whether the free list makes sense in the superblock, and in the next group if there is one.
pub(super) fn has_free_chain(disk: &Disk, geometry: Geometry) -> Result<bool> {
    let superblock = Superblock::v6(disk.read_sector(BlockNo::SUPER)?);
    let link =
        superblock.free_blocks().numbers().and_then(|it| BlockNo::from_pointer(*it.first()?));
    let Some(link) = link else { return Ok(has_free_list(&superblock, geometry)) };
    let group = V6.group_in(&disk.read_sector(link)?);
    Ok(matches!(group.numbers(), Some([_link, blocks @ ..])
        if !blocks.is_empty() && are_distinct_data_blocks(blocks, geometry)))
}
