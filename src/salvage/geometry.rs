//! The sizes in the superblock, and the filesystems next door.
//!
//! Checks: that the sizes agree with the files, and do not reach into another filesystem.
//! Given: a volume whose blocks do not add up. A sound one is spared the search.
//! Leaves: the likeliest geometry, on a disk that ends where its neighbour starts.

use std::ops::Range;
use std::sync::Arc;

use super::survey::Survey;
use crate::base::limits::MAX_BLOCKS;
use crate::base::{Advice, BLOCK_SIZE, BlockNo, Result, invalid};
use crate::disk::Disk;
use crate::engine::{Volume, cs111};
use crate::find::{Found, Location, epfl, search};
use crate::format::{Geometry, Superblock, V6};
use crate::report::{Code, Findings, Verb};

/// Reports the sizes that had to be corrected before the disk could be opened in its dialect.
pub(crate) fn note_corrections(volume: &mut Volume, findings: &mut Findings) -> Result<()> {
    let blocks = volume.geometry.blocks();
    let message = match volume.log.as_mut().and_then(|log| log.wrong_size.take()) {
        Some(stated) => {
            format!("the superblock says {stated} blocks, but the log starts after {blocks}")
        }
        None if !volume.format.has_standard_superblock
            && epfl::geometry(&volume.superblock()?.bytes).is_none() =>
        {
            "the sizes in the superblock contradict each other".into()
        }
        None => return Ok(()),
    };
    findings.add(Code::BadGeometry.finding(message, (Verb::Correct, "it")).block(BlockNo::SUPER));
    Ok(())
}

/// A journalled image whose log header is lost reads as V6, without what was still in its log.
fn check_for_lost_log(volume: &mut Volume, findings: &mut Findings) -> Result<()> {
    let has_tail = volume.disk.blocks_held()? > volume.geometry.blocks();
    if has_tail && volume.log.is_none() && cs111::calls_for_log(&volume.superblock()?) {
        let message = "the superblock calls for a log, whose header is lost";
        let finding =
            Code::BadGeometry.finding(message, (Verb::Give, "up the log, and made it a V6 disk"));
        findings.add(finding.block(BlockNo::SUPER));
        volume.update_superblock(cs111::unmark)?;
    }
    Ok(())
}

/// A wrong size in the superblock makes sound files look damaged, so it is ruled out first.
/// Returns whether the geometry has been corrected.
pub(crate) fn check(volume: &mut Volume, findings: &mut Findings) -> Result<bool> {
    if !volume.format.has_standard_superblock {
        return Ok(false);
    }
    end_before_neighbour(&mut volume.disk)?;
    check_for_lost_log(volume, findings)?;
    let old = volume.geometry;
    let keeps_log = |new: &Geometry| volume.has_movable_end() || new.blocks() == old.blocks();
    let better = match Survey::of(&volume.disk)? {
        Some(survey) => survey.better_geometry(old)?,
        None => volume
            .disk
            .capacity()?
            .filter(|&it| it < old.blocks())
            .and_then(|it| Geometry::new(old.table_blocks(), it)),
    };
    let Some(new) = better.filter(keeps_log) else { return Ok(false) };
    correct(volume, new, findings).map(|()| true)
}

/// Gives a volume of any format the geometry that its files show, and reports that.
pub(crate) fn correct(volume: &mut Volume, new: Geometry, findings: &mut Findings) -> Result<()> {
    let old = std::mem::replace(&mut volume.geometry, new);
    let message = format!(
        "the superblock says {} blocks and {} inodes, but the disk shows {} and {}",
        old.blocks(),
        old.inodes(),
        new.blocks(),
        new.inodes()
    );
    findings.add(Code::BadGeometry.finding(message, (Verb::Correct, "it")).block(BlockNo::SUPER));
    volume.update_superblock(|superblock| new.store(superblock))
}

/// The other filesystems that start where this disk could reach, each with the block it starts in.
fn others_in_reach(disk: &Disk) -> Result<Vec<(u32, Found)>> {
    let placement = disk.placement();
    if placement.is_floppy() {
        return Ok(Vec::new());
    }
    // A neighbour shows only together with its root directory, which may lie a table further on.
    let reach = placement.start()..placement.len_for(2 * MAX_BLOCKS);
    let with_block = |found: Found| {
        let block = (found.byte_offset - placement.start() as i64) / BLOCK_SIZE as i64;
        let block = u32::try_from(block)
            .ok()
            .filter(|block| (Geometry::TABLE_START + 2..MAX_BLOCKS).contains(block));
        Some((block?, found))
    };
    Ok(search(disk.medium(), reach)?.into_iter().filter_map(with_block).collect())
}

/// The blocks of the other filesystems that are sound, or that follow this one.
pub(crate) fn extents_of_others(disk: &Disk, geometry: Geometry) -> Result<Vec<Range<u32>>> {
    let mut extents = Vec::new();
    for (block, found) in others_in_reach(disk)? {
        let follows = found.blocks.is_some() && block + 1 >= geometry.blocks();
        if follows || is_sound(disk, &found)? {
            extents.push(blocks_of(&found, block));
        }
    }
    Ok(extents)
}

/// The blocks of this disk that another filesystem takes, which starts in block `first`.
fn blocks_of(other: &Found, first: u32) -> Range<u32> {
    first..first.saturating_add(other.len.div_ceil(BLOCK_SIZE as u64) as u32)
}

/// Makes the disk end before the first filesystem that follows this one.
///
/// One that lies among this one's files, or wholly before the end that its superblock and its
/// chain agree on, is no neighbour. It is an image that is a file, or was one. Nor is a
/// broken one in its free space, which is left from an earlier use of the disk.
pub(crate) fn end_before_neighbour(disk: &mut Disk) -> Result<()> {
    let others = others_in_reach(disk)?;
    let stored_end = Superblock::v6(disk.read_sector(BlockNo::SUPER)?).blocks();
    let survey = if others.is_empty() { None } else { Survey::of(disk)? };
    let chain_end = survey.as_ref().map(Survey::end_by_chain).transpose()?.flatten();
    let mut inner_filesystems = Vec::new();
    let mut end = None;
    for (block, found) in others {
        let blocks = blocks_of(&found, block);
        let is_enclosed = chain_end == Some(stored_end) && blocks.end < stored_end;
        let is_sound = is_sound(disk, &found)?;
        let is_inside = match &survey {
            Some(survey) if is_enclosed || survey.has_files_from(block) => true,
            Some(survey) => !is_sound && survey.lists_as_free(block),
            None => false,
        };
        if !is_inside {
            // Where the neighbour lacks its boot block, that place is still ours.
            end = Some(chain_end.filter(|&it| it == block + 1).unwrap_or(block));
            break;
        }
        if is_sound {
            inner_filesystems.push(blocks);
        }
    }
    disk.inner_filesystems = inner_filesystems;
    if let Some(end) = end {
        disk.end_before(end);
    }
    Ok(())
}

/// Fails if repairs that are yet to be committed would change another filesystem that is sound.
/// That can happen only if it was made over this one, or takes all of its free space. A disk that
/// is only read can be repaired into a copy in any case.
pub(crate) fn require_others_untouched(volume: &Volume) -> Result<()> {
    let disk = &volume.disk;
    if disk.medium().read_only.is_some() {
        return Ok(());
    }
    let placement = disk.placement();
    let others = match super::knows(volume) {
        true => others_in_reach(disk)?.into_iter().map(|(_, found)| found).collect(),
        false => search(disk.medium(), placement.bytes_of(volume.geometry.blocks()))?,
    };
    let is_lengthened = disk.container_len() > disk.medium().len();
    // One that lies wholly inside a later format is one of its files, or was.
    let is_other = |it: &Found| {
        let reaches_the_end =
            it.extent().end >= placement.len_for(volume.end()).min(disk.medium().len()) as i64;
        super::knows(volume)
            || it.byte_offset > placement.start() as i64 && (reaches_the_end || is_lengthened)
    };
    for found in others.into_iter().filter(is_other) {
        let Range { start, end } = found.extent();
        let past_boot_block = start as u64 + BLOCK_SIZE as u64;
        if disk.alters(&(past_boot_block..end as u64))? && is_sound(disk, &found)? {
            let block = start / BLOCK_SIZE as i64;
            let why =
                format!("a repair would overwrite another filesystem ({found}) at block {block}");
            return Err(invalid(why).advising(Advice::SavePlainCopy));
        }
    }
    Ok(())
}

/// Whether this disk's free chain runs through another filesystem, which it has then overwritten.
/// One link in there proves nothing, for that is where a chain would break off.
fn has_chain_through(disk: &Disk, other: &Found) -> Result<bool> {
    let Some(widest) = Geometry::new(1, MAX_BLOCKS) else { return Ok(false) };
    let links = Volume::new(disk.clone(), widest, V6).free_list()?.links;
    let positions = links.into_iter().filter_map(|link| disk.placement().position_of(link));
    Ok(positions.filter(|&at| other.extent().contains(&(at as i64))).count() > 1)
}

/// Whether a filesystem in the same container is worth sparing. One of V6 must have one use for
/// each of its blocks. One of a later format must have its superblock, and not be overwritten.
fn is_sound(disk: &Disk, found: &Found) -> Result<bool> {
    if found.later.is_some() {
        return Ok(found.blocks.is_some() && !has_chain_through(disk, found)?);
    }
    let window = disk.medium().window(found.extent(), found.is_swapped);
    let location = Location {
        medium: Arc::new(window),
        start: 0,
        order: Some(found.sector_order),
        is_found: true,
        later: None,
    };
    let Ok(mut volume) = location.open() else { return Ok(false) };
    volume.format = volume.format_shown(false)?.unwrap_or(volume.format);
    let list = volume.free_list()?;
    let Ok(claims) = volume.claims()? else { return Ok(false) };
    Ok(list.fault.is_none() && list.blocks.first_shared_with(&claims.blocks).is_none())
}
