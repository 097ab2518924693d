//! Ordering a commit's writes, for the image that is torn and then parted from its undo file.
//!
//! Nothing should point at a block before it is written, and nothing should lose its old name
//! before it has its new one. A repair then finds every file that the change did not name.

use std::collections::HashSet;

use super::Volume;
use crate::base::{BlockNo, InodeNo, Result, Timestamp};
use crate::disk::{Phase, Phases, ReadBlock};
use crate::format::{Entry, Inode};

/// An inode that has been written since the last commit, perhaps with what it held already.
pub(crate) struct InodeChange {
    pub number: InodeNo,
    pub old: Inode,
    pub new: Inode,
}

/// Every inode in the changed blocks of the table.
pub(crate) fn changed_inodes(stored: &Volume, volume: &Volume) -> Result<Vec<InodeChange>> {
    let table = volume.geometry.table();
    let mut changes = Vec::new();
    for block in volume.disk.changed_in(table.clone()) {
        let was_table = stored.geometry.table().contains(&block.0);
        let old_bytes =
            if was_table { stored.disk.read_block(block)? } else { volume.disk.blank_block() };
        let new_bytes = volume.disk.read_block(block)?;
        let slots = (block.0 - table.start) * volume.geometry.inodes_per_block()..;
        let pairs = Inode::decode_all(&old_bytes, volume.format)
            .zip(Inode::decode_all(&new_bytes, volume.format));
        for (slot, (old, new)) in slots.zip(pairs) {
            if let Some(number) = volume.geometry.inode_in(slot) {
                changes.push(InodeChange { number, old, new });
            }
        }
    }
    Ok(changes)
}

/// Sets the time of the last change in each inode that has changed, if the format keeps one.
pub(crate) fn stamp_changed_inodes(volume: &mut Volume, now: Timestamp) -> Result<()> {
    if volume.format.is_like_v6() {
        return Ok(());
    }
    let stored = Volume::new(volume.disk.as_stored(), volume.geometry, volume.format);
    for InodeChange { number, old, new } in changed_inodes(&stored, volume)? {
        // A new inode has its time already, and so has one that has only been moved.
        if old != new && !old.is_free() && !new.is_free() {
            volume.put_inode(number, &Inode { ctime: now, ..new })?;
        }
    }
    Ok(())
}

/// The blocks that are to be written out of their usual turn.
pub(crate) fn phases(stored: &Volume, volume: &Volume) -> Result<Phases> {
    let mut phases = Phases::new();
    if stored.geometry != volume.geometry {
        // An inode that seems to go may only be getting another number.
        return Ok(phases);
    }
    for InodeChange { number, old, new } in changed_inodes(stored, volume)? {
        let (block, _) = volume.geometry.place_of(number);
        if old != new {
            if new.is_free() {
                phases.entry(block).or_insert(Phase::FreedInodes);
            } else {
                phases.insert(block, Phase::InodeTable);
            }
        }
        if old.is_directory() && new.is_directory() {
            let held: HashSet<_> = stored.pointers(&old)?.iter().map(|it| it.block.0).collect();
            for pointer in volume.pointers(&new)? {
                if held.contains(&pointer.block.0) && volume.disk.is_changed(pointer.block) {
                    let phase = match pointer.depth {
                        0 => phase_of_entries(stored, volume, pointer.block)?,
                        _ => Phase::DirectoryIndex,
                    };
                    phases.insert(pointer.block, phase);
                }
            }
        }
    }
    Ok(phases)
}

fn phase_of_entries(stored: &Volume, volume: &Volume, block: BlockNo) -> Result<Phase> {
    let old = volume.format.entries_in(&stored.disk.read_block(block)?);
    let new = volume.format.entries_in(&volume.disk.read_block(block)?);
    let is_new = |(nth, entry): (usize, &Entry)| entry.is_used() && old.get(nth) != Some(entry);
    let gains_a_name = new.iter().enumerate().any(is_new);
    Ok(if gains_a_name { Phase::NewNames } else { Phase::RemovedNames })
}
