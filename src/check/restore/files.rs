//! Files whose inodes are lost have left their blocks loose, and their names behind.
//!
//! The files are cut out of the loose blocks. Nothing in a file tells its name, so they get their
//! old ones only if there is one of each, or if the disk has laid its files out by inode number and
//! these fill the gap exactly. Otherwise they get unused inodes, and so end up in `/lost+found`.

use super::Scene;
use super::ledger::Ledger;
use super::order::NEXT;
use crate::base::limits::MAX_LINKS;
use crate::base::{BlockNo, InodeNo, Result, counted};
use crate::check::{Code, Confidence};
use crate::index::carve::{Carved, Origin, carve};
use crate::layout::{FileType, Inode};

/// The names that one finding lists.
const NAMES_SHOWN: usize = 16;
/// The later passes may need a root and a `/lost+found`.
const SPARE_INODES: usize = 2;

pub(super) fn restore(scene: &mut Scene<'_>, ledger: &Ledger) -> Result<bool> {
    let lost = ledger.lost_inodes();
    if lost.is_empty() || ledger.loose.len() == 0 {
        return Ok(false);
    }
    let files = carve(scene.volume, &ledger.loose_in_order(), Origin::LostInodes)?;
    // Many more files than names are what removals have left in a part of the free list that is cut off.
    if files.is_empty() || ledger.is_list_cut && files.len() > 4 * lost.len() {
        return Ok(false);
    }
    if has_evidence_of_names(&lost, &files, ledger) {
        for (&number, file) in lost.iter().zip(&files) {
            let links = ledger.names_of(number).min(MAX_LINKS.into()) as u8;
            store(scene, number, links, file)?;
            let message = format!(
                "the inode is lost, and {} in its place",
                counted(file.data.len(), "unclaimed block")
            );
            let finding =
                Code::RestoredInode.finding(message, "made it anew, with a new mode and time");
            scene
                .findings
                .add(finding.inode(number).block(first_block(file)).sure(Confidence::Likely));
        }
        return Ok(true);
    }
    let names = missing_names(ledger);
    let mut has_restored = false;
    let unused: Vec<_> = (2..=scene.volume.geometry.inodes())
        .map(|it| InodeNo(it as u16))
        .filter(|&it| ledger.is_vacant(it) && ledger.names_of(it) == 0)
        .collect();
    let unused = &unused[..unused.len().saturating_sub(SPARE_INODES)];
    for (file, &number) in files.iter().zip(unused) {
        store(scene, number, 1, file)?;
        let message = format!(
            "a file of {} is in unclaimed blocks; these names are missing: {names}",
            counted(file.size, "byte")
        );
        let finding = Code::RestoredInode.finding(message, "gave it an inode");
        scene
            .findings
            .add(finding.inode(number).block(first_block(file)).sure(Confidence::Possible));
        has_restored = true;
    }
    Ok(has_restored)
}

fn first_block(file: &Carved) -> BlockNo {
    BlockNo(file.addr.into_iter().find(|&it| it != 0).unwrap_or(0).into())
}

fn store(scene: &mut Scene<'_>, number: InodeNo, links: u8, file: &Carved) -> Result<()> {
    let permissions = if file.is_program { 0o755 } else { 0o644 };
    let time = scene.volume.superblock()?.time();
    let blank = Inode::new(FileType::File, permissions, scene.new_directory.owner, time);
    let inode =
        Inode { links, size: file.size, addr: file.addr, ..blank.with_large(file.is_large) };
    scene.volume.put_inode(number, &inode)
}

/// Whether the nth file can be trusted to be that of the nth lost inode.
fn has_evidence_of_names(lost: &[InodeNo], files: &[Carved], ledger: &Ledger) -> bool {
    if lost.len() != files.len() {
        return false;
    }
    if lost.len() == 1 && !ledger.is_list_cut {
        return true;
    }
    // An empty file among the lost and a file cut in two would cancel out, and shift names.
    if files.iter().any(|file| !file.has_plain_end) {
        return false;
    }
    let order = ledger.order();
    let follows = |one: Option<BlockNo>, next: Option<BlockNo>| {
        one.zip(next).is_some_and(|(one, next)| order.closeness(one, next) >= NEXT / 2)
    };
    let last_block = |file: &Carved| file.data.last().map(|&it| BlockNo(it.into()));
    let (before, _) = ledger.blocks_around(lost[0]);
    let (_, after) = ledger.blocks_around(lost[lost.len() - 1]);
    is_laid_out_by_number(ledger)
        && follows(before, files.first().map(first_block))
        && follows(files.last().and_then(last_block), after)
        && files.windows(2).all(|pair| follows(last_block(&pair[0]), Some(first_block(&pair[1]))))
}

/// Whether nineteen in twenty regular files lie after that with the inode number before theirs.
fn is_laid_out_by_number(ledger: &Ledger) -> bool {
    let files = ledger.files.iter().filter(|it| !it.inode.is_directory());
    let starts: Vec<_> =
        files.filter_map(|it| Some(ledger.order().rank(it.pointers.first()?.block))).collect();
    let backwards = starts.windows(2).filter(|pair| pair[0] > pair[1]).count();
    20 * backwards < starts.len()
}

fn missing_names(ledger: &Ledger) -> String {
    let missing: Vec<_> =
        ledger.slots.iter().filter(|it| it.is_name() && ledger.is_vacant(it.entry.inode)).collect();
    let mut names: Vec<_> =
        missing.iter().take(NAMES_SHOWN).map(|it| it.entry.name.to_string()).collect();
    if missing.len() > NAMES_SHOWN {
        names.push(format!("and {} more", missing.len() - NAMES_SHOWN));
    }
    names.join(", ")
}
