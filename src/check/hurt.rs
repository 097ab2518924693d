//! Which paths may have wrong bytes. Whoever rescues a disk acts on this list.
//!
//! The rule: after a repair, each path either has the bytes that the evidence shows, or is listed.
//!
//! 1. A pass lists each file whose own inode or pointers it finds wrong.
//! 2. A restoration takes a file off the list only if the file is whole again, and no restoration
//!    on the disk is a guess. A wrong guess would leave some other file wrong as well.
//! 3. A file is listed if its content shows the damage, although its pointers are sound.
//! 4. A file that is listed is listed under each of its names.

use std::collections::{BTreeMap, HashSet};

use crate::base::{InodeNo, NumberSet, Result};
use crate::engine::Volume;
use crate::report::{Code, Confidence, Finding, Findings, Problem, Verb};
use crate::salvage;
use crate::salvage::content::{Suspicion, suspicions};

const LEFT: (Verb, &str) = (Verb::Leave, "it as it is");

/// What the passes found before the restorations and no longer find, judged by the second rule.
/// Scripts may look for the usual codes, so these are reported even if they are cured.
pub(super) fn symptoms(
    mut before: Vec<Problem>,
    after: &[Problem],
    mended: &Volume,
) -> Result<Vec<Problem>> {
    let remaining: HashSet<_> = after.iter().map(|it| (it.code, it.inode)).collect();
    before.retain(|it| !remaining.contains(&(it.code, it.inode)));
    let has_any = |wanted| after.iter().any(|it| it.confidence == Some(wanted));
    let is_sure = !has_any(Confidence::Likely) && !has_any(Confidence::Possible);
    if !has_any(Confidence::Possible) {
        // A sparse file only seemed to have lost the blocks that another has got back.
        let restored = after.iter().filter(|it| it.confidence.is_some());
        let restored: HashSet<_> = restored.map(|it| it.inode).collect();
        before.retain(|it| it.code != Code::LostBlocks || restored.contains(&it.inode));
    }
    for symptom in &mut before {
        symptom.is_safe = false;
        let is_whole = match symptom.inode.filter(|_| symptom.hurts_file) {
            Some(number) => has_all_blocks(mended, number)?,
            None => true,
        };
        if is_whole {
            symptom.set_remedy(Verb::Mend, "it by restoring");
            symptom.hurts_file &= !is_sure;
        }
    }
    Ok(before)
}

/// An inode that is free, or cannot exist, lacks nothing. It was an entry that was wrong.
fn has_all_blocks(volume: &Volume, number: InodeNo) -> Result<bool> {
    if !volume.geometry.has_inode(number) {
        return Ok(true);
    }
    let inode = volume.inode(number)?;
    if inode.is_free() || inode.file_type().is_device() {
        return Ok(true);
    }
    let data_blocks = volume.pointers(&inode)?.iter().filter(|it| it.depth == 0).count();
    Ok(data_blocks as u32 >= inode.blocks())
}

/// A finding for each path that the third or the fourth rule adds to those that `problems` list.
pub(super) fn further_paths(
    as_found: &Volume,
    mended: &Volume,
    findings: &Findings,
    problems: &[Problem],
) -> Result<Vec<Finding>> {
    let listed = || problems.iter().filter(|it| it.hurts_file);
    let hurt: NumberSet = listed().filter_map(|it| it.inode).collect();
    let paths: HashSet<_> = listed().filter_map(|it| it.path.as_deref()).collect();
    let suspects: BTreeMap<InodeNo, Suspicion> = match salvage::knows(mended) {
        true => suspicions(as_found, mended)?.into_iter().collect(),
        false => BTreeMap::new(),
    };

    let mut further = Vec::new();
    for (number, directory) in mended.inodes()?.into_iter().filter(|it| it.1.is_directory()) {
        for slot in mended.used_slots(&directory)? {
            let (file, place) = (slot.entry.inode, (number, slot.entry.name));
            let finding = match suspects.get(&file) {
                Some(suspicion) => suspicion.finding(LEFT),
                None if hurt.contains(file)
                    && mended.inode(file).is_ok_and(|it| !it.is_directory()) =>
                {
                    Code::SuspectFile.finding("it is another name of a file that is hurt", LEFT)
                }
                None => continue,
            };
            let is_listed = findings.path_at(place).is_some_and(|it| paths.contains(&it[..]));
            if !is_listed && further.len() < Findings::NOTED_PER_CODE {
                further.push(finding.inode(file).place(place));
            }
        }
    }
    Ok(further)
}
