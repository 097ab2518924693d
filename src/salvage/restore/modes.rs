//! A directory whose type or flags went wrong still names itself, and its parent names it. A file
//! that has become a device still has its size, and blocks that nothing else wants.

use super::Workbench;
use super::ledger::Ledger;
use crate::base::{InodeNo, Result, blocks_for};
use crate::engine::{Volume, names_itself};
use crate::format::{ENTRY_SIZE, Entry, FileType, Inode, Name, SMALL_FILE_SIZE};
use crate::report::{Code, Confidence, Verb};

pub(super) fn restore_directories(bench: &mut Workbench<'_>, ledger: &Ledger) -> Result<bool> {
    let mut has_restored = false;
    for (number, stored) in bench.volume.inodes()? {
        // A file may hold a copy of a directory, but has no link from a `.`.
        let has_unexplained_link = u32::from(stored.links) > ledger.names_of(number);
        if !has_unexplained_link
            || stored.size == 0
            || !stored.size.is_multiple_of(ENTRY_SIZE as u32)
        {
            continue;
        }
        let directory =
            stored.with_type(FileType::Directory).with_large(stored.size > SMALL_FILE_SIZE);
        if directory == stored
            || names_itself(&bench.volume.disk, number, &stored)?.is_some()
                && stored.field_flaw().is_none()
        {
            continue;
        }
        if is_in_the_tree(bench.volume, ledger, number, &directory)? {
            bench.volume.put_inode(number, &directory)?;
            let message =
                format!("its mode is {:06o}, but it holds a directory that names it", stored.mode);
            let finding = Code::RestoredMode
                .finding(message, (Verb::Set, format!("it to {:06o}", directory.mode)));
            bench.findings.add(finding.inode(number).sure(Confidence::Certain));
            has_restored = true;
        }
    }
    Ok(has_restored)
}

/// A file with one pointer passes for a sound device, whose number that pointer then is.
pub(super) fn restore_files(bench: &mut Workbench<'_>, ledger: &Ledger) -> Result<bool> {
    let mut has_restored = false;
    // The ledger has read each device that has a size as a file.
    for file in ledger.files.iter().filter(|it| it.is_reinterpreted) {
        let stored = bench.volume.inode(file.number)?;
        let data_blocks = file.pointers.iter().filter(|it| it.depth == 0).count() as u32;
        let fits_exactly = data_blocks == blocks_for(stored.size)
            && file.pointers.iter().all(|it| {
                bench.volume.geometry.is_data(it.block) && ledger.is_undisputed(it.block)
            });
        if stored.file_type().is_device() && stored.field_flaw().is_none() && fits_exactly {
            bench.volume.put_inode(file.number, &file.inode)?;
            let message = "it is a device, but has the size and the unclaimed blocks of a file";
            let remedy = (Verb::Set, format!("it to {:06o}", file.inode.mode));
            let finding = Code::RestoredMode.finding(message, remedy);
            bench.findings.add(finding.inode(file.number).sure(Confidence::Likely));
            has_restored = true;
        }
    }
    Ok(has_restored)
}

/// Whether, as a directory, its `.` names it and its `..` an inode that could be its parent.
fn is_in_the_tree(
    volume: &Volume,
    ledger: &Ledger,
    number: InodeNo,
    directory: &Inode,
) -> Result<bool> {
    let block = names_itself(&volume.disk, number, directory)?;
    let Some(block) = block.filter(|&it| volume.geometry.is_data(it)) else { return Ok(false) };
    let parent =
        Entry::decode_all(&volume.disk.read_sector(block)?).find(|it| it.name == Name::DOT_DOT);
    Ok(parent.is_some_and(|it| ledger.file(it.inode).is_some()))
}
