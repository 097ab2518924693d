//! What is no problem by the format, but what the disk's owner should know.
//!
//! Mostly it is something sound that the system's own checker would take for damage, and "repair".
//! Each format lists its [`Quirk`]s.

use std::collections::BTreeMap;

use crate::base::{InodeNo, NumberSet, Result};
use crate::engine::{ALL_BLOCKS, Volume, walk};
use crate::files::{FileNo, Kind, paths_of};
use crate::format::{Inode, Name, Quirk};
use crate::report::{Findings, Warning};
use crate::salvage;

/// With `reads_files`, the bytes of the files are looked at too.
pub(crate) fn warnings(volume: &Volume, reads_files: bool) -> Result<Vec<Warning>> {
    let mut found = Vec::new();
    if reads_files && salvage::knows(volume) {
        found = salvage::content::texts_with_zeros(volume)?;
    }
    let met = quirks_met(volume)?.into_iter().take(Findings::NOTED_PER_CODE);
    found.extend(met.map(|(number, quirk)| (number, in_words(quirk).into())));
    if !volume.format.is_like_v6() && volume.is_short() && volume.free_list()?.is_unrecorded {
        let why = "the image ends before its free chain does, so its own system would find too little free space";
        found.push((volume.format.root, why.into()));
    }
    let files: Vec<FileNo> = found.iter().map(|(number, _)| (*number).into()).collect();
    let paths = if files.is_empty() { Vec::new() } else { paths_of(volume, &files) };
    let warning = |((number, message), path): ((InodeNo, _), _)| Warning {
        message,
        file: number.into(),
        path,
    };
    Ok(found.into_iter().zip(paths).map(warning).collect())
}

fn in_words(quirk: Quirk) -> &'static str {
    match quirk {
        Quirk::EightBitName => {
            "its name has a byte above 127, so the system's own fsck would remove it, and the names after it"
        }
        Quirk::LastInodeInUse => {
            "it has the last inode, so the system's own fsck would remove its name, and the names after it"
        }
        Quirk::IndexPastEnd => {
            "it has an indirect block past its size, so the system's own fsck would offer to clear it"
        }
        Quirk::BadBlockList => {
            "it lists bad blocks, which the system's own fsck would call missing, and make free"
        }
        Quirk::EmptyWithBlock => {
            "it is empty and yet has a block: either badsect(8) has made it, or it has lost its size"
        }
        Quirk::Symlink => {
            "it is a symbolic link, whose block the system's own fsck would call missing, and make free"
        }
        Quirk::NoLostAndFound => {
            "it has no lost+found, so the system's own fsck would clear any file that loses its name"
        }
    }
}

/// Each file that meets one of the quirks of its format.
fn quirks_met(volume: &Volume) -> Result<Vec<(InodeNo, Quirk)>> {
    let (format, root) = (volume.format, volume.format.root);
    let mut met = Vec::new();
    if format.checker_quirks.is_empty() {
        return Ok(met);
    }
    // Indexes and directories are read only if a quirk asks for it.
    let minds_indexes = format.has_quirk(Quirk::IndexPastEnd);
    let minds_names = format.has_quirk(Quirk::EightBitName);
    let minds_root = format.has_quirk(Quirk::NoLostAndFound);
    // Each block is looked at once, however many files share it.
    let (mut walked, mut listed) = (NumberSet::default(), NumberSet::default());
    let mut eight_bit_names = BTreeMap::new();
    let mut has_lost_and_found = false;
    volume.scan_inodes(|number, inode| {
        let mut note = |quirk, is_met: bool| met.extend(is_met.then_some((number, quirk)));
        note(Quirk::BadBlockList, number < root && !inode.has_none_from(0));
        note(Quirk::LastInodeInUse, u32::from(number.0) == volume.geometry.inodes());
        note(Quirk::EmptyWithBlock, number >= root && inode.holds_bad_blocks);
        note(Quirk::Symlink, inode.kind() == Kind::Symlink);
        note(
            Quirk::IndexPastEnd,
            minds_indexes && has_index_past_end(volume, &inode, &mut walked)?,
        );
        if inode.is_directory() && (minds_names || minds_root && number == root) {
            let once = |block| if listed.insert(block) { Ok(()) } else { Err("") };
            volume.visit_slots(&inode, once, |slot| {
                let entry = slot.entry;
                if entry.is_used() && !entry.name.as_bytes().is_ascii() {
                    eight_bit_names.insert(entry.inode, Quirk::EightBitName);
                }
                has_lost_and_found |= number == root
                    && entry.is_used()
                    && entry.name.trimmed() == Name::LOST_AND_FOUND;
            })?;
        }
        Ok(())
    })?;
    met.extend(eight_bit_names);
    met.extend((!has_lost_and_found).then_some((root, Quirk::NoLostAndFound)));
    met.retain(|&(_, quirk)| format.has_quirk(quirk));
    Ok(met)
}

fn has_index_past_end(volume: &Volume, inode: &Inode, walked: &mut NumberSet) -> Result<bool> {
    let mut has_one = false;
    walk(&volume.disk, inode, inode.blocks()..ALL_BLOCKS.end, &mut |pointer| {
        has_one |= pointer.depth > 0 && inode.ends_before(pointer.logical);
        // A singly indirect block names only data, so it need not be read.
        pointer.depth > 1 && volume.geometry.is_data(pointer.block) && walked.insert(pointer.block)
    })?;
    Ok(has_one)
}
