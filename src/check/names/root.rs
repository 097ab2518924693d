//! The root.
//!
//! Checks: that the root's inode is a directory.
//! Given: inodes that each have a sound tree of their own, and the root's old block if it is loose.
//! Leaves: a root, room permitting. It is the old one if only its type was wrong, and otherwise a
//! new one, with the entries of the old block or with none.

use super::attempt;
use crate::base::Result;
use crate::engine::{Volume, names_itself};
use crate::format::{Entry, FileType, Inode, Name};
use crate::report::{Code, Findings, Verb};

/// `old_entries` are those of the root's first block, if that has come loose. Returns whether
/// there is a root now.
pub(super) fn check(
    volume: &mut Volume,
    old_entries: Vec<Entry>,
    new_directory: Inode,
    findings: &mut Findings,
) -> Result<bool> {
    let root = volume.format.root;
    let stored = volume.inode(root)?;
    let has_lost_its_block = !old_entries.is_empty() && stored.has_none_from(0);
    if stored.is_directory() && !has_lost_its_block {
        return Ok(true);
    }
    let retyped = stored.with_type(FileType::Directory);
    let is_file = stored.is_allocated() && stored.file_type() == FileType::File;
    let finding = |remedy| Code::LostRoot.finding("the root directory is lost", remedy).inode(root);
    if is_file && names_itself(&volume.disk, root, &retyped)?.is_some() {
        findings.add(finding((Verb::Make, "it a directory again")));
        volume.put_inode(root, &retyped)?;
        return Ok(true);
    }
    let (entries, remedy) = match old_entries.is_empty() {
        true => (
            [Name::DOT, Name::DOT_DOT].map(|name| Entry { inode: root, name }).into(),
            (Verb::Make, "a new one"),
        ),
        false => (old_entries, (Verb::Make, "a new one, with the entries of its old block")),
    };
    let new_root = Inode { links: 2, ..new_directory };
    let had_room = attempt(volume, |volume| {
        // Whatever has taken the root's place moves aside, to be found as an orphan.
        if stored.is_allocated() && !stored.is_directory() {
            volume.withhold_inodes(&volume.named_inodes()?)?;
            volume.allocate_inode(&stored)?;
        }
        volume.occupy_inode(root, &new_root)?;
        volume.rewrite_directory(root, &entries)
    })?;
    findings.add(finding(remedy).if_room(had_room));
    Ok(had_room)
}
