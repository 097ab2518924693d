//! Checks for directories whose times are 0, as some tools that make images leave them.

use super::Namespace;
use crate::base::{InodeNo, NumberSet, Result, Timestamp};
use crate::check::Code;
use crate::check::findings::Findings;
use crate::volume::Volume;

pub(in crate::check) fn check_times(volume: &mut Volume, findings: &mut Findings) -> Result<()> {
    let mut space = Namespace::read(volume)?;
    let children = |space: &Namespace, directory| -> Vec<InodeNo> {
        let slots = space.directories.get(&directory).into_iter().flatten();
        slots.filter(|it| !it.entry.name.is_dot_or_dot_dot()).map(|it| it.entry.inode).collect()
    };
    let mut order = Vec::from_iter(space.is_directory(InodeNo::ROOT).then_some(InodeNo::ROOT));
    let (mut seen, mut at) = (NumberSet::from_iter([InodeNo::ROOT]), 0);
    while let Some(&directory) = order.get(at) {
        order.extend(
            children(&space, directory)
                .into_iter()
                .filter(|&it| space.is_directory(it) && seen.insert(it)),
        );
        at += 1;
    }
    // The deepest go first, so that a time can rise through several levels.
    for number in order.into_iter().rev() {
        let times =
            children(&space, number).into_iter().filter_map(|it| Some(space.inode(it)?.mtime));
        let newest = times.max().unwrap_or_default();
        let inode = &mut space.inodes[number.index()];
        let is_missing = |time: Timestamp| time == Timestamp::default();
        if !is_missing(newest) && (is_missing(inode.mtime) || is_missing(inode.atime)) {
            for time in
                [&mut inode.atime, &mut inode.mtime].into_iter().filter(|time| is_missing(**time))
            {
                *time = newest;
            }
            volume.put_inode(number, inode)?;
            let finding = Code::MissingTime
                .finding("the directory lacks a time", format!("set it to {newest}"));
            findings.add(finding.inode(number));
        }
    }
    space.lend_names(findings);
    Ok(())
}
