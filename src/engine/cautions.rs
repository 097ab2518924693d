//! Finding what its own kernel could not cope with.

use super::boot::drives_an_rk05;
use super::write_order::changed_inodes;
use super::{Volume, booting};
use crate::base::caution::{KERNEL_ENTRIES, KERNEL_INODES, RK05_SWAP};
use crate::base::{Block, BlockNo, Caution, Error, InodeNo, Result};
use crate::format::{ENTRY_SIZE, Inode};

/// `inodes` are those in use.
pub(crate) fn cautions_of<'a>(
    volume: &Volume,
    inodes: impl Iterator<Item = (InodeNo, &'a Inode)>,
) -> Result<Vec<Caution>> {
    let mut cautions = Vec::new();
    if !volume.format.is_like_v6() {
        return Ok(Vec::from_iter(booting::swap_caution(volume)?));
    }
    if is_in_swap(volume, volume)? {
        cautions.push(Caution::InSwap);
    }
    inodes.for_each(|(number, inode)| note(&mut cautions, number, &Inode::default(), inode));
    Ok(cautions)
}

/// The cautions that the uncommitted changes bring about. Only what has changed is read.
/// If the filesystem `is_rearranged`, `stored` may be a copy that has the changes already.
pub(crate) fn brought_about(
    stored: &Volume,
    volume: &Volume,
    is_rearranged: bool,
) -> Result<Vec<Caution>> {
    let mut cautions = Vec::new();
    if !volume.format.is_like_v6() {
        let all = |it| {
            Ok::<_, Error>(
                [booting::obstacles(it)?, Vec::from_iter(booting::swap_caution(it)?)].concat(),
            )
        };
        cautions = all(volume)?;
        if !cautions.is_empty() && !is_rearranged {
            let old = all(stored)?;
            cautions.retain(|it| !old.contains(it));
        }
        return Ok(cautions);
    }
    let is_resized = stored.geometry.blocks() != volume.geometry.blocks();
    let has_new_boot =
        stored.disk.read_sector(BlockNo::BOOT)? != volume.disk.read_sector(BlockNo::BOOT)?;
    // A disk that grows past an RK05 still boots as one, unless it is given another program.
    let judged_as = if has_new_boot { volume } else { stored };
    if (is_resized || has_new_boot) && is_in_swap(volume, judged_as)? {
        cautions.push(Caution::InSwap);
    }
    for change in changed_inodes(stored, volume)? {
        note(&mut cautions, change.number, &change.old, &change.new);
    }
    Ok(cautions)
}

/// Whether a filesystem of `blocks`, on a disk of `disk_blocks`, would be swapped over. A disk
/// that is larger than an RK05 is at risk too, if its boot program is for one.
pub(crate) fn reaches_swap(boot: &Block, blocks: u32, disk_blocks: u32) -> bool {
    let is_rk05 = disk_blocks <= RK05_SWAP.end || drives_an_rk05(boot);
    super::holds_program(boot) && is_rk05 && blocks > RK05_SWAP.start
}

/// The size of `drive` tells which drive the volume is for.
fn is_in_swap(volume: &Volume, drive: &Volume) -> Result<bool> {
    let is_for_a_kernel = volume.format.dialect.plain_format().is_some();
    let boot = volume.disk.read_sector(BlockNo::BOOT)?;
    let disk_blocks = drive.geometry.blocks().max(drive.disk.blocks_held()?);
    Ok(is_for_a_kernel && reaches_swap(&boot, volume.geometry.blocks(), disk_blocks))
}

/// Adds the cautions that a change to an inode brings about, or makes worse.
fn note(cautions: &mut Vec<Caution>, number: InodeNo, old: &Inode, new: &Inode) {
    let is_long = |it: &Inode| it.is_directory() && it.size / ENTRY_SIZE as u32 > KERNEL_ENTRIES;
    if is_long(new) && (!is_long(old) || new.size > old.size) {
        cautions.push(Caution::LongDirectory(number));
    }
    let is_newly_used = old.is_free() && !new.is_free();
    if number.0 > KERNEL_INODES && is_newly_used && !cautions.contains(&Caution::HighInodes) {
        cautions.push(Caution::HighInodes);
    }
}
