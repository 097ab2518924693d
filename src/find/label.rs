//! Finding the partitions of a disk that has 2.11BSD's label.

use crate::base::{Result, ZERO_BLOCK, invalid};
use crate::container::Medium;
use crate::engine::Volume;
use crate::format::{Label, Partition};

pub(crate) fn read(medium: &Medium) -> Result<Option<Label>> {
    let mut sector = ZERO_BLOCK;
    medium.read_at(Label::AT, &mut sector)?;
    Ok(Label::decode(&sector))
}

/// The letter and the first byte of each partition that is meant to hold a filesystem.
pub(super) fn partitions(medium: &Medium) -> Result<Vec<(char, u64)>> {
    let label = read(medium)?;
    Ok(label.iter().flat_map(Label::filesystems).map(|it| (it.letter, it.first_byte())).collect())
}

/// The partition that a user means by its letter.
pub(crate) fn named(medium: &Medium, letter: char) -> Result<Partition> {
    if letter.is_ascii_digit() {
        let partition =
            super::cards::partitions(medium)?.into_iter().find(|it| it.letter == letter);
        return partition.ok_or_else(|| {
            invalid(format!("it has no PC partition table with a partition {letter}"))
        });
    }
    let label = read(medium)?
        .ok_or_else(|| invalid(format!("it has no disklabel, and so no partition {letter}")))?;
    match label.partition(letter) {
        Some(it) if it.purpose == Partition::SWAP => {
            Err(invalid(format!("partition {letter} is for swap")))
        }
        Some(partition) => Ok(partition),
        None => {
            let letters: Vec<_> = label.partitions.iter().map(|it| it.letter.to_string()).collect();
            Err(invalid(format!(
                "its disklabel has no partition {letter}, but has {}",
                letters.join(", ")
            )))
        }
    }
}

/// Makes a volume's disk end where its partition does, if it starts where one does. Of several, the
/// smallest that holds the filesystem counts, as one of them may be the whole disk.
pub(crate) fn confine(volume: &mut Volume) -> Result<()> {
    let Volume { disk, geometry, format, .. } = volume;
    let Some(label) = read(disk.medium())? else { return Ok(()) };
    let here = label.filesystems().filter(|it| it.first_byte() == disk.placement().start());
    let mut sizes: Vec<_> = here.map(|it| it.sectors / format.sectors_per_block()).collect();
    sizes.sort_unstable();
    if let Some(&blocks) = sizes.iter().find(|&&it| it >= geometry.blocks()).or(sizes.last()) {
        disk.end_before(blocks);
    }
    Ok(())
}
