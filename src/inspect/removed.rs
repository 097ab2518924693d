//! What removal has left behind: names in directories, and bytes in free blocks.

use crate::base::{BlockNo, InodeNo, NumberSet, Result};
use crate::engine::Volume;
use crate::format::Entry;
use crate::salvage::carve::{Origin, carve};
use crate::salvage::unclaimed_in_order;

/// A file that has been cut out of the free blocks. Nothing on the disk tells its name.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct RemovedFile {
    /// Where its data starts.
    pub first_block: BlockNo,
    /// Its bytes. Zeros at its end are lost, unless it is a program or an archive.
    pub bytes: Vec<u8>,
    /// How many of its blocks the free chain has overwritten. They read as zeros.
    pub overwritten_blocks: u32,
}

pub(super) fn names(volume: &Volume, directory: InodeNo) -> Result<Vec<Vec<u8>>> {
    let mut seen = NumberSet::default();
    let once = |block| if seen.insert(block) { Ok(()) } else { Err("comes twice") };
    let is_left = |it: &Entry| !it.is_used() && it.name.is_well_formed();
    let (slots, _) = volume.read_slots(&volume.directory_inode(directory)?, once, is_left)?;
    Ok(slots
        .iter()
        .map(|slot| slot.entry)
        .filter(|it| !it.name.is_dot_or_dot_dot())
        .map(|it| it.name.as_bytes().to_vec())
        .collect())
}

/// A lost superblock has taken the head of the chain with it, which listed the latest removals.
pub(super) fn files(volume: &Volume) -> Result<Vec<RemovedFile>> {
    let overwritten: NumberSet = volume.free_list()?.links.into_iter().collect();
    let carved = match volume.has_guessed_superblock {
        true => carve(volume, &unclaimed_in_order(volume)?, Origin::LostInodes)?,
        false => carve(volume, &volume.free_in_order()?, Origin::FreeChain(&overwritten))?,
    };
    let mut files = Vec::new();
    for mut file in carved {
        let first_block = BlockNo(file.data.iter().copied().find(|&it| it != 0).unwrap_or(0));
        let mut overwritten_blocks = 0;
        for block in file.data.iter_mut().filter(|it| overwritten.contains(**it)) {
            *block = 0;
            overwritten_blocks += 1;
        }
        let mut bytes = volume.read_carved(&file.data)?;
        bytes.truncate(file.size as usize);
        files.push(RemovedFile { first_block, bytes, overwritten_blocks });
    }
    Ok(files)
}
