//! What is sound by the format, and yet would make 2.11BSD's own fsck drop names.
//!
//! Checks: that no name has a byte above 127, and that the last inode is free.
//! Given: a mended tree on a disk that had problems. On a clean one these are only warnings.
//! Leaves: a disk that the system's own checker passes.

use std::collections::HashSet;

use super::entries::fresh_name;
use super::{Namespace, attempt};
use crate::base::{InodeNo, Result};
use crate::engine::Volume;
use crate::format::{Entry, Quirk, Slot};
use crate::report::{Code, Findings, Verb};

pub(crate) fn check_quirks(volume: &mut Volume, findings: &mut Findings) -> Result<()> {
    let [minds_names, minds_last] =
        [Quirk::EightBitName, Quirk::LastInodeInUse].map(|it| volume.format.has_quirk(it));
    if !minds_names && !minds_last {
        return Ok(());
    }
    let (space, before) = (Namespace::read(volume)?, findings.total());
    for (&directory, slots) in space.directories.iter().filter(|_| minds_names) {
        rename_eight_bit_names(volume, directory, slots, findings)?;
    }
    let last = InodeNo(volume.geometry.inodes() as u16);
    if minds_last
        && space.inode(last).is_some()
        && attempt(volume, |volume| volume.renumber(&[last]))?
    {
        volume.release_inode(last)?;
        let message = "it has the last inode, which the system's own fsck takes for damage";
        findings.add(Code::LastInode.finding(message, (Verb::Give, "it another")).inode(last));
    }
    if findings.total() != before {
        space.lend_names(findings);
    }
    Ok(())
}

/// The kernel cannot look such a name up either, so its top bits are most likely damage.
fn rename_eight_bit_names(
    volume: &mut Volume,
    directory: InodeNo,
    slots: &[Slot],
    findings: &mut Findings,
) -> Result<()> {
    let mut entries: Vec<_> = slots.iter().map(|it| it.entry).collect();
    let mut taken: HashSet<_> = entries.iter().map(|it| it.name).collect();
    let (mut renamed, mut serial) = (Vec::new(), 0);
    for entry in entries.iter_mut().filter(|it| !it.name.as_bytes().is_ascii()) {
        let plain = |&byte: &u8| match byte & 0x7f {
            low if low.is_ascii_graphic() && low != b'/' => low,
            _ => b'_',
        };
        let base: Vec<_> = entry.name.as_bytes().iter().map(plain).collect();
        let name = fresh_name(&base, volume.format, &mut serial, |it| Ok(!taken.insert(it)))?;
        renamed.push((std::mem::replace(entry, Entry { name, ..*entry }), name));
    }
    if renamed.is_empty() || !attempt(volume, |it| it.rewrite_directory(directory, &entries))? {
        return Ok(());
    }
    for (old, name) in renamed {
        let finding = Code::BadName
            .finding("the name has a byte above 127", (Verb::Rename, format!("it to {name}")));
        findings.add(finding.inode(old.inode).place((directory, old.name)));
    }
    Ok(())
}
