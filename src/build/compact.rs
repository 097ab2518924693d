//! Writing every file anew, with nothing left of what was there before.

use super::require_movable;
use crate::base::{NumberSet, Result};
use crate::engine::{FreeSpace, Gaps, Volume};
use crate::format::{Inode, Name};

/// How many blocks of a file are copied at once.
const AT_ONCE: usize = 256;

/// Makes `volume` hold what it held as `old`, which must be clean.
pub(super) fn compact(volume: &mut Volume, old: &Volume) -> Result<()> {
    let mut files = old.inodes()?;
    files.iter().try_for_each(|(number, inode)| require_movable(*number, inode))?;
    let root = old.format.root;
    let in_root = |name| if old.format.is_like_v6() { Ok(None) } else { old.find(root, name) };
    // A boot program may reach only the start of the disk.
    let (boot, lost_and_found) = (in_root(Name::BOOT)?, in_root(Name::LOST_AND_FOUND)?);
    files.sort_by_key(|(number, _)| *number > root && Some(*number) != boot);
    erase(volume)?;
    for (number, inode) in files {
        let mut copy = inode;
        if inode.kind().holds_blocks() {
            copy = Inode { size: 0, addr: Default::default(), ..inode.with_large(false) };
        }
        if inode.kind().holds_blocks() && !inode.is_directory() {
            copy_data(old, &inode, volume, &mut copy)?;
        }
        volume.occupy_inode(number, &copy)?;
        if inode.is_directory() {
            let entries = Vec::from_iter(old.used_slots(&inode)?.iter().map(|slot| slot.entry));
            volume.rewrite_directory(number, &entries)?;
        }
        // The old checkers need its spare room.
        if inode.is_directory() && Some(number) == lost_and_found {
            volume.grow_directory(number, inode.size.into())?;
        }
    }
    Ok(())
}

/// Holes stay holes.
fn copy_data(old: &Volume, inode: &Inode, volume: &mut Volume, copy: &mut Inode) -> Result<()> {
    volume.resize(copy, inode.size.into(), Gaps::Holes)?;
    let mut buffer = Vec::new();
    for run in old.map(inode, 0..inode.size, |_| Ok(()))?.runs_before(u32::MAX) {
        for first in run.clone().step_by(AT_ONCE) {
            let offset = old.format.byte_of(first);
            buffer.resize(old.format.byte_of((run.end - first).min(AT_ONCE as u32)) as usize, 0);
            let len = old.read_at(inode, offset, &mut buffer)?;
            volume.write_at(copy, offset, &buffer[..len], Gaps::Filled)?;
        }
    }
    Ok(())
}

/// Zeroes all inodes and data, and makes them free.
fn erase(volume: &mut Volume) -> Result<()> {
    let geometry = volume.geometry;
    volume.disk.clear(geometry.table().start..geometry.blocks())?;
    volume.name_cache.clear();
    volume.update_superblock(|superblock| superblock.set_inode_hint(&[]))?;
    volume.restart_log()?;
    let nothing = NumberSet::default();
    volume.free = Some(FreeSpace::new(volume.blocks_except(&nothing), &nothing, geometry));
    Ok(())
}
