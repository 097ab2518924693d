//! Sectors that the drive never gave, or on which its reads disagree.
//!
//! Checks: what lies in them. A free block may hold anything.
//! Given: any volume, and what is known of how it was read.
//! Leaves: findings, which name the files. Nothing can be done for their bytes.

use crate::base::{BlockNo, NumberSet, Result, counted};
use crate::disk::Provenance;
use crate::engine::Volume;
use crate::engine::walk;
use crate::report::{Code, Findings, Verb};

pub(super) fn check(
    volume: &Volume,
    provenance: &Provenance,
    findings: &mut Findings,
) -> Result<()> {
    if provenance.from_mirrors > 0 {
        let message = format!(
            "another read has a better version of {}",
            counted(provenance.from_mirrors, "sector")
        );
        findings.add(Code::MergedReads.finding(message, (Verb::Put, "that in")));
    }
    name_users(
        volume,
        &provenance.unread_blocks(&volume.disk, volume.geometry.blocks()),
        Code::UnreadSector,
        findings,
    )?;
    name_users(
        volume,
        &provenance.disputed_blocks(&volume.disk, volume.geometry.blocks()),
        Code::DisputedSector,
        findings,
    )
}

fn name_users(
    volume: &Volume,
    blocks: &NumberSet,
    code: Code,
    findings: &mut Findings,
) -> Result<()> {
    if blocks.len() == 0 {
        return Ok(());
    }
    for block in blocks.blocks().take_while(|it| it.0 < volume.geometry.data().start) {
        let what = match block {
            BlockNo::BOOT => "the boot block",
            BlockNo::SUPER => "the superblock",
            _ => "part of the inode table",
        };
        findings.add(code.misread(format!("block {block}, {what},")).block(block));
    }
    let mut walked = NumberSet::default();
    volume.scan_inodes(|number, inode| {
        let mut hit = Vec::from_iter(
            [volume.geometry.place_of(number).0].into_iter().filter(|&it| blocks.contains(it)),
        );
        walk(&volume.disk, &inode, volume.extent(&inode), &mut |pointer| {
            if blocks.contains(pointer.block) {
                hit.push(pointer.block);
            }
            volume.geometry.is_data(pointer.block) && walked.insert(pointer.block)
        })?;
        findings.add_misread(code, number, &hit);
        Ok(())
    })
}
