//! Directories' times.
//!
//! Checks: that none is 0, as some tools that make images leave them.
//! Given: directories that form one tree.
//! Leaves: each missing time set to that of the newest thing in the directory, if any has one.

use super::Namespace;
use crate::base::{InodeNo, NumberSet, Result, Timestamp};
use crate::engine::Volume;
use crate::report::{Code, Findings, Verb};

pub(crate) fn check_times(volume: &mut Volume, findings: &mut Findings) -> Result<()> {
    let mut space = Namespace::read(volume)?;
    // The deepest go first, so that a time can rise through several levels.
    for number in directories_from_the_top(&space, volume.format.root).into_iter().rev() {
        let times = children(&space, number).filter_map(|child| Some(space.inode(child)?.mtime));
        let newest = times.max().unwrap_or_default();
        let inode = &mut space.inodes[number.index()];
        let lacks_a_time = is_missing(inode.atime) || is_missing(inode.mtime);
        if !lacks_a_time || is_missing(newest) {
            continue;
        }
        for time in [&mut inode.atime, &mut inode.mtime] {
            if is_missing(*time) {
                *time = newest;
            }
        }
        volume.put_inode(number, inode)?;
        let remedy = (Verb::Set, format!("it to {newest}"));
        findings.add(Code::MissingTime.finding("the directory lacks a time", remedy).inode(number));
    }
    space.lend_names(findings);
    Ok(())
}

fn is_missing(time: Timestamp) -> bool {
    time == Timestamp::default()
}

fn children(space: &Namespace, directory: InodeNo) -> impl Iterator<Item = InodeNo> {
    let slots = space.directories.get(&directory).into_iter().flatten();
    slots.filter(|slot| !slot.entry.name.is_dot_or_dot_dot()).map(|slot| slot.entry.inode)
}

/// The directories that the root reaches, level by level.
fn directories_from_the_top(space: &Namespace, root: InodeNo) -> Vec<InodeNo> {
    if !space.is_directory(root) {
        return Vec::new();
    }
    let mut order = vec![root];
    let mut seen = NumberSet::from_iter([root]);
    let mut at = 0;
    while let Some(&directory) = order.get(at) {
        for child in children(space, directory) {
            if space.is_directory(child) && seen.insert(child) {
                order.push(child);
            }
        }
        at += 1;
    }
    order
}
