//! What changed sectors mean to the filesystems of an image: whose they are, and whether they look
//! like the work of an edit.

use std::ops::Range;

use super::file::SECTOR;
use crate::api::family::Image;
use crate::base::Result;
use crate::container::{Medium, Overlay, Packing};
use crate::inspect::descendant::overview_of;
use crate::open::{OpenOptions, Opened};
use crate::report::{Code, Counts, Problem, Report, UnitUse};

/// Opens each filesystem of an image. A check names what the `marked` bytes hold.
fn filesystems(medium: &Medium, overlay: &Overlay, marked: &[Range<u64>]) -> Vec<Opened> {
    let found = OpenOptions::new().scan_medium(medium.overlaid(overlay, &[])).unwrap_or_default();
    let open = |offset| {
        OpenOptions::new()
            .byte_offset(offset)
            .any_in(medium.overlaid(overlay, marked), String::new())
            .ok()
    };
    found.iter().filter(|it| it.card_file.is_none()).filter_map(|it| open(it.byte_offset)).collect()
}

fn check(opened: Opened) -> Result<Report> {
    match Image::of(opened) {
        Image::V6(fs) => fs.check(),
        Image::Descendant(fs) => fs.check(),
    }
}

/// A problem for each file that has any of the `changed` bytes, and what the filesystems hold.
pub(super) fn files_hit(
    medium: &Medium,
    overlay: &Overlay,
    changed: &[Range<u64>],
) -> (Vec<Problem>, Counts) {
    let (mut problems, mut total) = (Vec::new(), Counts::default());
    for opened in filesystems(medium, overlay, changed) {
        // A sector of a compressed file belongs to no one file of the disk inside.
        let packings = opened.medium().origin.packings;
        let has_marks =
            !changed.is_empty() && packings.into_iter().flatten().all(|it| it == Packing::DiskCopy);
        let Ok(report) = check(opened) else { continue };
        let hits = report
            .problems
            .into_iter()
            .filter(|it| has_marks && it.code == Code::UnreadSector && it.file.is_some());
        problems.extend(hits.map(|hit| {
            let mut problem =
                Problem::new(Code::ChangedSector, "a sector of it has changed".into());
            (problem.inode, problem.file, problem.block) = (hit.inode, hit.file, hit.block);
            (problem.path, problem.count) = (hit.path, hit.count);
            problem
        }));
        let Counts { files, directories, devices, used_blocks, free_blocks } = report.counts;
        for (sum, count) in [
            (&mut total.files, files),
            (&mut total.directories, directories),
            (&mut total.devices, devices),
            (&mut total.used_blocks, used_blocks),
            (&mut total.free_blocks, free_blocks),
        ] {
            *sum = sum.saturating_add(count);
        }
    }
    (problems, total)
}

/// Rot falls anywhere, and breaks what it falls on. An edit leaves a filesystem sound, changes its
/// record of free space together with its inodes or directories, and keeps out of free blocks.
pub(super) fn looks_edited(medium: &Medium, changed: &[u64]) -> bool {
    let as_it_is = Overlay { len: medium.len(), ..Overlay::default() };
    filesystems(medium, &as_it_is, &[]).into_iter().any(|opened| {
        if opened.medium().origin.is_packed() || opened.medium().origin.is_tape {
            return false;
        }
        let overview = match &opened {
            Opened::Volume(editor) => overview_of(editor.volume()),
            Opened::Other(it) => it.fs.overview(),
        };
        let Ok(overview) = overview else { return false };
        let use_of = |sector: u64| {
            let byte = (sector * SECTOR).checked_add_signed(-overview.byte_offset)?;
            let unit = match &opened {
                Opened::Volume(_) => (byte / u64::from(overview.unit_size)).try_into().ok()?,
                Opened::Other(it) => it.fs.unit_at(byte)?,
            };
            overview.map.get(unit as usize).copied()
        };
        let count = |uses: &[UnitUse]| {
            changed.iter().filter(|&&it| use_of(it).is_some_and(|it| uses.contains(&it))).count()
        };
        let has_data = |sector: &&u64| {
            let mut bytes = [0; SECTOR as usize];
            medium.read_at(**sector * SECTOR, &mut bytes).is_ok() && bytes != [0; SECTOR as usize]
        };
        let strays = changed
            .iter()
            .filter(|&&it| use_of(it) == Some(UnitUse::Free))
            .filter(has_data)
            .count();
        count(&[UnitUse::Superblock, UnitUse::Header, UnitUse::Table]) > 0
            && count(&[UnitUse::Inodes, UnitUse::Directory, UnitUse::Table]) > 0
            && 10 * strays <= changed.len()
            && check(opened).is_ok_and(|it| it.is_clean())
    })
}
